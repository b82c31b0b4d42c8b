"""Strikes an installation with seeded faults while nodes send to it, and compares the record with the truth."""

import random
import signal
import sys
import time
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol.wire import DEFAULT_QUALITY
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.faults import slips, stories
from pulsetrain_sim.faults.disk import SmallDisk
from pulsetrain_sim.faults.proxy import Condition, FaultyLink
from pulsetrain_sim.faults.site import Site
from pulsetrain_sim.faults.stories import Story
from pulsetrain_sim.faults.wearer import Wearer

FAILURES = (*stories.FAILURES, "invented", "unexplained", "missed_windows", *slips.FAILURES)
_LINK_FAULTS: dict[str, Condition] = {"cut link": "cut", "stall link": "stalled", "slow link": "slow"}
_RESTORES = ("restore", "restore over damage")
_NODES = 3
_STORIES_AT_ONCE = 24
_STORIES_A_ROUND = 4  # of each kind, after the first round
_SETTLE_S = 240


def run(folder: Path, faults: int | None, seed: int, cluster: bool, own_disk: bool) -> dict[str, Any]:
    """With no number of `faults`, each kind once. With `own_disk`, the data lies on a tmpfs that can be filled."""
    with ExitStack() as stack:
        harness = _Harness(stack, folder, random.Random(seed), cluster, own_disk)
        plan = harness.plan(faults)
        for kind in plan:
            harness.strike(kind)
        harness.settle()
    seen: Counter[str] = sum((wearer.seen for wearer in harness.wearers), Counter())
    return {"faults": dict(Counter(plan)), **seen, **dict.fromkeys(FAILURES, 0), **harness.found}


