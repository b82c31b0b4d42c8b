"""The check measurements catch a trace that is wrong, whatever the node claims."""

import numpy as np
import pytest

import pulsetrain
from pulsetrain_firmware import node
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding import decoder
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim import measures


@pytest.fixture
def faulty_decoder(monkeypatch):
    """Adds a wave that was never there to every compressed block."""
    recover = decoder.recover

    def inventing(block, dictionary):
        values = recover(block, dictionary)
        return values + np.float32(120) * np.sin(np.arange(len(values), dtype=np.float32) / 9)

    monkeypatch.setattr(decoder, "recover", inventing)


def test_a_wrong_trace_is_refined_until_it_is_right(faulty_decoder):
    original = synthesize(180)
    capture = pulsetrain.encode(original)
    rebuilt = pulsetrain.decode(capture)
    assert wire.REFINED in {wire.unpack(data).kind for data in capture.messages}
    assert all(measures.passes(window, 90) for window in measures.true_windows(original, rebuilt))
    assert not any(window.flagged for window in rebuilt.windows)


def test_what_cannot_be_refined_is_flagged_in_every_export(faulty_decoder, monkeypatch, tmp_path):
    monkeypatch.setattr(node.Node, "_refine", lambda *_: None)
    rebuilt = pulsetrain.decode(pulsetrain.encode(synthesize(180)))
    assert [window.flagged for window in rebuilt.windows] == [False] * 12 + [True] * 6
    for name in ("a.edf", "a.hea", "a.csv"):
        pulsetrain.write(rebuilt, tmp_path / name)
        assert sum(window.flagged for window in pulsetrain.read(tmp_path / name).windows) == 6
