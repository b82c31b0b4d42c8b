"""The steps of `pulsetrain flash`. All that can be refused is refused before anything is erased."""

import argparse
import getpass
import os
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from tqdm import tqdm

from pulsetrain._flash import bundle, enrolment, image, repl, selftest, serial_port
from pulsetrain._flash.chips import CHIPS, FRONT_ENDS, WITH_FIFO, Chip, pins_for
from pulsetrain._remote import connect
from pulsetrain_errors import InputError, PulsetrainError
from pulsetrain_server.service.models import Enrolment
from pulsetrain_sim.api_client import ApiClient, profile_fields


def update(args: argparse.Namespace) -> None:
    if args.bundle:
        if not (args.bundle / bundle.CONFIG).is_file():
            raise InputError(f"{args.bundle} holds no bundle to update")
        files = bundle.firmware(CHIPS[args.chip or "esp32"].architecture)
        for package in (bundle.PACKAGE, bundle.EARLIER_PACKAGE):
            shutil.rmtree(args.bundle / package, ignore_errors=True)
        bundle.write_folder(files, args.bundle)
    else:
        with repl.connected(serial_port.find_port(args.port)) as board:
            if not board.is_node():
                raise InputError("this board has never been flashed as a node: leave out --update")
            _install_and_test(board, bundle.firmware(board.architecture()))
            board.restart()
    print("Updated. The node's key, settings and backlog are as they were.")


def flash(args: argparse.Namespace) -> None:
    if args.bundle and args.bundle.exists() and any(args.bundle.iterdir()):
        raise InputError(f"{args.bundle} is not empty; --update renews the firmware of a bundle")
    port = "" if args.bundle else serial_port.find_port(args.port)
    chip = CHIPS[args.chip] if args.chip else serial_port.detect_chip(port) if port else CHIPS["esp32"]
    settings = _board_settings(args, chip)
    files = bundle.firmware(chip.architecture)
    with ExitStack() as lasting:
        client = None if args.enrolment else lasting.enter_context(closing(connect(args.server)))
        with ExitStack() as undone_on_failure:
            if client:
                profile = profile_fields(args.paper) if args.profile else {}
                asked = enrolment.from_server(client, args.patient, args.label, args.front_end == "test", profile)
                node = undone_on_failure.enter_context(asked)
            else:
                node = enrolment.from_file(args.enrolment)
            bundle.check_broker(node, on_this_machine=chip.name == "unix")
            files |= bundle.config(node, settings)
            if args.bundle:
                bundle.write_folder(files, args.bundle)
                print(f"{args.bundle}: the files of node {node.id}, for {chip.name}. They hold its key.")
                return
            if not args.keep_micropython:
                _install_micropython(args, port, chip)
            board = lasting.enter_context(repl.connected(port))
            if board.architecture() != chip.architecture:
                raise InputError(f"the board is not an {chip.name}")
            if args.keep_micropython and board.is_node():
                _confirm(
                    args, f"The board on {port} is already a node. It will lose its key, and never send its backlog."
                )
            _install_and_test(board, files)
        board.restart()
        _await_first_message(board, node, args.wait, lambda: client and _heard(client, node))
    print(f"Node {node.id} is delivering. Unplug it from USB before it is worn.")


def _board_settings(args: argparse.Namespace, chip: Chip) -> dict[str, Any]:
    pins = pins_for(chip, args.front_end, args.pin)
    if args.battery_saver and args.front_end not in WITH_FIFO:
        raise InputError(f"--battery-saver needs a front end that samples during sleep: {' or '.join(WITH_FIFO)}")
    host, _, port = args.time_server.partition(":")
    if not host or not (port or "123").isdecimal() or not 1 <= args.gain <= 100_000:
        raise InputError("--time-server is HOST or HOST:PORT, and --gain is from 1 to 100,000")
    name = args.wifi or _ask("Wi-Fi network (2.4 GHz): ", input, "name the Wi-Fi network with --wifi")
    password = os.environ.get("PULSETRAIN_WIFI_PASSWORD")
    if password is None:
        password = _ask(f"Password of {name}: ", getpass.getpass, "give the Wi-Fi password in PULSETRAIN_WIFI_PASSWORD")
    if not 0 < len(name.encode()) <= 32 or 0 < len(password) < 8 or len(password.encode()) > 64:
        raise InputError("a Wi-Fi name has 1 to 32 bytes, and its password none or 8 to 64")
    network = {"wifi_name": name, "wifi_password": password, "ntp_host": host, "ntp_port": int(port or 123)}
    sensor = {"driver": FRONT_ENDS[args.front_end][0], "pins": pins, "gain": args.gain}
    return network | sensor | {"saver": args.battery_saver}


def _ask(question: str, read: Callable[[str], str], otherwise: str) -> str:
    if not sys.stdin.isatty():
        raise InputError(otherwise)
    try:
        return read(question)
    except EOFError:
        raise InputError(otherwise) from None


def _confirm(args: argparse.Namespace, warning: str) -> None:
    if not args.yes and _ask(f"{warning} Go on? [y/N] ", input, f"{warning} Add --yes to agree").lower() not in (
        "y",
        "yes",
    ):
        raise PulsetrainError("stopped; the board is as it was")


def _install_micropython(args: argparse.Namespace, port: str, chip: Chip) -> None:
    if not chip.board:
        raise InputError("--chip unix goes with --bundle or --keep-micropython")
    path = args.image or image.download(chip)
    image.verify(path.read_bytes(), chip, str(path))
    _confirm(args, f"This erases all on the {chip.name} at {port}, unsent ECG too (--update keeps a node's).")
    print("Installing MicroPython; this takes a minute.", file=sys.stderr)
    serial_port.install(port, chip, path)


def _install_and_test(board: repl.Board, files: bundle.Files) -> None:
    with tqdm(desc="Copying", total=sum(map(len, files.values())), unit="B", unit_scale=True, disable=None) as bar:
        board.install(files, bar.update)
    selftest.run(board)


def _heard(client: ApiClient, node: Enrolment) -> bool:
    return client.json("GET", f"/nodes/{node.id}")["seen_ms"] is not None


def _await_first_message(board: repl.Board, node: Enrolment, seconds: float, heard: Callable[[], object]) -> None:
    deadline, shown = time.monotonic() + seconds, ""
    while (state := board.state()) != "delivering" and not heard():
        if state != shown:
            print(f"Node: {(shown := state)}", file=sys.stderr)
        if time.monotonic() > deadline:
            advice = (
                ""
                if "Wi-Fi" in state
                else f"; check that its network can reach {node.broker.host} port {node.broker.port}"
            )
            raise PulsetrainError(
                f"node {node.id} is flashed but has sent nothing in {seconds:g} s: {state or 'it is silent'}{advice}"
            )
        time.sleep(0.5)
