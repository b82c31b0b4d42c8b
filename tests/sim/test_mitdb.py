"""The floors of the headline figures, on every whole record."""

import json

import pytest

from tests.commands import succeed


def evaluate(data, tmp_path, *words):
    return json.loads(succeed("evaluate", *words, "--json", "--html", tmp_path / "report.html", cwd=data / "mitdb"))


def test_default_quality(data, tmp_path):
    results = evaluate(data, tmp_path, ".", "--quick")
    pooled, records = results["pooled"], results["records"]
    assert len(records) >= 24
    assert pooled["cr"] >= 29
    assert min(record["cr"] for record in records) >= 8
    assert pooled["windows_passing"] >= 99.5
    assert pooled["worst_unflagged_prdn"] <= 12
    assert pooled["worst_error_uv"] <= 100
    assert min(record["slow_error_within"] for record in records) >= 99.9
    assert pooled["ventricular_error"] <= 5
    assert min(pooled["sensitivity"], pooled["predictivity"]) >= 99.8
    assert pooled["estimates_close"] >= 98
    rhythm = results["rhythm"]["mitdb"]["codec"]
    floors = {"v": (90, 93), "af": (85, 70), "vt": (75, 60)}
    for kind, (sensitivity, predictivity) in floors.items():
        assert rhythm[f"{kind}_sensitivity"] >= sensitivity
        assert rhythm[f"{kind}_predictivity"] >= predictivity
    assert rhythm["vf_false"] <= 1
    pauses = pooled["notices"]["default pause"]
    assert pauses["found"] >= 0.9 * pauses["labelled"] > 0


@pytest.mark.parametrize(("quality", "least_cr"), [(5, 9), (2, 3.5), ("lossless", 2.5)])
def test_finer_qualities(data, tmp_path, quality, least_cr):
    pooled = evaluate(data, tmp_path, ".", "--quick", "--minutes", 8, "--quality", quality)["pooled"]
    assert pooled["cr"] >= least_cr
    assert pooled["windows_passing"] >= 98
    assert pooled["worst_error_uv"] <= (0.01 if quality == "lossless" else 10 + 10 * quality)


def test_comparison_with_other_coders(data, tmp_path):
    pooled = evaluate(data, tmp_path, "119", "--minutes", 5)["pooled"]
    compared = pooled["comparison"]
    assert compared["wavelet"] == sorted(compared["wavelet"])
    assert 1.5 < compared["flac"] < compared["wavelet"][0]
    assert 12 < pooled["live_cr"] < pooled["cr"]
    assert pooled["bytes_a_day"] == pytest.approx(86400 * 360 * 11 / 8 / pooled["cr"], rel=1e-3)
    assert "data:image/png" in (tmp_path / "report.html").read_text()
