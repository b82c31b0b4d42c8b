"""The paper profile between the firmware and the reconstructor."""

from array import array
from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest

import pulsetrain
from pulsetrain_firmware.codec.history import SHORTEST_RING
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.paper.learned import PaperDictionary, load_dictionary
from pulsetrain_reconstructor.paper.parsing import parse
from pulsetrain_reconstructor.paper.profiles import decode
from pulsetrain_reconstructor.paper.sensing import pulse_train
from pulsetrain_reconstructor.paper.settings import Recipe
from pulsetrain_recordings.recording import Gap
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.node.feeding import signal_format, stretches

EVENTS = [Event("ectopic", 0), Event("pause", 150, 6), Event("rate", 175, 15, 32), Event("lead_off", 200, 3)]
RECORDING = synthesize(240, EVENTS, fs=250)
KEY = bytes(32)


@cache
def captured(**options):
    return pulsetrain.encode(RECORDING, profile="paper", **options)


class Sent(list):
    def put(self, boot, sequence, payload):
        self.append(wire.unseal(KEY, payload))


def sent_by_node(recording, ratio, ring=SHORTEST_RING, watched=False):
    sent, settings = Sent(), bodies.Settings(1, paper=Recipe(ratio, 0, 0).pack())
    node = Node(KEY, 1, signal_format(recording), settings, sent, ring_samples=ring)
    for sequence, (kind, seconds) in enumerate([(wire.TRAIN, 0), (wire.WATCH, 600 * watched)], 1):
        assert node.receive(wire.seal(KEY, wire.Message(kind, 1, 1, sequence, bodies.pack_number(seconds))))
    for count, samples, cause in stretches(recording, 100):
        node.gap(count, cause) if samples is None else node.feed(array("H", samples), 0, count)
    node.flush()
    return sent


def awkward(kind):
    rng = np.random.default_rng(1)
    if kind == "stalls":
        recording, holes = synthesize(40, fs=250), [Gap(at, 5, "sampler overrun") for at in (2000, 2300, 6000)]
        mv = recording.mv.copy()
        for first, count, _ in holes:
            mv[first : first + count] = np.nan
        return replace(recording, mv=mv, gaps=tuple(holes))
    if kind == "full scale":
        return pulsetrain.Recording(
            (synthesize(30, fs=250).mv * 40 + rng.normal(0, 3, 7500)).clip(-32, 32), 250, gain=1000
        )
    events = [Event("pause", 8, 14), Event("rate", 25, 12, 30), Event("ventricular_fibrillation", 40, 12)]
    return synthesize(65, [*events, Event("lead_off", 56, 2)], fs=kind)


