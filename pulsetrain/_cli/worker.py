"""`pulsetrain worker`: a process with the worker's role alone."""

import argparse

from pulsetrain._cli import serve
from pulsetrain._cli._settings import STORAGE, add_settings_arguments

_SETTINGS = ("broker", "tls_ca", "interval_s", "retention_days", "metrics_port", "metrics_listen", "log_level")


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings_arguments(parser, (*STORAGE, *_SETTINGS))
    parser.set_defaults(roles="worker")


run = serve.run
