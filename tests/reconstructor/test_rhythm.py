"""The rhythm analysis on synthetic ECG. tests/sim/test_rhythm_scores.py holds it to its floors on real records."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pulsetrain
from pulsetrain_reconstructor.rhythm.analysis import Analysis
from pulsetrain_reconstructor.rhythm.findings import Findings, analyse, analyse_times
from pulsetrain_reconstructor.rhythm.summary import summarize
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.node.accelerate import accelerate
from pulsetrain_sim.node.detecting import detect

RATES = [125, 130.17, 250, 360, 1000]


@pytest.fixture(autouse=True, scope="module")
def compiled():
    accelerate()


def found_in(*events, seconds=120, **options):
    return pulsetrain.rhythm(synthesize(seconds, events, **options))


def kinds(found):
    return [episode.kind for episode in found.episodes]


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize(
    ("event", "kind", "margin_s"),
    [
        (Event("atrial_fibrillation", 30, 60), "af", 7),
        (Event("ventricular_fibrillation", 40, 20), "vf", 2),
        (Event("ventricular_tachycardia", 40, 2), "vt", 1),
        (Event("ventricular_tachycardia", 40, 60, 125), "vt", 1),
        (Event("supraventricular_tachycardia", 40, 6), "svt", 1.5),
        (Event("pause", 40, 6), "pause", 1),
        (Event("noise", 40, 20, 1.0), "unreadable", 2),
        (Event("ectopic", 40, 20, 1.0), "bigeminy", 2),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_event_is_found_and_nothing_else(event, kind, margin_s, fs):
    found = found_in(event, fs=fs, seed=round(fs))
    assert kinds(found) == [kind]
    assert found.episodes[0][1:3] == pytest.approx((event.start_s, event.start_s + event.duration_s), abs=margin_s)


@pytest.mark.parametrize("event", ["inverted", "tall_t", "bundle_block", "paced", "hum", "wander", "amplitude", "no_p"])
def test_a_change_of_shape_is_no_arrhythmia(event):
    found = found_in(Event(event, 50))
    assert kinds(found) == []
    assert {beat.label for beat in found.beats if beat.t_s > 55} == {"paced" if event == "paced" else "N"}


def test_a_long_tachycardia_never_becomes_the_normal_beat():
    found = found_in(Event("ventricular_tachycardia", 60, size=140), seconds=1800, fs=125)
    assert [episode[:3] for episode in found.episodes] == [("vt", pytest.approx(60, abs=1), pytest.approx(1800, abs=1))]


@pytest.mark.parametrize("mv", [0.1, 0.3, 1.0])
def test_noise_over_an_asystole_gives_no_rate(mv):
    found = found_in(Event("pause", 40, 30), Event("noise", 40, 30, mv))
    assert {*kinds(found)} <= {"unreadable", "pause"}
    assert all(any(start_s <= at <= end_s for _, start_s, end_s, *_ in found.episodes) for at in np.arange(42.5, 68))
    assert not [beat for beat in found.beats if 42 < beat.t_s < 68]


def test_the_summary_agrees_with_what_was_made():
    events = Event("ventricular_tachycardia", 100, 3, 180), Event("pause", 200, 5), Event("lead_off", 300, 60)
    made = synthesize(4000, [*events, Event("atrial_fibrillation", 3000, 800), Event("ectopic", 500, 500, 0.1)], fs=125)
    summary = pulsetrain.rhythm(made).summary
    assert (summary.recorded_s, summary.analysable_s) == pytest.approx((3940, 3940))
    assert summary.af_burden_percent == pytest.approx(100 * 800 / 3940, abs=0.5)
    assert summary.v_burden_percent == pytest.approx(100 * made.beat_symbols.count("V") / len(made.beats), rel=0.05)
    assert summary.longest_run.beats == made.beat_symbols[:200].count("V")
    assert summary.fastest_run.bpm == pytest.approx(180, rel=0.03)
    assert summary.longest_pause.value == pytest.approx(
        np.diff(made.beats[made.beats < 250 * 125]).max() / 125, abs=0.05
    )
    assert [hour.af_s for hour in summary.hours] == pytest.approx([600, 200], abs=8)
    assert summary.hours[0].rate_mean == pytest.approx((made.beats < 3600 * 125).sum() / 59, rel=0.01)
    sinus = np.diff(made.beats[(made.beats > 1100 * 125) & (made.beats < 2900 * 125)]) * 8.0
    assert (summary.sdnn_ms, summary.rmssd_ms) == pytest.approx((sinus.std(), np.diff(sinus).std()), rel=0.15)


@pytest.mark.parametrize("mv", [np.full(5000, np.nan), np.zeros(1), np.zeros(5000), np.full(5000, 30.0)])
def test_no_figure_is_made_up_where_there_are_no_beats(mv):
    summary = summarize(analyse(mv, [], 250))
    assert (summary.rate_mean, summary.v_burden_percent, summary.sdnn_ms) == (None, None, None)
    assert len(mv) == 1 or np.isnan(mv[0]) or summary.episodes["pause"] + summary.episodes["unreadable"] == 1


def test_missed_beats_make_no_low_rate():
    made = synthesize(120, bpm=50)
    summary = summarize(analyse(made.mv, np.delete(made.beats, [40, 42, 44]), made.fs))
    assert (summary.rate_min.value, summary.episodes["rate_low"]) == (pytest.approx(50, abs=2), 0)


def test_beat_times_alone_say_what_they_cannot_show():
    made = synthesize(300, [Event("atrial_fibrillation", 100, 100), Event("pause", 250, 5)])
    found = analyse_times(made.beats, made.fs)
    summary = summarize(found)
    assert kinds(found) == ["af", "pause"]
    assert (summary.episodes["vt"], summary.v_burden_percent) == (None, None)


@pytest.fixture(scope="module")
def eventful():
    events = [Event("saturated", 10, 5), Event("pause", 25, 6), Event("ventricular_tachycardia", 40, 12)]
    events += [Event("atrial_fibrillation", 60, 60), Event("ventricular_fibrillation", 140, 15)]
    events += [Event("lead_off", at, length) for at, length in ((80, 0.05), (90, 1), (125, 7), (146, 0.5))]
    made = synthesize(165, events, fs=130.17)
    return replace(made, beats=detect(made))


@settings(max_examples=12)
@given(st.lists(st.integers(1, 3000), min_size=1, max_size=8).filter(lambda lengths: sum(lengths) > 40 * len(lengths)))
def test_what_is_found_does_not_depend_on_the_cuts(eventful, lengths):
    whole, analysis, parts = analyse(eventful.mv, eventful.beats, eventful.fs), Analysis(eventful.fs), []
    while len(mv := eventful.mv[analysis.position :][: lengths[len(parts) % len(lengths)]]):
        parts.append(analysis.skip(len(mv)) if np.isnan(mv).all() else analysis.feed(mv, eventful.beats))
        analysis = Analysis.from_bytes(analysis.to_bytes())
    cut = Findings.at_rate([*parts, analysis.finish()], eventful.fs, [])
    assert set(kinds(whole)) == {"unreadable", "pause", "vt", "rate_high", "af", "vf"}
    assert (cut.episodes, cut.beats.tolist()) == (whole.episodes, whole.beats.tolist())
