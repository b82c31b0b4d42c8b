"""Loads or compiles the kernels before the first message, whose lease would not last through that."""

import gc
import subprocess
import sys
from array import array
from collections.abc import Iterator
from contextlib import contextmanager

from pulsetrain_firmware.codec.budget import Budget
from pulsetrain_firmware.codec.encoder import Encoder
from pulsetrain_firmware.codec.history import History
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.decoder import decode
from pulsetrain_reconstructor.rhythm.analysis import warm_up_rhythm

_SIGNAL = wire.SignalFormat(250_000, 200_000, 0, 11)


def warm_up() -> None:
    signal = _SIGNAL
    history = History(2048)
    history.append(array("H", [wire.SAMPLE_BIAS + at % 100 for at in range(250)]), 0, 250)
    encoder = Encoder(signal, history)
    for budget in (None, Budget(signal, wire.DEFAULT_QUALITY, wire.MAX_BOUND_UV)):
        count = encoder.add_block(0, 250, budget, 250)
        body = bytes(encoder.finish())
        message = wire.Message(wire.SIGNAL, 1, 1, 0, body, 0, count, signal=signal, bound_uv=wire.MAX_BOUND_UV)
        decode(message, None)
    warm_up_rhythm()
    gc.freeze()  # or every full collection would walk all that the compiler keeps
    gc.set_threshold(20_000)  # a batch makes many short-lived tuples, and no cycles


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Have a second core compile the kernels that `warm_up` needs last, which it then finds in the cache."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    warm_up_rhythm()
