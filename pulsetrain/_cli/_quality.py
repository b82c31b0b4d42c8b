"""The --quality and --bound flags."""

import argparse
from collections.abc import Callable
from functools import partial

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol.wire import DEFAULT_QUALITY, MAX_BOUND_UV
from pulsetrain_reconstructor.decoding.target import wire_bound, wire_quality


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


def _checked(convert: Callable[[str], int], text: str) -> int:
    try:
        return convert(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
