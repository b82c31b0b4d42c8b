"""Refuses viper code that mpy-cross is known to compile wrongly."""

import ast

from pulsetrain._flash.linker import value_of
from pulsetrain_errors import PulsetrainError

# For Xtensa, mpy-cross 1.28 (py/asmxtensa.c) builds the address for a constant index outside 0 to 255 in a register
# that is still in use: a load can overwrite its own base, and a store the table of names. The chip then crashes.
# Every architecture is held to this, so that the mistake shows on whatever machine makes it.
_INDICES = range(256)


def check_indices(text: str, name: str) -> None:
    """Raise if a kernel of this linked module loads or stores at a constant index that would be miscompiled."""
    tree = ast.parse(text)
    for kernel in ast.walk(tree):
        if isinstance(kernel, ast.FunctionDef) and "micropython.viper" in map(ast.unparse, kernel.decorator_list):
            for access in ast.walk(kernel):
                index = value_of(access.slice) if isinstance(access, ast.Subscript) else None
                if isinstance(index, int) and index not in _INDICES:
                    raise PulsetrainError(
                        f"{name}: the kernel {kernel.name} has the constant index {index}, which mpy-cross "
                        f"miscompiles for Xtensa; keep single values in an array's first {len(_INDICES)} places"
                    )
