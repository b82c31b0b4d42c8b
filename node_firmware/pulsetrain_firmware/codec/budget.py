"""How much error a window may have. Squared errors and energies are in eighths of a count, squared."""

from pulsetrain_firmware.codec.history import History
from pulsetrain_firmware.protocol.checks import MOMENTS, add_moments
from pulsetrain_firmware.protocol.templates import zeros
from pulsetrain_firmware.protocol.wire import SignalFormat

FLOOR_UV = 5  # a window with no more RMS error than this passes, whatever its PRDN
_SPENT_PERCENT = 96  # the rest covers the decoder's own detail, and the rounding of the figures that it gets


def _energy(count: int, total: int, squares: int) -> int:
    return 64 * (count * squares - total * total) // count


class Budget:
    """Keeps a window within its target after every block, so that it passes wherever it happens to end."""

    def __init__(self, signal: SignalFormat, quality: int, bound_uv: int) -> None:
        self.bound_uv = bound_uv
        self._quality = quality
        self._floor = (8 * FLOOR_UV * signal.gain_milli) ** 2  # a sample, times 10**12
        self._count = self._total = self._squares = 0
        self.spent = 0

    def admit(self, history: History, first: int, count: int) -> "tuple[int, int]":
        """Add a block to the window. Returns the block's energy and the squared error that it may have."""
        moments = zeros("i", MOMENTS)
        add_moments(moments, history.samples, history.size, first % history.size, count)
        squares = (moments[1] << 16) + (moments[2] << 9) + moments[3]
        self._count += count
        self._total += moments[0]
        self._squares += squares
        by_prdn = _energy(self._count, self._total, self._squares) * self._quality**2 // 1_000_000
        allowed = max(by_prdn, self._count * self._floor // 1_000_000_000_000)
        return _energy(count, moments[0], squares), allowed * _SPENT_PERCENT // 100 - self.spent
