"""The few calls to a server's HTTP API that the simulator needs."""

import io
import ssl
from dataclasses import dataclass, field, replace
from typing import Any

import httpx
import numpy as np

from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_firmware.protocol.frames import FRAME
from pulsetrain_reconstructor.paper.sensing import Frames
from pulsetrain_reconstructor.paper.settings import Paper
from pulsetrain_recordings.recording import Gap, Recording, Window
from pulsetrain_recordings.samples import blocks, missing

_WINDOWS_A_CALL = 180
_FRAMED_A_CALL = 1 << 15


@dataclass(frozen=True)
class Enrolment:
    """A node that monitors a patient, with all it needs to connect."""

    patient: int
    name: str
    key: bytes = field(repr=False)
    stream: int
    quality: int
    host: str
    port: int
    username: str
    password: str = field(repr=False)
    ca_pem: str


def profile_fields(paper: Paper | None) -> dict[str, Any]:
    """A patient's settings, as the API names them."""
    chosen = {f"paper_{name}": value for name, value in paper._asdict().items()} if paper else {}
    return {"profile": "paper" if paper else "stream", **chosen}


def server_address(text: str) -> str:
    """A server's address from what a user would paste, such as the viewer's or a log-in link."""
    try:
        url = httpx.URL(text if "://" in text else f"http://{text}")
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host:
        raise InputError(f"{text!r} is not a server's address, such as http://127.0.0.1:8750")
    return f"{url.scheme}://{url.netloc.decode()}{url.path.rstrip('/')}"


class ApiClient:
    def __init__(self, url: str, token: str, ca: str | None = None) -> None:
        self.url = url
        if not (token.isascii() and token.isprintable()):
            raise InputError("the API token has characters that no token has")
        self._http = httpx.Client(
            base_url=f"{url}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(120, connect=10),
            verify=ssl.create_default_context(cafile=ca),  # by default the system's, or $SSL_CERT_FILE
            trust_env=False,  # the node reaches the broker directly, so a proxy is of no use
        )

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, body: Any = None, **query: Any) -> httpx.Response:
        try:
            response = self._http.request(method, path, json=body, params=query)
        except httpx.HTTPError as error:
            raise PulsetrainError(f"cannot reach {self.url}: {error or type(error).__name__}") from error
        if not response.is_success:
            raise PulsetrainError(f"{self.url} answered {response.status_code}: {_reason(response)}")
        return response

    def json(self, method: str, path: str, body: Any = None, **query: Any) -> Any:
        try:
            return self.call(method, path, body, **query).json()
        except ValueError as error:
            raise PulsetrainError(f"{self.url} is not a Pulsetrain server") from error

    def admit(self, name: str, quality: int, reference: str = "", synthetic: bool = False) -> Enrolment:
        """Add a patient and enrol a node for them. `quality` is the wire's: tenths of PRDN, or 0."""
        patient = {"name": name, "reference": reference, "synthetic": synthetic, "quality": quality / 10}
        patient_id = self.json("POST", "/patients", patient)["id"]
        node = self.json("POST", "/nodes", {"label": "simulated", "patient_id": patient_id})
        broker = node["broker"]
        return Enrolment(
            patient_id,
            node["id"],
            bytes.fromhex(node["key"]),
            node["stream"],
            quality,
            broker["host"],
            broker["port"],
            broker["username"],
            broker["password"],
            broker["ca_pem"] or "",
        )

    def discharge(self, enrolment: Enrolment) -> None:
        """End the monitoring and revoke the node's key. The record stays."""
        self.call("POST", f"/patients/{enrolment.patient}/end")
        self.call("DELETE", f"/nodes/{enrolment.name}")

    def rebuilt(self, node: str, stream: int, boot: int, original: Recording) -> Recording:
        """What the server holds of one boot, a value for each sample of `original`."""
        place = f"/nodes/{node}/streams/{stream}/boots/{boot}"
        mv = missing(len(original.mv))
        beats: list[int] = []
        gaps: list[Gap] = []
        windows: dict[int, Window] = {}
        for first, block in blocks(mv, round(_WINDOWS_A_CALL * 10 * original.fs)):
            span = {"first": first, "count": len(block)}
            exported = self.call("GET", f"{place}/export", format="npy", **span)
            block[:] = np.load(io.BytesIO(exported.content))
            beats += self.json("GET", f"{place}/beats", **span)
            for gap in self.json("GET", f"{place}/gaps", **span):
                _extend(gaps, Gap(gap["first"], gap["count"], gap["cause"]))
            for each in self.json("GET", f"{place}/windows", **span):
                number = round(each["first"] / original.fs / 10)
                window = Window(10.0 * number, each["prd"], each["prdn"], each["flagged"], each["exact"])
                windows[number] = window.bounded(each.get("bound_uv"))
        return replace(
            original,
            mv=mv,
            beats=np.array(beats, np.int64),
            beat_symbols="",
            gaps=tuple(gaps),
            windows=tuple(windows.values()),
            reconstructed=True,
            notices=(),
        )

    def messages(self, node: str, stream: int, boot: int, original: Recording) -> list[bytes]:
        place, count = (
            f"/nodes/{node}/streams/{stream}/boots/{boot}/messages",
            round(_WINDOWS_A_CALL * 10 * original.fs),
        )
        pages = (self.json("GET", place, first=first, count=count) for first in range(0, len(original.mv), count))
        return [bytes.fromhex(text) for page in pages for text in page]

    def frames(self, node: str, stream: int, boot: int, samples: int, decoder: str) -> Frames:
        """The paper profile's, whole, as the server rebuilds them with one decoder."""
        place = f"/nodes/{node}/streams/{stream}/boots/{boot}/frames"
        found = [
            frame
            for first in range(0, samples, _FRAMED_A_CALL)
            for frame in self.json("GET", place, first=first, count=_FRAMED_A_CALL, decoder=decoder)
        ]
        starts, mv = ([frame[name] for frame in found] for name in ("first", "mv"))
        return Frames(np.array(starts, np.int64), np.array(mv).reshape(-1, FRAME))


def _extend(gaps: list[Gap], gap: Gap) -> None:
    """Add a gap, joining it to the last if two calls each saw a part."""
    if gaps and gaps[-1].cause == gap.cause and gaps[-1].first + gaps[-1].count >= gap.first:
        first = gaps.pop().first
        gap = Gap(first, gap.first + gap.count - first, gap.cause)
    gaps.append(gap)


def _reason(response: httpx.Response) -> str:
    try:
        reason = str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        reason = response.reason_phrase
    return " ".join(reason.split())[:200]
