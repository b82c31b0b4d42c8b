"""Scores detected beats against labelled ones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_sim.evaluation.labels import Indices

MATCH_S = 0.15


class BeatScore(NamedTuple):
    matched: int
    missed: int
    false: int

    @property
    def sensitivity(self) -> float | None:
        return percent(self.matched, self.matched + self.missed)

    @property
    def predictivity(self) -> float | None:
        return percent(self.matched, self.matched + self.false)


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def score_beats(labelled: Indices, found: Indices, fs: float, skipped: Indices | None = None) -> BeatScore:
    """Pair beats one to one within 150 ms, leaving out the `skipped` rows of first and last sample."""
    labelled, found = (np.sort(beats[outside(beats, skipped)]) for beats in (labelled, found))
    detections = found.tolist()
    matched = index = 0
    for beat in labelled.tolist():
        while index < len(detections) and detections[index] < beat - MATCH_S * fs:
            index += 1
        if index < len(detections) and detections[index] <= beat + MATCH_S * fs:
            matched += 1
            index += 1
    return BeatScore(matched, len(labelled) - matched, len(found) - matched)


def outside(samples: Indices, stretches: Indices | None) -> NDArray[np.bool_]:
    clear = np.ones(len(samples), dtype=bool)
    for first, last in () if stretches is None else stretches:
        clear &= (samples < first) | (samples > last)
    return clear


def nearest_offsets(samples: NDArray[Any], others: NDArray[Any]) -> NDArray[Any]:
    """From each sample to the nearest of the sorted, non-empty `others`."""
    after = np.searchsorted(others, samples)
    back, on = (others[np.clip(after + step, 0, len(others) - 1)] - samples for step in (-1, 0))
    return np.asarray(np.where(np.abs(back) < np.abs(on), back, on))
