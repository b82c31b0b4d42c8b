"""A whole study laid out for review: its episodes, the worst first, and its beats by shape."""

import math
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from pulsetrain_reconstructor.rhythm.runs import LABELS
from pulsetrain_reconstructor.rhythm.summary import summarize
from pulsetrain_server.report.ranking import worst_first
from pulsetrain_server.service import models, rhythm, signals
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.review_models import Direction, EpisodePage, Example, Group, Groups, Ungrouped
from pulsetrain_server.service.timeline import Span, timeline

_ORDER: tuple[models.Label, ...] = ("V", "S", "unknown", "paced", "N")
_LISTED, _LISTED_OF_ONE_LABEL = 6, 36  # groups
_FEWEST_BEATS = 3
_EXAMPLES = 5
_BEFORE_S, _AFTER_S = 0.3, 0.5
_HOUR_MS = 3_600_000


class Study(NamedTuple):
    spans: list[Span]
    start_ms: float
    end_ms: float


def study_of(connection: Connection, patient_id: int, start_ms: int | None = None, end_ms: int | None = None) -> Study:
    """All that is stored within the limits given, but no more than the last `LONGEST_DAYS` of that."""
    require_patient(connection, patient_id)
    spans = timeline(connection, patient_id, -math.inf, math.inf)
    last = min(max((span.end_ms for span in spans), default=0), math.inf if end_ms is None else end_ms)
    first = max(min((span.start_ms for span in spans), default=0), start_ms or 0)
    first = max(first, last - rhythm.LONGEST_DAYS * 24 * _HOUR_MS)
    return Study(spans, first, max(first, last))


def list_episodes(
    context: Context, patient_id: int, kind: str | None, unreviewed: bool, offset: int, limit: int
) -> EpisodePage:
    with context.db.read() as connection:
        found, waiting_s = rhythm.findings(connection, *study_of(connection, patient_id))
    # One that is dismissed keeps its place, so that the list does not move under the clinician's hand.
    dismissed = [episode for episode, word in found.verdicts.items() if word == "dismissed"]
    wanted = [
        episode
        for episode in found.episodes + dismissed
        if kind in (None, episode.kind) and not (unreviewed and episode in found.verdicts)
    ]
    items = rhythm.episode_models(worst_first(wanted, offset + limit)[offset:], found.verdicts)
    return EpisodePage(total=len(wanted), items=items, summary=summarize(found), waiting_s=round(waiting_s, 1))


def neighbour(context: Context, patient_id: int, ms: float, direction: Direction) -> models.Episode | None:
    """The episode that starts next after a moment, or last before it. It looks ever further, as most are near."""
    sign, reach_ms = 1 if direction == "next" else -1, _HOUR_MS
    with context.db.read() as connection:
        spans, start_ms, end_ms = study_of(connection, patient_id)
        ms = min(max(ms, start_ms - 2), end_ms + 2)
        while True:
            low, high = sorted((ms, ms + sign * reach_ms))
            found, _ = rhythm.findings(connection, spans, low, high)
            distances = {e: sign * (1000 * e.start_s - ms) for e in found.episodes if e.kind != "unreadable"}
            if near := [episode for episode, distance in distances.items() if 1 < distance <= reach_ms]:
                return rhythm.episode_models([min(near, key=distances.__getitem__)], found.verdicts)[0]
            if reach_ms > end_ms - start_ms + 4:
                return None
            reach_ms *= 8


def list_groups(context: Context, patient_id: int, label: models.Label | None) -> Groups:
    with context.db.read() as connection:
        study = study_of(connection, patient_id)
        found, _ = rhythm.findings(connection, *study)
        spans = {span.boot.id: span for span in study.spans}
        groups = Groups(until_ms=math.ceil(study.end_ms), items=[], rest=[])
        for each in [label] if label else _ORDER:
            labelled = found.beats["label"] == LABELS.index(each)
            its_groups, its_samples = found.beats["group"][labelled], found.beats["sample"][labelled]
            names, counts = np.unique(its_groups, return_counts=True)
            largest = np.argsort(-counts, kind="stable")
            listed = largest[:_LISTED_OF_ONE_LABEL] if label else largest[counts[largest] >= _FEWEST_BEATS][:_LISTED]
            for name in names[listed].tolist():
                samples, span = its_samples[its_groups == name], spans[name >> rhythm.GROUP_BITS]
                chosen = np.unique(samples[(2 * np.arange(_EXAMPLES) + 1) * len(samples) // (2 * _EXAMPLES)])
                examples = [_example(context, connection, span, sample) for sample in chosen.tolist()]
                groups.items.append(Group(group=name, label=each, beats=len(samples), examples=examples))
            if len(rest := largest[len(listed) :]):
                groups.rest.append(Ungrouped(label=each, groups=len(rest), beats=int(counts[rest].sum())))
        return groups


def _example(context: Context, connection: Connection, span: Span, sample: int) -> Example:
    fs = span.clock.fs
    mv, _ = signals.rebuild(context, connection, span, sample - round(_BEFORE_S * fs), sample + round(_AFTER_S * fs))
    uv = [None if math.isnan(value) else round(1000 * value) for value in mv.tolist()]
    return Example(ms=span.clock.time(sample), fs=fs, uv=uv)
