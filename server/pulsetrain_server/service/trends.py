"""Rate, ectopy, AF and quality over hours or days, from the stored window scores and beats."""

from typing import Any

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.rhythm.episodes import UNCOUNTED
from pulsetrain_reconstructor.rhythm.findings import Findings, seconds_between, stretches, without
from pulsetrain_reconstructor.rhythm.runs import SUPRAVENTRICULAR, VENTRICULAR
from pulsetrain_server.service import models, rhythm
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.review_models import RateLimits
from pulsetrain_server.service.timeline import timeline
from pulsetrain_server.store import limits, windows

MOST_STEPS = 5000
LONGEST_DAYS = 100


def read(context: Context, patient_id: int, start_ms: int, end_ms: int, step_ms: int) -> list[models.TrendPoint]:
    if not 0 < end_ms - start_ms <= min(MOST_STEPS * step_ms, LONGEST_DAYS * 86_400_000):
        raise InputError(f"end_ms must be after start_ms, by at most {MOST_STEPS:,} steps and {LONGEST_DAYS} days")
    parts = []
    with context.db.read() as connection:
        require_patient(connection, patient_id)
        for span in timeline(connection, patient_id, start_ms, end_ms):
            first, stop = span.samples(start_ms, end_ms)
            if first < stop:
                numbers, found = windows.read(connection, span.boot.id, *span.windows(first, stop))
                analysed = rhythm.of_boot(connection, span, first, stop + span.signal.samples_in(10_000))
                edges = (10.0 * np.column_stack([numbers, numbers + 1])).ravel()
                _recount(found, edges, analysed)
                times = span.clock.times((numbers * span.signal.rate_mhz + 99) // 100)
                parts.append((times, found, found["samples"] / span.clock.fs, _clinical(edges, analysed)))
    if not parts:
        return []
    times, records, seconds, clinical = map(np.concatenate, zip(*parts, strict=True))
    order = np.flatnonzero((times >= start_ms) & (times < end_ms))  # a window counts where it starts
    order = order[np.argsort(times[order], kind="stable")]
    if not len(order):
        return []
    steps, starts = np.unique((times[order] - start_ms) // step_ms, return_index=True)
    records = records[order]

    def over(operation: np.ufunc, values: Any) -> Any:
        return operation.reduceat(np.asarray(values, np.float64), starts)

    rates, counts = records["rate"], over(np.add, np.ones(len(order)))
    rated = over(np.add, ~np.isnan(rates))
    columns = {
        "start_ms": start_ms + steps * step_ms,
        "signal_s": over(np.add, seconds[order]),
        "beats": over(np.add, records["beats"]),
        **dict(zip(("v_beats", "s_beats", "analysable_s", "af_s"), over(np.add, clinical[order]).T, strict=True)),
        "windows": counts,
        "flagged_windows": over(np.add, records["flags"] & windows.FLAGGED > 0),
        "rate_min": over(np.fmin, rates),
        "rate_mean": over(np.add, np.nan_to_num(rates)) / np.where(rated, rated, np.nan),
        "rate_max": over(np.fmax, rates),
        "prdn_mean": over(np.add, records["prdn"]) / counts,
        "prdn_max": over(np.fmax, records["prdn"]),
        "low_mv": over(np.fmin, records["low_mv"]),
        "high_mv": over(np.fmax, records["high_mv"]),
    }
    return [
        models.TrendPoint.model_validate(
            {name: None if np.isnan(value) else round(value, 2) for name, value in zip(columns, row, strict=True)}
        )
        for row in np.column_stack(list(columns.values())).tolist()
    ]


def list_limits(context: Context, patient_id: int) -> list[RateLimits]:
    with context.db.read() as connection:
        periods = limits.history(connection, patient_id, require_patient(connection, patient_id))
    return [RateLimits(until_ms=until_ms, rate_low=held.low_bpm, rate_high=held.high_bpm) for until_ms, held in periods]


def _clinical(edges: Any, found: Findings) -> Any:
    """A row for each window: its V beats, its S beats, and its seconds that are analysable and in AF."""
    analysable = found.analysable()
    in_af = without(analysable, without(analysable, stretches(found.episodes, "af")))
    ectopic = (found.times[found.beats["label"] == label] for label in (VENTRICULAR, SUPRAVENTRICULAR))
    counts = [np.diff(np.searchsorted(times, edges))[::2] for times in ectopic]
    return np.column_stack([*counts, *(seconds_between(rows, edges)[::2] for rows in (analysable, in_af))])


def _recount(records: Any, edges: Any, found: Findings) -> None:
    """A window holds the detector's count, which fibrillation and noise mislead. The analysis's takes its place."""
    analysed = seconds_between(found.recorded, edges)[::2] > 0
    firsts, stops = np.searchsorted(found.times, edges).reshape(-1, 2)[analysed].T
    breaks = np.append(np.cumsum(~found.beats["follows"]), -1)
    spoiled = seconds_between(stretches(found.episodes, *UNCOUNTED), edges)[::2][analysed] > 0
    rated = (stops - firsts > 1) & (breaks[firsts] == breaks[stops - 1]) & ~spoiled
    rates = np.full(len(firsts), np.nan)
    rates[rated] = 60 * (stops - firsts - 1)[rated] / (found.times[stops[rated] - 1] - found.times[firsts[rated]])
    records["beats"][analysed], records["rate"][analysed] = np.minimum(stops - firsts, 255), rates
