"""The small neural networks that judge beats, seconds and intervals. scripts/learn_rhythm.py learns their weights."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.jit import kernel

Rows = NDArray[np.float32]


class Network:
    """Layers of rectified units, then one of scores. A layer has a row of weights an input, then its biases."""

    def __init__(self, sizes: Sequence[int], weights: Any) -> None:
        self.sizes, self.weights = np.array(sizes, np.int64), np.array(weights, np.float32)
        self._scores, self._widest = sizes[-1], max(sizes)
        assert len(self.weights) == sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes))

    def __call__(self, rows: Rows) -> Rows:
        """Not by BLAS, whose rounding depends on how many rows it is given."""
        scores = np.empty((len(rows), self._scores), np.float32)
        _forward(self.sizes, self.weights, rows, scores, np.empty((2, self._widest), np.float32))
        return scores


class Networks(NamedTuple):
    beat: Network
    second: Network
    intervals: Network


@cache
def shipped() -> Networks:
    from pulsetrain_reconstructor.rhythm.weights import NETWORKS

    return Networks(*(Network(sizes, text.split()) for sizes, text in NETWORKS))


@kernel(_nrt=False, fastmath={"contract"})
def _forward(sizes: Any, weights: Any, rows: Any, scores: Any, work: Any) -> None:
    for row in range(len(rows)):
        inputs, outputs, at = work[0], work[1], 0
        for unit in range(sizes[0]):
            inputs[unit] = rows[row, unit]
        for layer in range(1, len(sizes)):
            count, width = sizes[layer - 1], sizes[layer]
            for unit in range(width):
                outputs[unit] = weights[at + count * width + unit]
            for source in range(count):
                value, line = inputs[source], weights[at + source * width :]
                if layer == 1 or value > 0:
                    for unit in range(width):
                        outputs[unit] += value * line[unit]
            at += (count + 1) * width
            inputs, outputs = outputs, inputs
        for unit in range(sizes[-1]):
            scores[row, unit] = inputs[unit]
