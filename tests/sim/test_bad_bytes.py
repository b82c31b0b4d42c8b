"""Damaged input is refused with our own error. The compiled parser checks no bounds, so that is checked here."""

import lzma
import os
import subprocess
import sys
from array import array
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pulsetrain
from pulsetrain_firmware.node import Node
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.decoding.decoder import decode
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim import capture as capture_file
from tests.fixtures import original_of_v2

KEY = bytes(range(32))
FIXTURE = Path(__file__).parents[1] / "fixtures" / "synthetic-v1.capture"
SECOND_FIXTURE = FIXTURE.with_stem("synthetic-v2")
EDITS = st.lists(st.tuples(st.integers(0, 1 << 20), st.integers(0, 255)), min_size=1, max_size=6)


@cache
def stored(file=FIXTURE):
    return pulsetrain.load_capture(file)


def edited(data, edits):
    data = bytearray(data)
    for place, value in edits:
        data[place % len(data)] = value
    return bytes(data)


class Kept(list):
    def put(self, boot, sequence, payload):
        self.append(wire.unseal(KEY, payload))

    def acknowledge(self, boot, sequence):
        self.append("freed")


def test_a_capture_of_format_1_still_opens():
    original = synthesize(200, [Event("ectopic", 0), Event("lead_off", 170, 2)], fs=125)
    rebuilt = pulsetrain.decode(stored())
    assert rebuilt.gaps == original.gaps
    np.testing.assert_allclose(rebuilt.mv[: 120 * 125], original.mv[: 120 * 125], atol=1e-6)
    assert 3 < max(window.prdn for window in pulsetrain.score(original, rebuilt).windows) <= 9
    assert {window.bound_uv for window in rebuilt.windows} == {0, None}


def test_a_capture_of_wire_format_2_still_opens():
    original, rebuilt = original_of_v2(), pulsetrain.decode(stored(SECOND_FIXTURE))
    assert (rebuilt.gaps, {window.bound_uv for window in rebuilt.windows}) == (original.gaps, {0, 100})
    assert 50 < pulsetrain.score(original, rebuilt).worst_error_uv <= 100


def mangle_messages(rounds):
    rng, refused = np.random.default_rng(0), 0
    signals = [
        (capture, data)
        for capture in (stored(), stored(SECOND_FIXTURE))
        for data in [data for data in capture.messages if wire.unpack(data).kind == wire.SIGNAL][-5:]
    ]
    for turn in range(rounds):
        capture, data = signals[rng.integers(len(signals))]
        if turn % 3:
            data = edited(data, rng.integers(0, (24 if turn % 3 == 1 else 9999, 256), (rng.integers(1, 4), 2)).tolist())
        else:
            data = (
                data[:24]
                + rng.choice([0, 255, *rng.integers(0, 256, turn % 5)], rng.integers(900)).astype("u1").tobytes()
            )
        try:
            message = wire.unpack(data)
            pieces = decode(message, capture.dictionaries.get(message.dictionary))
            assert sum(len(piece.mv) for piece in pieces) == message.count
            missing = sum(np.count_nonzero(~np.isfinite(piece.mv)) for piece in pieces)
            assert missing == sum(count for _, count in message.holes or ())
        except (wire.WireError, pulsetrain.InputError):
            refused += 1
    assert refused > rounds / 2


def test_no_message_makes_the_decoder_leave_its_arrays(tmp_path):
    checking = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = "from tests.sim.test_bad_bytes import mangle_messages; mangle_messages(20000)"
    done = subprocess.run([sys.executable, "-c", script], env=checking, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


@settings(max_examples=200)
@given(EDITS, st.booleans())
def test_a_damaged_capture_is_refused_or_decodes_to_its_length(tmp_path_factory, edits, inside):
    whole, head = FIXTURE.read_bytes(), len(capture_file.MAGIC) + 1
    near_start = [(place % 1200, value) for place, value in edits]
    damaged = whole[:head] + lzma.compress(edited(lzma.decompress(whole[head:]), near_start), preset=0)
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(damaged if inside else edited(whole, edits))
    with suppress(pulsetrain.InputError):
        capture = pulsetrain.load_capture(path)
        assert len(pulsetrain.decode(capture).mv) == capture.samples


@given(EDITS)
def test_a_damaged_dictionary_is_refused_or_usable(edits):
    with suppress(pulsetrain.InputError):
        assert np.isfinite(Dictionary.from_bytes(edited(stored().dictionaries[1].to_bytes(), edits)).axis_sums).all()


def running_node(outbox):
    node = Node(KEY, 1, stored().signal, bodies.Settings(1), outbox)
    node._training_until = 0
    samples = array("H", (synthesize(12, fs=125).counts(0, 1500).astype(int) + wire.SAMPLE_BIAS).tolist())
    return node, samples


@settings(max_examples=300)
@given(st.integers(0, 15), st.binary(max_size=40) | EDITS)
def test_no_command_stops_the_node_sending_its_samples(kind, body):
    if isinstance(body, list):
        kind, body = wire.DICTIONARY, edited(stored().dictionaries[1].for_node(), body)
    node, samples = running_node(sent := Kept())
    node.feed(samples, 0, 700)
    node.receive(wire.seal(KEY, wire.Message(kind, 1, 1, 1, body, dictionary=1)))
    node.feed(samples, 700, 800)
    node.flush()
    assert sum(message.count for message in sent if message != "freed" and message.kind == wire.SIGNAL) == 1500


def test_a_forged_altered_or_replayed_command_changes_nothing():
    node, _ = running_node(sent := Kept())

    def settings_command(sequence, quality, key=KEY, boot=1):
        return wire.seal(key, wire.Message(wire.SETTINGS, 1, boot, sequence, bodies.Settings(1, quality).pack()))

    old, new = settings_command(1, 250), settings_command(2, 20)
    assert node.receive(old)
    assert node.receive(new)
    later = settings_command(3, 250)
    flipped = [edited(later, [(place, later[place] ^ 1)]) for place in range(len(later))]
    forged_receipt = wire.seal(bytes(32), wire.Message(wire.ACK, 1, 1, 0))
    for payload in (
        old,
        new,
        settings_command(9, 250, bytes(32)),
        settings_command(9, 250, boot=2),
        forged_receipt,
        *flipped,
    ):
        assert not node.receive(payload)
    assert (node.settings.quality, sent) == (20, [])


def test_the_tag_is_standard_hmac():
    import hmac

    sealed = wire.seal(KEY, wire.Message(wire.ACK, 1, 2, 300))
    assert sealed == bytes([0x18, 1, 2, 0xAC, 2]) + hmac.digest(KEY, sealed[:-8], "sha256")[:8]


def test_a_newer_format_is_named(tmp_path):
    (tmp_path / "new").write_bytes(capture_file.MAGIC + b"\x02")
    with pytest.raises(pulsetrain.InputError, match="format 2"):
        pulsetrain.load_capture(tmp_path / "new")
    with pytest.raises(wire.WireError, match="format 3"):
        wire.unpack(b"\x38\1\1\1")


def test_a_second_lead_is_not_taken_for_the_first():
    first = wire.pack(wire.Message(wire.SIGNAL, 1, 1, 1, dictionary=1, bound_uv=100))
    assert wire.unpack(first).bound_uv == 100
    with pytest.raises(wire.WireError, match="first lead"):
        wire.unpack(first[:-1] + bytes([first[-1] | 0x80]))
