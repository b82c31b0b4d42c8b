import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
SHARED_DATA = SHARED / "data"
_UNTRACED = {"fuzzed", "checked_kernels", "browser"}  # fixtures


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(config, items):
    """Tracing doubles a test's time, so it is off for the long ones and for the repeats on PostgreSQL."""
    tracing = not config.getoption("no_cov", True)  # pytest-cov fails on its own marker under --no-cov
    for item in items:
        if shared := {"data", "targets"} & set(item.fixturenames):
            item.add_marker(pytest.mark.shared)
        if tracing and (shared or "postgresql" in item.name or _UNTRACED & set(item.fixturenames)):
            item.add_marker(pytest.mark.no_cover)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("no ../shared/data folder with real recordings")
    return SHARED_DATA


@pytest.fixture(scope="session")
def targets():
    """The folder of 32-bit MicroPython builds beside the checkout."""
    if not (SHARED / "targets").is_dir():
        pytest.skip("no ../shared/targets folder with MicroPython for the chips' instruction sets")
    return SHARED / "targets"


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """No test touches the user's own server, cache or settings."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PULSETRAIN_")]:
            patch.delenv(name)
        for kind in ("STATE", "DATA"):
            patch.setenv(f"XDG_{kind}_HOME", str(tmp_path_factory.mktemp(kind.lower())))
        patch.setenv("PULSETRAIN_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setattr("pulsetrain_server.runtime.disk.LOW_BYTES", 0)  # nor is told of this machine's disk
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        with threadpool_limits(1):
            yield
