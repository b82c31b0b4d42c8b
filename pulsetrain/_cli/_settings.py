"""A flag for each of the server's settings."""

import argparse
from collections.abc import Collection
from pathlib import Path

from pulsetrain_server.runtime.settings import Settings, load_settings

STORAGE = ("data_dir", "database")


def add_settings_arguments(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    group = parser.add_argument_group("settings; each can also be PULSETRAIN_NAME or a line of the settings file")
    group.add_argument("--config", metavar="FILE", type=Path, help="default: settings.toml in the data folder")
    for name, field in Settings.model_fields.items():
        if not only or name in only:
            group.add_argument("--" + name.replace("_", "-"), metavar="VALUE", help=field.description)


def settings_from(args: argparse.Namespace) -> Settings:
    return load_settings(args.config, **{name: getattr(args, name, None) for name in Settings.model_fields})
