"""Runs the firmware's viper kernels as numba code in this process. The bytes that come out are the same."""

from functools import cache
from typing import Any

from pulsetrain_firmware.codec import budget, detector, matching, sensing
from pulsetrain_firmware.protocol import checks, framing, lossless, rangecoder, syntax
from pulsetrain_reconstructor.decoding.parsing import firmware_kernels
from pulsetrain_reconstructor.jit import kernel

MODULES = (rangecoder, framing, syntax, lossless, checks, sensing, matching, budget, detector)


@cache
def accelerate() -> None:
    compiled: dict[Any, Any] = {}
    for module in MODULES:
        for name, function in firmware_kernels(module).items():
            if function not in compiled:
                compiled[function] = kernel(function, nogil=False)
            setattr(module, name, compiled[function])
