"""Whatever happens to the signal, it is drawn as it happened: only the compression may suffer."""

from dataclasses import replace

import numpy as np
import pytest

import pulsetrain
from pulsetrain_firmware.codec import detector
from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim import measures
from pulsetrain_sim.evaluation.beats import score_beats

CHANGE_S = 200


def round_trip(recording, quality=9):
    """Checks that every sample is back, that no window misses unflagged, the bound, and the slow error."""
    capture = pulsetrain.encode(recording, quality=quality)
    rebuilt = pulsetrain.decode(capture)
    np.testing.assert_array_equal(np.isnan(rebuilt.mv), np.isnan(recording.mv))
    windows = measures.true_windows(recording, rebuilt)
    missed = [
        true
        for true, told in zip(windows, rebuilt.windows, strict=True)
        if not (told.flagged or measures.passes(true, 10 * quality))
    ]
    assert len(missed) <= 0.02 * len(windows), missed
    assert all(window.prdn < quality * 4 / 3 for window in missed)
    assert measures.worst_error_uv(recording, rebuilt) <= 100
    slow = measures.slow_error(recording.mv, rebuilt.mv, recording.fs)
    assert np.mean(slow[~np.isnan(slow)] <= 0.05) >= 0.99
    return capture, rebuilt


def mean_beat(recording, beats, from_s, to_s):
    offsets = np.arange(round(from_s * recording.fs), round(to_s * recording.fs))
    return recording.mv[beats[:, None] + offsets].mean(axis=0)


def first_changed_beats(recording):
    """Before any retraining can have learned the change."""
    return recording.beats[recording.beats > (CHANGE_S + 1) * recording.fs][:30]


def test_a_vanished_p_wave_is_not_drawn():
    original = synthesize(300, [Event("no_p", CHANGE_S)])
    _, rebuilt = round_trip(original)
    before = original.beats[(original.beats > 130 * 360) & (original.beats < 190 * 360)]
    assert np.ptp(mean_beat(rebuilt, before, -0.24, -0.09)) > 0.1
    assert np.ptp(mean_beat(rebuilt, first_changed_beats(original), -0.24, -0.09)) < 0.03


@pytest.mark.parametrize("mv", [0.1, -0.1])
def test_an_st_shift_keeps_its_size(mv):
    original = synthesize(300, [Event("st_shift", CHANGE_S, size=mv)])
    _, rebuilt = round_trip(original)
    beats = first_changed_beats(original)
    true, drawn = (
        mean_beat(each, beats, 0.08, 0.12).mean() - mean_beat(each, beats, -0.09, -0.06).mean()
        for each in (original, rebuilt)
    )
    assert true == pytest.approx(mv, abs=0.02)
    assert drawn == pytest.approx(true, abs=0.015)


@pytest.mark.parametrize("kind", ["bundle_block", "paced", "inverted", "ectopic", "tall_t", "amplitude"])
def test_a_new_beat_shape_is_drawn_as_it_is(kind):
    original = synthesize(300, [Event(kind, CHANGE_S)])
    _, rebuilt = round_trip(original)
    for beat in first_changed_beats(original):
        span = slice(beat - 54, beat + 55)
        assert measures.prdn(original.mv[span], rebuilt.mv[span]) < 15
    score = score_beats(original.beats, rebuilt.beats, original.fs)
    assert min(score.sensitivity, score.predictivity) > 98


def test_no_beat_is_drawn_in_a_pause():
    original = synthesize(260, [Event("pause", CHANGE_S, 5)])
    _, rebuilt = round_trip(original)
    first, end = (CHANGE_S + 1) * 360, round((CHANGE_S + 4.7) * 360)
    assert np.abs(rebuilt.mv[first:end] - original.mv[first:end]).max() < 0.05
    assert not ((rebuilt.beats > first) & (rebuilt.beats < end)).any()


