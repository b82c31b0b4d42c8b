"""ECG put together from real beats of different patients, in a rhythm drawn at random.

Few of the labelled patients have runs, or ectopic beats at all. This gives every normal beat every other's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

FS = 250
BEFORE, AFTER = 75, 125  # samples of a wave, around its beat
_QRS = BEFORE - 18
_TIMES = np.arange(-BEFORE, AFTER) / FS

Signal = NDArray[np.float64]


class Cycle(NamedTuple):
    time: float
    symbol: str  # N, A, V, or / if paced
    rhythm: str  # N, AFIB or SVTA


def cycles(seconds: float, random: Generator, fibrillation: float = 0.2) -> Iterator[Cycle]:
    """Sinus rhythm or AF, with ectopic beats in the patterns that they keep."""
    usual, time, step = float(np.clip(random.lognormal(-0.22, 0.25), 0.42, 1.6)), 0.5, 0
    breathing, breath_s = min(random.lognormal(-3.7, 0.9), 0.16), random.uniform(2.8, 9)
    shares = {symbol: random.choice([0, 0.02, 0.06, 0.15, 0.3]) for symbol in "VA"}
    shares["A"] *= random.random() < 0.6
    coupling = {symbol: random.uniform(0.45, 0.85) * np.sqrt(usual * 0.8) for symbol in "VA"}
    if random.random() < 0.25:
        coupling["V"] = random.uniform(0.75, 0.97) * usual
    scatter, runs, drift = random.choice([0.02, 0.04, 0.1]), random.choice([0, 0.05, 0.15]), 0.0
    rhythm, pattern = "AFIB" if random.random() < fibrillation else "N", 0
    while time < seconds:
        step += 1
        drift = 0.96 * drift + random.normal(0, 0.003 + 0.15 * breathing)
        interval = usual * np.exp(drift + breathing * np.sin(2 * np.pi * time / breath_s) + random.normal(0, 0.008))
        if rhythm == "AFIB":
            interval = max(0.8 * usual * random.lognormal(0, 0.22), 0.3)
        yield Cycle(time, "N", rhythm)
        if random.random() < 0.03:
            pattern = random.choice([0, 0, 1, 2, 3]) if shares["V"] + shares["A"] > 0.1 else 0
        symbol = "V" if random.random() * (shares["V"] + shares["A"]) < shares["V"] else "A"
        due = step % pattern == 0 and random.random() < 0.93 if pattern else random.random() < sum(shares.values())
        if not due or (symbol, rhythm) == ("A", "AFIB"):
            time += interval * (2 if rhythm == "N" and random.random() < 0.002 else 1)  # a blocked beat
            continue
        began = time
        time += min(coupling[symbol] * random.lognormal(0, scatter), (0.97 if symbol == "V" else 0.85) * interval)
        count, pace = 1 + (random.random() < 0.1), time - began
        if random.random() < runs:
            count, pace = (
                random.choice([3, 3, 3, 4, 5, 8, 15, 50]),
                min(random.uniform(0.26, 0.58), (0.9 if symbol == "V" else 0.75) * usual),
            )
        for beat in range(count):
            time += pace * random.lognormal(0, 0.08 if count < 8 else 0.025) * (beat > 0)
            yield Cycle(time, symbol, "SVTA" if symbol == "A" and count > 2 else rhythm)
        if symbol == "A" or rhythm == "AFIB":
            time += interval * random.uniform(1, 1.3)
        else:  # the sinus node keeps its own time
            time = began + interval * np.ceil((time + random.choice([0.42, 0.6, 0.6, 0.6]) - began) / interval)


def paced(drawn: list[Cycle], random: Generator) -> Iterator[Cycle]:
    """A pacemaker fires when no beat has come in time. It may have all the work."""
    wait, blocked, last = random.uniform(0.7, 1.0), random.choice([0.1, 0.5, 0.9, 1]), 0.0
    for cycle in drawn:
        while last + wait < cycle.time:
            last += wait
            yield Cycle(last, "/", cycle.rhythm)
        if cycle.time > last + 0.4 and (cycle.symbol == "V" or random.random() > blocked):
            last = cycle.time
            yield cycle


def with_spike(waves: Signal, random: Generator) -> Signal:
    """Ventricular beats, as if paced."""
    size, slope = np.ptp(waves[0]), abs(np.gradient(waves[0]))[BEFORE - 20 : BEFORE + 20]
    onset_s = (np.argmax(slope > 0.25 * slope.max()) - 20) / FS - random.uniform(0, 0.025)
    spike = np.exp(-0.5 * ((_TIMES - onset_s) / random.uniform(0.002, 0.006)) ** 2)
    tail = random.normal(0, 0.2) * (onset_s < _TIMES) * np.exp(-abs(_TIMES - onset_s) / 0.04)
    return waves + (spike + tail) * size * random.lognormal(-0.5, 0.5) * random.choice([-1, 1])


def compose(seconds: float, shapes: list[Signal], random: Generator) -> tuple[Signal, list[Cycle]]:
    """Each shape has a row for each of several waves: the normal beat, another, two ectopic ones, and a paced one."""
    drawn = list(cycles(seconds - 1, random, 0.3))
    if random.random() < 0.15:
        drawn = list(paced(drawn, random))
    mv, drawn = np.zeros(round((seconds + 2) * FS)), [cycle for cycle in drawn if cycle.time < seconds - 1]
    sizes = np.ptp(shapes[0][0]) * random.lognormal(0.05, [0, 0.3, 0.5, 0.5, 0.4]) * random.choice([-1, 1], 5)
    normal, other, *ectopic, pacing = (
        waves * size / np.ptp(waves[0]) for waves, size in zip(shapes, sizes, strict=True)
    )
    change = np.sort(random.uniform(0, 1.5 * seconds, 2)) if random.random() < 0.15 else (0, 0)
    p_size, p_shift, widths = (
        min(random.uniform(-1.2, 2), 1),
        random.integers(0, 10) ** 2 // 9,
        random.uniform(0.8, 1.2, 2),
    )
    width, twisting = np.clip(random.lognormal(0.05, 0.17), 0.85, 1.5), random.random() < 0.25
    breathing, jitter, turning = np.array([0.25, 0.15, 0.25]) * random.random(3) ** 2
    for cycle, before in zip(drawn, [Cycle(-0.3, "N", "N"), *drawn], strict=False):
        pace, breath = np.clip(np.sqrt((cycle.time - before.time) / 0.8), 0.6, 1.1), np.sin(1.5 * cycle.time)
        if cycle.symbol == "V":
            if before.symbol != "V" or twisting:
                kind = int(random.random() < 0.35)
            wave = _stretched(random.choice(ectopic[kind]), widths[kind] * max(width, 1) ** 0.5, pace)
        elif cycle.symbol == "/":
            wave = random.choice(pacing)
        else:
            wave = random.choice(other if change[0] < cycle.time < change[1] else normal) + turning * breath * other[0]
            p_wave = (wave[:_QRS] - np.linspace(0, wave[_QRS], _QRS)) * (cycle.rhythm == "AFIB" or cycle.symbol == "A")
            wave[:_QRS] += p_size * np.roll(p_wave, p_shift) * (cycle.rhythm != "AFIB") - p_wave
            wave = _stretched(wave, width, pace)
        at = round(cycle.time * FS) - BEFORE
        mv[at : at + len(wave)] += wave * (1 + breathing * breath) * random.lognormal(0, 0.02 + jitter)
    if drawn[0].rhythm == "AFIB":
        waves = sosfilt(butter(2, (4.5, 8), "bandpass", fs=FS, output="sos"), random.normal(size=len(mv)))
        mv += waves / waves.std() * random.uniform(0.005, 0.07)
    return mv[: round(seconds * FS)], drawn


def _stretched(wave: Signal, width: float, pace: float) -> Signal:
    """A wider or narrower QRS, and a T wave that keeps pace with the rate."""
    knots = np.array([-0.3, -0.1, 0.1, 0.5])
    return np.interp(np.interp(_TIMES, knots * np.array([1, width, width, pace]), knots), _TIMES, wave)


def cut_waves(mv: Signal, beats: NDArray[np.int64]) -> Signal:
    """From a signal at `FS`. Each begins and ends at zero."""
    waves = mv[beats[:, None] + np.arange(-BEFORE, AFTER)]
    waves = waves - np.linspace(waves[:, :8].mean(axis=1), waves[:, -8:].mean(axis=1), BEFORE + AFTER).T
    return np.asarray(waves * np.interp(_TIMES, [-0.3, -0.26, 0.42, 0.496], [0, 1, 1, 0]))
