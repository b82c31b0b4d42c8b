"""`pulsetrain paper`: the core paper's tables and figures, beside ours."""

import argparse
import json
import sys
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", metavar="DIR", type=Path, required=True, help="has MIT-BIH 100, 102, 103 and 105")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument(
        "--output", metavar="DIR", type=Path, default="results", help="for the figures (default: results)"
    )
    parser.add_argument(
        "--threshold",
        choices=("percentile", "histogram"),
        default="percentile",
        help="the rule for p (default: percentile)",
    )


def run(args: argparse.Namespace) -> None:
    from threadpoolctl import threadpool_limits
    from tqdm import tqdm

    from pulsetrain_sim.paper.experiments import STEPS, Experiments
    from pulsetrain_sim.paper.presentation import describe, draw_figures

    with tqdm(total=STEPS, leave=False, disable=None) as bar, threadpool_limits(1):
        experiments = Experiments(args.data.expanduser(), args.threshold, bar.update)
        args.output.mkdir(parents=True, exist_ok=True)
        results = experiments.run()
    print(json.dumps(results) if args.json else describe(results))
    print("Figures:", *draw_figures(experiments, args.output), file=sys.stderr)
