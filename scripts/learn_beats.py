"""Prints the firmware's codec/weights.py: the network with which the beat detector judges a candidate.

The network's inputs depend on its own earlier verdicts. So it first learns from a detector that is told the truth,
and then, round after round, from what it meets when it runs alone.
Usage: python scripts/learn_beats.py DATA [RECORD_TO_LEAVE_OUT...] > new_weights.py
"""

import sys
from array import array
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
from beat_lessons import lessons
from scipy.special import expit

from pulsetrain_firmware.codec import detector
from pulsetrain_firmware.protocol.wire import SAMPLE_BIAS
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.evaluation.beats import nearest_offsets
from pulsetrain_sim.node.accelerate import accelerate

_LESSONS = 10_000
_ROUNDS = 7
_STEPS = 18_000
_BATCH = 512
_NEAR_S = 0.16  # to a label: the best candidate is the beat, and the others teach nothing
_HEX_A_LINE = 2 * 2 * detector.INPUTS
_NOISE, _BEAT, _DOUBTFUL = 0, 1, 2


class Lesson(NamedTuple):
    samples: np.ndarray
    rate_mhz: int
    gain_milli: int
    due: np.ndarray  # the sample at which each candidate is judged
    truth: np.ndarray


@numba.njit
def _follow(state, signal, levels, samples, due, truth, weights, rows):
    """The detector's `feed` from the second sample on, noting each candidate. With no weights, `truth` decides."""
    position, count = 1, 0
    while position < len(samples):
        position = detector._scan(state, signal, levels, samples, position, len(samples))
        if state[detector._DUE]:
            detector._describe(state, signal, levels, detector._MEASURES)
            rows[count, :-2] = state[: detector.INPUTS]
            rows[count, -2:] = position, position - detector._locate(state, signal)
            count += 1
            if len(weights):
                is_beat = detector._weigh(state, weights) > 0
            else:
                is_beat = len(due) > 0 and truth[np.searchsorted(due, position)] == _BEAT
            detector._remember(state, signal, levels, is_beat)
    return count


