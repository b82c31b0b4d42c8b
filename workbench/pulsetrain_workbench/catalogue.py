"""Finds every method. The command, the page and the sweep know one only through this."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any, get_args

import pulsetrain_workbench.methods
from pulsetrain_errors import InputError
from pulsetrain_workbench.registry import METHODS, Kind, Method
from pulsetrain_workbench.sensing import SENSINGS
from pulsetrain_workbench.transforms import TRANSFORMS


def methods(kind: Kind | None = None) -> list[Method]:
    for module in iter_modules(pulsetrain_workbench.methods.__path__):
        import_module(f"pulsetrain_workbench.methods.{module.name}")
    found = [each for each in METHODS.values() if kind in (None, each.kind)]
    return sorted(found, key=lambda each: (get_args(Kind).index(each.kind), each.name))


def find_method(name: str, kind: Kind) -> Method:
    known = {each.name: each for each in methods(kind)}
    if name not in known:
        raise InputError(f"no method {name!r} for {kind.removesuffix('s')}s; choose from {', '.join(known)}")
    return known[name]


def catalogue() -> dict[str, Any]:
    return {
        "methods": [each.describe() for each in methods()],
        "transforms": TRANSFORMS,
        "sensings": SENSINGS,
    }
