"""The rhythm scoring itself, and the analysis's floors on real records. test_mitdb.py has those of mitdb.

The analysis learned from these records, so this guards against breaking it. docs/rhythm.md scores unseen patients.
"""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import pulsetrain
from pulsetrain_reconstructor.rhythm.analysis import LABELLED
from pulsetrain_reconstructor.rhythm.findings import Findings, TimedEpisode
from pulsetrain_reconstructor.rhythm.runs import SYMBOLS
from pulsetrain_sim.evaluation.labels import Labels, read_labels
from pulsetrain_sim.evaluation.rhythm import rhythm_figures, score_record, score_rhythm
from pulsetrain_sim.node.detecting import detect
from tests.commands import succeed


def test_the_scores_count_what_is_wrong():
    true, told = "NNVVVNNFNANNNNNNNNNN", "NNVVNNNVNNNNVVVNNNNN"
    beats = np.zeros(20, LABELLED)
    beats["label"] = [SYMBOLS.index(symbol) for symbol in told]
    episodes = [TimedEpisode(*fields, 0, 0) for fields in (("vt", 6, 7), ("af", 20, 60), ("vf", 90, 95))]
    found = Findings(np.arange(20) / 2 + 0.1, beats, episodes, np.array([[0, 100.0]]))
    labels = Labels(np.arange(20) * 50, np.array(list(true)), [(3000, 7000, "AFIB"), (7000, 8000, "AFL")])
    figures = rhythm_figures(score_rhythm(found, labels, 100))
    expected = {"v_sensitivity": 200 / 3, "v_predictivity": 40, "s_sensitivity": 0, "vf_false": 1}
    expected |= {"vt_sensitivity": 0, "vt_predictivity": 0, "af_sensitivity": 75, "af_specificity": 80}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_beat_times_and_fibrillation_through_the_codec(data, tmp_path):
    records = [*sorted(data.glob("afdb/*.hea"))[::2], *sorted(data.glob("nsrdb/*.hea"))[::3]]
    words = (
        "evaluate",
        *records,
        *sorted(data.glob("cudb/*.hea"))[::2],
        "--quick",
        "--json",
        "--html",
        tmp_path / "report.html",
    )
    scores = json.loads(succeed(*words, cwd=data))["rhythm"]
    assert scores["afdb"]["original"]["af_sensitivity"] >= 95
    assert scores["afdb"]["original"]["af_specificity"] >= 97
    assert scores["nsrdb"]["original"]["af_specificity"] >= 99.5
    assert scores["cudb"]["codec"]["vf_labelled"] >= 10
    assert scores["cudb"]["codec"]["vf_in_15_s"] >= 90


def test_noise_is_not_taken_for_fibrillation(data):
    noise, counts = pulsetrain.read(data / "noise" / "em", channel=0, minutes=10).mv, Counter()
    for name in ("103", "108", "111", "203", "213", "222"):
        clean = pulsetrain.read(data / "mitdb" / name, minutes=10)
        noisy = replace(clean, mv=clean.mv + np.round(400 * noise) / 200, bits=14)
        counts.update(score_record(replace(noisy, beats=detect(noisy)), read_labels(data / "mitdb" / name)))
    assert counts["vf false"] == 0
    assert counts["unreadable seconds"] > 300


def test_real_fibrillation_has_no_beats_and_no_rate(data):
    found = pulsetrain.rhythm(pulsetrain.read(data / "cudb" / "cu01"))
    assert [each[:3] for each in found.episodes if each.start_s > 200] == [
        ("vf", pytest.approx(214, abs=2), pytest.approx(509, abs=3))
    ]
    assert found.beats[-1].t_s < 216
