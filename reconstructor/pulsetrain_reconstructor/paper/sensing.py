"""The paper's frames, pulse train p and sensing matrix Φ (its equations 2 and 3)."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_firmware.paper import PERCENTILE
from pulsetrain_firmware.protocol.frames import FRAME
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.jit import kernel

Rule = Literal["percentile", "histogram"]
Pulses = NDArray[np.bool_]


class Frames(NamedTuple):
    starts: NDArray[np.int64]
    mv: Floats  # a row a frame

    def part(self, which: slice) -> "Frames":
        return Frames(self.starts[which], self.mv[which])


class Sensed(NamedTuple):
    """All that a decoder gets: for each frame its first sample, p and y."""

    starts: NDArray[np.int64]
    pulses: Pulses
    y: Floats
    ratio: int


def cut_frames(mv: NDArray[np.floating], peaks: NDArray[np.int64]) -> Frames:
    """A frame for each R peak that has whole, unbroken signal around it."""
    starts = peaks[(peaks >= FRAME // 2) & (peaks + FRAME // 2 <= len(mv))] - FRAME // 2
    frames = mv[starts[:, None] + np.arange(FRAME)].astype(np.float64)
    whole = ~np.isnan(frames).any(axis=1)
    return Frames(starts[whole], frames[whole])


def sense(frames: Frames, ratio: int, rule: Rule = "percentile") -> Sensed:
    pulses = np.array([pulse_train(frame, rule) for frame in frames.mv])
    y = np.array([sensing_matrix(p, ratio) @ frame for p, frame in zip(pulses, frames.mv, strict=True)])
    return Sensed(frames.starts, pulses, y, ratio)


def pulse_train(frame: Floats, rule: Rule = "percentile") -> Pulses:
    """The paper leaves the threshold open; these are the two rules that its authors have used."""
    distance = np.abs(frame - frame.mean())
    if rule == "percentile":
        threshold = np.sort(distance)[len(frame) * PERCENTILE // 100]
    else:
        counts, edges = np.histogram(distance, math.isqrt(len(frame) - 1) + 1)
        threshold = min(edges[counts.argmax() : counts.argmax() + 2].mean(), distance.max())
    return np.asarray(distance >= threshold)


def sensing_matrix(pulses: Pulses, ratio: int) -> Floats:
    """Row i is p rotated by i times the nominal ratio."""
    length = len(pulses)
    rotations = np.lib.stride_tricks.sliding_window_view(np.concatenate([pulses, pulses], dtype=np.float64), length)
    return rotations[length::-ratio][: length // ratio].copy()


def running_sums(columns: Floats) -> Floats:
    """What `measure` takes: row n is the sum of the first n rows."""
    sums = np.zeros((len(columns) + 1, columns.shape[1]))
    np.cumsum(columns, axis=0, out=sums[1:])
    return sums


def measure(pulses: Pulses, ratio: int, sums: Floats) -> Floats:
    """Φ times the columns whose `running_sums` these are. Only the edges of p's few pulses take any work."""
    if len(sums) != len(pulses) + 1:
        raise ValueError(f"p has {len(pulses)} samples, and the columns {len(sums) - 1}")
    padded = np.zeros(len(pulses) + 2)
    padded[1:-1] = pulses
    falls = padded[:-1] - padded[1:]
    out = np.zeros((len(pulses) // ratio, sums.shape[1]))
    _add_edges(falls.nonzero()[0], falls, ratio, sums, out)
    return out


@kernel
def _add_edges(edges: NDArray[np.intp], falls: Floats, ratio: int, sums: Floats, out: Floats) -> None:
    length = len(sums) - 1
    for row in range(len(out)):
        wrapped = 0.0  # an edge rotated past the end has the whole frame behind it too
        for edge in edges:
            place, fall = edge + row * ratio, falls[edge]
            if place > length:
                place, wrapped = place - length, wrapped + fall
            for column in range(out.shape[1]):
                out[row, column] += fall * sums[place, column]
        for column in range(out.shape[1]):
            out[row, column] += wrapped * sums[length, column]
