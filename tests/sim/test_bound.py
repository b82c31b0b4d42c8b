"""Every sample lies within its window's stated bound, so no narrow wave is invented or erased."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pulsetrain
from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim import measures, playback
from pulsetrain_sim.node import offline

RECORDS = ["100", "103", "107", "119", "208", "213"]


def rebuilt_with(recording, added):
    changed = replace(recording, mv=np.round((recording.mv + added) * 200) / 200)
    return changed.mv, pulsetrain.decode(pulsetrain.encode(changed)).mv


@pytest.fixture(scope="module", params=RECORDS)
def record(request, data):
    """Six minutes, their beats, and every seventh of those that come after training."""
    recording = pulsetrain.read(data / "mitdb" / request.param, minutes=6)
    beats = pulsetrain.decode(pulsetrain.encode(recording)).beats[2:-2]
    return recording, beats, beats[beats > 200 * recording.fs][::7]


def spikes(recording, at, mv):
    added = np.zeros(len(recording.mv))
    added[at], added[at + 1] = mv, mv / 2
    return added


@pytest.mark.parametrize("mv", [0.3, -0.2])
def test_a_withheld_pacing_spike_is_not_drawn(record, mv):
    recording, beats, chosen = record
    _, drawn = rebuilt_with(recording, spikes(recording, np.setdiff1d(beats, chosen) - 55, mv))
    assert ((drawn - recording.mv)[chosen - 55] / mv).max() < 0.5


@pytest.mark.parametrize("mv", [-0.3, 0.2])
def test_a_spike_that_captures_nothing_is_drawn(record, mv):
    recording, _, chosen = record
    _, drawn = rebuilt_with(recording, spikes(recording, chosen + 150, mv))
    assert ((drawn - recording.mv)[chosen + 150] / mv).min() > 0.5


def test_blocked_p_waves_keep_half_their_height(data):
    kept, near = [], np.arange(-32, 33)
    for name in RECORDS:
        recording = pulsetrain.read(data / "mitdb" / name, minutes=6)
        centres, added = np.arange(200 * 360, 358 * 360, 2003), np.zeros(len(recording.mv))
        added[centres[:, None] + near] = 0.08 * np.exp(-0.5 * (near / 8) ** 2)
        _, drawn = rebuilt_with(recording, added)
        top = centres[:, None] + np.arange(-3, 4)
        kept.extend((drawn - recording.mv)[top].mean(axis=1) / added[top].mean(axis=1) >= 0.5)
    assert np.mean(kept) >= 0.95


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    fs=st.sampled_from([125, 257.5, 360, 1000]),
    gain=st.sampled_from([7, 41.3, 200, 1000, 2621.44, 12_000]),
    quality=st.sampled_from([2, 5, 9, 25]),
    bound_uv=st.sampled_from([10, 31, 64, 100]),
    trouble=st.sampled_from(["spikes", "steps", "noise", "rails"]),
    live=st.booleans(),
)
def test_the_bound_holds_for_any_input(fs, gain, quality, bound_uv, trouble, live):
    mv = synthesize(160, [Event("ectopic", 0)], fs=fs, gain=gain).mv.astype(float)
    late, rng = mv[round(135 * fs) :], np.random.default_rng(0)
    jumps = rng.normal(0, 0.5, len(late)) * (rng.random(len(late)) < 0.02)
    late += {
        "spikes": jumps,
        "steps": jumps.cumsum(),
        "noise": rng.normal(0, 0.7, len(late)),
        "rails": np.sign(jumps) * 32767 / gain,
    }[trouble]
    original = pulsetrain.Recording(np.round(mv * gain).clip(-32767, 32767) / gain, fs, gain=gain)
    capture = offline.encode(original, 10 * quality, live, bound_uv=bound_uv // 2 * 2)
    rebuilt = playback.rebuild(capture)
    most_uv = min(bound_uv, 10 + 10 * quality)
    assert max(window.bound_uv for window in rebuilt.windows) <= most_uv
    assert 1000 * np.abs(rebuilt.mv - original.mv).max() <= most_uv
    assert max(map(len, capture.messages)) + wire.TAG_BYTES <= wire.MAX_MESSAGE_BYTES


def test_a_user_can_ask_for_less():
    original = synthesize(260, [Event("noise", 0, size=0.015), Event("amplitude", 0, size=3)])
    usual, tight = (pulsetrain.score(original, pulsetrain.encode(original, bound_uv=uv)) for uv in (100, 41))
    assert tight.worst_error_uv <= 40 < usual.worst_error_uv <= 100
    assert tight.cr < usual.cr


@pytest.mark.parametrize("bound_uv", [9, 101, float("nan"), "some"])
def test_a_bound_out_of_range_is_refused(bound_uv):
    with pytest.raises(pulsetrain.InputError, match="10 to 100 microvolts"):
        pulsetrain.encode(synthesize(5), bound_uv=bound_uv)


@pytest.mark.parametrize("events", [[], [Event("rate", 0, size=32)], [Event("pause", 170)], [Event("noise", 170)]])
def test_a_watched_sample_leaves_within_two_and_a_half_seconds(events):
    recording, waits = synthesize(220, events), []

    class Timed(offline.Session):
        def put(self, boot, sequence, payload):
            message = wire.unpack(payload[: -wire.TAG_BYTES])
            if message.kind == wire.SIGNAL and 20 * 360 < message.first < 215 * 360:
                waits.append((self.node.position - message.first) / 360)
            super().put(boot, sequence, payload)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(offline, "Session", Timed)
        capture = offline.encode(recording, live=True)
    assert 2 < max(waits) <= 2.5
    assert measures.worst_error_uv(recording, playback.rebuild(capture)) <= 100


def test_watching_loses_no_beat(record):
    recording = record[0]
    unwatched, watched = (playback.rebuild(offline.encode(recording, live=live)).beats for live in (False, True))
    assert len(watched) == len(unwatched)
