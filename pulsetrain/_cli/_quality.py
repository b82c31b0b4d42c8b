"""The flags that say how to compress."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import get_args

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol.wire import DEFAULT_QUALITY, MAX_BOUND_UV
from pulsetrain_reconstructor.decoding.target import wire_bound, wire_quality
from pulsetrain_reconstructor.paper.settings import Decoder, Paper, Profile, Psi, chosen


def add_quality_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--quality",
        metavar="PRDN|lossless",
        type=partial(_checked, wire_quality),
        default=DEFAULT_QUALITY,
        help="the most PRDN that any ten seconds may have, in per cent (default 9)",
    )


def add_bound_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bound",
        metavar="MICROVOLTS",
        type=partial(_checked, wire_bound),
        default=MAX_BOUND_UV,
        help="the most that any one sample may be off, from 10 to 100 (default 100, and less at a finer quality)",
    )


def add_profile_arguments(parser: argparse.ArgumentParser, with_profile: bool = True) -> None:
    add, usual = parser.add_argument_group("the paper profile").add_argument, Paper()
    if with_profile:
        add("--profile", choices=get_args(Profile), help="paper sends the published y and p (default: stream)")
    add(
        "--cr",
        metavar="N",
        type=int,
        help=f"its nominal ratio: the paper's 2 to 10, or up to 32 (default {usual.ratio})",
    )
    add("--dictionary", choices=get_args(Psi), help=f"what M-OMP chooses from (default {usual.dictionary})")
    add("--decoder", choices=get_args(Decoder), help=f"which OMP rebuilds the trace (default {usual.decoder})")


def paper_of(args: argparse.Namespace) -> Paper | None:
    if args.profile != "paper" and (args.cr is not None or args.dictionary or args.decoder):
        raise InputError("each of --cr, --dictionary and --decoder goes with --profile paper")
    quality = getattr(args, "quality", DEFAULT_QUALITY)
    return chosen(args.profile or "stream", quality, args.cr, args.dictionary, args.decoder)


def _checked(convert: Callable[[str], int], text: str) -> int:
    try:
        return convert(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
