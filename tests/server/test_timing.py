"""A trace and its notices keep the true time, whatever the node's clocks do."""

import random

import pytest
from pytest import approx

from pulsetrain_recordings.synthetic import Event
from pulsetrain_server.worker.retention import remove_older_than
from tests.server.timed import Worn

pytestmark = pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
YEAR_S = 365 * 86_400


def began_ms(worn, near_ms):
    return worn.runs(worn.a, near_ms - 3_600_000)[0]["start_ms"]


@pytest.mark.parametrize("wrong_s", [-YEAR_S, -7200, -20, 20, 1800, YEAR_S])
@pytest.mark.parametrize("place", ["first", "second", "later"])
def test_one_wrong_reading_moves_nothing_and_deletes_nothing(bench, monkeypatch, wrong_s, place):
    worn = Worn(bench, monkeypatch, 40, [Event("pause", 20, 4)], wrong_s=wrong_s if place == "first" else 0)
    true_ms = worn.now_ms
    worn.play(40)
    if place != "first":
        worn.idle(10 * (place == "later"))
        worn.wrong_s = wrong_s
        worn.report()
    remove_older_than(bench.context.db, round(worn.now_ms) - 3_600_000)
    if place == "first":  # nothing can contradict it until more is heard
        worn.wrong_s = 0
        worn.idle(10)
    assert began_ms(worn, true_ms) == approx(true_ms, abs=5)
    assert worn.pauses() == [(worn.a, approx(true_ms + 20_000, abs=1500))]


@pytest.mark.parametrize(("slow", "wrong_s"), [(0.015, None), (-0.015, None), (0, -300), (0.015, 300)])
def test_arrivals_keep_the_time_when_no_time_server_does(bench, monkeypatch, slow, wrong_s):
    worn = Worn(bench, monkeypatch, 20, slow=slow, wrong_s=wrong_s)
    for _ in range(2):
        true_ms = worn.now_ms
        worn.play(10)
        worn.idle(120)
        (run, *_) = worn.runs(worn.a, true_ms - 600_000)
        assert (run["start_ms"], run["synced"]) == (approx(true_ms, abs=3000), False)


@pytest.mark.parametrize("wrong_s", [0, None], ids=["time server", "none"])
def test_a_server_clock_that_was_behind_for_a_moment_leaves_no_trace(bench, monkeypatch, wrong_s):
    worn = Worn(bench, monkeypatch, 20, wrong_s=wrong_s)
    true_ms = worn.now_ms
    worn.play(10)
    worn.idle(20)
    worn.now_ms -= 1_800_000
    worn.play(10)
    worn.now_ms += 1_800_000
    worn.idle(25)
    assert began_ms(worn, true_ms) == approx(true_ms, abs=1000)


@pytest.mark.parametrize("live_first", [False, True])
def test_a_boot_that_was_only_heard_late_ends_before_the_next_patients_begins(bench, monkeypatch, live_first):
    worn = Worn(bench, monkeypatch, 60, wrong_s=None)
    worn.in_range = False
    worn.restart()
    worn.idle(60)
    true_ms = worn.now_ms
    worn.play(30)
    worn.move()
    worn.wearer.node.settings.stream = 2
    worn.restart()
    worn.play(25)
    worn.report()
    if live_first:
        worn.wearer.unsent.reverse()
    worn.come_back()
    assert began_ms(worn, true_ms) == approx(true_ms, abs=2500)


@pytest.mark.parametrize("order", ["oldest first", "live first", "shuffled"])
@pytest.mark.parametrize("slow", [0.015, 0.001])
def test_a_notice_from_a_backlog_lies_on_its_beat(bench, monkeypatch, slow, order):
    worn = Worn(bench, monkeypatch, 40, [Event("pause", 20, 4)], slow=slow)
    worn.in_range = False
    worn.idle(30)
    true_ms = worn.now_ms
    worn.play(40)
    worn.idle(360)
    if order == "live first":
        worn.wearer.unsent.insert(0, worn.wearer.unsent.pop())
    elif order == "shuffled":
        random.Random(1).shuffle(worn.wearer.unsent)
    worn.come_back()
    ((_, start_ms),) = worn.pauses()
    span = {"start_ms": start_ms - 300, "end_ms": start_ms + 3000}
    assert bench.call("GET", f"/patients/{worn.a}/signal", **span)["beats_ms"] == [approx(start_ms, abs=30)]
    assert began_ms(worn, true_ms) == approx(true_ms, abs=300)
