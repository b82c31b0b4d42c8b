"""Whether the amplifier is overloaded: pinned at a rail, or thrown far from its baseline. It then shows no beats."""

import numpy as np
from numpy.typing import NDArray

from pulsetrain_reconstructor.jit import kernel

_BASELINE_S = 4.0  # time constants
_EXTREMES_S = 20.0
_FAR_MV, _FAR_S = 1.5, 0.4  # no wave of a beat is so far out for so long
# A rail is still, off the baseline, and as far out as the trace has lately been, since nothing can pass it.
_RAIL_MV, _RAIL_S = 0.4, 1.0
_STILL_MV = 0.05  # allows for compression
_CONSTANT_MV = 0.002

_BASELINE, _STEADY, _HIGHEST, _LOWEST, _ANCHOR, _STILL, _FAR = range(7)
MEMORY = 7


@kernel(inline="always")
def reset(memory: NDArray[np.float64], first_mv: float) -> None:
    for slot in range(MEMORY):
        memory[slot] = first_mv if slot < _STILL else 0.0


@kernel(inline="always")
def is_overloaded(memory: NDArray[np.float64], mv: float, second: int, has_moved: bool) -> bool:
    """Take the next sample. A trace that has never moved has no baseline, so it must be constant and off zero."""
    baseline = memory[_BASELINE]
    # An overload drags the baseline along, and an asystole after it would look like the other rail.
    # So the trace must also be off a steadier one, which follows only small departures at full speed.
    departure = min(abs(mv - baseline), abs(mv - memory[_STEADY]))
    memory[_HIGHEST] = max(mv, memory[_HIGHEST] - abs(memory[_HIGHEST] - baseline) / (_EXTREMES_S * second))
    memory[_LOWEST] = min(mv, memory[_LOWEST] + abs(memory[_LOWEST] - baseline) / (_EXTREMES_S * second))
    memory[_FAR] = memory[_FAR] + 1 if departure > _FAR_MV else 0
    memory[_STILL] += 1
    if abs(mv - memory[_ANCHOR]) > (_STILL_MV if has_moved else _CONSTANT_MV):
        memory[_ANCHOR], memory[_STILL] = mv, 0
    if (
        memory[_STILL] >= _RAIL_S * second
        and (departure if has_moved else abs(mv)) > _RAIL_MV
        and min(memory[_HIGHEST] - mv, mv - memory[_LOWEST]) < 2 * _STILL_MV
    ):
        return True
    memory[_BASELINE] += (mv - baseline) / (_BASELINE_S * second)
    memory[_STEADY] += min(max(mv - memory[_STEADY], -_RAIL_MV), _RAIL_MV) / (_BASELINE_S * second)
    return bool(memory[_FAR] >= _FAR_S * second)
