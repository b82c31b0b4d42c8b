"""The 16-bit counts that stand for a signal's millivolts on a node or in a digital file."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.samples import BLOCK, Samples, blocks, extremes

LIMIT = 32767  # -32768 is left free: WFDB marks a missing sample with it
MICROVOLT_GAIN = 1000.0
_FINEST_GAIN = 1e6
_LARGEST = 1e100  # leaves room to multiply by a gain


class Scale(NamedTuple):
    gain: float
    zero: int
    bits: int


def to_counts(mv: Samples, gain: float, zero: int) -> NDArray[np.float64]:
    # EDF's symmetric ranges put every value on a half count; rounding ties to even would lose a bit.
    return np.floor(mv.astype(np.float64) * gain + 0.51) + zero


def fit_scale(mv: Samples, gain: float = 0.0, zero: int = 0, bits: int = 0) -> Scale:
    """Keep what is given as far as 16 bits hold it, and derive the rest from the samples."""
    low, high = extremes(mv)
    if math.isinf(low) or math.isinf(high):
        raise InputError("the signal holds an infinite value; mark a missing sample with NaN")
    if max(-low, high) > _LARGEST:
        raise InputError(f"the signal holds a value of {max(low, high, key=abs):g}; mark a missing sample with NaN")
    finest = (2 * LIMIT - 2) / (high - low) if high > low else math.inf
    if not gain:
        gain = _grid_gain(mv, finest) or MICROVOLT_GAIN
    first, last = to_counts(np.array([low, high]), gain, 0)
    if last - first > 2 * LIMIT + 1:
        gain /= 2 ** math.ceil(math.log2(gain / finest))
        first, last = to_counts(np.array([low, high]), gain, 0)
        bits = min(bits, 16)
    if first + zero < -LIMIT - 1 or last + zero > LIMIT:
        zero = -math.ceil((first + last) / 2)
    return Scale(float(gain), int(zero), bits or max(8, int(last - first).bit_length()))


def _grid_gain(mv: Samples, finest: float) -> float | None:
    """The gain of the converter that the samples came from, if they still lie on its steps."""
    head = mv[:BLOCK]
    levels = np.unique(head[~np.isnan(head)]).astype(np.float64)
    if len(levels) < 32:
        return None
    step = np.diff(levels).min()
    if not step > 1 / min(finest, _FINEST_GAIN):
        return None
    span = levels[-1] - levels[0]
    gain = float(f"{round(span / step) / span:.6g}")
    return gain if on_grid(mv, gain) else None


def on_grid(mv: Samples, gain: float) -> bool:
    """Whether whole counts at this gain give the samples back."""
    for _, block in blocks(mv):
        counts = block.astype(np.float64) * gain
        if (np.abs(counts - np.rint(counts)) > 0.02).any():
            return False
    return True


def file_scale(mv: Samples, scale: Scale) -> Scale:
    """The scale for an export: the converter's if that is exact, else the finest multiple of it."""
    low, high = extremes(mv)
    exact = on_grid(mv, scale.gain)
    if exact and to_counts(np.array(low), scale.gain, scale.zero) >= -LIMIT:
        return scale
    finest = min((2 * LIMIT - 2) / (high - low), _FINEST_GAIN) if high > low else scale.gain
    gain = scale.gain * (1 if exact else max(finest // scale.gain, 1))
    first, last = to_counts(np.array([low, high]), gain, 0)
    if last - first > 2 * LIMIT:
        gain = finest
        first, last = to_counts(np.array([low, high]), gain, 0)
    return Scale(gain, 0 if first >= -LIMIT and last <= LIMIT else -int((first + last) // 2), 16)
