"""`pulsetrain evaluate`: compression, quality and rhythm analysis on recordings."""

import argparse
import json
import os
import signal
import sys
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrain._cli._inputs import add_input_arguments, read_input
from pulsetrain._cli._outputs import check_writable
from pulsetrain._cli._quality import add_bound_argument, add_profile_arguments, add_quality_argument
from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_errors.extras import require_extra
from pulsetrain_firmware.protocol.wire import DEFAULT_QUALITY
from pulsetrain_reconstructor.paper.settings import chosen

if TYPE_CHECKING:
    from pulsetrain_sim.evaluation.rhythm_table import RhythmScore
    from pulsetrain_sim.evaluation.tally import Tally


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", metavar="INPUT", nargs="+", help="recordings, or folders of them")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--html", metavar="FILE", help="the report with plots (default: results/evaluation.html)")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="leave out the other qualities, coders, the live CR and, without --cr, the paper profile",
    )
    parser.add_argument("--jobs", metavar="N", type=int, default=os.cpu_count(), help="processes (default: every core)")
    add_quality_argument(parser)
    add_bound_argument(parser)
    add_profile_arguments(parser, with_profile=False)
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from pulsetrain_recordings.formats.atomic import staged
    from pulsetrain_sim.evaluation.presentation import as_html, describe
    from pulsetrain_sim.evaluation.rhythm_table import by_database
    from pulsetrain_sim.evaluation.tally import Tally

    if not args.quick:
        require_extra("evaluate")
    args.paper = chosen("paper", DEFAULT_QUALITY, args.cr, args.dictionary, args.decoder)
    if args.quick and not (args.cr or args.dictionary or args.decoder):
        args.paper = None
    paths = [path for name in args.inputs for path in _recordings(name)]
    if args.jobs < 1:
        raise InputError("--jobs must be at least 1")
    report = check_writable(args.html, *paths) if args.html else Path("results", "evaluation.html")
    os.environ.update(OPENBLAS_NUM_THREADS="1", PYTHONSAFEPATH="1")  # for the processes below
    with get_context("spawn").Pool(min(args.jobs, len(paths)), signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        outcomes = pool.imap(partial(_tally, args), paths)
        found = list(tqdm(outcomes, total=len(paths), unit="record", mininterval=0.1 if sys.stderr.isatty() else 10))
    failures, scored = [each for each in found if isinstance(each, str)], [e for e in found if not isinstance(e, str)]
    tallies = [each for each, _ in scored if each]
    if scored:
        pooled = Tally("all")
        for each in tallies:
            pooled.add(each)
        results = {
            "quality": args.quality / 10,
            "paper": args.paper and args.paper._asdict(),
            "records": [each.figures() for each in tallies],
            "pooled": pooled.figures(),
            "rhythm": by_database(each for _, each in scored if each),
        }
        print(json.dumps(results | {"failed": failures}) if args.json else describe(results))
        report.parent.mkdir(exist_ok=True)
        with staged(report) as temporary:
            temporary.write_text(as_html(results), "utf-8")
        print(f"Report: {report}", file=sys.stderr)
    if failures:
        raise PulsetrainError("; ".join(failures))


def _recordings(name: str) -> list[str]:
    from pulsetrain_recordings.formats import SUFFIXES

    folder = Path(name).expanduser()
    if not folder.is_dir():
        return [name]
    files = [
        file for file in sorted(folder.iterdir()) if file.suffix.lower() in SUFFIXES and not file.name.startswith(".")
    ]
    files = [file for file in files if file.suffix == ".hea" or not file.with_suffix(".hea").exists()]
    if not files:
        raise InputError(f"{name}: this folder holds no recordings")
    return list(map(str, files))


def _tally(args: argparse.Namespace, path: str) -> "tuple[Tally | None, RhythmScore | None] | str":
    """One bad file must not cost the others' results, so its error comes back as text."""
    from pulsetrain_sim.evaluation.labels import read_labels
    from pulsetrain_sim.evaluation.rhythm import score_times
    from pulsetrain_sim.evaluation.rhythm_table import RhythmScore
    from pulsetrain_sim.evaluation.tally import tally

    try:
        file = _located(path)
        name = file.resolve().parent.name, file.stem
        if counts := score_times(file):
            return None, RhythmScore(*name, counts, None)
        recording = read_input(args, path)
        result = tally(recording, read_labels(file, recording.fs), args.quality, not args.quick, args.bound, args.paper)
        return result, RhythmScore(*name, *result.rhythm) if result.rhythm else None
    except PulsetrainError as error:
        return str(error)


def _located(path: str) -> Path:
    from pulsetrain_recordings.formats.reading import locate

    try:
        return locate(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