def _candidates(lesson: Lesson, weights: bytes) -> np.ndarray:
    """A row each: the network's inputs, when it was due, and where it lies."""
    node = detector.BeatDetector(lesson.rate_mhz, lesson.gain_milli)
    node.feed(array("H", lesson.samples[:1]), 0, 1)
    rows = np.empty((12_000 * len(lesson.samples) // lesson.rate_mhz, detector.INPUTS + 2), np.int32)
    arrays = map(np.asarray, (node._state, node._signal, node._levels))
    return rows[: _follow(*arrays, lesson.samples, lesson.due, lesson.truth, weights, rows)]


def _prepare(recording: Recording) -> Lesson:
    samples = np.clip(np.round(recording.mv * recording.gain) + SAMPLE_BIAS, 0, 65535).astype(np.uint16)
    nothing = np.zeros(0, np.int32)
    lesson = Lesson(samples, round(1000 * recording.fs), round(1000 * recording.gain), nothing, nothing)
    rows = _candidates(lesson, b"")
    offsets = nearest_offsets(rows[:, -1], np.r_[-(1 << 20), recording.beats])
    near = np.flatnonzero(np.abs(offsets) < _NEAR_S * recording.fs)
    labels = (rows[:, -1] + offsets)[near]
    order = np.lexsort((500 * np.abs(offsets[near]) / recording.fs - rows[near, 0], labels))
    truth = np.full(len(rows), _NOISE, np.int32)
    truth[near] = _DOUBTFUL
    truth[near[order[np.diff(labels[order], prepend=-1) != 0]]] = _BEAT
    return lesson._replace(due=rows[:, -2].copy(), truth=truth)


def _examples(course: list[Lesson], weights: bytes) -> tuple[np.ndarray, np.ndarray]:
    inputs, truths = [], []
    for lesson in course:
        rows = _candidates(lesson, weights)
        truth = lesson.truth[np.searchsorted(lesson.due, rows[:, -2])]
        rows[:, 1 : detector.ABSOLUTE] -= rows[:, :1]
        inputs.append(rows[truth != _DOUBTFUL, 1:-2].astype(np.float32))
        truths.append(truth[truth != _DOUBTFUL].astype(np.float32))
    return np.concatenate(inputs), np.concatenate(truths)


def _descend(layers: list[np.ndarray], x: np.ndarray, y: np.ndarray, worth: np.ndarray, random) -> None:
    """Adam on the weighted log loss, in place."""
    means, squares = [0, 0], [0, 0]
    for step in range(_STEPS):
        batch = random.integers(len(y), size=_BATCH)
        hidden = np.maximum(x[batch] @ layers[0], 0)
        miss = (expit(hidden @ layers[1]) - y[batch]) * worth[batch] / _BATCH
        slopes = x[batch].T @ ((hidden > 0) * np.outer(miss, layers[1])), hidden.T @ miss
        pace = 0.012 * (1 - step / _STEPS) * min(1, (step + 1) / 100)
        for at, layer in enumerate(layers):
            slope = slopes[at] + 1e-4 * layer
            means[at], squares[at] = 0.9 * means[at] + 0.1 * slope, 0.99 * squares[at] + 0.01 * slope**2
            layer -= pace * means[at] / (np.sqrt(squares[at]) + 1e-8)


def _in_bytes(layers: list[np.ndarray], centre: np.ndarray, spread: np.ndarray, constant: float) -> bytes:
    """Each hidden unit is scaled to fill a byte. The constant input takes up the centring and the rounding."""
    units = layers[0].T / spread
    offsets = units[:, -1] * constant - units @ centre
    scales = np.maximum(np.abs(units[:, :-1]).max(1), np.abs(offsets) / constant) / 120 + 1e-12
    rounded = np.round(units[:, :-1] / scales[:, None])
    at_centre = units[:, -1] * constant / scales
    biases = np.round((at_centre - rounded @ centre[:-1]) / constant)
    verdict = layers[1] * scales
    rows = np.column_stack([np.round(127 * verdict / np.abs(verdict).max()), rounded, biases])
    return (rows.clip(-127, 127) + 128).astype(np.uint8).tobytes()


def learn(course: list[Lesson]) -> bytes:
    random, weights, kept = np.random.default_rng(0), b"", []
    first = random.normal(0, 0.15, (detector.INPUTS - 1, detector.HIDDEN))
    layers = [first.astype(np.float32), np.resize(np.float32([0.5, -0.5]), detector.HIDDEN)]
    for _ in range(_ROUNDS):
        x, y = _examples(course, weights)
        if not weights:
            constant, centre, spread = x[0, -1], x.mean(0), x.std(0)
            centre[-1], spread[-1] = 0, constant
        x = (x - centre) / spread
        # Most examples are easy. A few of those stand for them all.
        doubt = np.abs(expit(np.maximum(x @ layers[0], 0) @ layers[1]) - y)
        chance = np.clip(30 * doubt, 0.03, 1) if weights else np.full_like(y, 0.1)
        taken = random.random(len(y)) < chance
        kept.append((x[taken], y[taken], (1 if weights else 0.3) / chance[taken]))
        _descend(layers, *map(np.concatenate, zip(*kept, strict=True)), random)
        weights = _in_bytes(layers, centre, spread, constant)
    return weights


if __name__ == "__main__":
    accelerate()
    text = learn([_prepare(each) for each in lessons(Path(sys.argv[1]), _LESSONS, sys.argv[2:])]).hex()
    print('"""The beat detector\'s network, each weight plus 128. Made by scripts/learn_beats.py."""\n')
    print("WEIGHTS = bytes.fromhex(")
    for at in range(0, len(text), _HEX_A_LINE):
        print(f'    "{text[at : at + _HEX_A_LINE]}"')
    print(")")
