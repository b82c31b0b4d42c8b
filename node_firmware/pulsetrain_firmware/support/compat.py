"""Lets one source run as viper on MicroPython and as plain Python on a host.

MicroPython's compiler recognises `const`, `micropython.viper` and the pointer casts by name, so there these
definitions only satisfy the import. A kernel keeps the same meaning on 32-bit, 64-bit and CPython as long as
its arrays hold no negative value (viper's loads zero-extend) and its arithmetic stays within 31 bits.
The server compiles kernels with numba too. There a value read from an array keeps the array's narrow, unsigned type,
so a kernel writes `array[index] + 0` to widen it before it subtracts from it or stores another value in its name.
"""

import sys

MICROPYTHON = sys.implementation.name == "micropython"
TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, TypeVar

    Function = TypeVar("Function", bound=Callable[..., Any])


def const(value: int) -> int:
    return value


def ptr8(buffer: "Any") -> "Any":
    return buffer


ptr16 = ptr32 = ptr8


def bytecode_kernel(function: "Function") -> "Function":
    """A kernel that runs too seldom to be worth its machine code, which takes five times the memory."""
    if hasattr(function, "__dict__"):
        function.__dict__["viper"] = True  # so that a host can find the kernels and compile them too
    return function


def once(method: "Function") -> "Function":
    """A method that runs once in a boot. In a flashed bundle it then removes itself, which frees its code."""
    return method


def host_only(function: "Function") -> "Function":
    """No node calls it, so a flashed bundle leaves it out."""
    return function


class micropython:
    viper = staticmethod(bytecode_kernel)
