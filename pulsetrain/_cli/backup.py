"""`pulsetrain backup`: one file with everything, while the server runs."""

import argparse
import sys

from pulsetrain._cli._outputs import check_writable
from pulsetrain._cli._settings import STORAGE, add_settings_arguments, settings_from


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the backup to write; it holds ECG and keys")
    add_settings_arguments(parser, STORAGE)


def run(args: argparse.Namespace) -> None:
    from pulsetrain_server.runtime import authority
    from pulsetrain_server.store.backup import back_up

    file, settings = check_writable(args.file), settings_from(args)
    patients = back_up(settings, file)
    print(f"{file}: {file.stat().st_size:,} bytes; patients: {patients:,}")
    fault = authority.fault(authority.sound_files(settings.data_dir))
    if fault and authority.was_made(settings.data_dir) and not settings.tls_cert:
        print(f"Warning: {fault}, so this backup lacks a whole TLS authority. Keep the older ones.", file=sys.stderr)
