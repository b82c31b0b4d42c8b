"""A WFDB record's reference labels. They are for scoring only and never reach the encoder."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.wfdb_reader import BEAT_SYMBOLS

Indices = NDArray[np.int64]

_VENTRICULAR_SYMBOLS = list("VrE")  # class V of ANSI/AAMI EC57
_FLUTTER = ("VF", "VFL", "VFIB")
_FOREVER = 1 << 62


class Labels(NamedTuple):
    beats: Indices
    symbols: NDArray[np.str_]
    rhythms: list[tuple[int, int, str]]  # first and last sample, and a name such as AFIB; "[" is bracketed flutter

    @property
    def ventricular(self) -> Indices:
        return self.beats[np.isin(self.symbols, _VENTRICULAR_SYMBOLS)]

    @property
    def flutter(self) -> Indices:
        """Ventricular flutter or fibrillation. A record that has brackets may name it too, less exactly."""
        return self.stretches("[") if len(self.stretches("[")) else self.stretches(*_FLUTTER)

    def stretches(self, *names: str) -> Indices:
        """A row for each stretch of these rhythms: first and last sample."""
        return np.array([row[:2] for row in self.rhythms if row[2] in names], np.int64).reshape(-1, 2)


def read_labels(record: Path, fs: float | None = None) -> Labels | None:
    """The `.atr` file beside a record, counted in samples at `fs`; None if there is none."""
    base = str(record.absolute()).removesuffix(".hea")
    if not Path(f"{base}.atr").is_file():
        return None
    try:
        notes = wfdb.rdann(base, "atr")
    except (ValueError, IndexError) as error:
        raise InputError(f"{base}.atr is not a readable annotation file") from error
    samples = np.round(notes.sample * (fs / notes.fs if fs and notes.fs else 1)).astype(np.int64)
    symbols = np.array(notes.symbol, dtype=str)
    starts, ends = samples[symbols == "["], np.append(samples[symbols == "]"], _FOREVER)
    rhythms = [(int(first), int(ends[np.searchsorted(ends, first)]), "[") for first in starts]
    named = [(int(samples[at]), notes.aux_note[at].strip("(\0 ")) for at in np.flatnonzero(symbols == "+")]
    rhythms += [(first, last, name) for (first, name), (last, _) in pairwise([*named, (_FOREVER, "")])]
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    return Labels(samples[is_beat], symbols[is_beat], rhythms)
