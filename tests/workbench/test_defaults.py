"""What someone gets who names a method and nothing else."""

import numpy as np
import pytest

from pulsetrain import workbench
from pulsetrain_workbench import catalogue, sources
from pulsetrain_workbench.trial import kind_of

# These do no better than least squares on their own measurements, and say so.
UNSUITED = {
    "synthetic-ecg": {"sira"},
    "synthetic-eeg": {"reshaped-tv"},
    "synthetic-respiration": {"reshaped-tv"},
    "ct": {"dct-tv"},
}


@pytest.mark.parametrize("name", sources.BUILT_IN)
def test_every_method_beats_least_squares_or_says_why_not(name):
    source = sources.load(name)
    kind = kind_of(source.values, bool(source.channels))
    x = sources.resized(source.values, 128, 128) if kind == "image" else source.values[..., :512]
    trials = {m.name: workbench.analyze(x, m.name, multichannel=kind == "channels") for m in catalogue.methods(kind)}
    baseline = trials.pop("least-squares").measures["prd"]
    excused = {method for method, found in trials.items() if "no better than least squares" in found.note}
    assert excused == UNSUITED.get(name, set())
    assert all("assumes that" in trials[method].note for method in excused)
    assert all(found.measures["prd"] < baseline for found in trials.values())


def test_sparsity_in_the_samples_is_no_default_for_missing_samples():
    x = sources.load("ecg").values[:256]
    assert workbench.analyze(x, "group").transform == "dct"
    assert workbench.analyze(x, "group", sensing="gaussian").transform == "identity"
    assert "says nothing about a missing one" in workbench.analyze(x, "group", transform="identity").note


def test_noisy_measurements_that_no_signal_gives_still_have_a_baseline():
    x = np.tile([0.0, 0, 0, 1, 3, 1, 0, 0], 8)  # its pulse train repeats, so rows of Φ do too
    assert workbench.analyze(x, "tv", sensing="pulse-train", noise=0.05, share=1).converged


@pytest.mark.parametrize("name", ["ecg", "synthetic-ecg", "synthetic-eog"])
def test_reshaped_tv_recovers_well_by_default_and_not_as_printed(name):
    x = sources.load(name).values[:2916]
    default, literal = (workbench.analyze(x, "reshaped-tv", **given).measures["prdn"] for given in ({}, {"low": 0}))
    assert default < 10 < 25 < literal


@pytest.mark.parametrize(("name", "low_hz", "high_hz"), [("eeg", 9, 11), ("eog", 0, 1), ("respiration", 0.2, 0.3)])
def test_a_synthetic_signal_has_the_rhythm_of_its_kind_and_no_beats(name, low_hz, high_hz):
    source = sources.load(f"synthetic-{name}")
    power = np.abs(np.fft.rfft(source.values - source.values.mean())) ** 2
    hz = np.fft.rfftfreq(len(source.values), 1 / source.fs)
    assert power[(low_hz <= hz) & (hz <= high_hz)].sum() > 0.3 * power.sum()
    assert source.qrs == []
