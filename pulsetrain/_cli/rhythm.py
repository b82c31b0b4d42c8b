"""`pulsetrain rhythm`: beat classes, episodes and a summary of a recording or capture."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrain._cli._inputs import add_input_arguments, read_input
from pulsetrain._cli._outputs import check_writable
from pulsetrain_errors import InputError

if TYPE_CHECKING:
    from pulsetrain_reconstructor.rhythm.findings import Findings
    from pulsetrain_recordings.recording import Recording


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a recording, or a capture from `pulsetrain encode`")
    parser.add_argument("--json", action="store_true", help="print every beat and episode, and the summary, as JSON")
    parser.add_argument("--report", metavar="FILE.html", help="also write a Holter report, to read or print")
    parser.add_argument(
        "--beats",
        metavar="EXT",
        help="take beat times, never labels, from the WFDB annotation file with this extension; no signal is needed",
    )
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from pulsetrain._cli._rhythm_text import describe
    from pulsetrain._rhythm import presented

    report = None if args.report is None else check_writable(args.report, args.input)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {report}: a report is an .html file, which a browser prints to PDF")
    recording, found = _analyse(args)
    if report:
        from pulsetrain._cli._rhythm_report import write

        write(report, Path(args.input).stem, recording, found)
        print(f"Wrote {report}", file=sys.stderr)
    result = presented(found)
    if args.json:
        beats = [{"t_s": round(t_s, 4), "label": label, "group": group} for t_s, label, group in result.beats]
        episodes = [episode._asdict() for episode in result.episodes]
        print(json.dumps({"beats": beats, "episodes": episodes, "summary": asdict(result.summary)}))
    else:
        title = f"{recording.name}, {recording.channel}" if recording else f"{Path(args.input).stem}, beat times alone"
        print(describe(title, result.summary, result.episodes))


def _analyse(args: argparse.Namespace) -> "tuple[Recording | None, Findings]":
    from pulsetrain._rhythm import findings_of, prepared
    from pulsetrain_reconstructor.rhythm.findings import analyse_times
    from pulsetrain_recordings.formats.wfdb_beats import read_beats
    from pulsetrain_sim.capture import Capture, is_capture

    path, beats_s = Path(args.input).expanduser(), None
    if args.beats is not None:
        samples, fs, has_signal = read_beats(path, args.beats, args.fs, args.minutes)
        if not has_signal:
            print(f"{path.stem}: there is no signal file, so only the intervals are analysed", file=sys.stderr)
            return None, analyse_times(samples, fs)
        beats_s = samples / fs
    if is_capture(path):
        if given := [name for name in ("channel", "minutes", "fs", "unit", "gain") if getattr(args, name) is not None]:
            raise InputError(f"--{given[0]} is for recordings, and {path} is a capture")
        recording = prepared(Capture.load(path), beats_s)
    else:
        recording = prepared(read_input(args, args.input), beats_s)
    return recording, findings_of(recording)
