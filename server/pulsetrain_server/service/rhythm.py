"""A patient's beats and episodes by the time of day, from what the workers stored."""

from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, select

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.rhythm import summary
from pulsetrain_reconstructor.rhythm.activity import HARMLESS_GAP_S
from pulsetrain_reconstructor.rhythm.analysis import LABELLED
from pulsetrain_reconstructor.rhythm.episodes import Limits
from pulsetrain_reconstructor.rhythm.findings import Findings, Seconds, TimedEpisode, merged, seconds_between, without
from pulsetrain_reconstructor.rhythm.runs import LABELS
from pulsetrain_server.service import correcting, models
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.correcting import Reviewed
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.timeline import Span, timeline
from pulsetrain_server.store import corrections, limits, rhythm
from pulsetrain_server.store.rows import PATIENT_STREAMS, PatientStream
from pulsetrain_server.store.schema import gaps, streams
from pulsetrain_server.worker import withholding

LONGEST_DAYS = 100
LONGEST_BEATS_HOURS = 25
GROUP_BITS = 27  # a group is named by the second of its boot in which it began
_MARGINS_S = (30, 600, 6 * 3600)  # read either side of a range, until it holds each relabelled pattern whole
_STREAM = PATIENT_STREAMS.where(streams.c.id == bindparam("stream"))
_LONG_GAPS = select(gaps.c.first, gaps.c.stop).where(
    gaps.c.boot_id == bindparam("boot"),
    gaps.c.stop > bindparam("low"),
    gaps.c.first < bindparam("high"),
    gaps.c.stop - gaps.c.first > bindparam("harmless"),
)


def findings(connection: Connection, spans: Iterable[Span], start_ms: float, end_ms: float) -> tuple[Reviewed, float]:
    """In Unix seconds, with the episodes that touch the range whole. Also the seconds that wait to be analysed."""
    times, beats, episodes, recorded, waiting_s = [np.zeros(0)], [np.zeros(0, LABELLED)], [], [np.zeros((0, 2))], 0.0
    verdicts: dict[TimedEpisode, str] = {}
    relabelled = [np.zeros(0)]
    for span in spans:
        first, stop = span.samples(start_ms, end_ms)
        if first == stop:
            continue
        found = of_boot(connection, span, first, stop)
        fs = span.clock.fs
        times.append(span.clock.times(found.beats["sample"]) / 1000)
        found.beats["group"] += span.boot.id << GROUP_BITS
        beats.append(found.beats)
        episodes += dated(span, found.episodes)
        verdicts |= dated_verdicts(span, found)
        relabelled.append(span.clock.times(np.rint(fs * found.relabelled)) / 1000)
        recorded.append(span.clock.times(fs * found.recorded) / 1000)
        waiting_s += (
            seconds_between(_present(connection, span, first, stop))[0] / fs - seconds_between(found.recorded)[0]
        )
    all_times, all_beats = np.concatenate(times), beats[1] if len(beats) == 2 else np.concatenate(beats)
    if (np.diff(all_times) < 0).any():  # two boots overlap
        order = np.argsort(all_times, kind="stable")
        all_times, all_beats = all_times[order], all_beats[order]
    whole = all_times, all_beats, sorted(episodes, key=attrgetter("start_s")), merged(np.concatenate(recorded))
    return Reviewed(*whole, verdicts=verdicts, relabelled=np.concatenate(relabelled)), waiting_s


def of_boot(connection: Connection, span: Span, first: int, stop: int) -> Reviewed:
    """As corrected, in seconds from the boot's sample 0 at its nominal rate. Only the span is the patient's."""
    fs, stream = span.clock.fs, connection.execute(_STREAM, {"stream": span.boot.stream_id}).first()
    first, stop = (min(max(sample, span.first), span.stop) for sample in (first, stop))
    # They judge only a track's last seconds, which have not been stored yet.
    held = limits.over(connection, PatientStream.of(stream), span.boot, stop, stop + 1)[0][1] if stream else Limits()
    said = corrections.of_boot(connection, span.boot.id)
    if any(row.beats for row in said):
        stored, relabelled = _read_relabelled(connection, span, first, stop, held)
    else:
        stored, relabelled = rhythm.read(connection, span.boot.id, fs, first, stop, held), np.zeros(0, np.int64)
    own = stored.episodes
    if span.boot.owned is not None:
        parts = ((whole, part) for whole in own if (part := withholding.own_part(span.boot, whole)))
        own = [part for whole, part in parts if withholding.stands(span.boot, whole, part)]
    start, end = span.first, span.stop
    episodes = [TimedEpisode(e.kind, max(e.first, start) / fs, min(e.last, end) / fs, e.value, e.beats) for e in own]
    unanalysed = without(np.array([[first, stop]], float), merged(stored.analysed))
    recorded = without(_present(connection, span, first, stop), unanalysed) / fs
    found = Findings.of(stored.beats["sample"] / fs, stored.beats, episodes, recorded)
    verdicts = [(row.found, row.first / fs, row.last / fs, row.verdict) for row in said if not row.beats]
    return correcting.judged(found, verdicts, relabelled / fs)


