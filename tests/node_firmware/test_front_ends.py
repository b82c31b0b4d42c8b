"""Each driver on real MicroPython, against its chip's registers. Callbacks run with the heap locked."""

from functools import partial

import numpy as np
import pytest

from pulsetrain_firmware.protocol.wire import LEAD_OFF, OVERRUN
from tests.runtimes import run

DRIVERS = ("ad8232", "max30003", "ads1292r")


@pytest.fixture(scope="module", params=[64, 32])
def drive(request):
    """On 32 bits, a callback that made a number past 30 bits would allocate."""
    interpreter = request.param == 32 and request.getfixturevalue("targets") / "micropython-i386"
    return lambda options: run("micropython", "front_end.py", options, interpreter=interpreter)


@pytest.fixture
def sample(drive):
    return partial(sampled, drive)


def sampled(drive, driver, ms=4000, **events):
    """Checks that every sample that came is the right one in the right place. Returns the gaps' causes."""
    found = drive({"driver": driver, "ms": ms, **events})
    slots = found["slots"]
    assert found["converted"] - 6 <= len(slots) <= found["converted"]
    mv = np.array([np.nan if isinstance(slot, str) else slot for slot in slots])
    true = (np.arange(len(mv)) % 50 - 25) / 25 / (2 if driver == "ad8232" else 1)
    # The ADS1292R's offset is filtered away, so it is judged by its steps.
    assert np.nanmax(np.abs(np.diff(mv - true) if driver == "ads1292r" else mv - true)) < 0.01
    return [int(slot) for slot in slots if isinstance(slot, str)]


@pytest.mark.parametrize("driver", DRIVERS)
def test_every_sample_arrives_in_millivolts_across_the_ticks_wrap(sample, driver):
    assert sample(driver) == []


@pytest.mark.parametrize(("driver", "period_us"), [("max30003", 4001), ("ads1292r", 4040), ("ads1292r", 3960)])
def test_a_chips_own_clock_is_followed(sample, driver, period_us):
    assert sample(driver, 20_000, period_us=period_us) == []


@pytest.mark.parametrize("driver", DRIVERS)
def test_lead_off(sample, driver):
    assert sample(driver, lead_off=(1000, 2000)) == [LEAD_OFF] * 250


@pytest.mark.parametrize(("driver", "ms", "least", "most"), [
    ("ad8232", 100, 24, 25), ("ads1292r", 100, 24, 25), ("max30003", 100, 0, 0), ("max30003", 400, 100, 106),
])  # fmt: skip
def test_a_stall_becomes_a_gap_of_the_right_length(sample, driver, ms, least, most):
    causes = sample(driver, stall=(1000, 1000 + ms))
    assert set(causes) <= {OVERRUN}
    assert least <= len(causes) <= most


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_main_loop_that_waits_too_long_loses_only_what_the_ring_cannot_hold(sample, driver):
    assert sample(driver, 9000, busy=(1000, 4000)) == []
    assert 200 < sample(driver, 9000, busy=(1000, 6000)).count(OVERRUN) < 300


@pytest.mark.parametrize("driver", DRIVERS[1:])
def test_a_chip_that_is_not_there_is_named_and_never_drawn_as_a_flat_line(drive, driver):
    assert "check its wiring" in drive({"driver": driver, "unplugged": (0, 999)})["error"]
    slots = drive({"driver": driver, "ms": 3000, "unplugged": (1000, 3001)})["slots"]
    assert all(isinstance(slot, str) for slot in slots[250:])
