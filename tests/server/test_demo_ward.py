"""The demo's patients raise the notices of their stories within two minutes, and never another."""

from dataclasses import replace

import numpy as np
import pytest

import pulsetrain
from pulsetrain_sim import ward

STORIES = {
    "MIT-BIH 208, 5 min": {"unreadable"},  # its amplifier saturates
    "a run of VT, and a symptom": {"vt"},
    "atrial fibrillation": {"af"},
    "ectopic beats and pauses": {"pause"},
    "noise and lead-off": {"lead-off"},
}


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_each_story_is_told_within_two_minutes(bench):
    told = {}
    for bed in ward.default_beds():
        assert bed.recording.synthetic == bed.name.startswith("Synthetic")
        wearer = bench.admit(bed.recording).play(ward.HEAD_START_S + 110)
        told[bed.reference] = {
            each["kind"] for each in bench.call("GET", "/notices", patient_id=wearer.patient)["items"]
        }
    assert told == STORIES


def test_no_loop_or_its_seam_has_a_false_episode():
    for bed in ward.default_beds():
        looped = replace(bed.recording, mv=np.tile(bed.recording.mv, 2), beats=None, beat_symbols="")
        kinds = {episode.kind for episode in pulsetrain.rhythm(looped).episodes} - {"couplet", "bigeminy"}
        assert kinds == STORIES[bed.reference] - {"lead-off"}, bed.reference
