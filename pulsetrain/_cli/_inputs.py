"""The flags that every command with a recording for input shares."""

import argparse
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pulsetrain_recordings.recording import Recording


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the input")
    group.add_argument("--channel", metavar="C", help="a channel's name, or its number from 0 (default: the first ECG)")
    group.add_argument("--minutes", metavar="M", type=float, help="read only the first M minutes")
    group.add_argument("--fs", metavar="HZ", type=float, help="the input's sampling rate, if the file lacks it")
    group.add_argument("--unit", metavar="mV|uV|V", help="the unit of its values, if the file lacks it")
    group.add_argument("--gain", metavar="COUNTS_PER_MV", type=float, help="for values that are ADC counts")


def read_input(args: argparse.Namespace, path: str | os.PathLike[str], *, for_node: bool = True) -> "Recording":
    """Read as the flags say, by default at a rate that a node can take. Notices go to stderr."""
    from pulsetrain_recordings import formats

    recording = formats.read(path, args.channel, args.fs, args.unit, args.gain, args.minutes)
    if for_node:
        recording = formats.for_node(recording)
    for notice in recording.notices:
        print(f"{recording.name}: {notice}", file=sys.stderr)
    return recording
