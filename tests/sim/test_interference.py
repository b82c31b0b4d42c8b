"""Beats and notices under interference, from the node's samples to what the server would tell."""

from dataclasses import replace

import numpy as np
import pytest

import pulsetrain
from pulsetrain_reconstructor.rhythm.analysis import Analysis
from pulsetrain_reconstructor.rhythm.findings import analyse
from pulsetrain_recordings.shipped import shipped_ecg
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.evaluation.beats import score_beats
from pulsetrain_sim.evaluation.interference import scaled, with_pulses, without_beats
from pulsetrain_sim.evaluation.labels import read_labels

FAULT_S = 150  # compressed, since training is over


def rebuilt(recording):
    counts = np.round(recording.mv * recording.gain)
    return pulsetrain.decode(pulsetrain.encode(replace(recording, mv=counts / recording.gain, bits=16)))


def episodes(recording):
    """Less the patterns of ectopic beats, which real records have anyway."""
    found = analyse(recording.mv, recording.beats, recording.fs).episodes
    return [episode for episode in found if episode.kind not in ("couplet", "bigeminy")]


def kinds(recording):
    return [episode.kind for episode in episodes(recording)]


def wrong(original, found, from_s=0):
    """The share of beats that are missed or false."""
    skipped = np.array([[-1, from_s * original.fs], [len(original.mv) - original.fs / 2, len(original.mv)]])
    score = score_beats(original.beats, found.beats, original.fs, skipped)
    return (score.missed + score.false) / (score.matched + score.missed)


def labelled(path, minutes=None):
    recording = pulsetrain.read(path, minutes=minutes)
    beats = read_labels(path).beats
    return replace(recording, beats=beats[beats < len(recording.mv)])


def stopped(recording, seconds, keep_p=False):
    time = recording.beats / recording.fs
    return without_beats(recording, (time > FAULT_S) & (time < FAULT_S + seconds), keep_p)


def assert_one_pause(recording, seconds):
    (pause,) = episodes(recording)
    assert pause.kind == "pause"
    assert (pause.start_s, pause.value) == pytest.approx((FAULT_S, seconds + 1), abs=1.5)


PULSES = [
    (125, 0.008, -1.5, False),
    (250, 0.004, -0.5, False),
    (250, 0.008, 3, False),
    (360, 0.008, -1.5, False),
    (1000, 0.008, -4, False),
    (360, 0.006, 1.5, True),
    (500, 0.004, -3, True),
]


@pytest.mark.parametrize(("fs", "width_s", "mv", "rounded"), PULSES)
def test_dips_and_spikes_are_no_beats_and_hide_no_pause(fs, width_s, mv, rounded):
    original = synthesize(190, [Event("pause", FAULT_S, 12)], fs=fs, seed=fs)
    found = rebuilt(with_pulses(original, np.arange(0.3, 190, 0.97), width_s, mv, rounded))
    assert wrong(original, found) <= 0.01
    assert_one_pause(found, 12)


@pytest.mark.parametrize(("fs", "width_s", "mv", "rounded"), PULSES[1::2])
def test_dips_and_spikes_hide_no_slow_heart(fs, width_s, mv, rounded):
    found = rebuilt(with_pulses(synthesize(60, fs=fs, bpm=30), np.arange(0.1, 60), width_s, mv, rounded))
    analysis = Analysis(fs)
    assert [episode.kind for episode in analysis.feed(found.mv, found.beats).episodes] == ["rate_low"]
    assert analysis.heart_rate == pytest.approx(30, abs=1)


@pytest.mark.parametrize("name", ["100", "107", "111", "119", "212"])
def test_dips_over_a_real_asystole(data, name):
    original = stopped(labelled(data / "mitdb" / name, 4), 12)
    found = rebuilt(with_pulses(original, np.arange(0.3, 240), 0.008, -1.5))
    assert wrong(original, found) <= 0.01
    assert_one_pause(found, 12)


