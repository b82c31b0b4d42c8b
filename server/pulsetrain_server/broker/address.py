"""Where the broker is, for this server's own processes and for nodes."""

import hmac
import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from pulsetrain_errors import InputError
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.runtime.files import write_private
from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.runtime.tls import tls_files

SERVER_USER = "pulsetrain"
UPLINKS = "pt/+/up"
UPDATES = "pulsetrain/updates"


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool
    ca: str | None = None  # the path of the authority's certificate; None trusts the system's
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    public_host: str | None = None  # the built-in broker's name in its certificate


def _note(settings: Settings) -> Path:
    return settings.data_dir / "broker" / "address.json"


def announce(settings: Settings, address: Address) -> None:
    """Tell the other processes that share the data folder how to reach the built-in broker."""
    write_private(_note(settings), json.dumps(asdict(address)).encode())


def server_address(settings: Settings) -> Address:
    if settings.broker:
        return _parse(settings, "broker", settings.broker.get_secret_value())
    try:
        return Address(**json.loads(_note(settings).read_bytes()))
    except FileNotFoundError:
        raise UnavailableError(f"no broker has run in {settings.data_dir}: start `pulsetrain serve`") from None


def ingest_subscription(settings: Settings) -> str:
    """Mosquitto's ACL file lets anyone join a shared subscription and so divert its messages, so its name is secret."""
    if not settings.broker:
        return UPLINKS
    password = server_address(settings).password
    secret = "-" + hmac.digest(password.encode(), b"shared subscription", "sha256")[:16].hex() if password else ""
    return f"$share/ingest{secret}/{UPLINKS}"


def node_address(settings: Settings) -> Address:
    if settings.node_broker:
        return _parse(settings, "node_broker", settings.node_broker)
    if settings.broker or _note(settings).exists():
        address = server_address(settings)
        return replace(address, host=address.public_host or address.host, user=None, password=None)
    files = tls_files(settings)
    return Address(settings.public_host or settings.bind, settings.mqtt_port, settings.tls, files and str(files.ca))


def _parse(settings: Settings, setting: str, text: str) -> Address:
    refusal = InputError(f"setting {setting}: give a URL like mqtt://host:1883 or mqtts://host:8883")
    try:
        url = urlsplit(text)
        port = url.port
    except ValueError:
        raise refusal from None
    if url.scheme not in ("mqtt", "mqtts") or not url.hostname:
        raise refusal
    tls = url.scheme == "mqtts"
    ours = settings.data_dir / "tls" / "ca.pem"
    ca = settings.tls_ca or (ours if ours.exists() else None)
    return Address(
        url.hostname,
        port or (8883 if tls else 1883),
        tls,
        str(ca) if tls and ca else None,
        url.username and unquote(url.username),
        url.password and unquote(url.password),
    )
