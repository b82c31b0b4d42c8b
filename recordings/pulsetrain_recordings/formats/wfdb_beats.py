"""Beat times from a WFDB annotation file, whose record may have no signal."""

import math
import re
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.wfdb_header import read_header
from pulsetrain_recordings.formats.wfdb_reader import BEAT_SYMBOLS

MAX_BYTES = 64 << 20  # a month of beats takes 7 MB


class BeatTimes(NamedTuple):
    samples: NDArray[np.int64]
    fs: float
    has_signal: bool  # the path names a recording that can be read too


def has_signal(path: Path) -> bool:
    """`path` is a header."""
    header = read_header(path)
    return bool(header.segments) or any(header.beside(signal.file).is_file() for signal in header.signals)


def read_beats(path: Path, extension: str, fs: float | None = None, minutes: float | None = None) -> BeatTimes:
    """`path` is the record's name or any of its files. `fs` overrules the files' own rate."""
    extension = extension.removeprefix(".")
    if not re.fullmatch(r"\w{1,20}", extension):
        raise InputError("--beats takes an annotation file's extension, such as qrs or atr")
    if not all(0 < value < math.inf for value in (fs, minutes) if value is not None):
        raise InputError("--fs and --minutes must be above zero")
    files = [Path(f"{base}.{extension}") for base in (path, path.parent / path.stem)]
    file = next((file for file in files if file.is_file()), None)
    if file is None:
        raise InputError(f"there is no annotation file {files[-1]}")
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"{file} is larger than the limit of {MAX_BYTES >> 20} MiB")
    with tempfile.TemporaryDirectory() as folder:  # wfdb takes some names for addresses, and reads the header its way
        shutil.copyfile(file, Path(folder, "record.ann"))
        try:
            notes = wfdb.rdann(str(Path(folder, "record")), "ann")
        except (ValueError, LookupError, TypeError) as error:
            raise InputError(f"{file} is not a readable annotation file") from error
    header = read_header(file.with_suffix(".hea")) if file.with_suffix(".hea").is_file() else None
    if not (fs := fs or notes.fs or (header.fs if header else None)):
        raise InputError(f"neither {file} nor a header gives the sampling rate; pass --fs HZ")
    samples = notes.sample[np.array([symbol in BEAT_SYMBOLS for symbol in notes.symbol], bool)].astype(np.int64)
    if not len(samples):
        raise InputError(f"{file} holds no beats")
    if header and (path.suffix.lower() in (".hea", ".dat", file.suffix) or not path.exists()):
        readable = has_signal(header.path)
    else:
        readable = path.is_file() and path != file
    return BeatTimes(samples[samples < (minutes or math.inf) * 60 * fs], float(fs), readable)
