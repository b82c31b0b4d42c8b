"""`pulsetrain serve`: the lasting service."""

import argparse
import time
from contextlib import suppress

from pulsetrain._cli._settings import add_settings_arguments, settings_from
from pulsetrain._cli._signals import stops_as_interrupt


def configure(parser: argparse.ArgumentParser) -> None:
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from pulsetrain_server.runner import Server
    from pulsetrain_server.runtime.logs import start_logging

    settings = settings_from(args)
    start_logging(settings.log_level)
    with stops_as_interrupt(), suppress(KeyboardInterrupt), Server(settings) as server:
        print(f"Running: {', '.join(sorted(settings.roles))}; data in {settings.data_dir}")
        if server.mqtt_port:
            print(f"Broker: port {server.mqtt_port}{', with TLS' * settings.tls}")
        if server.metrics_port:
            print(f"Metrics: port {server.metrics_port}")
        if server.url:
            server.offer_token()
            print(f"Viewer: {server.url}")
            if not server.accounts.anyone_can_log_in():
                print(f"Nobody has a password yet. This link logs the admin in once: {server.login_link()}")
        print("Pulsetrain is not a certified medical device.", flush=True)
        while True:
            time.sleep(1)
