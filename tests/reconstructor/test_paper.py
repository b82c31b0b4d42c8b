import json

import numpy as np
import pytest

from pulsetrain_reconstructor.paper.plain import plain_frames, plain_omp
from pulsetrain_reconstructor.paper.sensing import Frames, measure, pulse_train, running_sums, sense, sensing_matrix
from pulsetrain_reconstructor.pursuit.dictionaries import named_bank
from pulsetrain_reconstructor.pursuit.momp import momp
from pulsetrain_reconstructor.pursuit.omp import omp
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.paper import published
from pulsetrain_sim.paper.experiments import stretch_beats
from pulsetrain_sim.paper.presentation import describe
from tests.commands import refused, succeed

COUNTS = synthesize(3).counts(100, 512).astype(float)


@pytest.mark.parametrize("ratio", published.RATIOS)
def test_each_row_is_p_rotated(ratio):
    pulses = pulse_train(COUNTS)
    matrix = np.array([np.roll(pulses, row * ratio) for row in range(512 // ratio)])
    np.testing.assert_array_equal(sensing_matrix(pulses, ratio), matrix)


@pytest.mark.parametrize("rule", ["percentile", "histogram"])
def test_p_marks_the_samples_furthest_from_the_mean(rule):
    pulses, distance = pulse_train(COUNTS, rule), np.abs(COUNTS - COUNTS.mean())
    assert distance[pulses].min() > distance[~pulses].max()


@pytest.mark.parametrize("ratio", range(2, 11))
@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_measuring_by_edges_is_the_matrix(ratio, share):
    rng = np.random.default_rng(ratio)
    pulses, columns = rng.random(512) < share, rng.standard_normal((512, 5))
    expected = sensing_matrix(pulses, ratio) @ columns
    np.testing.assert_allclose(measure(pulses, ratio, running_sums(columns)), expected, atol=1e-10)


def test_the_tables_use_the_plain_decoder():
    atoms, sensed = momp("psi1", COUNTS, 64).atoms, sense(Frames(np.zeros(1, int), COUNTS[None]), 8)
    amounts = omp(sensing_matrix(sensed.pulses[0], 8) @ atoms, sensed.y[0], 42)
    assert np.count_nonzero(plain_omp(atoms, sensed)) == 42
    np.testing.assert_allclose(plain_frames(atoms, sensed)[0], atoms @ amounts, atol=1e-5)


def test_a_stretched_frame_is_one_beat_with_its_peak_in_the_middle():
    frames = stretch_beats(np.arange(2000.0), np.array([100, 400, 600, 1500]))
    np.testing.assert_allclose(frames.mv[:, [0, 256, 511]], [[250, 400, 500], [500, 600, 1050]], atol=2)


def test_dictionary_sizes():
    assert [named_bank(name, 512).size for name in ("psi1", "psi2")] == [512, 262_145]


def test_the_published_tables(data, tmp_path):
    results = json.loads(succeed("paper", "--data", data, "--json", cwd=tmp_path))
    assert results["105"]["frames"] == 498
    for name, table in published.TABLES.items():
        best = np.min([table[column] for column in published.COLUMNS[1:]], axis=0)
        assert (np.array(results[name]["improved"]) < best).all()
    assert all(claim["plain"]["trained"] == claim["published"]["trained"] for claim in results["claims"].values())
    shares = [
        np.divide(results[name]["stretched"][column], published.TABLES[name][column])
        for name in ("105", "103")
        for column in published.TRAINED
    ]
    assert (np.abs(np.array(shares) - 1) <= 0.25).sum() >= 26
    assert describe(results).count(published.TITLES["103"]) == 2
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["figure2.png", "figure3.png"]


def test_missing_records_are_named(tmp_path):
    assert "lacks MIT-BIH record 105" in refused("paper", "--data", tmp_path)
