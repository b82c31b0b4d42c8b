"""The `pulsetrain` command. Only the chosen command's module is imported, so `--help` stays instant."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

from pulsetrain_errors import PulsetrainError

COMMANDS = {
    "demo": "start a broker, a server and a small ward, and open the viewer",
    "serve": "run the lasting service",
    "worker": "run a reconstruction worker as its own process",
    "replay": "play a recording through a simulated node, a broker and a server",
    "encode": "compress a recording into a capture file",
    "decode": "rebuild the ECG from a capture file",
    "convert": "convert a recording to another file format",
    "rhythm": "find beat classes, atrial fibrillation, runs and pauses in a recording or capture",
    "evaluate": "measure compression, quality and rhythm analysis on recordings",
    "paper": "regenerate the core paper's tables and figures",
    "analyze": "compare sparse-recovery methods on a signal or an image",
    "flash": "put the firmware on an ESP32 and enrol it",
    "admin": "make accounts, links and tokens; revoke a node; erase a patient",
    "backup": "copy a running server's data to one file",
    "restore": "bring a backup back",
}


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pulsetrain",
        description="ECG telemonitoring by compressed sensing. Not a certified medical device.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("pulsetrain"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"pulsetrain._cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parser(words[0] if words else None).parse_args(words)
        return int(args.run(args) or 0)
    except PulsetrainError as error:
        print(f"pulsetrain: {error}", file=sys.stderr)
    except BrokenPipeError:
        pass
    except OSError as error:
        place = f": {error.filename}" if error.filename else ""
        print(f"pulsetrain: {error.strerror or error}{place}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 1
