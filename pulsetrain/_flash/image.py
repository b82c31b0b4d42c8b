"""MicroPython's own image for a chip: fetched once, and checked before it goes on a board."""

import os
import re
import tempfile
from pathlib import Path

import httpx
import platformdirs

from pulsetrain._flash.chips import Chip
from pulsetrain._flash.esptool_program import run_esptool
from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_recordings.formats.atomic import staged

VERSION = "1.28.0"  # of mpy-cross too
_SITE = "https://micropython.org"
_APPLICATION_AT = 0x10000


def download(chip: Chip) -> Path:
    cache = Path(os.environ.get("PULSETRAIN_CACHE") or platformdirs.user_cache_dir("pulsetrain"))
    path = cache / "micropython" / f"{chip.board}-v{VERSION}.bin"
    if not path.is_file():
        try:
            with httpx.Client(base_url=os.environ.get("PULSETRAIN_MICROPYTHON_URL", _SITE), timeout=60) as site:
                page = site.get(f"/download/{chip.board}/").raise_for_status().text
                link = re.search(rf"/resources/firmware/{chip.board}-\d{{8}}-v{re.escape(VERSION)}\.bin", page)
                if link is None:
                    raise PulsetrainError(f"{_SITE} lists no {chip.board} {VERSION}; give an image with --image FILE")
                content = site.get(link[0]).raise_for_status().content
        except httpx.HTTPError as error:
            cause = str(error).partition("\n")[0] or type(error).__name__
            raise PulsetrainError(f"cannot download MicroPython ({cause}); give an image with --image FILE") from error
        verify(content, chip, link[0])
        path.parent.mkdir(parents=True, exist_ok=True)
        with staged(path) as temporary:
            temporary.write_bytes(content)
    return path


def verify(content: bytes, chip: Chip, name: str) -> None:
    """The bootloader and the application each name their chip, and end with their own SHA-256."""
    for start in (0, _APPLICATION_AT - chip.offset):
        with tempfile.TemporaryDirectory() as folder:
            part = Path(folder, "part.bin")
            part.write_bytes(content[start:])
            done = run_esptool(["--chip", chip.name, "image-info", str(part)])
        made_for = re.search(r"Chip ID: \d+ \((.*)\)", done.stdout)
        if done.returncode or made_for is None:
            raise InputError(f"{name} is cut short, or is not a whole MicroPython image for {chip.name}")
        if made_for[1].lower().replace("-", "") != chip.name:
            raise InputError(f"{name} is for another chip than {chip.name}")
        if not re.search(r"Validation hash:[\s0-9a-f]+\(valid\)", done.stdout):
            raise InputError(f"{name} is damaged: its SHA-256 checksum is wrong")
