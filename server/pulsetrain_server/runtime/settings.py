"""The service's settings. A flag wins over the environment, and the environment over the settings file."""

import ipaddress
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from platformdirs import user_data_path
from pydantic import BeforeValidator, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol.bodies import DEFAULT_INTERVAL_S, MAX_INTERVAL_S
from pulsetrain_server.runtime.files import require_private

LOOPBACK = "127.0.0.1"
SETTINGS_FILE = "settings.toml"

Role = Literal["broker", "ingest", "worker", "web"]
Roles = Annotated[
    frozenset[Role],
    NoDecode,
    BeforeValidator(lambda value: value.replace(",", " ").split() if isinstance(value, str) else value),
    Field(min_length=1),
]
Port = Annotated[int, Field(ge=0, le=65535)]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Settings(BaseSettings):
    """Each description is also the help text of the flag of the same name."""

    model_config = SettingsConfigDict(env_prefix="PULSETRAIN_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(
        default_factory=lambda: user_data_path("pulsetrain", appauthor=False),
        description="folder for the database, keys and certificates",
    )
    roles: Roles = Field(
        frozenset({"broker", "ingest", "worker", "web"}),
        description="what this process does, from broker,ingest,worker,web (default: all)",
    )
    port: Port = Field(8750, description="port of the viewer and API (default 8750; 0 picks a free one)")
    mqtt_port: Port = Field(8751, description="port of the built-in broker (default 8751; 0 picks a free one)")
    public_host: str | None = Field(
        None, description="open to the network under this name or address, with TLS on both ports"
    )
    listen: str | None = Field(None, description="address to bind (default: loopback, or all if public)")
    tls_cert: Path | None = Field(None, description="your own certificate chain, in PEM")
    tls_key: Path | None = Field(None, description="that certificate's private key")
    tls_ca: Path | None = Field(None, description="the authority that nodes and this server should trust")
    database: SecretStr | None = Field(None, description="a postgresql:// URL (default: SQLite in the folder)")
    nats_server: Path | None = Field(
        None, description="path of the built-in broker's program (default: from PATH, or else the one installed)"
    )
    broker: SecretStr | None = Field(None, description="an outside MQTT 5 broker, as mqtt[s]://user:password@host:port")
    node_broker: str | None = Field(
        None, description="where nodes reach the outside broker, as mqtt[s]://host:port (default: the same)"
    )
    mosquitto_passwords: Path | None = Field(None, description="Mosquitto password file to keep in step")
    mosquitto_pid_file: Path | None = Field(None, description="Mosquitto's pid file, to make it reload")
    interval_s: int = Field(
        DEFAULT_INTERVAL_S,
        ge=1,
        le=MAX_INTERVAL_S,
        description="seconds of ECG in a message while nobody watches (default 30)",
    )
    retention_days: float | None = Field(
        None, gt=0, le=36500, description="delete ECG and notices older than this (default: keep them)"
    )
    workbench_data: Path | None = Field(
        None, description="a folder of recordings and images that every account may analyse"
    )
    metrics_port: Port | None = Field(None, description="serve /metrics, /healthz and /readyz on this port")
    metrics_listen: str = Field(LOOPBACK, description="address to bind for metrics (default: loopback)")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info (default), warning or error"
    )

    @field_validator(
        "data_dir", "tls_cert", "tls_key", "tls_ca", "nats_server", "mosquitto_passwords", "mosquitto_pid_file",
        "workbench_data",
    )  # fmt: skip
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().absolute()

    @field_validator("public_host", "listen", "metrics_listen")
    @classmethod
    def _plain_host(cls, host: str | None) -> str | None:
        if host is None or re.fullmatch(r"[A-Za-z0-9-]{1,63}(\.[A-Za-z0-9-]{1,63})*", host):
            return host
        try:
            return str(ipaddress.ip_address(host))
        except ValueError:
            raise ValueError("give a host name or an IP address, with no scheme or port") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.public_host in ("0.0.0.0", "::"):
            raise ValueError("public_host is the name or address that others use to reach this machine")
        if not self.tls and not is_loopback(self.bind):
            raise ValueError("listening beyond loopback needs TLS: set public_host (--public-host NAME)")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("tls_cert and tls_key go together")
        if self.tls_cert and not (self.tls and self.tls_ca):
            raise ValueError("tls_cert needs public_host, and tls_ca for the nodes to verify it with")
        if (self.node_broker or self.mosquitto_passwords) and not self.broker:
            raise ValueError("node_broker and mosquitto_passwords are for an outside broker: set broker")
        return self

    @property
    def tls(self) -> bool:
        return self.public_host is not None

    @property
    def bind(self) -> str:
        return self.listen or ("0.0.0.0" if self.tls else LOOPBACK)


def make_settings(**values: Any) -> Settings:
    """Settings from `values` and the environment, with a one-line error."""
    try:
        return Settings(**values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = f"setting {problem['loc'][0]}: " if problem["loc"] else ""
        unknown = problem["type"] == "extra_forbidden"
        reason = "there is no such setting" if unknown else problem["msg"].removeprefix("Value error, ")
        raise InputError(name + reason) from None


def load_settings(file: Path | None = None, **flags: Any) -> Settings:
    """Add the settings file: `file`, or $PULSETRAIN_CONFIG, or settings.toml in the data folder if it exists."""
    chosen = EnvSettingsSource(Settings)() | {name: value for name, value in flags.items() if value is not None}
    file = file or (Path(name) if (name := os.environ.get("PULSETRAIN_CONFIG")) else None)
    if file is None:
        folder = chosen.get("data_dir") or user_data_path("pulsetrain", appauthor=False)
        file = Path(folder).expanduser() / SETTINGS_FILE
        if not file.is_file():
            return make_settings(**chosen)
    return make_settings(**_read(file) | chosen)


def _read(file: Path) -> dict[str, Any]:
    try:
        written = tomllib.loads(file.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{file} is not TOML in UTF-8: {error}") from None
    values = {name.replace("-", "_"): value for name, value in written.items()}
    if unknown := sorted(values.keys() - Settings.model_fields.keys()):
        raise InputError(f"{file}: there is no setting {unknown[0]!r}")
    if any(re.search(r"://[^/@]*:[^/@]+@|password=", str(values.get(name))) for name in ("database", "broker")):
        require_private(file)
    return values