@pytest.mark.parametrize(
    ("kind", "ratio", "watched"),
    [
        (250, 2, False),
        (250, 10, True),
        (125, 32, False),
        (1000, 7, False),
        ("stalls", 8, False),
        ("full scale", 3, False),
    ],
)
def test_the_node_sends_the_papers_y_and_p_and_every_other_sample_exactly(kind, ratio, watched):
    recording = awkward(kind)
    signal, counts = signal_format(recording), recording.counts(0, len(recording.mv)).astype(int) - recording.zero
    sent = sent_by_node(recording, ratio, max(SHORTEST_RING, round(13.3 * recording.fs)), watched)
    assert [each.first for each in sent] == [0, *np.cumsum([each.count for each in sent])[:-1]]
    assert sum(each.count for each in sent) == len(counts)
    frames = 0
    for message in sent:
        if message.kind == wire.SIGNAL:
            exact = np.concatenate([piece.mv for piece in decode(message, signal, None)[0]])
            np.testing.assert_allclose(exact, recording.mv[message.first :][: message.count], atol=0.6 / recording.gain)
        elif message.kind == wire.FRAMES:
            starts, pulses, y, _ = parse(message, signal).sensed
            for start, p, measured in zip(starts, pulses, y, strict=True):
                frame = counts[start : start + 512].astype(float)
                np.testing.assert_array_equal(p, pulse_train(frame))
                matrix = np.array([np.roll(p, row * ratio) for row in range(512 // ratio)])
                np.testing.assert_array_equal(np.rint(measured * recording.gain), matrix @ frame)
            frames += len(starts)
    assert frames > 20


def test_a_node_with_no_memory_for_frames_goes_on_in_the_stream_profile(monkeypatch):
    monkeypatch.setattr("pulsetrain_firmware.paper.zeros", Mock(side_effect=MemoryError))
    sent = sent_by_node(synthesize(25, fs=250), 8)
    assert ({each.kind for each in sent}, sum(each.count for each in sent)) == ({wire.SIGNAL}, 25 * 250)


@pytest.mark.parametrize(
    "options", [{}, {"ratio": 4, "dictionary": "psi1", "decoder": "plain"}, {"ratio": 10, "dictionary": "psi3"}]
)
def test_the_trace_has_every_sample_and_a_true_estimate_but_no_bound(options, tmp_path):
    captured(**options).save(tmp_path / "capture")
    rebuilt = pulsetrain.decode(tmp_path / "capture")
    np.testing.assert_array_equal(np.isnan(rebuilt.mv), np.isnan(RECORDING.mv))
    np.testing.assert_allclose(rebuilt.mv[152 * 250 : 154 * 250], RECORDING.mv[152 * 250 : 154 * 250], atol=1e-6)
    assert rebuilt.beats == pytest.approx(RECORDING.beats, abs=0.15 * 250)
    later = [window for window in rebuilt.windows if window.start_s >= 120 and not window.exact]
    true = {window.start_s: window.prd for window in pulsetrain.score(RECORDING, rebuilt).windows}
    assert len(later) >= 10 and {window.bound_uv for window in later} == {None}
    assert np.median([window.prd / true[window.start_s] for window in later]) == pytest.approx(1, abs=0.15)
    assert np.median([true[window.start_s] for window in later]) < 25


def test_the_real_ratio_and_the_papers_prd_on_record_105(data):
    recording = pulsetrain.read(data / "mitdb/105", minutes=6)
    score = pulsetrain.score(recording, pulsetrain.encode(recording, profile="paper", ratio=8))
    assert score.cr > 3 and np.mean([window.prd for window in score.windows[18:]]) < 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"profile": "paper", "ratio": 1}, "from 2 to 32"),
        ({"profile": "paper", "ratio": 2.5}, "whole number"),
        ({"profile": "paper", "dictionary": "psi4"}, "psi1, psi2, psi3"),
        ({"profile": "paper", "quality": "lossless"}, "cannot be lossless"),
        ({"profile": "wavelet"}, "stream, paper"),
        ({"ratio": 8}, "goes with the paper profile"),
    ],
)
def test_wrong_settings_are_named(options, cause):
    with pytest.raises(pulsetrain.InputError, match=cause):
        pulsetrain.encode(RECORDING, **options)


def test_damaged_frames_and_dictionaries_are_refused_or_give_finite_samples():
    capture, rng, refused = captured(), np.random.default_rng(0), 0
    message = next(each for each in map(wire.unpack, capture.messages) if each.kind == wire.FRAMES)
    dictionary, body = capture.dictionaries[message.dictionary], message.body
    assert isinstance(dictionary, PaperDictionary)
    for trial in range(150):
        damaged = bytearray(body[: rng.integers(len(body))] if trial % 3 == 0 else body)
        for at in rng.integers(len(damaged), size=2) if damaged and trial % 3 else ():
            damaged[at if trial % 2 else at % 40] ^= 1 + rng.integers(255)
        message.body = bytes(damaged)
        try:
            assert all(np.isfinite(piece.mv).all() for piece in decode(message, capture.signal, dictionary)[0])
        except pulsetrain.InputError:
            refused += 1
    assert refused > 120
    for damaged in (dictionary.stored[:-9], dictionary.stored[:9] + b"\xff" * 4 + dictionary.stored[13:]):
        with pytest.raises(pulsetrain.InputError, match="damaged"):
            load_dictionary(damaged)
