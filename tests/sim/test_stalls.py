"""A stalled processor leaves a hole: marked and never drawn, at the cost of no message and no beat."""

from dataclasses import replace

import numpy as np
import pytest

import pulsetrain
from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.storage.losses import Losses
from pulsetrain_recordings.recording import Gap
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim import playback
from pulsetrain_sim.node import offline

KEY = bytes(32)
SIGNAL = wire.SignalFormat(250_000, 200_000, 0, 12)


def stalled(recording, ms, every_s):
    length, mv = round(ms * recording.fs / 1000), recording.mv.copy()
    firsts = np.arange(recording.fs, len(mv) - recording.fs, every_s * recording.fs).astype(int).tolist()
    for first in firsts:
        mv[first : first + length] = np.nan
    return replace(recording, mv=mv, gaps=tuple(Gap(first, length, "sampler overrun") for first in firsts))


def uplinks(capture):
    return [message for message in map(wire.unpack, capture.messages) if message.kind < wire.ACK]


@pytest.mark.parametrize(("ms", "every_s"), [(4, 0.6), (22, 2), (100, 2)])
def test_holes_stay_marked_and_cost_no_message(ms, every_s):
    clean = synthesize(300, fs=250)
    recording = stalled(clean, ms, every_s)
    capture = offline.encode(recording)
    rebuilt = playback.rebuild(capture)
    assert rebuilt.gaps == recording.gaps
    assert len(uplinks(capture)) == len(uplinks(offline.encode(clean)))
    assert max(window.prdn for window in pulsetrain.score(recording, rebuilt).windows) <= 9


@pytest.mark.parametrize("record", ["100", "208"])
def test_a_collection_every_two_seconds_costs_few_beats_and_bytes(data, record):
    clean = pulsetrain.read(data / "mitdb" / record).head(360 * 600)
    captures = offline.encode(clean), offline.encode(stalled(clean, 22, 2))
    whole, holed = (playback.rebuild(capture).beats for capture in captures)
    assert np.mean(np.abs(whole[:, None] - holed).min(axis=1) < 54) > 0.995
    assert len(holed) <= 1.005 * len(whole)
    sizes = [sum(len(wire.pack(each)) for each in uplinks(capture) if each.dictionary) for capture in captures]
    assert sizes[1] < 1.4 * sizes[0]


@pytest.mark.parametrize(("ms", "every_s"), [(104, 2), (60, 0.1), (4, 0.02)])
def test_long_or_crowded_stalls_are_true_gaps(ms, every_s):
    recording = stalled(synthesize(30, fs=250), ms, every_s)
    capture = offline.encode(recording)
    assert playback.rebuild(capture).gaps == recording.gaps
    assert any(message.kind == wire.GAP for message in uplinks(capture))
    bridged = sum(count for message in uplinks(capture) for _, count in message.holes or ())
    assert bridged <= np.isfinite(recording.mv).sum() / 4


def test_a_recording_that_ends_in_a_stall_accounts_for_it():
    mv = synthesize(5, fs=250).mv.copy()
    mv[-3:] = np.nan
    recording = pulsetrain.Recording(mv, 250, gain=200, gaps=(Gap(1247, 3, "sampler overrun"),))
    assert playback.rebuild(offline.encode(recording)).gaps == recording.gaps


def message_with(holes, kind=wire.SIGNAL, bound_uv=100):
    return wire.Message(kind, 1, 2, 3, b"\xee", 1000, 2500, dictionary=1, holes=holes, bound_uv=bound_uv)


def test_the_envelopes_of_both_formats():
    assert wire.pack(message_with(None, bound_uv=0)).hex(" ") == "10 01 02 03 00 5a e8 07 c4 13 01 ee"
    assert wire.pack(message_with(None)).hex(" ") == "20 01 02 03 00 5a e8 07 c4 13 01 32 ee"
    data = wire.pack(message_with([(1010, 5), (1215, 1)]))
    assert data.hex(" ") == "20 01 02 03 00 5a e8 07 c4 13 01 72 02 0a 05 c8 01 01 ee"
    assert (wire.unpack(data).holes, wire.unpack(data).body) == ([(1010, 5), (1215, 1)], b"\xee")


@pytest.mark.parametrize(
    "message",
    [
        message_with([(3499, 2)]),
        message_with([(1010, 0)]),
        message_with([(1000 + 2 * at, 1) for at in range(129)]),
        message_with([(1010, 5)], wire.GAP),
    ],
)
def test_impossible_holes_are_refused(message):
    with pytest.raises(wire.WireError, match=r"hole|only for the signal"):
        wire.unpack(wire.pack(message))


def test_a_dropped_message_with_every_hole_still_leaves_its_gap():
    losses = Losses(KEY, SIGNAL)
    message = message_with([(1000 + 400 * at, 25) for at in range(wire.MAX_HOLES)])
    message.count, message.body = 60_000, bytes(2000)
    losses.add(wire.seal(KEY, message))
    (gap,) = [wire.unseal(KEY, payload) for payload in losses.payloads()]
    assert (gap.kind, gap.first, gap.count, gap.holes) == (wire.GAP, 1000, 60_000, None)