@pytest.mark.parametrize("start_s", [0, CHANGE_S])
@pytest.mark.parametrize(
    "kinds",
    ["flat", "saturated", "pause", "pause noise", "pause hum", "hum_60", "wander", "inverted", "tall_t", "heart_block",
     "atrial_fibrillation", "ventricular_fibrillation", "rate"],
)  # fmt: skip
def test_signal_failures(kinds, start_s):
    round_trip(synthesize(330, [Event(kind, start_s) for kind in kinds.split()]))


def test_hours_of_noise_and_a_long_run_of_zeros():
    mv = np.round(np.random.default_rng(0).normal(0, 60, 2 * 3600 * 125)) / 200
    mv[200_000:500_000] = 0
    round_trip(pulsetrain.Recording(mv, 125, gain=200))


def test_the_converters_whole_range():
    counts = np.random.default_rng(0).choice([-32767, 32767], 150 * 20).repeat(50)
    round_trip(pulsetrain.Recording(counts / 1000, 1000, gain=1000))


def test_gaps_keep_their_place_and_cause():
    events = [Event("lead_off", *span) for span in ((0, 3), (60, 0.01), (150, 47.3), (238, 2))]
    original = synthesize(240, events)
    assert round_trip(original)[1].gaps == original.gaps


@pytest.mark.parametrize("fs", [125, 130.165, 250, 513.625, 1000])
def test_any_rate(fs):
    original = synthesize(260, fs=fs)
    capture, rebuilt = round_trip(original)
    assert pulsetrain.score(original, capture).cr > 12
    assert score_beats(original.beats, rebuilt.beats, fs)[1:] == (0, 0)


@pytest.mark.parametrize("samples", [1, 100, 3600, 20_000])
def test_a_recording_shorter_than_training_is_exact(samples):
    original = synthesize(60).head(samples)
    np.testing.assert_allclose(round_trip(original)[1].mv, original.mv, atol=1e-6)


def test_lossless_is_bit_exact():
    original = synthesize(260, [Event("noise", 100)])
    rebuilt = pulsetrain.decode(pulsetrain.encode(original, quality="lossless"))
    np.testing.assert_array_equal(rebuilt.counts(0, len(rebuilt.mv)), original.counts(0, len(original.mv)))
    assert all(window.exact for window in rebuilt.windows)


def test_a_blind_detector_costs_only_compression(monkeypatch):
    original = synthesize(260)
    seeing = pulsetrain.score(original, pulsetrain.encode(original)).cr
    monkeypatch.setattr(detector, "_weigh", lambda state, weights: 0)
    capture, rebuilt = round_trip(original)
    assert not len(rebuilt.beats)
    assert pulsetrain.score(original, capture).cr < seeing


@pytest.mark.parametrize("events", [[Event("inverted", CHANGE_S)], [Event("pause", 0, 130), Event("noise", 0, 130)]])
def test_the_dictionary_is_learned_again_after_a_change_or_junk_training(events):
    capture, _ = round_trip(synthesize(900, events))
    steady = pulsetrain.encode(synthesize(900))
    late, usual = (measures.compression_ratio(each.messages, each.signal, 600) for each in (capture, steady))
    assert late > 0.8 * usual
    assert len({wire.unpack(data).dictionary for data in capture.messages} - {0}) >= 1 + (events[0].kind == "inverted")


@pytest.mark.parametrize("name", ["cu01", "800", "data_8_4", "16265_10min", "a103l", "s0010_re"])
def test_other_real_recordings(data, name):
    round_trip(pulsetrain.read(data / "ecg" / name, minutes=10))


@pytest.mark.parametrize("noise", ["bw", "em"])
def test_records_mixed_with_real_noise(data, noise):
    clean = pulsetrain.read(data / "mitdb/100", minutes=5)
    added = np.resize(pulsetrain.read(data / "noise" / noise, channel=0).mv, len(clean.mv))
    round_trip(replace(clean, mv=np.round((clean.mv + added) * 200) / 200))
