"""How soon a node that nobody watches sends a dangerous rhythm. Run: python -m benchmarks.urgency FOLDER...

The folders hold annotated WFDB records. A delay runs from a labelled onset until the node has sent 8 s of it, or
for a ventricular run 3 s past its third beat. Onsets during training count too.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

import pulsetrain
from pulsetrain_firmware.protocol import wire
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node import offline
from pulsetrain_sim.node.accelerate import accelerate
from pulsetrain_sim.node.feeding import signal_format, stretches

LIMIT_S = 14
_RHYTHMS = {"(VF": "vf", "(VFL": "vf", "(VT": "vt", "(ASYS": "asystole"}
_BEATS = set("NLRBAaJSVrFejnE/fQ?")
_THREE_BEATS_S = 1.2  # at 100 bpm


def departures(recording: pulsetrain.Recording) -> tuple[list[float], list[float]]:
    """For each message, how far it reaches and when it left, in seconds."""
    accelerate()
    capture = Capture(signal_format(recording), len(recording.mv))
    session, reached, left = offline.Session(capture, wire.DEFAULT_QUALITY), [], []
    for count, samples, cause in stretches(recording, round(recording.fs / 4)):
        known = len(capture.messages)
        if samples is None:
            session.node.gap(count, cause)
        else:
            session.node.feed(samples, 0, count)
        session.answer()
        for message in map(wire.unpack, capture.messages[known:]):
            if message.kind in (wire.SIGNAL, wire.GAP):
                reached.append((message.first + message.count) / recording.fs)
                left.append(session.node.position / recording.fs)
    return reached, left


def onsets(header: Path) -> Iterator[tuple[str, float, float]]:
    """The kind, when it begins, and how far the server must have the signal."""
    labels = wfdb.rdann(str(header.with_suffix("")), "atr")
    marks = list(zip(labels.sample / labels.fs, labels.symbol, labels.aux_note, strict=True))
    beats = [(at, symbol) for at, symbol, _ in marks if symbol in _BEATS]
    for at, symbol, note in marks:
        # Where beats are labelled, so are the bounds of fibrillation and each beat of a run.
        kind = "vf" if symbol == "[" else None if beats else _RHYTHMS.get(note.rstrip("\0"))
        if kind:
            yield kind, at, at + (_THREE_BEATS_S + 3 if kind == "vt" else 8)
    running = False
    for (first, one), (_, two), (third, three) in zip(beats, beats[1:], beats[2:], strict=False):
        ventricular = one == two == three == "V"
        running &= ventricular
        if ventricular and not running and third - first < _THREE_BEATS_S:
            running = True
            yield "vt", first, third + 3


def delays(header: Path) -> Iterator[tuple[str, float]]:
    if found := list(onsets(header)):
        recording = pulsetrain.read(header)
        reached, left = departures(recording)
        left.append(recording.seconds)  # what is still unsent then has waited at least so long
        for kind, onset, needed in found:
            if onset + LIMIT_S < recording.seconds:
                yield kind, left[np.searchsorted(reached, needed)] - onset


def main() -> None:
    for folder in map(Path, sys.argv[1:]):
        kinds = defaultdict(list)
        for header in sorted(folder.glob("*.hea")):
            for kind, delay in delays(header):
                kinds[kind].append(delay)
        for kind, found in kinds.items():
            timely = f"{sum(delay <= LIMIT_S for delay in found)} of {len(found)} within {LIMIT_S} s"
            print(f"{folder.name} {kind}: {timely}, median {np.median(found):.1f} s, longest {max(found):.1f} s")


if __name__ == "__main__":
    main()
