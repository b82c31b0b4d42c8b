"""The rhythm analysis on one core, beside decoding. Run: python -m benchmarks.rhythm RECORD..."""

import sys
from functools import partial

import pulsetrain
from benchmarks.timing import best_seconds
from pulsetrain_reconstructor.rhythm.analysis import Analysis
from pulsetrain_reconstructor.rhythm.findings import analyse
from pulsetrain_recordings.recording import Recording

_MESSAGE_S = 30


def as_a_worker(recording: Recording) -> None:
    """A message at a time, with the state stored and loaded between them."""
    state, length = Analysis(recording.fs).to_bytes(), round(_MESSAGE_S * recording.fs)
    for first in range(0, len(recording.mv), length):
        analysis = Analysis.from_bytes(state)
        assert analysis and recording.beats is not None
        analysis.feed(recording.mv[first : first + length], recording.beats)
        state = analysis.to_bytes()


def main() -> None:
    originals = [pulsetrain.read(path) for path in sys.argv[1:]]
    captures = list(map(pulsetrain.encode, originals))
    rebuilt = list(map(pulsetrain.decode, captures))
    work = {
        "decoding": (pulsetrain.decode, captures),
        "the analysis": (lambda each: analyse(each.mv, each.beats, each.fs), rebuilt),
        "as a worker runs it": (as_a_worker, rebuilt),
        "a recording, with its beat detection and summary": (pulsetrain.rhythm, originals),
    }
    times = best_seconds({name: partial(lambda do, on: list(map(do, on)), *task) for name, task in work.items()}, 3)
    seconds = sum(recording.seconds for recording in originals)
    for name, taken in times.items():
        print(f"{name}: {seconds / taken:,.0f}× real time, {times['decoding'] / taken:.2f}× the speed of decoding")


if __name__ == "__main__":
    main()
