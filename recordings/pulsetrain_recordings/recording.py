"""One channel of signal, with what is known about it."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.samples import Samples, missing_runs
from pulsetrain_recordings.scale import fit_scale, to_counts

WINDOW_S = 10.0
UNKNOWN_CAUSE = "missing"


class Gap(NamedTuple):
    """Samples that are absent, and why."""

    first: int
    count: int  # type: ignore[assignment]
    cause: str = UNKNOWN_CAUSE


class Episode(NamedTuple):
    """A stretch of rhythm that the analysis found, such as "af"."""

    kind: str
    start_s: float
    end_s: float


class _WindowFields(NamedTuple):
    start_s: float
    prd: float
    prdn: float
    flagged: bool = False
    exact: bool = False


class Window(_WindowFields):
    """The quality of ten seconds of a reconstruction. PRD and PRDN are in per cent.

    No sample is off by more than `bound_uv`, if there is one. It is no field, since programs unpack the five.
    """

    bound_uv: int | None = None

    def bounded(self, bound_uv: int | None) -> "Window":
        window = Window(*self)
        window.bound_uv = bound_uv
        return window


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """One channel, evenly sampled.

    Attributes:
        mv: One value a sample, NaN in gaps. In mV unless `unit` says otherwise.
        fs: Samples a second; it need not be whole.
        start: The time of the first sample, with its time zone when that is known.
        gain, zero, bits: The converter, where count = round(mv * gain) + zero. Derived when not given.
        beats: Sample indices of the beats, or None when they are not known.
        beat_symbols: One WFDB symbol a beat when the beats are labelled, else empty.
        gaps: The runs of NaN in `mv`. Gaps that are passed in only lend their causes.
        windows: The quality of a reconstruction.
        unit: "mV" for every voltage; other signals keep their own unit.
        source_unit: The unit that the file used.
        channels: Every channel of the file.
        notices: What the reader chose, assumed or changed.
        resampled_from: The rate and length before resampling for a node.
        episodes: What the rhythm analysis found, which also gave `beat_symbols`; None if it has not run.
        corrected: A clinician has changed some of those labels or episodes.
    """

    mv: Samples
    fs: float
    name: str = "recording"
    channel: str = "ECG"
    start: datetime | None = None
    gain: float = 0.0
    zero: int = 0
    bits: int = 0
    beats: NDArray[np.int64] | None = None
    beat_symbols: str = ""
    gaps: tuple[Gap, ...] = ()
    windows: tuple[Window, ...] = ()
    reconstructed: bool = False
    synthetic: bool = False
    unit: str = "mV"
    source_unit: str = "mV"
    channels: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    resampled_from: tuple[float, int] | None = None
    episodes: tuple[Episode, ...] | None = None
    corrected: bool = False

    def __post_init__(self) -> None:
        mv = np.asarray(self.mv)
        if mv.ndim != 1 or mv.dtype.kind not in "fiu":
            raise InputError(f"a recording is one row of real numbers, not {mv.dtype} of shape {mv.shape}")
        if not (math.isfinite(self.fs) and self.fs > 0):
            raise InputError(f"the sampling rate must be above zero, not {self.fs}")
        if mv.dtype not in (np.float32, np.float64):
            mv = mv.astype(np.float64)
        derived = {
            "mv": mv,
            "fs": float(self.fs),
            "beats": None if self.beats is None else np.asarray(self.beats, np.int64),
            "gaps": tuple(_explain(missing_runs(mv), self.gaps)),
            "windows": tuple(self.windows),
            **fit_scale(mv, self.gain, self.zero, self.bits)._asdict(),
        }
        for field, value in derived.items():
            object.__setattr__(self, field, value)

    def __repr__(self) -> str:
        kinds = ", reconstructed" * self.reconstructed + ", synthetic" * self.synthetic
        return (
            f"<Recording {self.name}, {self.channel}: {len(self.mv):,} samples at {self.fs:g} Hz"
            f" in {self.unit}, gaps: {len(self.gaps)}{kinds}>"
        )

    @property
    def seconds(self) -> float:
        return len(self.mv) / self.fs

    def counts(self, first: int, count: int) -> NDArray[np.int16]:
        """The converter's counts for a stretch, 0 in gaps."""
        counts = to_counts(self.mv[first : first + count], self.gain, self.zero)
        return np.nan_to_num(counts, copy=False).astype(np.int16)

    def head(self, count: int) -> "Recording":
        """The first `count` samples."""
        if count >= len(self.mv):
            return self
        beats = None if self.beats is None else self.beats[self.beats < count]
        return replace(
            self,
            mv=self.mv[:count],
            beats=beats,
            beat_symbols="" if beats is None else self.beat_symbols[: len(beats)],
            windows=tuple(window for window in self.windows if window.start_s * self.fs < count),
            resampled_from=None,
            episodes=self.episodes and tuple(each for each in self.episodes if each.start_s * self.fs < count),
        )


def _explain(absent: list[tuple[int, int]], known: tuple[Gap, ...]) -> Iterator[Gap]:
    """Cut the absent stretches into gaps, each with the cause that is known for it."""
    known = tuple(sorted(gap for gap in known if gap.count > 0))
    firsts = [gap.first for gap in known]
    for first, end in absent:
        index = max(bisect_right(firsts, first) - 1, 0)
        while index < len(known) and known[index].first < end:
            gap = known[index]
            index += 1
            begin, stop = max(gap.first, first), min(gap.first + gap.count, end)
            if stop > begin:
                if begin > first:
                    yield Gap(first, begin - first)
                yield Gap(int(begin), int(stop - begin), gap.cause)
                first = int(stop)
        if end > first:
            yield Gap(first, end - first)
