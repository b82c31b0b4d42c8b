import json

import numpy as np
import pytest

from pulsetrain_firmware.paper import pack_frame, unpack_frame
from pulsetrain_reconstructor.paper.sensing import pulse_train, sensing_matrix
from pulsetrain_reconstructor.pursuit.dictionaries import named_bank
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.paper import published
from tests.commands import refused, succeed

COUNTS = synthesize(3).counts(100, 512).astype(float)


@pytest.mark.parametrize("ratio", published.RATIOS)
def test_the_firmware_sends_the_papers_y_and_p(ratio):
    pulses = pulse_train(COUNTS)
    matrix = np.array([np.roll(pulses, row * ratio) for row in range(512 // ratio)])
    np.testing.assert_array_equal(sensing_matrix(pulses, ratio), matrix)
    assert unpack_frame(pack_frame(COUNTS.astype(int).tolist(), ratio)) == (
        ratio,
        pulses.tolist(),
        (matrix @ COUNTS).tolist(),
    )


@pytest.mark.parametrize("rule", ["percentile", "histogram"])
def test_p_marks_the_samples_furthest_from_the_mean(rule):
    pulses, distance = pulse_train(COUNTS, rule), np.abs(COUNTS - COUNTS.mean())
    assert distance[pulses].min() > distance[~pulses].max()


def test_dictionary_sizes():
    assert [named_bank(name, 512).size for name in ("psi1", "psi2")] == [512, 262_145]


def test_the_improved_decoder_beats_every_trained_cell(data, tmp_path):
    results = json.loads(succeed("paper", "--data", data, "--json", cwd=tmp_path))
    assert results["105"]["frames"] == 498
    for name, table in published.TABLES.items():
        best = np.min([table[column] for column in published.COLUMNS[1:]], axis=0)
        assert (np.array(results[name]["improved"]) < best).all()
    assert sorted(path.name for path in (tmp_path / "results").iterdir()) == ["figure2.png", "figure3.png"]


def test_missing_records_are_named(tmp_path):
    assert "lacks MIT-BIH record 105" in refused("paper", "--data", tmp_path)
