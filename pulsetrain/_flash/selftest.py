"""Has a board run the encoder on a fixed signal, and says what that shows."""

import sys

from pulsetrain._flash.bundle import CORE, PACKAGE
from pulsetrain._flash.repl import Board
from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware import selftest

_PROGRAM = f"""
from {CORE} import free_heap, idf_heap
from {PACKAGE}.selftest import measure
print(measure(lambda: {{"free_heap": free_heap(), "idf_free": idf_heap()[0]}}))
"""
_LEAST_SPEED = 2  # times real time: the radio and the front end need their share
_LATE_MS = 3.5  # for a front end without a FIFO


def run(board: Board) -> None:
    """A board that computes other bytes than this machine is left unable to start."""
    print("Testing the board; this takes up to a minute.", file=sys.stderr)
    found = board.evaluate(_PROGRAM)
    if found["checksum"] != (expected := selftest.checksum()):
        board.disable()
        raise PulsetrainError(
            f"the self-test failed: the board's encoder gave checksum {found['checksum']:08x}, not {expected:08x}. "
            "Its ECG could not be trusted, so it will not start. Please report this, with the chip's name"
        )
    stall_ms, collection_ms = found["stall_us"] / 1000, found["collection_us"] / 1000
    idf = f"; {found['idf_free']:,} in ESP-IDF's, before Wi-Fi and TLS" * bool(found["idf_free"])
    print(
        f"Self-test passed: the encoder gives checksum {expected:08x}, as on this machine.\n"
        f"  speed          {found['speed']:,.1f} times real time\n"
        f"  free memory    {found['free_heap']:,} bytes in MicroPython's heap{idf}\n"
        f"  longest stall  {stall_ms:.1f} ms in the encoder, {collection_ms:.1f} ms in a garbage collection"
    )
    if found["speed"] < _LEAST_SPEED:
        print("Warning: this board may be too slow to keep up with the ECG.", file=sys.stderr)
    if stall_ms > _LATE_MS:
        print("Warning: the encoder's stalls will leave holes with an AD8232 or an ADS1292R.", file=sys.stderr)
