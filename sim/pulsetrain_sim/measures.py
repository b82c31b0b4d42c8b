"""The true measures, taken against the original: PRD, PRDN, slow and sample errors, and the compression ratio."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_firmware.codec.budget import FLOOR_UV
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.quality import LARGEST_PRD
from pulsetrain_recordings.recording import WINDOW_S, Recording
from pulsetrain_recordings.samples import Samples, release

SETTLING_S = 180  # the ratio is taken after this, when training is over
SLOW_S = 0.04
SLOW_LIMIT_MV = 0.05


class TrueWindow(NamedTuple):
    """Over the samples that both recordings have."""

    start_s: float
    prd: float
    prdn: float
    rms_uv: float
    samples: int


class Exchange(NamedTuple):
    """What passed in both directions, tags included, and how many samples it carried."""

    bytes: int
    messages: int
    samples: int


def prd(original: Samples, rebuilt: Samples) -> float:
    x, error = _paired(original, rebuilt)
    return _percent(error, x)


def prdn(original: Samples, rebuilt: Samples) -> float:
    x, error = _paired(original, rebuilt)
    return _percent(error, x - x.mean() if len(x) else x)


def passes(window: TrueWindow, quality: int) -> bool:
    """`quality` is the wire's. Exact samples differ only by their rounding to single precision."""
    if quality == wire.LOSSLESS:
        return window.prd < 1e-4
    return window.prdn <= quality / 10 or window.rms_uv <= FLOOR_UV


def true_windows(original: Recording, rebuilt: Recording) -> list[TrueWindow]:
    """Each ten seconds that has a sample in both."""
    return [
        TrueWindow(
            WINDOW_S * number,
            _percent(error, x),
            _percent(error, x - x.mean()),
            1000 * math.sqrt(np.mean(error**2)),
            len(x),
        )
        for number, x, error in _windows(original, rebuilt)
    ]


def worst_error_uv(original: Recording, rebuilt: Recording) -> float:
    """The largest error of any one sample, outside flagged windows."""
    flagged = {round(window.start_s / WINDOW_S) for window in rebuilt.windows if window.flagged}
    errors = (error for number, _, error in _windows(original, rebuilt) if number not in flagged)
    return 1000 * max((float(np.abs(error).max()) for error in errors), default=0.0)


def slow_error(original: Samples, rebuilt: Samples, fs: float) -> NDArray[np.float64]:
    """|The 40 ms moving mean of the error| in mV, for each sample; NaN next to a gap."""
    width = max(1, round(SLOW_S * fs))
    error = original.astype(np.float64) - rebuilt
    return np.asarray(np.abs(np.convolve(error, np.full(width, 1 / width))[(width - 1) // 2 :][: len(error)]))


def exchanged(messages: Iterable[bytes], signal: wire.SignalFormat, after_s: float = SETTLING_S) -> Exchange:
    """Everything from the last message that ends within `after_s`. `messages` are in order, without tags."""
    start = after_s * signal.rate_mhz / 1000
    size = number = samples = 0
    for data in messages:
        message = wire.unpack(data)
        carries_signal = message.kind in (wire.SIGNAL, wire.FRAMES)
        if not samples and carries_signal and message.first + message.count <= start:
            size = number = 0
            continue
        size += len(data) + wire.TAG_BYTES
        number += 1
        samples += message.count if carries_signal else 0
    return Exchange(size, number, samples)


def compression_ratio(
    messages: Iterable[bytes], signal: wire.SignalFormat, after_s: float = SETTLING_S
) -> float | None:
    """ADC bits ÷ every bit exchanged after the first three minutes. None if there is no signal after them."""
    exchange = exchanged(messages, signal, after_s)
    return exchange.samples * signal.bits / (8 * exchange.bytes) if exchange.samples else None


def _windows(original: Recording, rebuilt: Recording) -> Iterator[tuple[int, NDArray[np.float64], NDArray[np.float64]]]:
    if len(original.mv) != len(rebuilt.mv):
        raise InputError(f"the recordings differ in length: {len(original.mv):,} and {len(rebuilt.mv):,} samples")
    length = round(WINDOW_S * original.fs, 2)
    for number in range(math.ceil(len(original.mv) / length)):
        span = slice(math.ceil(number * length - 1e-6), math.ceil((number + 1) * length - 1e-6))
        x, error = _paired(original.mv[span], rebuilt.mv[span])
        if len(x):
            yield number, x, error
        if number % 100 == 99:
            release(original.mv)
            release(rebuilt.mv)


def _paired(original: Samples, rebuilt: Samples) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The original and the error, where both have a sample."""
    x = original.astype(np.float64)
    error = x - rebuilt
    present = ~np.isnan(error)
    return x[present], error[present]


def _percent(error: NDArray[np.float64], reference: NDArray[np.float64]) -> float:
    wrong, size = math.sqrt(np.square(error).sum()), math.sqrt(np.square(reference).sum())
    if not wrong:
        return 0.0
    return min(LARGEST_PRD, 100 * wrong / size) if size else LARGEST_PRD
