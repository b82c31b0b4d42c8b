"""The papers' experiments, and how their claims are judged."""

import json

import numpy as np
import pytest

from pulsetrain_workbench.methods.structures import terms_for
from pulsetrain_workbench.reproduce.report import Report
from pulsetrain_workbench.reproduce.simulation import MEAN, NORMS, SD, Outcome, simulate
from tests.commands import refused, succeed

# Those of --quick. When one changes, find out why, run the whole experiment, and correct docs/workbench.md.
VERDICTS = {
    "sparse-analyzer": {
        "the Hermite transform suits a QRS complex best": True,
        "a recovery is more concentrated than the available samples": True,
        "the gradient algorithm and ℓ1-magic give the best concentration": False,
        "the gradient algorithm has a slightly better MSE than ℓ1-magic": None,
        "TV recovers all five signals from 55%": None,
        "radial-Fourier TV gives the best PSNR": True,
        "both TV methods beat both that sample pixels, in Table 1": True,
    },
    "reshaped-tv": {
        "the three signals are recovered from 45% of the coefficients": False,
        "the three signals are recovered from 45% of the samples": None,
    },
    "blocks": {
        f"{shape} block: {claim}": held
        for shape in ("constant", "ramp", "sine")
        for claim, held in (
            ("L1-TV and L2/L1-TV beat the others", True),
            ("the two have almost the same ℓ2 error", True),
            ("L1-TV has the lesser ℓ1 error", None),
        )
    },
    "ecg": {
        "BP is the worst": True,
        "L1-TV1-TV2 has the least mean errors at every M": True,
        "above M = 100, L1-TV1-TV2 and TV1 have nearly the same SD": None,
    },
    "emg": {
        "healthy: L1-L1 is the best": False,
        "healthy: T-L1 beats F-L1": False,
        "healthy: L1-L1 has the least SD of the three": True,
        "myopathy: L1-L1 is the best": True,
        "myopathy: F-L1 beats T-L1": False,
        "myopathy: L1-L1 has the least SD of the three": None,
        "neuropathy: L1-L1 lies between T-L1 and F-L1": True,
        "neuropathy: T-L1 beats F-L1": True,
        "neuropathy: L1-L1 has the least SD of the three above M = 200": None,
    },
    "mri": {"L1-nuclear beats BP": True, "the nuclear norm alone is worse than BP": True},
}


def test_no_verdict_has_changed(data, tmp_path):
    results = json.loads(succeed("analyze", "--reproduce", "all", "--quick", "--data", data, "--json", cwd=tmp_path))
    assert {name: {c["claim"]: c["held"] for c in each["claims"]} for name, each in results.items()} == VERDICTS
    assert all(claim["section"] and claim["found"] for each in results.values() for claim in each["claims"])
    assert {path.name.partition("-")[0] for path in (tmp_path / "results").iterdir()} == {
        name.partition("-")[0] for name in results
    }
    assert results["sparse-analyzer"]["tables"]["Table 1: MRI"]["radial-tv"]["our dB"] > 30
    assert "SD of the ℓ1 error, healthy, 40 trials, by M" in results["emg"]["tables"]


def test_a_missing_recording_is_named(tmp_path):
    assert "needs emg_healthy.hea" in refused("analyze", "--reproduce", "emg", "--data", tmp_path, cwd=tmp_path)


def test_errors_are_those_of_each_trial_in_both_norms():
    signals = np.random.default_rng(0).standard_normal((2, 3, 16))
    # Allowed to miss all of y, least squares answers zero, so each error is the signal's own norm.
    outcome = simulate({"LS": terms_for({"l2": 1}, (16,))}, signals, (4, 8), epsilon=1.5)
    for order, norm in enumerate(NORMS, 1):
        sizes = np.linalg.norm(signals.reshape(6, 16), order, axis=1)
        np.testing.assert_allclose(outcome.errors[norm]["LS"], [sizes, sizes], rtol=1e-3)
        np.testing.assert_allclose(outcome.curves(SD, norm)["LS"], np.std(sizes, ddof=1), rtol=1e-2)


@pytest.mark.parametrize(("lead", "held"), [(1, True), (0, None), (-1, False)])
def test_an_order_that_chance_could_explain_is_left_open(lead, held):
    trials = np.random.default_rng(0).uniform(2, 3, (2, 40))
    errors = {"first": trials - lead, "second": trials[:, ::-1]}
    assert Outcome((10, 20), dict.fromkeys(NORMS, errors)).ordered(MEAN, ["first"], ["second"])[0] is held


@pytest.mark.parametrize(("prdn", "verdict"), [(5, "held"), (30, "open"), (120, "DID NOT HOLD")])
def test_a_success_judged_by_eye_is_settled_only_in_clear_cases(prdn, verdict):
    report = Report("none")
    report.recovered("IV", "both are recovered", {"ECG": 2, "EEG": prdn})
    assert report.describe().endswith(f"{verdict}: §IV, both are recovered (PRDN: ECG 2, EEG {prdn})")
