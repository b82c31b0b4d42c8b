"""`pulsetrain decode`: the ECG that a capture file holds."""

import argparse
import json
import sys
from typing import TYPE_CHECKING, Any

from pulsetrain._cli._outputs import check_writable

if TYPE_CHECKING:
    from pulsetrain_recordings.recording import Recording


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE", help="a file made by `pulsetrain encode`")
    parser.add_argument("output", metavar="OUTPUT", help="the rebuilt ECG: .npy, .csv, .edf, .hea, .json, .dcm or .ecg")
    parser.add_argument("--report", metavar="FILE.json", help="write each window's quality, beats and gaps")


def run(args: argparse.Namespace) -> None:
    from pulsetrain._rhythm import rhythm
    from pulsetrain_recordings import formats
    from pulsetrain_recordings.formats.atomic import staged
    from pulsetrain_recordings.formats.resampling import at_source_rate
    from pulsetrain_sim.capture import Capture
    from pulsetrain_sim.playback import rebuild

    formats.check_output(output := check_writable(args.output, args.capture))
    report = args.report and check_writable(args.report, args.capture, args.output)
    recording = at_source_rate(rebuild(capture := Capture.load(args.capture)))
    annotated = output.suffix.lower() in (".hea", ".edf")
    formats.write(rhythm(capture).annotate(recording) if annotated else recording, args.output)
    if report:
        with staged(report) as temporary:
            temporary.write_text(json.dumps(_report(recording)) + "\n")
    print(f"{args.output}: {len(recording.mv):,} samples at {recording.fs:g} Hz; gaps: {len(recording.gaps)}")
    if flagged := [window.start_s for window in recording.windows if window.flagged]:
        print(f"flagged: {len(flagged)} windows miss their quality, from {flagged[0]:g} s", file=sys.stderr)


def _report(recording: "Recording") -> dict[str, Any]:
    fs = recording.fs
    return {
        "fs": fs,
        "samples": len(recording.mv),
        "synthetic": recording.synthetic,
        "windows": [window._asdict() | {"bound_uv": window.bound_uv} for window in recording.windows],
        "beats_s": [] if recording.beats is None else (recording.beats / fs).round(4).tolist(),
        "gaps": [{"start_s": gap.first / fs, "seconds": gap.count / fs, "cause": gap.cause} for gap in recording.gaps],
    }
