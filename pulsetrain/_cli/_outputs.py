"""Checks on a command's output path, made before any work is done."""

import os
from pathlib import Path

from pulsetrain_errors import InputError


def check_writable(output: str, *inputs: str) -> Path:
    path = Path(output).expanduser()
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    for source in inputs:
        parts = [Path(source).expanduser()]
        if (header := Path(str(parts[0]).removesuffix(".hea").removesuffix(".dat") + ".hea")).is_file():
            parts += [header.with_suffix(suffix) for suffix in ("", ".hea", ".dat", ".atr")]
        if any(os.path.realpath(part) == os.path.realpath(path) for part in parts):
            raise InputError(f"cannot write {path}: it would replace {source}")
    return path
