import builtins
import errno
import os
import random

import pytest

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_firmware.storage import flashlog
from pulsetrain_firmware.storage.flashlog import FlashLog
from pulsetrain_firmware.storage.outbox import Outbox
from pulsetrain_firmware.storage.store import Store
from pulsetrain_firmware.support import ticks
from tests.node_firmware.messages import KEY, SAMPLES, SIGNAL, signal_message


def outbox_in(folder, limit=1_500_000, **options):
    outbox = Outbox(KEY, SIGNAL, FlashLog(str(folder), limit), **options)
    outbox.tick(0)
    return outbox


def fill(outbox, sequences, **options):
    for sequence in sequences:
        outbox.put(1, sequence, signal_message(sequence, **options))


def take_all(outbox):
    return [wire.unseal(KEY, payload) for payload in iter(outbox.take, None)]


def drain(outbox):
    received = []
    while batch := take_all(outbox):
        for message in batch:
            outbox.acknowledge(message.boot, message.sequence)
        received += batch
    assert outbox.empty()
    return received


def accounted_for(messages):
    """The ten-second stretches that these messages deliver, and those that they declare dropped."""
    found = {wire.SIGNAL: set(), wire.GAP: set(), wire.STATUS: set(), wire.SYMPTOM: set()}
    for each in messages:
        found[each.kind].update(range(each.first // SAMPLES, (each.first + each.count) // SAMPLES))
    return found[wire.SIGNAL], found[wire.GAP]


def test_the_flash_is_untouched_while_the_server_answers(tmp_path):
    outbox = outbox_in(tmp_path)
    for sequence in range(50):
        outbox.tick(sequence * 30_000)
        fill(outbox, [sequence], size=6000)
        assert not os.listdir(tmp_path)
        assert len(drain(outbox)) == 1


def test_only_its_own_acknowledgement_frees_a_message(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, [7])
    outbox.take()
    outbox.acknowledge(2, 7)
    outbox.acknowledge(1, 6)
    assert outbox.oldest_in_ram() == (1, 7)
    outbox.acknowledge(1, 7)
    assert outbox.empty()


@pytest.mark.parametrize("start", [0, ticks.MASK - 10_000])
def test_an_unanswered_message_is_on_flash_after_twenty_seconds(tmp_path, start):
    outbox = outbox_in(tmp_path)
    outbox.tick(start)
    fill(outbox, [0])
    outbox.tick(start + 19_999 & ticks.MASK)
    assert not os.listdir(tmp_path)
    outbox.tick(start + 20_000 & ticks.MASK)
    assert [each.sequence for each in drain(outbox_in(tmp_path))] == [0]


def test_live_data_goes_before_the_backlog(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, range(100))
    outbox.spill()
    fill(outbox, [100])
    assert [each.sequence for each in drain(outbox)] == [100, *range(100)]
    assert not os.listdir(tmp_path)


def test_a_backlog_speeds_up_with_each_answer(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, range(100))
    outbox.spill()
    rounds = []
    for _ in range(5):
        rounds.append(len(batch := take_all(outbox)))
        for message in batch:
            outbox.acknowledge(1, message.sequence)
    outbox.reconnected()
    assert (rounds, len(take_all(outbox))) == ([1, 2, 4, 8, 8], 1)


def test_resends_to_a_silent_server_stay_bounded(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, range(200))
    outbox.spill()
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    sent = []
    for second in range(3600):
        outbox.tick(second * 1000)
        sent += take_all(outbox)
    assert {each.sequence for each in sent} == {0}
    assert len(sent) <= 64
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_slow_link_is_not_flooded_with_copies(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, range(100))
    outbox.spill()
    queue = []
    for step in range(101):  # one message crosses every four seconds
        outbox.tick(step * 4000)
        if queue:
            outbox.acknowledge(1, queue.pop(0).sequence)
        queue += take_all(outbox)
    assert outbox.empty()
    assert outbox.resends == 0


def test_an_answer_that_comes_after_the_move_to_flash_still_counts(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, [0])
    outbox.take()
    outbox.spill()
    outbox.acknowledge(1, 0)
    assert drain(outbox) == []


def test_a_message_that_the_server_ignores_is_kept_and_holds_up_no_other(tmp_path):
    outbox = outbox_in(tmp_path)
    fill(outbox, range(100))
    outbox.spill()
    answered = set()
    for second in range(300):
        outbox.tick(second * 1000)
        for message in take_all(outbox):
            if message.sequence != 3:
                outbox.acknowledge(1, message.sequence)
                answered.add(message.sequence)
    assert answered == set(range(100)) - {3}
    assert 3 in {each.sequence for each in drain(outbox_in(tmp_path))}


@pytest.mark.parametrize("count", [200, 3000])
def test_a_full_log_records_what_it_dropped_and_keeps_the_clock_and_symptoms(tmp_path, count):
    outbox = outbox_in(tmp_path, 65_536)
    status = wire.Message(wire.STATUS, 1, 1, count, bodies.Status(1_800_000_000_000).pack(), signal=SIGNAL)
    outbox.put(1, count, wire.seal(KEY, status))
    outbox.put(1, count + 1, wire.seal(KEY, wire.Message(wire.SYMPTOM, 1, 1, count + 1, first=77, signal=SIGNAL)))
    for sequence in range(count):
        fill(outbox, [sequence])
        assert sum(-(-path.stat().st_size // 4096) for path in tmp_path.iterdir()) <= 16
    received = drain(outbox)
    delivered, dropped = accounted_for(received)
    assert delivered == set(range(outbox.dropped, count))
    assert len(delivered) > 80
    assert dropped >= set(range(outbox.dropped))
    assert len({each.sequence for each in received}) == len(received)
    assert {bodies.unpack_number(each.body) for each in received if each.kind == wire.GAP} == {wire.DROPPED}
    assert [each.body for each in received if each.kind == wire.STATUS] == [status.body]
    assert [each.first for each in received if each.kind == wire.SYMPTOM] == [77]


def test_with_a_broken_flash_memory_stays_bounded_and_the_loss_is_recorded(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(flashlog, "open", full, raising=False)
    outbox = outbox_in(tmp_path)
    fill(outbox, range(1000))
    received = drain(outbox)
    assert sum(len(each.body) for each in received) <= 8192
    assert set.union(*accounted_for(received)) == set(range(1000))


def test_damaged_bytes_cost_only_the_message_that_they_hit(tmp_path):
    fill(outbox_in(tmp_path, hold_ms=0), range(5), size=20)
    whole = (tmp_path / "0").read_bytes()
    for position in range(len(whole)):
        (tmp_path / "0").write_bytes(whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :])
        assert len(drain(outbox_in(tmp_path))) == 4


class PowerCut(BaseException):
    pass


class FailingSupply:
    """Cuts the power partway through one of the writes to come."""

    def __init__(self, generator):
        self.generator = generator
        self.writes_left = generator.randrange(120)

    def __call__(self, path, mode):
        self.file = builtins.open(path, mode)  # noqa: SIM115
        return self.file if mode == "rb" else self

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.file.close()

    def write(self, data):
        self.writes_left -= 1
        if self.writes_left < 0:
            self.file.write(data[: self.generator.randrange(len(data) + 1)])
            raise PowerCut
        self.file.write(data)


@pytest.mark.parametrize("limit", [32_768, 1_500_000])
def test_power_cuts_lose_nothing_that_was_on_flash(tmp_path, monkeypatch, limit):
    generator = random.Random(limit)
    safe, sequence = set(), 0
    for _ in range(60):
        monkeypatch.setattr(flashlog, "open", FailingSupply(generator), raising=False)
        outbox = outbox_in(tmp_path, limit, hold_ms=0)
        with pytest.raises(PowerCut):
            while True:
                sequence += 1
                fill(outbox, [sequence], size=generator.randrange(600))
                safe.add(sequence)
    monkeypatch.undo()
    delivered, dropped = accounted_for(drain(outbox_in(tmp_path, limit)))
    assert safe <= delivered | dropped
    assert bool(dropped) == (limit == 32_768)


def test_a_boot_number_never_repeats_across_power_cuts(tmp_path, monkeypatch):
    generator = random.Random(1)
    boots = []
    for _ in range(20):
        monkeypatch.setattr("pulsetrain_firmware.storage.store.open", FailingSupply(generator), raising=False)
        with pytest.raises(PowerCut):
            while True:
                boots.append(Store(str(tmp_path)).next_boot())
    assert boots == list(range(1, len(boots) + 1))
