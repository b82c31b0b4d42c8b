"""Bringing a recording into the node's range of rates, and back."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_recordings.recording import Gap, Recording
from pulsetrain_recordings.samples import BLOCK, allocate, release
from pulsetrain_recordings.scale import MICROVOLT_GAIN, on_grid

MIN_NODE_HZ = 125.0
MAX_NODE_HZ = 1000.0
MIN_ECG_HZ = 10.0
_MOST_PHASES = 20_000
_FILTER_REACH = 10  # resample_poly's half length, in samples of the slower rate


def for_node(recording: Recording) -> Recording:
    """The recording as a node can take it: a voltage, at a whole multiple or part of its rate if need be."""
    if recording.unit != "mV":
        raise InputError(
            f"channel {recording.channel} is in {recording.unit}, not a voltage; choose an ECG with --channel"
        )
    if not MIN_NODE_HZ <= round(recording.fs, 3) <= MAX_NODE_HZ:
        return _into_range(recording)
    if recording.gain < MICROVOLT_GAIN and not on_grid(recording.mv, recording.gain):
        notice = f"the node's 16-bit counts hold this signal in steps of {1000 / recording.gain:.3g} µV"
        return replace(recording, notices=tuple(dict.fromkeys((*recording.notices, notice))))
    return recording


def _into_range(recording: Recording) -> Recording:
    fs = recording.fs
    if fs < MIN_ECG_HZ:
        raise InputError(f"{fs:g} Hz is too slow for an ECG; if that rate is wrong, pass --fs HZ")
    ratio = Fraction(math.ceil(MIN_NODE_HZ / fs), math.ceil(fs / MAX_NODE_HZ))
    result = _resample(recording, ratio, math.ceil(len(recording.mv) * ratio))
    notice = f"resampled from {fs:g} to {result.fs:g} Hz: a node runs at {MIN_NODE_HZ:g} to {MAX_NODE_HZ:g} Hz"
    return replace(result, resampled_from=(fs, len(recording.mv)), notices=(*recording.notices, notice))


def at_source_rate(recording: Recording) -> Recording:
    """Undo `for_node`: one value for each sample of the file that was read."""
    if recording.resampled_from is None:
        return recording
    fs, count = recording.resampled_from
    ratio = Fraction(fs / recording.fs).limit_denominator(100)
    count = min(count, math.ceil(len(recording.mv) * ratio))
    windows = tuple(window.bounded(None) for window in recording.windows)  # it held for the node's samples
    return replace(_resample(recording, ratio, count), fs=fs, resampled_from=None, windows=windows)


def at_whole_rate(recording: Recording) -> Recording:
    """At the nearest whole rate. Rounding the rate alone would put a day's last beat minutes out of place."""
    fs = round(recording.fs)
    ratio = Fraction(fs / recording.fs).limit_denominator(_MOST_PHASES)
    return replace(
        recording if ratio == 1 else _resample(recording, ratio, math.ceil(len(recording.mv) * ratio)), fs=fs
    )


def _resample(recording: Recording, ratio: Fraction, count: int) -> Recording:
    from scipy.signal import firwin, resample_poly

    up, down = ratio.numerator, ratio.denominator
    taps = firwin(2 * _FILTER_REACH * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    for phase in range(up):  # or an offset would come out as ripple at the old rate
        taps[phase::up] /= up * taps[phase::up].sum()
    source, mv = recording.mv, allocate(count)
    margin, step = (_FILTER_REACH + 1) * down, max(BLOCK // down, 1) * down
    for first in range(0, len(source), step):
        begin = max(first - margin, 0)
        part = source[begin : first + step + margin].astype(np.float64)
        present = np.flatnonzero(~np.isnan(part))
        if len(present):
            # Gaps are bridged for the filter's sake only, and emptied again below.
            part = np.interp(np.arange(len(part)), present, part[present])
            part = resample_poly(part, up, down, window=taps, padtype="edge")
            place = mv[first * up // down : (first + step) * up // down]
            place[:] = part[(first - begin) * up // down :][: len(place)]
        release(source)
        release(mv)
    gaps = []
    for gap in recording.gaps:
        first, end = math.floor(gap.first * ratio), math.ceil((gap.first + gap.count) * ratio)
        mv[first:end] = np.nan
        gaps.append(Gap(first, end - first, gap.cause))
    release(mv)
    beats = recording.beats
    if beats is not None:
        beats = np.minimum(np.rint(beats * (up / down)).astype(np.int64), count - 1)
    return replace(recording, mv=mv, fs=recording.fs * up / down, gaps=tuple(gaps), beats=beats)
