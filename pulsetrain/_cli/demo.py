"""`pulsetrain demo`: a temporary server and a ward of simulated nodes."""

import argparse
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from pulsetrain._cli._browser import open_browser
from pulsetrain._cli._inputs import add_input_arguments, read_input
from pulsetrain._cli._signals import stops_as_interrupt
from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol.wire import DEFAULT_QUALITY

MAX_INPUTS = 64


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        nargs="*",
        help="recordings to play, a patient each (default: a real ECG beside synthetic patients)",
    )
    parser.add_argument("--port", type=int, default=0, help="the viewer's port (default: a free one)")
    parser.add_argument("--no-browser", action="store_true", help="only print the viewer's address")
    add_input_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if len(args.inputs) > MAX_INPUTS:
        raise InputError(f"the demo plays at most {MAX_INPUTS} recordings, not {len(args.inputs)}")
    with stops_as_interrupt(), suppress(KeyboardInterrupt), ExitStack() as stack:
        _run_ward(args, stack)


def _run_ward(args: argparse.Namespace, stack: ExitStack) -> None:
    from pulsetrain_server.worker.warmup import compiling_ahead

    stack.enter_context(compiling_ahead())
    from pulsetrain_server.runner import temporary_server
    from pulsetrain_sim import ward
    from pulsetrain_sim.api_client import ApiClient
    from pulsetrain_sim.node.process import NodeProcess, Playing

    beds = [ward.looped(read_input(args, path)) for path in args.inputs] or list(ward.default_beds())
    server = stack.enter_context(temporary_server(port=args.port))
    client = stack.enter_context(closing(ApiClient(server.url, server.token)))
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pulsetrain-ward-")))
    nodes = []
    for bed in beds:
        enrolment = client.admit(bed.name, DEFAULT_QUALITY, bed.reference, bed.recording.synthetic)
        playing = Playing(speed=1, head_start_s=ward.HEAD_START_S, loop=True, presses_s=bed.presses_s)
        nodes.append(stack.enter_context(NodeProcess(enrolment, bed.recording, folder / enrolment.name, playing)))

    server.offer_token()
    link = server.login_link()
    print(f"Viewer: {link}")
    print("The link logs you in once. Ctrl-C stops the demo and deletes its data.")
    print("Pulsetrain is not a certified medical device.", flush=True)
    if not args.no_browser:
        open_browser(server.login_link())
    while True:
        time.sleep(0.5)
        for node in nodes:
            node.check()
