"""The quality and the bound as a user gives them, and as the wire carries them."""

from contextlib import suppress

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire


def wire_quality(quality: float | str) -> int:
    """A PRDN in per cent, or "lossless", as the wire's tenths."""
    text = str(quality).strip().lower().removesuffix("%")
    if text == "lossless":
        return wire.LOSSLESS
    with suppress(ValueError):
        if wire.MIN_QUALITY <= 10 * float(text) <= wire.MAX_QUALITY:
            return int(10 * float(text) + 1e-6)  # never looser than what was asked for
    raise InputError(f"the quality is lossless or a PRDN from 0.5 to 25, not {quality!r}")


def wire_bound(bound_uv: float | str) -> int:
    """Microvolts, rounded down to the wire's even number."""
    with suppress(ValueError):
        if wire.MIN_BOUND_UV <= (asked := float(str(bound_uv))) <= wire.MAX_BOUND_UV:
            return int(asked) // 2 * 2
    raise InputError(f"the bound on each sample is from 10 to 100 microvolts, not {bound_uv!r}")
