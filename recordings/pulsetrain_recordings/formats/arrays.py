"""NumPy and MATLAB files, as named arrays."""

from pathlib import Path

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.variables import MAX_UNPACKED_BYTES, Variables, flatten, read_variables
from pulsetrain_recordings.recording import Recording


def read(path: Path, request: Request) -> Recording:
    try:
        variables = _load(path)
    except InputError:
        raise
    except Exception as error:  # the three libraries raise many kinds
        raise InputError(f"the file is cut short or damaged, or holds Python objects ({error})") from error
    return read_variables(variables, request, ours_if_plausible=path.suffix.lower() == ".npy")


def _load(path: Path) -> Variables:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"\x93NUMPY"):
        return flatten(np.lib.format.open_memmap(path, "r"))
    if head.startswith(b"PK"):
        with np.load(path) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError("the file unpacks to more than the limit of 2 GiB")
            return flatten(dict(archive))
    if head[124:] in (b"\0\2IM", b"\2\0MI"):
        from pulsetrain_recordings.formats import matlab73

        return flatten(matlab73.load(path))
    from pulsetrain_recordings.formats import matlab5

    return flatten(matlab5.load(path))
