"""With nobody watching, a dangerous rhythm's notice is open within 15 s of its onset."""

import pytest

import pulsetrain
from pulsetrain_recordings.synthetic import Event, synthesize

pytestmark = pytest.mark.parametrize("settings", ["sqlite"], indirect=True)


def kinds_before_and_after(bench, recording, onset_s):
    wearer = bench.admit(recording)
    for seconds in (onset_s, 15):
        wearer.play(seconds)
        yield {notice["kind"] for notice in bench.call("GET", "/notices")["items"]} & {"vf", "vt", "pause"}


@pytest.mark.parametrize("onset_s", [150, 152])  # the next message is not due before 180 s
@pytest.mark.parametrize(
    ("event", "seconds", "kind"), [("ventricular_tachycardia", 2, "vt"), ("pause", 30, "pause"), ("flat", 30, "pause")]
)
def test_a_run_and_asystole(bench, onset_s, event, seconds, kind):
    recording = synthesize(190, [Event(event, onset_s, seconds)], fs=250)
    assert list(kinds_before_and_after(bench, recording, onset_s)) == [set(), {kind}]


def test_the_fibrillation_of_a_real_patient(bench, data):
    before, after = kinds_before_and_after(bench, pulsetrain.read(data / "cudb/cu01"), 214)
    assert "vf" in after - before
