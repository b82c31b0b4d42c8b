"""`pulsetrain encode`: a recording into a capture file."""

import argparse

from pulsetrain._cli._inputs import add_input_arguments, read_input
from pulsetrain._cli._outputs import check_writable
from pulsetrain._cli._quality import add_bound_argument, add_profile_arguments, add_quality_argument, paper_of


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a recording's path, or a record such as mitdb/100")
    parser.add_argument("output", metavar="OUTPUT", help="the capture file to write")
    add_quality_argument(parser)
    add_bound_argument(parser)
    add_profile_arguments(parser)
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    from pulsetrain_sim.measures import compression_ratio
    from pulsetrain_sim.node.offline import encode

    output, paper = check_writable(args.output, args.input), paper_of(args)
    recording = read_input(args, args.input)
    with tqdm(total=len(recording.mv), unit=" samples", unit_scale=True, leave=False, disable=None) as bar:
        capture = encode(recording, args.quality, progress=bar.update, bound_uv=args.bound, paper=paper)
    capture.save(output)
    ratio = compression_ratio(capture.messages, capture.signal)
    cost = f"CR {ratio:.2f} after the first 3 minutes" if ratio else "too short for a CR"
    print(f"{output}: {capture.samples:,} samples in {output.stat().st_size:,} bytes; {cost}")
