"""`pulsetrain convert`: one channel of a recording, in another file format."""

import argparse
import json

from pulsetrain._cli._inputs import add_input_arguments, read_input
from pulsetrain._cli._outputs import check_writable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="a recording's path, or a record such as mitdb/100")
    parser.add_argument(
        "output", metavar="OUTPUT", help=".hea (WFDB), .edf, .csv, .npy, .json (FHIR), .dcm (DICOM) or .ecg (ISHNE)"
    )
    parser.add_argument("--json", action="store_true", help="print what was understood as JSON")
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from pulsetrain_recordings import formats

    formats.check_output(check_writable(args.output, args.input))
    recording = read_input(args, args.input, for_node=False)
    formats.write(recording, args.output)
    understood = {
        "fs": recording.fs,
        "samples": len(recording.mv),
        "channel": recording.channel,
        "unit": recording.source_unit,
        "output_unit": recording.unit,
        "start": recording.start and recording.start.isoformat(),
        "gaps": len(recording.gaps),
        "notices": recording.notices,
    }
    summary = "{samples:,} samples of {channel} at {fs:.9g} Hz, read in {unit}; gaps: {gaps}".format_map(understood)
    print(json.dumps(understood) if args.json else f"{args.output}: {summary}")
