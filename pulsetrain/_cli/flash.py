"""`pulsetrain flash`: from a bare ESP32 to an enrolled node."""

import argparse
from pathlib import Path

from pulsetrain._cli._quality import add_profile_arguments, paper_of
from pulsetrain._cli._signals import stops_as_interrupt
from pulsetrain._flash.chips import CHIPS, FRONT_ENDS
from pulsetrain_errors import InputError
from pulsetrain_errors.extras import require_extra


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Never wear a node that is connected to mains power, or to a computer that is."
    board = parser.add_argument_group("the board").add_argument
    board("--port", help="its serial port (default: the one board that is plugged in)")
    board("--chip", choices=CHIPS, help="default: detected, or esp32 for a bundle")
    board("--image", metavar="FILE", type=Path, help="a MicroPython image (default: downloaded)")
    board("--keep-micropython", action="store_true", help="erase nothing: the board already runs MicroPython")
    board("--update", action="store_true", help="renew only the firmware; the key, settings and backlog stay")
    board("--bundle", metavar="DIR", type=Path, help="write the node's files to a folder, and touch no board")
    board("--yes", action="store_true", help="do not ask before erasing")
    board("--wait", metavar="SECONDS", type=float, default=90, help="for the first message (default 90)")
    sensor = parser.add_argument_group("the front end").add_argument
    sensor("--front-end", choices=FRONT_ENDS, default="test", help="default: test, a synthetic signal")
    pin_help = "change a default pin, add battery, or say button=none"
    sensor("--pin", metavar="NAME=GPIO", action="append", default=[], help=pin_help)
    sensor("--gain", type=int, default=1100, help="the AD8232 module's gain (default 1100)")
    sensor("--battery-saver", action="store_true", help="sleep, and send every 5 minutes unless it is urgent")
    network = parser.add_argument_group("the network").add_argument
    network("--wifi", metavar="NAME", help="its password is asked for, or comes from $PULSETRAIN_WIFI_PASSWORD")
    network("--time-server", metavar="HOST[:PORT]", default="pool.ntp.org", help="default: pool.ntp.org")
    network("--server", metavar="URL", default="http://127.0.0.1:8750", help="default: the one on this machine")
    network("--patient", metavar="NAME|NUMBER", default="New patient", help="a new one's name, or the number of one")
    network("--label", default="", help="what is written on the node's case")
    network(
        "--enrolment", metavar="FILE", type=Path, help="a node that was enrolled in the viewer, in place of --server"
    )
    add_profile_arguments(parser)


def run(args: argparse.Namespace) -> None:
    args.paper = paper_of(args)
    if args.profile and (args.update or args.enrolment):
        raise InputError("--profile is set at the server: with --update or --enrolment, use the patient's set-up page")
    require_extra("flash")
    from pulsetrain._flash import steps

    with stops_as_interrupt():
        (steps.update if args.update else steps.flash)(args)
