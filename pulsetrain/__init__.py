"""ECG telemonitoring by compressed sensing. docs/python.md describes this, the one public API.

Names load on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pulsetrain import workbench
    from pulsetrain._codec import Score, decode, encode, load_capture, read, score, write
    from pulsetrain._plot import plot
    from pulsetrain._rhythm import Rhythm, rhythm
    from pulsetrain_errors import InputError, PulsetrainError
    from pulsetrain_reconstructor.pursuit.momp import momp
    from pulsetrain_reconstructor.pursuit.omp import omp
    from pulsetrain_recordings.recording import Recording
    from pulsetrain_sim.capture import Capture

_HOMES = {
    "pulsetrain._codec": ("Score", "decode", "encode", "load_capture", "read", "score", "write"),
    "pulsetrain._plot": ("plot",),
    "pulsetrain._rhythm": ("Rhythm", "rhythm"),
    "pulsetrain_errors": ("InputError", "PulsetrainError"),
    "pulsetrain_reconstructor.pursuit.momp": ("momp",),
    "pulsetrain_reconstructor.pursuit.omp": ("omp",),
    "pulsetrain_sim.capture": ("Capture",),
    "pulsetrain_recordings.recording": ("Recording",),
}
__all__ = [
    "Capture", "InputError", "PulsetrainError", "Recording", "Rhythm", "Score",
    "decode", "encode", "load_capture", "momp", "omp", "plot", "read", "rhythm", "score", "workbench", "write",
]  # fmt: skip


def _load(name: str) -> Any:
    if name == "workbench":
        return import_module("pulsetrain.workbench")
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'pulsetrain' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would take any misspelt name for one of ours
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
