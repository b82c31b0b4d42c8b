"""What a user is told when a feature needs an extra of pyproject.toml that is not installed."""

from importlib.util import find_spec

from pulsetrain_errors import PulsetrainError

# What each is for, and the modules that show it to be there.
EXTRAS = {
    "evaluate": ("comparing with FLAC", ("soundfile",)),
    "flash": ("flashing", ("esptool", "mpremote", "mpy_cross", "serial")),
    "images": ("reading an image", ("PIL",)),
}


def how_to_install(extra: str) -> str:
    """Never by the bare name, which on PyPI is not ours."""
    return f'run `pip install ".[{extra}]"` in a clone of Pulsetrain, or `pip install "pulsetrain[{extra}] @ git+URL"`'


def require_extra(extra: str) -> None:
    """Looks for the modules, and imports none."""
    purpose, modules = EXTRAS[extra]
    if not all(map(find_spec, modules)):
        raise PulsetrainError(f"{purpose} needs the {extra} extra: {how_to_install(extra)}")
