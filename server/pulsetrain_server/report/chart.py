"""The whole study on one axis, in millimetres: the rate with its limits, ectopic beats, and AF."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pulsetrain_reconstructor.rhythm.findings import seconds_between, stretches
from pulsetrain_reconstructor.rhythm.summary import Step, steps
from pulsetrain_server.report.study import Study
from pulsetrain_server.report.wording import DAY_S, length

LEFT, RIGHT = 30, 249
RATE_HEIGHT, ROW_HEIGHT = 34, 6
_STEPS_S = (10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 43_200)
_MOST_STEPS = 360
_TICKS_S = (10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_MOST_TICKS = 12


@dataclass(frozen=True)
class Chart:
    step: str
    unanalysed: list[tuple[float, float, float]]  # left, width, and the share that was not analysed
    band: str
    mean: str
    limits: str
    levels: list[tuple[float, str]]
    rows: list[tuple[str, str]]  # each one's name and bars
    ticks: list[tuple[float, str]]


def draw(study: Study) -> Chart:
    start_s, end_s = study.start_s, study.end_s
    step_s = next((each for each in _STEPS_S if each * _MOST_STEPS >= end_s - start_s), _STEPS_S[-1])
    edges = np.append(np.arange(start_s, end_s, step_s), end_s)
    bins, periods = steps(study.found, edges), study.limits_in_force()
    rates = [rate for each in bins for rate in (each.rate_min, each.rate_mean, each.rate_max) if rate]
    rates += [rate for *_, held in periods for rate in held[:2]]
    low, high = max(20 * math.floor((min(rates) - 5) / 20), 0), 20 * math.ceil((max(rates) + 5) / 20)

    def x(at_s: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (at_s - start_s) / (end_s - start_s), 2)

    def y(bpm: float) -> float:
        return round(RATE_HEIGHT * (high - bpm) / (high - low), 2)

    placed = list(zip(bins, map(x, edges[:-1].tolist()), map(x, edges[1:].tolist()), strict=True))
    lengths, mean, joined = np.diff(edges).tolist(), "", False
    for each, left, right in placed:
        if each.rate_mean:
            mean += f"{'L' if joined else 'M'}{(left + right) / 2:.2f} {y(each.rate_mean)}h0"
        joined = bool(each.rate_mean)
    missing = [1 - each.analysable_s / seconds for each, seconds in zip(bins, lengths, strict=True)]
    grave = seconds_between(stretches(study.found.episodes, "vf", "vt", "pause"), edges) > 0
    rows = [
        _row("VF, VT or pause" if study.found.has_signal else "Pause", placed, grave.tolist(), 1),
        _row("AF", placed, [each.af_s for each in bins], step_s),
    ]
    for name in ("V", "S") * study.found.has_signal:
        counts = [each.v_beats if name == "V" else each.s_beats for each in bins]
        rows.append(
            _row(f"{name}, up to {max(counts):,}" if any(counts) else f"{name} beats", placed, counts, max(counts))
        )
    return Chart(
        length(step_s).removesuffix(" 0 s").removesuffix(" 0 min"),
        [
            (left, right - left, round(lost, 2))
            for (_, left, right), lost in zip(placed, missing, strict=True)
            if lost > 0.02
        ],
        "".join(
            f"M{left} {y(each.rate_max)}H{right}V{y(each.rate_min)}H{left}z"
            for each, left, right in placed
            if each.rate_min and each.rate_max
        ),
        mean,
        "".join(f"M{x(begins)} {y(bpm)}H{x(ends)}" for begins, ends, held in periods for bpm in held[:2]),
        [(y(bpm), str(bpm)) for bpm in range(low, high + 1, 20 * math.ceil((high - low) / 160))],
        rows,
        [(x(at_s), text) for at_s, text in _ticks(study) if x(at_s) < RIGHT - 5],
    )


def _row(
    name: str, placed: list[tuple[Step, float, float]], values: list[float] | list[int], most: float
) -> tuple[str, str]:
    """The least that is not nothing can still be seen."""
    bars = (
        f"M{left} {ROW_HEIGHT}v{-max(ROW_HEIGHT * value / most, 0.5):.2f}H{right}V{ROW_HEIGHT}z"
        for (_, left, right), value in zip(placed, values, strict=True)
        if value
    )
    return name, "".join(bars)


def _ticks(study: Study) -> list[tuple[float, str]]:
    times, whole_s = study.times, study.end_s - study.start_s
    days = times.midnights(study.start_s, study.end_s)
    if every_s := next((each for each in _TICKS_S if each * _MOST_TICKS >= whole_s), None):
        moments = [at for day, after in pairwise(days) for at in np.arange(day, after - 1, every_s).tolist()]
    else:
        moments = days[:: math.ceil(whole_s / DAY_S / (_MOST_TICKS + 3))]
    return [
        (at, times.day(at + 0.001) if at in days and (times.zone or at) else times.clock(at + 0.001))
        for at in moments
        if study.start_s <= at <= study.end_s
    ]
