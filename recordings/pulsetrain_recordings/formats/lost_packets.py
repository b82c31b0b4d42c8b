"""Counting lost packets where they are too frequent, and arrive too unevenly, for a gap to stand out alone.

Packets of one size leave on a beat. However late each comes, and however many are lost, their arrivals keep that
beat's phase. So the beat is found from the phases, and each arrival is given its slot.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_FEWEST = 64  # arrivals
_LEAST_COHERENCE = 0.25
_MOST_TRIALS = 1000
_MOST_LOST = 0.25
_SHORT_RUN = 3  # packets
_BINS = 20


def count(arrivals: Floats, numbers: Floats) -> Floats | None:
    """The packets lost after each arrival but the last, or None if no beat shows them. `numbers` count those held."""
    if len(arrivals) < _FEWEST or not (beat := _beat(arrivals - arrivals[0], numbers)):
        return None
    turns = (arrivals - arrivals[0]) / beat
    crowd = np.histogram(turns % 1, _BINS, (0, 1))[0]
    quietest = (np.argmin(2 * crowd + np.roll(crowd, 1) + np.roll(crowd, -1)) + 0.5) / _BINS
    behind = np.floor(turns - quietest) - numbers
    behind[1:-1] = np.median([behind[:-2], behind[1:-1], behind[2:]], axis=0)
    behind[0] = behind[1]
    floor = np.minimum.accumulate(behind[::-1])[::-1]  # a late packet's followers catch up; a lost one's do not
    if np.mean(behind - floor) > 0.3:  # more packets come than there are slots
        return None
    lost = np.diff(floor)
    lost[-_SHORT_RUN:] *= lost[-_SHORT_RUN:] > _SHORT_RUN
    short = np.cumsum(lost * (lost <= _SHORT_RUN))
    # Slots that are skipped evenly are a radio's or a timer's, and no loss.
    uneven = np.ptp(short - short[-1] * numbers[1:] / numbers[-1]) > max(1.5, 0.6 * np.sqrt(short[-1]))
    return lost if uneven and short[-1] < _MOST_LOST * numbers[-1] else None


def _beat(times: Floats, numbers: Floats) -> float | None:
    """The period at which the phases agree best: roughly on the first arrivals, then finely on ever more."""
    if (step := float(np.median(np.diff(times) / np.diff(numbers)))) <= 0:
        return None
    rate, reach, used = 1 / step, 0.2 / step, 2 * _FEWEST
    while used < 4 * len(times):
        fineness = 1 / (8 * max(float(np.ptp(times[:used])), step))
        if 2 * reach > _MOST_TRIALS * fineness:
            return None
        trials = rate + np.arange(-reach, reach, fineness)
        rate = max(trials.tolist(), key=lambda trial: abs(np.exp(2j * np.pi * trial * times[:used]).sum()))
        reach, used = 3 * fineness, 4 * used
    phases = np.exp(2j * np.pi * rate * times)
    whole = phases.mean()
    held = all((piece.mean() / whole).real > 0.3 for piece in np.array_split(phases, min(len(times) // _FEWEST, 8)))
    return 1 / rate if held and abs(whole) > max(_LEAST_COHERENCE, 4 / np.sqrt(len(times))) else None
