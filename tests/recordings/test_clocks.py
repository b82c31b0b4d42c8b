"""Coarse, late and shared time stamps give the true rate, and a gap only where samples were lost."""

import numpy as np
import pytest

import pulsetrain


def packets(size, late_s=0.0, slot_s=0.0):
    def stamps(t, rng):
        number = np.arange(len(t)) // size
        sent = (np.arange(number[-1] + 1) + 1) * size * t[1] + rng.exponential(late_s, number[-1] + 1)
        return np.maximum.accumulate(np.ceil(sent / slot_s) * slot_s if slot_s else sent).round(3)[number]

    return stamps


def stalls(t, rng):
    late = rng.exponential(0.002, len(t))
    late[len(t) // 7 :: len(t) // 4] += 0.3
    return np.maximum.accumulate(t + late)


# Each with how far it blurs the place of a gap, in seconds.
CLOCKS = {
    "whole seconds": (lambda t, _: np.floor(t + 0.3), 1),
    "tenths": (lambda t, _: t.round(1), 0.1),
    "a timer of 64 Hz": (lambda t, _: (np.floor(64 * t) / 64).round(3), 0.02),
    "five digits": (lambda t, _: np.array([float(f"{each + 980:.5g}") for each in t]), 0.1),
    "packets": (packets(73), 0),
    "late packets": (packets(20, 0.01), 0.1),
    "packets in a radio's slots": (packets(10, 0.005, 0.03), 0.1),
    "a host's delays": (lambda t, rng: np.maximum.accumulate(t + rng.exponential(0.004, len(t))), 0.02),
    "noise both ways": (lambda t, rng: t + 1 + rng.normal(0, 0.002, len(t)), 0.02),
    "stalls": (stalls, 0.02),
}


def read(tmp_path, clock, fs, kept=None):
    """Each sample's value is its own number."""
    numbers = np.arange(40 * fs)
    rows = np.c_[clock(numbers / fs, np.random.default_rng(fs)), numbers][slice(None) if kept is None else kept]
    np.savetxt(tmp_path / "a.csv", rows, "%.6f,%d", header="time (s),ecg (uV)", comments="")
    return pulsetrain.read(tmp_path / "a.csv")


@pytest.mark.parametrize("fs", [128, 360, 500])
@pytest.mark.parametrize("name", CLOCKS)
def test_no_gap_is_invented(tmp_path, name, fs):
    recording = read(tmp_path, CLOCKS[name][0], fs)
    assert (recording.fs, recording.gaps, len(recording.mv)) == (fs, (), 40 * fs)


@pytest.mark.parametrize("fs", [250, 360])
@pytest.mark.parametrize("name", CLOCKS)
def test_a_true_gap_is_found_whole(tmp_path, name, fs):
    clock, blur_s = CLOCKS[name]
    recording = read(tmp_path, clock, fs, np.r_[:4380, 5840 : 40 * fs])
    [gap] = recording.gaps
    assert recording.fs == fs
    assert gap[:2] == pytest.approx((4380, 1460), abs=blur_s * fs)


@pytest.mark.parametrize(("size", "late_s", "share"), [(20, 0, 0.1), (20, 0.003, 0.1), (10, 0.003, 0.02)])
def test_packets_that_are_often_lost_do_not_slow_the_rate(tmp_path, size, late_s, share):
    kept = np.random.default_rng(1).random(20_000 // size) > share
    kept[:5] = kept[-5:] = True
    recording = read(tmp_path, packets(size, late_s), 500, kept.repeat(size))
    assert recording.fs == 500
    np.testing.assert_allclose(1000 * recording.mv, np.where(kept.repeat(size), np.arange(20_000), np.nan))


def test_even_gaps_may_be_a_radios_slots_and_the_flag_settles_it(tmp_path):
    clock = packets(20, 0.001, 0.05)
    assert "the gaps come evenly; if they are only late stamps, pass --fs 360" in read(tmp_path, clock, 360).notices
    assert pulsetrain.read(tmp_path / "a.csv", fs=360).gaps == ()


def test_too_few_stamps_give_a_rough_rate_or_none(tmp_path):
    assert "give the rate only to within" in read(tmp_path, packets(73, 0.05), 360, np.r_[:3600]).notices[-1]
    with pytest.raises(pulsetrain.InputError, match=r"too coarse.*--fs"):
        read(tmp_path, lambda t, _: np.floor(t / 60), 360)


def test_a_rate_that_changes_is_refused(tmp_path):
    with pytest.raises(pulsetrain.InputError, match="no steady rate"):
        read(tmp_path, lambda t, _: np.where(t < 20, t, 20 + 1.4 * (t - 20)), 250)