def test_the_server_sees_through_the_dips_that_a_node_of_the_first_release_counts():
    original, dips_s = synthesize(190, [Event("pause", FAULT_S, 12)]), np.arange(FAULT_S + 1, FAULT_S + 12)
    dipped = with_pulses(original, dips_s, 0.008, -1.5)
    assert_one_pause(replace(dipped, beats=np.r_[original.beats, dips_s * 360 + 1]), 12)


@pytest.mark.parametrize(
    ("fs", "bpm", "factor", "over_s"),
    [(125, 60, 0.1, 0), (250, 130, 0.1, 0), (360, 45, 0.1, 0), (500, 80, 0.1, 5), (250, 72, 0.25, 0), (360, 72, 5, 0)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_beats_are_kept_when_the_amplitude_changes(fs, bpm, factor, over_s, sign):
    original = synthesize(240, fs=fs, bpm=bpm, seed=bpm)
    found = rebuilt(scaled(replace(original, mv=sign * original.mv), FAULT_S, factor, over_s))
    assert wrong(original, found, FAULT_S) <= 0.02
    assert kinds(found) == []


@pytest.mark.parametrize("name", ["100", "103", "111", "117", "213"])
def test_a_real_amplitude_falls_to_a_tenth_and_the_true_pause_is_raised(data, name):
    original = stopped(labelled(data / "mitdb" / name, 4), 6)
    found = rebuilt(scaled(original, 60, 0.1))
    assert wrong(original, found, 60) <= 0.02
    assert_one_pause(found, 6)


@pytest.mark.parametrize(("fs", "bpm"), [(125, 60), (250, 100), (360, 75)])
def test_p_waves_alone_are_not_taken_for_shrunken_beats(fs, bpm):
    assert_one_pause(rebuilt(synthesize(200, [Event("heart_block", FAULT_S, 40)], fs=fs, bpm=bpm, seed=fs)), 40)


@pytest.mark.parametrize(("fs", "bpm", "size"), [(125, 45, 1.5), (250, 110, 2), (360, 60, 2), (500, 140, 1.3)])
@pytest.mark.parametrize("from_s", [0, 20])
def test_tall_t_waves_are_no_beats_from_the_first_second(fs, bpm, size, from_s):
    original = synthesize(
        40, [Event("tall_t", from_s, size=size), *[Event("inverted", 0)] * (fs < 300)], fs=fs, bpm=bpm
    )
    assert wrong(original, rebuilt(original)) == 0


@pytest.mark.parametrize(("path", "most"), [("cpsc2021/data_35_4", 0.2), ("ecg/800", 0.003)])
def test_real_t_waves_and_noise(data, path, most):
    original = labelled(data / path)
    assert wrong(original, rebuilt(original)) <= most


@pytest.mark.parametrize("shape", ["paced", "bundle_block"])
@pytest.mark.parametrize("bpm", [165, 220])
def test_a_sudden_run_of_wide_beats_is_counted(shape, bpm):
    original = synthesize(60, [Event("rate", 30, size=bpm), Event(shape, 30)], fs=250)
    assert wrong(original, rebuilt(original)) <= 0.03


@pytest.mark.parametrize(("fs", "mv"), [(125, 5), (250, -5), (360, 1.5), (500, -0.8)])
def test_saturation_is_unreadable_and_no_pause(fs, mv):
    (found,) = episodes(rebuilt(synthesize(170, [Event("saturated", FAULT_S, 8, mv)], fs=fs)))
    assert (found.kind, found.value) == ("unreadable", pytest.approx(8, abs=1.5))


@pytest.mark.parametrize(("seconds", "mv"), [(0.7, 5), (2, -5), (6, 2)])
def test_an_asystole_that_outlasts_saturation_is_a_pause(seconds, mv):
    found = rebuilt(synthesize(60, [Event("saturated", 20, seconds, mv), Event("pause", 20, 20)]))
    assert kinds(found) == ["unreadable", "pause"]


def test_the_demos_saturated_amplifier_raises_no_pause():
    assert set(kinds(rebuilt(shipped_ecg()))) == {"unreadable"}
