"""The decorator for every compiled kernel.

Numba watches only a kernel's own file, so it would go on running old code after a change to a function or
constant imported from another. Each module's kernels are therefore cached in a folder named by a digest of
the module and of what it imports.
"""

import ast
import inspect
import os
import shutil
import stat
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from hashlib import sha256
from importlib.util import resolve_name
from types import ModuleType
from typing import Any, TypeVar, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_WATCHED_PACKAGES = ("pulsetrain_firmware", "pulsetrain_reconstructor")  # and always the kernel's own
_KEPT_VERSIONS = 3  # of each module: a process may still be running an earlier one
_FOLDER = f"pulsetrain-kernels-{os.getuid()}" if hasattr(os, "getuid") else "pulsetrain-kernels"
_configuring = threading.Lock()


@overload
def kernel(function: Function, /, **options: Any) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` that releases the GIL and caches its machine code wherever it can."""
    if function is None:
        return partial(kernel, **options)
    declare = partial(numba.njit, function, **{"nogil": True, "no_cfunc_wrapper": True, **options})
    if not numba.config.DISABLE_JIT:
        with _configuring, suppress(OSError, RuntimeError):
            folder = _versioned_folder(function)
            with _caching_in(folder):
                compiled = declare(cache=True)
            if compiled.stats.cache_path.startswith(folder):  # anywhere else it could go stale
                return compiled
    return declare(cache=False)


def compile_for(function: Any, *arguments: Any) -> None:
    """Compile a kernel now, for these numba types alone: callers' arguments are converted to them."""
    function.compile(arguments)
    function.disable_compile()


@contextmanager
def _caching_in(folder: str) -> Iterator[None]:
    """Numba reads this setting when a function is declared, and not again."""
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        yield
    finally:
        numba.config.CACHE_DIR = configured


def _versioned_folder(function: Callable[..., Any]) -> str:
    """Make the folder for the present sources, and remove those that have gone longest unused."""
    ours = os.path.join(_writable_place(function), _FOLDER)
    os.makedirs(ours, mode=0o700, exist_ok=True)
    versions = os.path.join(ours, os.path.basename(inspect.getfile(function)).removesuffix(".py"))
    folder = os.path.join(versions, _digest(function.__module__))
    os.makedirs(folder, exist_ok=True)
    os.utime(folder)
    with suppress(FileNotFoundError):  # another process is removing them too
        others = {os.path.join(versions, name) for name in os.listdir(versions)} - {folder}
        for stale in sorted(others, key=os.path.getmtime, reverse=True)[_KEPT_VERSIONS - 1 :]:
            shutil.rmtree(stale, ignore_errors=True)
    return folder


def _writable_place(function: Callable[..., Any]) -> Any:
    """Numba's choice of NUMBA_CACHE_DIR, the source's `__pycache__` and the user's cache folder.

    A service account on a read-only install has none of them, so a private temporary folder comes next.
    """
    try:
        return numba.njit(function, cache=True).stats.cache_path
    except RuntimeError:
        with _caching_in(_private_temporary_folder()):
            return numba.njit(function, cache=True).stats.cache_path


def _private_temporary_folder() -> str:
    """Cached kernels are executed, so nobody else may be able to write where they are kept."""
    folder = os.path.join(tempfile.gettempdir(), _FOLDER)
    if not hasattr(os, "getuid"):
        return folder  # Windows gives each user their own
    os.makedirs(folder, mode=0o700, exist_ok=True)
    found = os.lstat(folder)
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


@cache
def _digest(module: str) -> str:
    """A hash of a module and of the watched ones that it imports, directly or not."""
    digest, names = sha256(), [module]
    watched = (*_WATCHED_PACKAGES, module.partition(".")[0])
    for name in names:
        if name in sys.modules:
            source, imported = _source_and_imports(sys.modules[name])
            digest.update(source.encode())
            names += [found for found in imported if found.partition(".")[0] in watched and found not in names]
    return digest.hexdigest()[:16]


@cache
def _source_and_imports(module: ModuleType) -> tuple[str, list[str]]:
    """Only imports at the top level can give a kernel its globals. Not every name returned is a module's."""
    try:
        source = inspect.getsource(module)
    except (OSError, TypeError):
        return "", []
    names = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), module.__package__)
            names += [origin, *(f"{origin}.{alias.name}" for alias in statement.names)]
    return source, names
