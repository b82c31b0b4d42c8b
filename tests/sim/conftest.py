import pytest

from pulsetrain_sim.node.accelerate import accelerate


@pytest.fixture(scope="session", autouse=True)
def compiled():
    accelerate()
