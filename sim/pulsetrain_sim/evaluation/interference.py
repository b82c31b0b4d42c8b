"""Faults planted in a recording whose beats are known, for teaching the beat detector and for testing it."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pulsetrain_recordings.recording import Recording

_BEFORE_QRS_S = 0.08
_BEFORE_P_S = 0.28


def with_pulses(recording: Recording, at_s: ArrayLike, width_s: float, mv: float, rounded: bool = False) -> Recording:
    """A radio's dips, or pacing spikes. A rounded pulse, as a filter leaves it, has this width at half its height."""
    fs, changed = recording.fs, np.array(recording.mv, float)
    width = max(1, round(width_s * fs))
    for centre in np.asarray(at_s) * fs:
        near = np.arange(max(0, int(centre) - 3 * width), min(len(changed), int(centre) + 3 * width))
        square = (near >= int(centre)) & (near < int(centre) + width)
        changed[near] += mv * (0.5 ** ((2 * (near - centre) / (width_s * fs)) ** 2) if rounded else square)
    return replace(recording, mv=changed)


def scaled(recording: Recording, from_s: float, factor: float, over_s: float = 0.0) -> Recording:
    """The amplitude changes by `factor` about the median, at once or gradually."""
    time, level = np.arange(len(recording.mv)) / recording.fs, np.median(recording.mv)
    gain = np.interp(time, [from_s, from_s + over_s + 1e-9], [1, factor])
    return replace(recording, mv=level + gain * (recording.mv - level))


def without_beats(recording: Recording, dropped: NDArray[np.bool_], keep_p: bool, noise_mv: float = 0.008) -> Recording:
    """These beats give way to a straight line and noise: asystole, or heart block if their P waves stay."""
    assert recording.beats is not None
    fs, beats, changed = recording.fs, recording.beats, np.array(recording.mv, float)
    random = np.random.default_rng(0)
    p_starts = np.append(beats - np.minimum(round(_BEFORE_P_S * fs), np.diff(beats, prepend=0) // 2), len(changed) - 1)
    for index in np.flatnonzero(dropped):
        if keep_p:
            first, last = max(0, beats[index] - round(_BEFORE_QRS_S * fs)), p_starts[index + 1]
        elif index and dropped[index - 1]:
            continue
        else:
            first, last = p_starts[index], p_starts[index + np.argmin(np.append(dropped[index:], False))]
        line = np.linspace(changed[first], changed[last], last - first)
        changed[first:last] = line + random.normal(0, noise_mv, last - first)
    return replace(recording, mv=changed, beats=beats[~dropped])
