"""`pulsetrain replay`: one recording through a simulated node, a broker and a server."""

import argparse
import json
import math
import sys
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

from pulsetrain._cli._inputs import add_input_arguments, read_input
from pulsetrain._cli._outputs import check_writable
from pulsetrain._cli._quality import add_bound_argument, add_profile_arguments, add_quality_argument, paper_of
from pulsetrain._cli._signals import stops_as_interrupt
from pulsetrain_errors import InputError, PulsetrainError

if TYPE_CHECKING:
    from pulsetrain_sim.api_client import ApiClient

SLOWEST = 0.1
LONGEST_PAPER_S = 7200  # every frame is fetched whole, to be scored


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a recording's path, or a PhysioNet record such as mitdb/100")
    parser.add_argument(
        "--speed", metavar="X|max", type=_speed, help="times real time (default: max, or 1 with --server)"
    )
    parser.add_argument(
        "--runtime",
        choices=("cpython", "micropython"),
        default="cpython",
        help="what runs the node's firmware (default: cpython)",
    )
    parser.add_argument(
        "--server",
        metavar="URL",
        help="a running server; an admin's token comes from $PULSETRAIN_TOKEN (default: a temporary server)",
    )
    parser.add_argument(
        "--export", metavar="FILE", help="write the rebuilt ECG: .npy, .csv, .edf, .hea, .json, .dcm or .ecg"
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    add_quality_argument(parser)
    add_bound_argument(parser)
    add_profile_arguments(parser)
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    with stops_as_interrupt():
        _replay(args)


def _replay(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from pulsetrain_recordings import formats
    from pulsetrain_recordings.formats.resampling import at_source_rate
    from pulsetrain_sim.measures import SETTLING_S
    from pulsetrain_sim.node.feeding import signal_format
    from pulsetrain_sim.node.process import Playing, interpreter
    from pulsetrain_sim.replay.play import replay
    from pulsetrain_sim.replay.report import describe, paper_report, report

    # Whatever can be refused is refused before a server starts or gets a patient.
    interpreter(args.runtime)
    paper = paper_of(args)
    if args.export:
        formats.check_output(check_writable(args.export, args.input))
    recording = read_input(args, args.input)
    signal_format(recording)
    if paper and not SETTLING_S + 5 < recording.seconds <= LONGEST_PAPER_S:
        raise InputError("the paper profile is measured after 3 minutes: give a recording of more, up to 2 hours")

    speed = float(bool(args.server)) if args.speed is None else args.speed
    with ExitStack() as stack:
        client = _connect(args.server, stack)
        layout = "{desc}: {percentage:3.0f}%|{bar}| {n:,}/{total:,} s [{elapsed}<{remaining}]"
        terminal = sys.stderr.isatty()
        bar = tqdm(
            desc=recording.name,
            total=math.ceil(recording.seconds),
            bar_format=layout,
            mininterval=0.1 if terminal else 10,
        )
        with bar:
            replayed = replay(
                recording,
                client,
                args.quality,
                Playing(args.runtime, speed),
                lambda played: bar.update(math.ceil(played / recording.fs) - bar.n),
                args.bound,
                paper,
            )
    figures = report(recording, replayed, args.quality, args.runtime)
    if paper:
        figures |= paper_report(recording, replayed, paper)
    if args.export:
        formats.write(at_source_rate(replayed.rebuilt), args.export)
    print(json.dumps(figures, indent=2) if args.json else describe(figures))
    if figures.get("samples_lost"):
        raise PulsetrainError(f"{figures['samples_lost']:,} samples did not come back from the server")


def _connect(url: str | None, stack: ExitStack) -> "ApiClient":
    from pulsetrain._remote import connect
    from pulsetrain_sim.api_client import ApiClient

    if url is None:
        from pulsetrain_server.runner import temporary_server

        server = stack.enter_context(temporary_server())
        return stack.enter_context(closing(ApiClient(server.url, server.token)))

    return stack.enter_context(closing(connect(url)))


def _speed(text: str) -> float:
    if text.lower() == "max":
        return 0.0
    with suppress(ValueError):
        if SLOWEST <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"give max or a number from {SLOWEST} up, not {text!r}")
