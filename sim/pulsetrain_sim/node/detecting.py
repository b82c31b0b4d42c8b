"""The beats that a node would find in a recording, without compressing it."""

from array import array
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from pulsetrain_firmware.codec.detector import BeatDetector
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim.node.accelerate import accelerate
from pulsetrain_sim.node.feeding import signal_format, stretches

_COMPILE_FROM = 100_000  # samples; plain Python is through fewer before numba has compiled
_STEP = 8192


def detect(recording: Recording) -> NDArray[np.int64]:
    if compiled := len(recording.mv) >= _COMPILE_FROM:
        accelerate()
    signal = signal_format(recording)
    detector, position, beats = BeatDetector(signal.rate_mhz, signal.gain_milli), 0, []
    if compiled:  # numba takes longer to recognise another kind of buffer than these kernels take to run
        buffers = {name: each for name, each in vars(detector).items() if isinstance(each, array | bytearray)}
        vars(detector).update({name: np.asarray(memoryview(each)) for name, each in buffers.items()})
    for count, samples, _ in chain(stretches(recording, _STEP), [(0, None, 0)]):
        if samples is None:
            detector.settle()
        else:
            detector.feed(samples, 0, count)
            position += count
        while (age := detector.take()) >= 0:
            beats.append(position - 1 - age)
        if samples is None:
            position += count
    return np.unique(np.array([beat for beat in beats if beat >= 0], np.int64))