def _read_relabelled(
    connection: Connection, span: Span, first: int, stop: int, held: Limits
) -> tuple[rhythm.Stored, NDArray[Any]]:
    """With the samples of the beats that have a clinician's label."""
    fs = span.clock.fs
    for margin_s in _MARGINS_S:
        low, high = max(first - round(margin_s * fs), span.first), min(stop + round(margin_s * fs), span.stop)
        stored = rhythm.read(connection, span.boot.id, fs, low, high, held)
        given = corrections.labels_near(connection, span.boot.id, low, high)
        beats, touched = correcting.relabel(stored.beats, given, fs)
        start, end = np.searchsorted(beats["sample"], [first, stop])
        margins = [slice(start)] * (low > span.first) + [slice(end, None)] * (high < span.stop)
        if all(correcting.ends_a_pattern(stored.beats[margin], beats[margin]) for margin in margins):
            break
    episodes = correcting.with_runs_anew(stored.episodes, stored.beats, beats, fs)
    episodes = [episode for episode in episodes if episode.last >= first and episode.first < stop]
    return rhythm.Stored(beats[start:end], episodes, stored.analysed), beats["sample"][start:end][touched[start:end]]


def dated(span: Span, episodes: list[TimedEpisode]) -> list[TimedEpisode]:
    """From a boot's seconds to Unix seconds."""
    if not episodes:
        return []
    kinds, starts, ends, values, beats = ([episode[field] for episode in episodes] for field in range(5))
    times = (span.clock.times(span.clock.fs * np.array([starts, ends])) / 1000).tolist()
    return list(map(TimedEpisode, kinds, *times, values, beats))


def dated_verdicts(span: Span, found: Reviewed) -> dict[TimedEpisode, str]:
    return dict(zip(dated(span, list(found.verdicts)), found.verdicts.values(), strict=True))


def _present(connection: Connection, span: Span, first: int, stop: int) -> Seconds:
    harmless = int(HARMLESS_GAP_S * round(span.clock.fs))
    holes = connection.execute(_LONG_GAPS, {"boot": span.boot.id, "low": first, "high": stop, "harmless": harmless})
    return without(np.array([[first, stop]], float), merged([tuple(hole) for hole in holes]))


def episode_models(episodes: Iterable[TimedEpisode], verdicts: Mapping[TimedEpisode, str]) -> list[models.Episode]:
    rows = (
        each._asdict() | {"start_ms": 1000 * each.start_s, "end_ms": 1000 * each.end_s, "verdict": verdicts.get(each)}
        for each in episodes
    )
    return list(map(models.Episode.model_validate, rows))


def read(context: Context, patient_id: int, start_ms: int, end_ms: int) -> models.Rhythm:
    found, waiting_s = _study(context, patient_id, start_ms, end_ms, 24 * LONGEST_DAYS)
    episodes = episode_models(found.episodes, found.verdicts)
    return models.Rhythm(episodes=episodes, summary=summary.summarize(found), waiting_s=round(waiting_s, 1))


def list_beats(context: Context, patient_id: int, start_ms: int, end_ms: int) -> models.Beats:
    found, _ = _study(context, patient_id, start_ms, end_ms, LONGEST_BEATS_HOURS)
    return models.Beats.model_construct(
        times_ms=(1000 * found.times).round(2).tolist(),
        labels=np.array(LABELS)[found.beats["label"]].tolist(),
        groups=found.beats["group"].tolist(),
    )


def _study(context: Context, patient_id: int, start_ms: int, end_ms: int, longest_hours: int) -> tuple[Reviewed, float]:
    if not 0 < end_ms - start_ms <= longest_hours * 3_600_000:
        raise InputError(f"end_ms must be after start_ms, by at most {longest_hours:,} hours")
    with context.db.read() as connection:
        require_patient(connection, patient_id)
        return findings(connection, timeline(connection, patient_id, start_ms, end_ms), start_ms, end_ms)
