import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from pulsetrain_firmware.protocol import framing
from pulsetrain_reconstructor import jit

MODULE = """
from pulsetrain_reconstructor.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(2), sum(double.stats.cache_hits.values()))
"""


def test_a_kernel_is_cached_where_neither_the_install_nor_home_can_be_written(tmp_path):
    (script := tmp_path / "doubling.py").write_text(MODULE)
    (blocked := tmp_path / "__pycache__").touch()  # not even root can write a folder under a file
    places = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": tmp_path, "NUMBA_CACHE_DIR": ""}
    runs = [subprocess.check_output([sys.executable, script], env=os.environ | places, text=True) for _ in range(2)]
    assert runs == ["4 0\n", "4 1\n"]


SCALING = f"""
from {jit.__name__} import kernel
from . import (
    between as constants,
)

@kernel
def scale(x):
    return constants.FACTOR * x
"""
REPORT = "from made.scaling import scale as k; print(k(2), sum(k.stats.cache_hits.values()), k.stats.cache_path)"


@pytest.fixture
def package(tmp_path):
    """A kernel whose constant comes through two imports."""
    (folder := tmp_path / "made").mkdir()
    files = {"__init__": "", "scaling": SCALING, "between": "from made.factor import FACTOR", "factor": "FACTOR = 2"}
    for name, source in files.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(package, script=REPORT, **variables):
    """The kernel's result, its cache hits and its folder."""
    env = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"} | variables
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=package.parent, env=env, text=True)
    result, hits, folder = printed.strip().split(" ", 2)
    return int(result), int(hits), Path(folder)


def test_a_changed_import_takes_effect_and_old_versions_go(package):
    folders = []
    for factor in range(2, 6):
        (package / "factor.py").write_text(f"FACTOR = {factor}")
        result, hits, folder = run(package)
        assert (result, hits) == (2 * factor, 0)
        folders.append(folder)
    assert [folder.exists() for folder in folders] == [False, True, True, True]


def test_nothing_unrelated_forces_a_compile(package, tmp_path):
    run(package)
    (package / "unrelated.py").write_text("OTHER = 1")
    moved = dict.fromkeys(("XDG_STATE_HOME", "XDG_DATA_HOME", "PULSETRAIN_CACHE"), tmp_path / "elsewhere")
    assert run(package, f"import made.unrelated; {REPORT}", **moved)[:2] == (4, 1)


def test_the_users_cache_folder_is_honoured_and_ours_in_it_is_private(package, tmp_path):
    *_, folder = run(package, NUMBA_CACHE_DIR=tmp_path / "chosen")
    (ours,) = tmp_path.glob("chosen/*/pulsetrain-kernels*")
    assert folder.is_relative_to(ours)
    assert os.name == "nt" or not ours.stat().st_mode & 0o077


def test_other_libraries_keep_their_cache_folder():
    configured = numba.config.CACHE_DIR
    jit.kernel(run)
    assert configured == numba.config.CACHE_DIR


def test_the_packages_that_kernels_draw_on_are_watched():
    assert {module.__name__.partition(".")[0] for module in (framing, jit)} <= set(jit._WATCHED_PACKAGES)