class _Harness:
    def __init__(self, stack: ExitStack, folder: Path, chance: random.Random, cluster: bool, own_disk: bool) -> None:
        self.found: Counter[str] = Counter()
        self.wearers: list[Wearer] = []
        self._chance, self._cluster = chance, cluster
        self._told: list[tuple[str, Future[Counter[str]]]] = []
        for name in ("disk", "logs"):
            (folder / name).mkdir()
        self._disk = SmallDisk(folder / "disk") if own_disk else None
        if self._disk:
            stack.callback(self._disk.close)
        self._pool = ThreadPoolExecutor(_STORIES_AT_ONCE)
        stack.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        self._site = Site(stack, folder / "disk", folder / "logs", cluster)
        # The stories have a link of their own, since a restore needs theirs up and the others' down.
        self._link, self._stories_link = (FaultyLink(self._site.broker_port) for _ in range(2))
        for link in (self._link, self._stories_link):
            stack.callback(link.close)
        for number in range(_NODES):
            events = [Event("ectopic", 0, size=0.1), Event("lead_off", 150 + 40 * number, 7), Event("inverted", 400)]
            enrolment = self._site.client.admit(f"Synthetic {number}", DEFAULT_QUALITY, synthetic=True)
            recording = synthesize(600, events, fs=125, seed=chance.getrandbits(32))
            self.wearers.append(Wearer(replace(enrolment, port=self._link.port), recording, folder / f"node{number}"))
            stack.callback(self.wearers[-1].kill)

    def plan(self, faults: int | None) -> list[str]:
        """Rounds of every kind. Stories begin early in a round, and run on under its other faults."""
        roles = dict.fromkeys(name.split()[0] for name in self._site.services)
        kinds = [*(f"kill {role}" for role in roles), "kill node", *_LINK_FAULTS]
        kinds += [
            "freeze worker",
            "borrow client id",
            *["stale pid"] * self._cluster,
            *["fill disk"] * bool(self._disk),
        ]
        plan: list[str] = []
        rounds = 0
        while not plan or len(plan) < (faults or 0):
            told = list(stories.KINDS) * (_STORIES_A_ROUND if plan else 1)
            self._chance.shuffle(kinds)
            early = told + kinds[: len(kinds) // 3]
            plan += self._chance.sample(early, len(early)) + kinds[len(kinds) // 3 :]
            if not rounds % 2:
                plan.append(_RESTORES[0 if self._cluster else rounds // 2 % 2])
            rounds += 1
        return plan[:faults]

    def strike(self, kind: str) -> None:
        site, chance = self._site, self._chance
        if kind in stories.KINDS:
            self._told.append((kind, self._pool.submit(_tell, kind, self._story())))
        elif kind in _RESTORES:
            self._hear_stories()
            self._link.set("cut")
            self._note(kind, slips.restore(site, [self._story(), self._story()], kind != _RESTORES[0]))
            self._link.set("clear")
        elif kind == "borrow client id":
            self._note(kind, slips.borrow_client_id(site, self._story()))
        elif kind == "stale pid":
            self._note(kind, slips.leave_stale_pid(site, self._story()))
        elif kind == "freeze worker" and self._cluster:
            patients = [wearer.enrolment.patient for wearer in self.wearers]
            self._note(kind, slips.freeze_worker(site, self._one("worker"), patients))
        else:
            time.sleep(chance.uniform(0.2, 1))
            self._interrupt(kind, chance.choice(self.wearers), chance.uniform(0.2, 2))
        site.revive()

    def settle(self) -> None:
        """Audit until the backlog is in, or the time is up."""
        self._hear_stories()
        promised = [wearer.promised() for wearer in self.wearers]
        deadline = time.monotonic() + _SETTLE_S
        while True:
            self._site.recover()
            found: Counter[str] = Counter()
            try:
                for wearer, boots in zip(self.wearers, promised, strict=True):
                    found.update(wearer.audit(self._site.client, boots))
                if not any(found[name] for name in FAILURES) or time.monotonic() > deadline:
                    return self._note("the steady nodes", found)
            except PulsetrainError:  # nothing of some boot has arrived yet
                if time.monotonic() > deadline:
                    raise
            time.sleep(2)

    def _interrupt(self, kind: str, wearer: Wearer, seconds: float) -> None:
        site = self._site
        _stir(site, wearer, retrain=self._chance.random() < 0.15)
        time.sleep(self._chance.uniform(0, 0.15))
        with ExitStack() as mending:
            if kind in _LINK_FAULTS:
                for link in (self._link, self._stories_link):
                    link.set(_LINK_FAULTS[kind])
                    mending.callback(link.set, "clear")
            elif kind == "kill node":
                wearer.kill()
                mending.callback(wearer.start)
            elif kind == "freeze worker":
                site.services["worker"].signal(signal.SIGSTOP)
                mending.callback(site.services["worker"].signal, signal.SIGCONT)
            elif self._disk and kind == "fill disk":
                hour_ms = 3_600_000 * self._chance.randrange(1, 400_000)
                site.recover()
                self._disk.fill()
                mending.callback(self._disk.free)
                if not self._cluster:  # PostgreSQL itself may stop
                    self._note(kind, slips.read_on_a_full_disk(site, wearer.enrolment.patient, hour_ms))
            else:
                site.services[self._one(kind.removeprefix("kill "))].kill()
            time.sleep(seconds)

    def _one(self, role: str) -> str:
        return self._chance.choice([name for name in self._site.services if name.startswith(role)])

    def _story(self) -> Story:
        return Story(self._site.client, self._stories_link.port, self._chance.getrandbits(32))

    def _hear_stories(self) -> None:
        while not all(future.done() for _, future in self._told):
            self._site.revive()
            time.sleep(0.2)
        for kind, future in self._told:
            self._note(kind, future.result())
        self._told.clear()

    def _note(self, what: str, found: Counter[str]) -> None:
        self.found.update(found)
        if failed := {name: found[name] for name in FAILURES if found[name]}:
            print(f"{what}: {failed}", file=sys.stderr)


def _tell(kind: str, story: Story) -> Counter[str]:
    stories.KINDS[kind](story)
    return story.finish()


def _stir(site: Site, wearer: Wearer, retrain: bool) -> None:
    """Start a refinement or a training, for the next fault to land in."""
    client, path = site.client, f"/patients/{wearer.enrolment.patient}"
    with suppress(PulsetrainError):
        if retrain:
            client.call("POST", f"{path}/retrain")
        elif last_ms := client.json("GET", path)["last_ms"]:
            client.call("POST", f"{path}/refine", {"start_ms": int(last_ms) - 5000, "end_ms": int(last_ms)})
