"""Measures of one beat's wave, and of how alike two are. None depends on the polarity of the lead."""

import math
from typing import Any

from pulsetrain_reconstructor.jit import kernel

# A wave is this many ticks of 8 ms, in µV. Its parts:
LENGTH, PEAK = 80, 34
QRS, QRS_END = PEAK - 11, PEAK + 15
P, P_END = PEAK - 30, PEAK - 11
FORMS = 11
_FLOOR = 4.0  # µV, so that a flat line has measures too

measure = kernel(_nrt=False, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"})


@measure
def covariance(one: Any, other: Any, count: int) -> float:
    products = sum_one = sum_other = one[0] * 0
    for at in range(count):
        products += one[at] * other[at]
        sum_one += one[at]
        sum_other += other[at]
    return float(products - sum_one * sum_other / count) / count


@measure
def compare(one: Any, other: Any, first: int, stop: int, lag: int) -> tuple[float, float]:
    """The correlation of two stretches, and the variance that they share. With a `lag`, of their slopes."""
    count, a, b, aa, bb, ab = stop - first, 0.0, 0.0, 0.0, 0.0, 0.0
    for at in range(first, stop):
        x, y = float(one[at]), float(other[at])
        if lag:
            x, y = x - one[at - lag], y - other[at - lag]
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
    shared = (ab - a * b / count) / count
    return shared / math.sqrt(((aa - a * a / count) / count + _FLOOR) * ((bb - b * b / count) / count + _FLOOR)), shared


@measure
def unlike(likeness: float) -> float:
    """Spreads out the values near 1, where beats differ."""
    return math.log(1.02 - min(likeness, 1.0))


@measure
def form(wave: Any, out: Any) -> None:
    """Four widths, then the height, area, T wave, P wave, noise, unrest before the beat, and the slopes' balance."""
    base = (wave[QRS - 2] + wave[QRS - 1] + wave[QRS]) / 3
    low = high = base
    area = slopes = bends = travel = steepest = moment = spread = rise = far_bends = t_wave = 0.0
    for at in range(1, LENGTH - 1):
        slope, bend = float(wave[at + 1] - wave[at - 1]), float(2 * wave[at] - wave[at - 1] - wave[at + 1])
        if QRS - 2 <= at < QRS_END + 2:
            low, high, area = min(low, wave[at]), max(high, wave[at]), area + wave[at] - base
            slopes, bends, travel = slopes + slope * slope, bends + bend * bend, travel + abs(slope)
            moment, spread = moment + slope * slope * at, spread + slope * slope * at * at
            steepest, rise = max(steepest, abs(slope)), rise + slope * abs(slope)
        else:
            far_bends += abs(bend)
            t_wave += (wave[at] - base) * (PEAK + 20 <= at < PEAK + 38)
    height, slopes = high - low + _FLOOR, slopes + _FLOOR
    out[0] = 0.5 * math.log((max(covariance(wave[QRS:], wave[QRS:], QRS_END - QRS), 0) + _FLOOR) / slopes) + 1.5
    out[1] = 0.5 * math.log(max(spread / slopes - (moment / slopes) ** 2, 1.0)) - 1
    out[2] = 0.5 * math.log(slopes / (bends + _FLOOR)) - 0.7
    out[3] = math.log((travel + _FLOOR) / (steepest + _FLOOR)) - 1.5
    out[4] = math.log(height / 1000)
    out[5] = min(abs(area) / height / 8, 3)
    out[6] = max(min(t_wave / 18 / height * area / (abs(area) + height), 1), -1)
    out[7] = 0.5 * math.log((max(compare(wave, wave, P, P_END, 3)[1], 0) + _FLOOR) / height**2) + 3
    out[8] = math.log((far_bends + _FLOOR) / height) + 1
    out[9] = 0.5 * math.log((max(covariance(wave, wave, QRS), 0) + _FLOOR) / height**2) + 3
    out[10] = abs(rise) / slopes


@measure
def spikes(ticks: Any, peak: int) -> tuple[float, float, float]:
    """Signs of pacing: a spike off the QRS's slopes, the tallest one, and how far that is ahead of the QRS's bulk."""
    alone = mass = moment = height = 0.0
    tallest, base = peak, ticks[0, peak - 20]
    for tick in range(peak - 18, peak + 18):
        size = abs(ticks[0, tick] - base) + 1.0
        mass, moment, height = mass + size * size, moment + size * size * (tick - peak), max(height, size)
        if tick < peak + 2:  # a narrow R wave loses its tip too, but there the trace is steep
            steep = abs(ticks[0, tick + 3] - ticks[0, tick]) + abs(ticks[0, tick + 2] - ticks[0, tick - 1])
            alone = max(alone, ticks[1, tick] / (steep + 100))
            tallest = tick if ticks[1, tick] > ticks[1, tallest] else tallest
    return (
        math.log(alone + 0.1),
        math.log((ticks[1, tallest] + 20) / (height + 50)),
        (moment / mass - (tallest - peak)) / 8,
    )
