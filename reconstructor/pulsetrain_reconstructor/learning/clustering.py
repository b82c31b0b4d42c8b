"""Finds the few beat shapes that a stretch of ECG repeats. Positions are in samples and need not be whole."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pulsetrain_firmware.protocol.framing import BEFORE, TEMPLATE, make_layout
from pulsetrain_firmware.protocol.wire import SignalFormat
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.jit import kernel

_MOST_BEATS = 320
_LEAST_SAVING = 0.012  # of the total mismatch, for one more shape
_LEAST_MEMBERS = 2
_PAIR_NOISE = 0.8  # two beats differ by more than a beat and a mean do, since both are noisy


class Fit(NamedTuple):
    """For each beat: its best shape (-1 for none), its R peak aligned to that, and what is left over."""

    shapes: NDArray[np.intp]
    peaks: Floats
    mismatches: Floats


def smooth(values: Floats, width: int) -> Floats:
    """A centred moving mean along the last axis, holding the end values."""
    half = width // 2
    padding = [(0, 0)] * (values.ndim - 1) + [(half + 1, half)]
    sums = np.cumsum(np.pad(values, padding, mode="edge"), axis=-1)
    return (sums[..., 2 * half + 1 :] - sums[..., : -2 * half - 1]) / (2 * half + 1)


def sample_at(values: Floats, positions: Floats) -> Floats:
    """Cubic interpolation, holding the end values."""
    result = np.empty(positions.shape)
    _interpolate(np.ascontiguousarray(values), positions.ravel(), result.ravel())
    return result


@kernel(_nrt=False)
def _interpolate(values: Any, positions: Any, result: Any) -> None:
    last = len(values) - 1
    for at in range(len(positions)):
        whole = int(np.floor(positions[at]))
        part = positions[at] - whole
        a, b = values[min(max(whole - 1, 0), last)], values[min(max(whole, 0), last)]
        c, d = values[min(max(whole + 1, 0), last)], values[min(max(whole + 2, 0), last)]
        result[at] = b + part * (c - b) + part * (1 - part) * (b + c - a - d) / 4


class Beats:
    """The beats of `values` (NaN in gaps) that have unbroken signal around them."""

    def __init__(self, values: Floats, peaks: NDArray[np.int64], signal: SignalFormat) -> None:
        layout = make_layout(signal)
        self.before, self.size = layout[BEFORE], layout[TEMPLATE]
        self._lag = signal.samples_in(50)
        self._width = signal.samples_in(70)
        self._compared = np.arange(-signal.samples_in(220), signal.samples_in(340))
        # The node's frames: see `plan_zones`.
        starts = np.maximum(peaks - self.before, np.r_[-self.size, peaks[:-1] + np.diff(peaks) * 3 // 5][: len(peaks)])
        ends = np.r_[starts[1:], len(values)][: len(peaks)]
        missing = np.r_[0, np.cumsum(np.isnan(values))]
        low, high = peaks - self.before - self._lag, peaks - self.before + self.size + self._lag
        whole = (low >= 0) & (high < len(values))
        whole &= missing.take(high, mode="clip") == missing.take(low, mode="clip")
        kept = np.flatnonzero(whole)[-_MOST_BEATS:]
        self.peaks, self._starts, self._ends = peaks[kept], starts[kept], ends[kept]
        self.values = np.nan_to_num(values)
        self._fast = self.values - smooth(self.values, self._width)  # bits go to what moves fast
        self._features = self._fast[self.peaks[:, None] + self._compared]
        self._energies = np.einsum("ij,ij->i", self._features, self._features)

    def fit(self, shapes: list[Floats]) -> Fit:
        count = len(self.peaks)
        best = Fit(np.full(count, -1), self.peaks.astype(np.float64), np.sqrt(self._energies))
        for index, shape in enumerate(shapes):
            best = self._with(best, index, *self._align(shape))
        return best

    def frames(self, peaks: Floats, members: NDArray[np.bool_]) -> tuple[Floats, NDArray[np.bool_]]:
        """The members' samples under a template, and which of them lie in the member's own frame."""
        positions = peaks[members, None] + np.arange(-self.before, self.size - self.before)
        inside = (positions >= self._starts[members, None]) & (positions < self._ends[members, None])
        return sample_at(self.values, positions), inside

    def cluster(self, most: int) -> tuple[list[Floats], Fit]:
        """Add the shape that saves most until none pays for itself. The commonest comes first."""
        shapes: list[Floats] = []
        fit = self.fit([])
        if len(self.peaks) < _LEAST_MEMBERS:
            return shapes, fit
        distances, lags = self._pairs()
        while len(shapes) < most:
            savings = np.maximum(fit.mismatches[:, None] - _PAIR_NOISE * distances, 0)
            seed = int(savings.sum(axis=0).argmax())
            members = savings[:, seed] > 0
            members[seed] = True
            peaks = self.peaks + lags[:, seed]
            for _ in range(2):
                if members.sum() < _LEAST_MEMBERS:
                    break
                shape = self._mean(peaks, members)
                peaks, mismatches = self._align(shape)
                mismatches[members] *= members.sum() / (members.sum() - 1)  # as if each had been left out
                members = mismatches < fit.mismatches
            if members.sum() < _LEAST_MEMBERS:
                break
            better = self._with(fit, len(shapes), peaks, mismatches)
            if fit.mismatches.sum() - better.mismatches.sum() < _LEAST_SAVING * fit.mismatches.sum():
                break
            shapes.append(shape)
            fit = better
        for _ in range(2):
            groups = sorted((fit.shapes == index for index in range(len(shapes))), key=lambda group: -group.sum())
            shapes = [self._mean(fit.peaks, group) for group in groups if group.sum() >= _LEAST_MEMBERS]
            fit = self.fit(shapes)
        return shapes, fit

    def _pairs(self) -> tuple[Floats, Floats]:
        """How far each beat (row) is from each other (column) at their best lag, and that lag."""
        count = len(self.peaks)
        least, lags = np.full((count, count), np.inf, np.float32), np.zeros((count, count))
        others = self._features.astype(np.float32)
        for lag in range(-(self._lag // 6), self._lag // 6 + 1, max(1, self._lag // 18)):
            moved = self._fast[(self.peaks + lag)[:, None] + self._compared].astype(np.float32)
            squares = np.einsum("ij,ij->i", moved, moved)[:, None] - 2 * moved @ others.T
            lags[squares < least] = lag
            least = np.minimum(least, squares)
        np.fill_diagonal(least, np.inf)
        return np.sqrt(np.maximum(least + self._energies, 0)), lags

    def _align(self, shape: Floats) -> tuple[Floats, Floats]:
        parts, reach = (2 if self._lag > 25 else 4), self._lag
        lags = np.arange(-parts * reach, parts * reach + 1) / parts
        # Every lag reads the same fine grid, so that is interpolated once.
        low, high = self.before + self._compared[[0, -1]] + (-reach, reach)
        fine = sample_at(shape - smooth(shape, self._width), np.arange(parts * low, parts * high + 1) / parts)
        moved = sliding_window_view(fine, len(fine) - len(lags) + 1)[::-1, ::parts].copy()
        squares = self._features @ (-2 * moved.T)
        squares += np.einsum("ij,ij->i", moved, moved)
        best = squares.argmin(axis=1)
        return self.peaks + lags[best], np.sqrt(np.maximum(squares[np.arange(len(best)), best] + self._energies, 0))

    def _mean(self, peaks: Floats, members: NDArray[np.bool_]) -> Floats:
        """Averages slopes, so that frames of different length and baseline leave no steps."""
        peaks = peaks - np.round(np.median((peaks - self.peaks)[members]))  # keep R where the detector finds it
        frames, inside = self.frames(peaks, members)
        covering = inside[:, 1:].sum(axis=0)
        slopes = (np.diff(frames) * inside[:, 1:]).sum(axis=0) / np.maximum(covering, 1)
        return np.asarray(np.r_[0, np.cumsum(slopes * (covering >= max(_LEAST_MEMBERS, members.sum() / 10)))])

    @staticmethod
    def _with(fit: Fit, index: int, peaks: Floats, mismatches: Floats) -> Fit:
        better = mismatches < fit.mismatches
        return Fit(
            np.where(better, index, fit.shapes),
            np.where(better, peaks, fit.peaks),
            np.minimum(mismatches, fit.mismatches),
        )
