"""The files that a node holds: the compiled firmware, and its own settings."""

import json
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import mpy_cross

import pulsetrain_firmware
from pulsetrain._flash.chips import FRONT_ENDS
from pulsetrain._flash.linker import Linker
from pulsetrain._flash.miscompiled import check_indices
from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_server.runtime.files import private_folder, write_private
from pulsetrain_server.runtime.settings import is_loopback
from pulsetrain_server.service.models import Enrolment

PACKAGE = pulsetrain_firmware.__name__
EARLIER_PACKAGE = "node_firmware"  # as the first release named it on a board
CONFIG = "config.json"
CORE = f"{PACKAGE}.core"  # needs no chip, so it runs on any MicroPython
BOARD = f"{PACKAGE}.board"
_APART = ("selftest", *(f"board.{driver}" for driver, _ in FRONT_ENDS.values()))  # loaded only if they are used
_PAPER = ("paper", "protocol.frames")  # one module, loaded only in that profile

Files = dict[str, bytes]


def firmware(architecture: str, programs: Iterable[Path] = ()) -> Files:
    """A board has too little memory to compile the sources itself. `programs` are built along with it."""
    linked = linker()
    texts = {PACKAGE: "", **linked.joined()}
    texts |= {f"{PACKAGE}.{name}": linked.apart(linked.sources[f"{PACKAGE}.{name}"]) for name in _APART}
    texts |= {program.stem: linked.apart(program.read_text("utf-8")) for program in programs}
    files = {"main.py": linked.apart(linked.sources[f"{PACKAGE}.main"]).encode() + b"\n"}
    for name, text in sorted(texts.items()):
        path = name.replace(".", "/") + ("/__init__" if name in (PACKAGE, BOARD) else "")
        files[f"{path}.mpy"] = _compile(text, name.rpartition(".")[2], architecture)
    return files


def linker() -> Linker:
    root = Path(pulsetrain_firmware.__file__).parent
    sources, units = {}, {}
    for path in sorted(root.rglob("*.py")):
        name = ".".join(path.relative_to(root).with_suffix("").parts)
        module = f"{PACKAGE}.{name}".removesuffix(".__init__")
        sources[module] = path.read_text("utf-8")
        if path.stem != "__init__" and name not in (*_APART, "main"):
            home = BOARD if name.startswith(("board.", "net.")) else CORE
            units[module] = f"{PACKAGE}.paper" if name in _PAPER else home
    return Linker(sources, units)


def _compile(text: str, name: str, architecture: str) -> bytes:
    if architecture == "host" and platform.machine().lower() not in ("x86_64", "amd64"):
        raise InputError("MicroPython on a PC runs viper code only on x86-64")
    check_indices(text, name)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "source.py")
        source.write_text(text, "utf-8")
        words = (f"-march={architecture.replace('host', 'x64')}", "-O3", "-s", name, str(source))
        compiler = mpy_cross.run(*words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        complaint = compiler.communicate()[0].decode(errors="replace")
        if compiler.returncode:
            raise PulsetrainError(f"mpy-cross failed on {name}: {' '.join(complaint.split())}")
        return source.with_suffix(".mpy").read_bytes()


def check_broker(enrolment: Enrolment, on_this_machine: bool) -> None:
    broker = enrolment.broker
    if is_loopback(broker.host) and not on_this_machine:
        raise InputError(
            f"the broker is at {broker.host}, which to a node means the node itself: start the server with "
            "`pulsetrain serve --public-host NAME`, where NAME is this machine's name or address on the Wi-Fi"
        )
    if broker.tls and not broker.ca_pem:
        raise InputError("a node has no list of authorities: give the server the broker's with --tls-ca")
    if not broker.tls and not is_loopback(broker.host):
        print("Warning: this broker has no TLS, so anyone on the network can read the ECG.", file=sys.stderr)


def config(enrolment: Enrolment, board: dict[str, Any]) -> Files:
    """`board` has the front end, its pins, and the network's settings."""
    broker = enrolment.broker
    values = {
        "name": enrolment.id,
        "key": enrolment.key,
        "stream": enrolment.stream,
        "quality": round(10 * enrolment.quality),
        "host": broker.host,
        "port": broker.port,
        "password": broker.password,
        "ca": broker.ca_pem or "",
        "made_at": int(time.time()),
    }
    return {CONFIG: json.dumps(values | board, ensure_ascii=False).encode()}  # MicroPython misreads surrogate pairs


def write_folder(files: Files, folder: Path) -> None:
    private_folder(folder)
    for name, content in files.items():
        write_private(private_folder((folder / name).parent) / Path(name).name, content)
