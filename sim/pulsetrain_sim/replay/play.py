"""Plays one recording through a simulated node to a running server, and fetches what the server rebuilt."""

import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, get_args

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol.wire import MAX_BOUND_UV
from pulsetrain_reconstructor.paper.sensing import Frames
from pulsetrain_reconstructor.paper.settings import Decoder, Paper
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.api_client import ApiClient, profile_fields
from pulsetrain_sim.node.process import NodeProcess, Playing

_WORTH_COMPILING_SAMPLES = 400_000


class Replayed(NamedTuple):
    rebuilt: Recording
    messages: list[bytes]  # both directions, each once and without its tag
    frames: dict[str, Frames]  # in the paper profile, by each decoder


def replay(
    recording: Recording,
    client: ApiClient,
    quality: int,
    playing: Playing,
    progress: Callable[[int], object] = lambda played: None,
    bound_uv: int = MAX_BOUND_UV,
    paper: Paper | None = None,
) -> Replayed:
    """The server keeps the record under a new patient; the node's key is revoked afterwards."""
    flat_out = not playing.speed
    playing = replace(
        playing,
        paced=True,
        accelerate=flat_out and playing.runtime == "cpython" and len(recording.mv) > _WORTH_COMPILING_SAMPLES,
        # Dated so that no sample is ever in the future.
        age_s=recording.seconds * (1 if flat_out else max(0, 1 - 1 / playing.speed)),
    )
    enrolment = client.admit(f"Replay of {recording.name[:60]}", quality, synthetic=recording.synthetic)
    try:
        if bound_uv < MAX_BOUND_UV:
            client.call("PATCH", f"/patients/{enrolment.patient}", {"bound_uv": bound_uv})
        if paper:
            client.call("PATCH", f"/patients/{enrolment.patient}", profile_fields(paper))
        with (
            tempfile.TemporaryDirectory(prefix="pulsetrain-node-") as folder,
            NodeProcess(enrolment, recording, Path(folder), playing) as node,
        ):
            node.wait(progress)
        if len(node.boots) > 1:
            raise PulsetrainError("the node was taken off its patient before the recording ended")
        boot = node.boots[0]
        rebuilt = client.rebuilt(enrolment.name, boot.stream, boot.number, recording)
        place = enrolment.name, boot.stream, boot.number, len(recording.mv)
        frames = {decoder: client.frames(*place, decoder) for decoder in get_args(Decoder) if paper}
    finally:
        with suppress(PulsetrainError):  # a server that has gone must not hide the first error
            client.discharge(enrolment)
    return Replayed(rebuilt, list(dict.fromkeys(node.messages)), frames)
