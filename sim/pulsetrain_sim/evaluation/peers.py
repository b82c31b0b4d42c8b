"""Other coders on the same data: a wavelet coder held to the same window rule, and FLAC.

Neither pays for headers, tags, checks or acknowledgements, and the wavelet coder need not hold the slow error.
"""

import io
import math
from typing import Any

import numpy as np
import pywt

from pulsetrain_firmware.codec.budget import FLOOR_UV
from pulsetrain_firmware.protocol import rangecoder
from pulsetrain_reconstructor.decoding import parsing  # noqa: F401 - lets numba call the range coder
from pulsetrain_reconstructor.jit import kernel
from pulsetrain_recordings.recording import WINDOW_S, Recording
from pulsetrain_sim.measures import SETTLING_S

_WAVELET = {"wavelet": "bior4.4", "mode": "periodization"}  # CDF 9/7
_LEVELS = 6
_DEAD_ZONE = 0.15
_NEIGHBOURHOODS = 5
_CONTEXTS = (_LEVELS + 1) * _NEIGHBOURHOODS * rangecoder.GROUP


def flac_bytes(recording: Recording) -> int:
    import soundfile  # of the evaluate extra

    first = math.ceil(SETTLING_S * recording.fs)
    counts = recording.counts(first, len(recording.mv))[~np.isnan(recording.mv[first:])]
    file = io.BytesIO()
    soundfile.write(file, counts, round(recording.fs), format="FLAC", subtype="PCM_16", compression_level=1)
    return len(file.getvalue())


def wavelet_bytes(recording: Recording, prdn: float) -> int:
    """Each window takes the coarsest step that passes, and its coefficients go through our range coder."""
    length = round(WINDOW_S * recording.fs)
    coder, data = np.zeros(rangecoder.REGISTERS + _CONTEXTS, np.int32), np.zeros(8 * length + 4096, np.uint8)
    rangecoder.start(coder.data, data, len(data), bytes([128] * _CONTEXTS), _CONTEXTS, 0)
    size = 0
    for first in range(math.ceil(SETTLING_S * recording.fs), len(recording.mv), length):
        window = recording.mv[first : first + length].astype(np.float64)
        window = window[~np.isnan(window)]
        if len(window):
            bands = _quantise(window, max(prdn / 100 * window.std(), FLOOR_UV / 1000))
            bands[0] = np.diff(bands[0], prepend=0)
            coder[rangecoder.POSITION] = 1  # only the count is wanted; a carry may run into byte 0
            for number, band in enumerate(bands):
                parent = np.abs(bands[number - 1]).repeat(2) if number > 1 else np.zeros(len(band), np.int64)
                _code_band(coder, data, number, band, parent)
            size += int(coder[rangecoder.POSITION]) - 1 + 2  # the step
            data[0] = 0
    return size


def _quantise(window: np.ndarray, allowed_rms: float) -> list[np.ndarray]:
    levels = min(_LEVELS, pywt.dwt_max_level(len(window), _WAVELET["wavelet"]))
    bands = pywt.wavedec(window, level=levels, **_WAVELET)

    def rounded(step: float) -> list[np.ndarray]:
        return [(np.sign(band) * np.floor(np.abs(band) / step + 0.5 - _DEAD_ZONE)).astype(np.int64) for band in bands]

    fine, coarse = allowed_rms, 64 * allowed_rms
    for _ in range(9):
        step = math.sqrt(fine * coarse)
        error = pywt.waverec([band * step for band in rounded(step)], **_WAVELET)[: len(window)] - window
        fine, coarse = (step, coarse) if np.mean(error**2) <= allowed_rms**2 else (fine, step)
    return rounded(fine)


@kernel
def _code_band(coder: Any, data: Any, number: int, band: Any, parent: Any) -> None:
    last = earlier = 0
    for at in range(len(band)):
        busy = min((2 * last + earlier + parent[at] + 1) // 2, _NEIGHBOURHOODS - 1)
        rangecoder.code_signed(coder, data, (number * _NEIGHBOURHOODS + busy) * rangecoder.GROUP, -1, band[at])
        earlier, last = last, abs(band[at])
