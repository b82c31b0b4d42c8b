"""Writing files so that a failure leaves no half file and destroys no old one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pulsetrain_errors import InputError, PulsetrainError


@contextmanager
def staged(path: Path, companions: tuple[str, ...] = ()) -> Iterator[Path]:
    """Yield a stand-in for `path`. What is written beside it takes its place together, or not at all.

    Old files named in `companions` are removed if no new one replaces them.
    """
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    try:
        with tempfile.TemporaryDirectory(prefix=".pulsetrain-", dir=path.parent) as scratch:
            new, old = Path(scratch, "new"), Path(scratch, "old")
            new.mkdir()
            old.mkdir()
            yield new / path.name
            names = {file.name for file in new.iterdir()} | set(companions)
            _swap(sorted(names, key=lambda name: name == path.name), new, old, path.parent)
    except OSError as error:
        raise PulsetrainError(f"cannot write {path}: {error.strerror or error}") from error


def _swap(names: list[str], new: Path, old: Path, folder: Path) -> None:
    for name in names:
        if (folder / name).is_dir():
            raise InputError(f"cannot write {folder / name}: it is a folder")
        if (new / name).exists():
            with (new / name).open("rb+") as file:
                os.fsync(file.fileno())
            if (folder / name).exists():
                shutil.copymode(folder / name, new / name)
    if len(names) == 1:
        os.replace(new / names[0], folder / names[0])
        return
    placed = []
    try:
        # The main file leaves first and arrives last, so it never describes another version's companions.
        for name in reversed(names):
            if (folder / name).exists():
                os.replace(folder / name, old / name)
        for name in names:
            if (new / name).exists():
                os.replace(new / name, folder / name)
                placed.append(name)
    except BaseException:
        for name in placed:
            (folder / name).unlink()
        for kept in old.iterdir():
            os.replace(kept, folder / kept.name)
        raise
