"""`pulsetrain analyze`: the sparse-recovery workbench."""

import argparse
import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pulsetrain._cli._browser import open_browser
from pulsetrain._cli._inputs import add_input_arguments
from pulsetrain._cli._outputs import check_writable
from pulsetrain._cli._signals import stops_as_interrupt
from pulsetrain_errors import InputError

if TYPE_CHECKING:
    from pulsetrain_workbench.arrays import Floats
    from pulsetrain_workbench.registry import Kind
    from pulsetrain_workbench.sources import Source
    from pulsetrain_workbench.trial import Choice, Trial

_COLUMNS = ("mse", "prd", "snr", "psnr", "l1", "gini", "seconds")
_USUAL = {
    "signal": ("basis-pursuit", "omp", "tv", "l1-tv1-tv2"),
    "image": ("radial-tv", "dct-tv", "douglas-rachford"),
    "channels": ("basis-pursuit", "l1-nuclear", "multi-structure"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    mode = parser.add_mutually_exclusive_group(required=True).add_argument
    mode("input", metavar="INPUT", nargs="?", help="a recording, an image, a built-in name, or sparse:COMPONENTS")
    mode("--list", action="store_true", help="list the methods, their parameters and the built-in inputs")
    mode("--web", action="store_true", help="open the workbench's page")
    mode("--reproduce", metavar="NAME", help="sparse-analyzer, reshaped-tv, multi-structural or all")
    add = parser.add_argument
    add("--method", metavar="NAME[:KEY=VALUE,...]", action="append", help="repeat it to compare (default: a few)")
    add("--sweep", action="store_true", help="try transforms, methods and shares, and recommend the best")
    add("--transform", help="default: each method's own")
    add("--sensing", help="samples, gaussian, bernoulli, fourier or pulse-train")
    add("--sigma", type=float, help="the Hermite scale in samples (default: that of least ℓ1)")
    add("--share", type=float, default=0.5, help="of the samples that are measured, from 0 to 1 (default 0.5)")
    add("--noise", type=float, default=0, help="added to y, as a share of its norm")
    add("--epsilon", type=float, default=0, help="the misfit allowed, as a share of ‖y‖")
    add("--seed", type=int, default=0)
    add("--start", type=int, default=0, help="the stretch's first sample")
    add("--length", type=int, help="its samples (default 512, or 0.2 s with --qrs)")
    add("--qrs", metavar="N", type=int, help="take the Nth QRS complex, less its baseline")
    add("--multichannel", metavar="C,C,...|all", help="recover these channels of the recording together")
    add("--json", action="store_true", help="print the results as JSON")
    add("--plot", metavar="FILE.png", help="draw the recoveries")
    add("--data", metavar="DIR", type=Path, help="recordings and images, for --web and --reproduce")
    add("--quick", action="store_true", help="a smaller run of --reproduce")
    add("--output", metavar="DIR", type=Path, default="results", help="for the plots of --reproduce (default: results)")
    add("--port", type=int, default=0, help="for --web (default: a free one)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.data and not args.data.is_dir():
        raise InputError(f"{args.data} is not a folder")
    (_list if args.list else _web if args.web else _reproduce if args.reproduce else _compare)(args)


def _list(args: argparse.Namespace) -> None:
    from pulsetrain_workbench.catalogue import methods
    from pulsetrain_workbench.sources import BUILT_IN

    for method in methods():
        print(f"{method.name} ({method.kind}): {method.summary}")
        print(
            f"  transforms: {', '.join(method.transforms) or 'none'}; "
            f"sensing: {', '.join(method.sensings) or method.own_sensing}"
        )
        for parameter in method.describe()["parameters"]:
            print(f"  {parameter['name']}={parameter['default']}  {parameter['help']}")
    print("Built-in inputs:", ", ".join(BUILT_IN))


def _web(args: argparse.Namespace) -> None:
    from pulsetrain_server.runner import temporary_server

    alone = temporary_server(live=False, roles="web", port=args.port, workbench_data=args.data)
    with stops_as_interrupt(), suppress(KeyboardInterrupt), alone as server:
        print(f"Workbench: {server.login_link()}?workbench")
        print("The link logs you in once. Ctrl-C stops it. Pulsetrain is not a certified medical device.", flush=True)
        if not args.no_browser:
            open_browser(f"{server.login_link()}?workbench")
        while True:
            time.sleep(1)


def _reproduce(args: argparse.Namespace) -> None:
    from threadpoolctl import threadpool_limits

    from pulsetrain_workbench.reproduce import EXPERIMENTS, GROUPS

    asked = args.reproduce.removesuffix("-recovery").removesuffix("-tool")
    if asked not in (*GROUPS, *EXPERIMENTS) or not args.data:
        raise InputError(f"--reproduce needs --data DIR, and one of {', '.join((*EXPERIMENTS, *GROUPS))}")
    args.output.mkdir(parents=True, exist_ok=True)
    results = {}
    for name in GROUPS.get(asked, (asked,)):
        print(f"Running {name}", file=sys.stderr)
        with threadpool_limits(1):
            report = EXPERIMENTS[name](args.data, args.quick)
        results[name] = {"data": report.data, "tables": report.tables, "claims": report.claims}
        for title, figure in report.figures.items():
            figure.savefig(args.output / f"{name}-{title}.png", dpi=110)
        if not args.json:
            print(f"== {name}\n{report.describe()}\n", flush=True)
    if args.json:
        print(json.dumps(results))
    print(f"Plots: {args.output}", file=sys.stderr)


def _compare(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from pulsetrain_recordings.formats.atomic import staged
    from pulsetrain_workbench import trial
    from pulsetrain_workbench.arrays import part_of
    from pulsetrain_workbench.drawing import draw
    from pulsetrain_workbench.registry import validated
    from pulsetrain_workbench.sweep import sweep

    plot = args.plot and check_writable(args.plot, args.input)
    source = _source(args)
    setup = validated(
        trial.Setup,
        {name: getattr(args, name) for name in trial.Setup.model_fields} | {"multichannel": bool(source.channels)},
    )
    x, whole = _stretch(args, source)
    with tqdm(total=100, bar_format="{percentage:3.0f}%|{bar}|", leave=False, disable=None) as bar:

        def progress(done: float) -> None:
            bar.update(int(100 * done) - bar.n)

        if args.sweep:
            trials, best, advice = sweep(x, setup, progress)
            trials.sort(key=lambda each: (round(each.share, 1), each.measures["prdn"]))
        else:
            choices, advice = _choices(args, trial.kind_of(x, setup.multichannel)), ""
            trials = [
                trial.run(x, setup, choice, whole, part_of(progress, at, len(choices)))
                for at, choice in enumerate(choices)
            ]
    results: dict[str, Any] = {"shape": x.shape, "trials": [each.summary() for each in trials]}
    print(
        json.dumps(results | ({"advice": advice} if advice else {}))
        if args.json
        else f"{_table(trials)}\n{advice}".strip()
    )
    if plot:
        with staged(plot) as temporary:
            draw(x, [best] if args.sweep else trials, source.channels).savefig(temporary, format="png", dpi=110)


def _source(args: argparse.Namespace) -> "Source":
    from pulsetrain_workbench import sources

    kind, _, components = args.input.partition(":")
    reading = {"unit": args.unit, "gain": args.gain, "minutes": args.minutes}
    if args.multichannel is not None:
        if args.channel is not None or kind == "sparse":
            raise InputError("--multichannel takes a recording, and names its channels in place of --channel")
        source = sources.load_channels(args.input, args.multichannel, args.fs, **reading)
    elif kind == "sparse" and components.isdecimal():
        source = sources.sparse_signal(args.length or 512, int(components), args.transform or "dct", args.seed)
    else:
        source = sources.load(args.input, args.channel, args.fs, **reading)
    for note in source.notes:
        print(f"{source.name}: {note}", file=sys.stderr)
    return source


def _stretch(args: argparse.Namespace, source: "Source") -> "tuple[Floats, tuple[Floats, int]]":
    whole, total = source.values, source.values.shape[-1]
    start, length = args.start, args.length or min(512, total)
    if whole.ndim == 2 and not source.channels:
        return whole, (whole, 0)
    if args.qrs is not None:
        peaks = source.qrs
        if not source.fs or not 1 <= args.qrs <= len(peaks):
            raise InputError(
                f"there is no QRS complex {args.qrs}: {len(peaks)} were found, which takes one ECG at 125 to 1,000 Hz"
            )
        length = args.length or round(0.2 * source.fs) | 1
        start = min(max(peaks[args.qrs - 1] - length // 2, 0), total - length)
    if not 0 <= start < start + length <= total:
        raise InputError(f"{source.name} has {total:,} samples: that stretch does not lie within them")
    x = whole[..., start : start + length]
    return (x if args.qrs is None else x - (x[0] + x[-1]) / 2), (whole, start)


def _choices(args: argparse.Namespace, kind: "Kind") -> "list[Choice]":
    from pulsetrain_workbench.catalogue import find_method
    from pulsetrain_workbench.registry import validated
    from pulsetrain_workbench.trial import Choice

    fitting = [
        name
        for name in _USUAL[kind]
        if args.transform in (None, *(find_method(name, kind).transforms or [args.transform]))
    ]
    choices = []
    for text in args.method or fitting:
        name, _, listed = text.partition(":")
        given = dict(pair.partition("=")[::2] for pair in listed.split(",") if pair)
        chosen = {key: given.pop(key, getattr(args, key)) for key in ("transform", "sensing", "sigma")}
        choices.append(validated(Choice, {"method": name, "parameters": given, **chosen}))
    if args.transform and not any(find_method(choice.method, kind).transforms for choice in choices):
        raise InputError(f"none of these methods uses the transform {args.transform!r}; --list shows which do")
    return choices


def _table(trials: "list[Trial]") -> str:
    lines = [f"{'method':17}{'transform':10}{'share':>6}" + "".join(f"{name:>10}" for name in _COLUMNS)]
    for each in trials:
        figures = "".join(f"{each.measures[name]:10.3g}" for name in _COLUMNS)
        lines.append(f"{each.method:17}{each.transform or '-':10}{each.share:6.0%}{figures}  {each.note}".rstrip())
    return "\n".join(lines)
