"""What a node sends early, and what it does not."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.urgency import LIMIT_S, delays, departures
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.node.feeding import signal_format, stretches

ONSET_S = 151  # just after a message, so the next is not due before 180 s


@pytest.mark.parametrize(
    ("events", "needed_s"),
    [
        ([Event("pause", ONSET_S, 4)], 5),
        ([Event("flat", ONSET_S, 20)], 8),
        ([Event("lead_off", ONSET_S, 20)], 1),
        ([Event("ventricular_fibrillation", ONSET_S, 20)], 8),
        ([Event("ventricular_tachycardia", ONSET_S, 20, 105)], 5),
        ([Event("ventricular_tachycardia", ONSET_S, 1.4, 170)], 5),
    ],
    ids=["pause", "asystole", "lead-off", "fibrillation", "slow tachycardia", "short run"],
)
def test_what_is_urgent_leaves_in_time_and_nothing_before_it(events, needed_s):
    reached, left = departures(synthesize(185, [Event("ectopic", 0, 145, 0.1), *events], fs=250))
    assert left[np.searchsorted(reached, ONSET_S + needed_s)] <= ONSET_S + LIMIT_S
    assert [end for end in reached if 115 < end <= 150] == [120, 150]


@pytest.mark.parametrize(
    ("events", "interval_s"),
    [
        ([Event("atrial_fibrillation", ONSET_S, size=125)], 30),
        ([Event("rate", ONSET_S, size=32)], 30),
        ([Event("rate", ONSET_S, size=170)], 10),
        ([Event("ventricular_tachycardia", ONSET_S, size=130)], 30),
    ],
    ids=["atrial fibrillation", "slow", "racing", "ventricular"],
)
def test_a_steady_rhythm_goes_back_to_whole_windows(events, interval_s):
    reached = np.array(departures(synthesize(325, events, fs=250))[0])
    assert set(np.diff(reached[reached > 220])) == {interval_s}


@pytest.mark.parametrize(
    ("records", "least", "late"), [("cudb/*", 20, 0), ("mitdb/20[35]", 25, 1), ("vfdb/6*[15]", 5, 1)]
)
def test_labelled_onsets_leave_in_time(data, records, least, late):
    found = [delay for header in data.glob(f"{records}.hea") for _, delay in delays(header)]
    assert len(found) >= least
    assert sum(delay > LIMIT_S for delay in found) <= late


@pytest.mark.parametrize("fs", [128, 250, 360])
def test_a_watched_sample_waits_no_longer_than_2_42_s_at_any_rate(fs):
    recording, key, waits = synthesize(32, fs=fs), bytes(32), []
    outbox = SimpleNamespace(put=lambda _, __, sent: waits.append(node.position - wire.unseal(key, sent).first))
    node = Node(key, 1, signal_format(recording), bodies.Settings(1), outbox)
    node.receive(wire.seal(key, wire.Message(wire.WATCH, 1, 1, 1, bodies.pack_number(60))))
    for count, samples, _ in stretches(recording, fs):
        node.feed(samples, 0, count)
    assert (len(waits), max(waits)) == (18, round(2.42 * fs))
