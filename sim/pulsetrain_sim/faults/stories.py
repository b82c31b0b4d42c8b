"""Faults that befall one node: moves, clocks and order. Each has a node and patients of its own, and audits them."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from pulsetrain_errors import PulsetrainError
from pulsetrain_firmware.protocol.wire import LOSSLESS
from pulsetrain_sim.api_client import ApiClient, Enrolment
from pulsetrain_sim.faults.person import Person
from pulsetrain_sim.faults.worn import PATIENCE_S, STATUS_S, WornNode

FAILURES = ("lost", "doubled", "misfiled", "mistimed", "unnoticed", "false_notices")
_MOST_DRIFT = 0.019
_BACKLOG_S = 40
_LIVE_S = 16
_YEAR_MS = 365 * 86_400_000

Result = TypeVar("Result")


def persist(task: Callable[[], Result]) -> Result:
    """As an operator would, while the server is down."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return task()
        except PulsetrainError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.5)


class Story:
    def __init__(self, client: ApiClient, port: int, seed: int) -> None:
        self.chance = random.Random(seed)
        self.people: list[Person] = []
        self._client, self._port = client, port
        self._slow = self.chance.uniform(-_MOST_DRIFT, _MOST_DRIFT)
        self._blind_s: float = STATUS_S  # the longest that the server has only the samples to tell the time by

    def call(self, method: str, path: str, body: Any = None) -> None:
        persist(lambda: self._client.call(method, path, body))

    def admit(self) -> Enrolment:
        return replace(persist(lambda: self._client.admit("Worn", LOSSLESS, synthetic=True)), port=self._port)

    def begin(self, past_s: float, pauses_s: Sequence[float] = (), seconds: int = _BACKLOG_S) -> Person:
        """A patient whose node has been recording out of range."""
        enrolment = self.admit()
        self.node = WornNode(enrolment, self._slow, past_s)
        return self._person(enrolment.patient, seconds, pauses_s or [self.chance.uniform(12, 26)])

    def newcomer(self) -> Person:
        new = {"name": "Next", "quality": 0, "synthetic": True}
        return self._person(persist(lambda: self._client.json("POST", "/patients", new))["id"], _LIVE_S, [6])

    def move(self, person: Person) -> None:
        """The node is put on them as soon as the server has answered."""
        self.node.wear(None, 0.1)
        self.call("PATCH", f"/nodes/{self.node.name}", {"patient_id": person.patient})
        self.node.catch_up()

    def wear(self, person: Person) -> None:
        self.node.wear(person, person.recording.seconds)

    def move_in_range(self) -> None:
        first, second = self.begin(_BACKLOG_S), self.newcomer()
        self.wear(first)
        self.node.deliver()
        self.move(second)
        self.wear(second)

    def move_out_of_range(self) -> None:
        """After hours, with a time server that is right, absent, or five minutes off for the last ten."""
        idle_s = self.chance.randint(6, 72) * STATUS_S
        first, second = self.begin(idle_s + _BACKLOG_S), self.newcomer()
        wrong_ms = self.chance.choice([0, None, -300_000, 300_000])
        self.node.wrong_ms = None if wrong_ms is None else 0
        self.node.wear(None, idle_s - 600)
        self.node.wrong_ms, self._blind_s = wrong_ms, STATUS_S if wrong_ms == 0 else 1000
        self.node.wear(None, 600)
        self.wear(first)
        self.move(second)
        self.wear(second)

    def drift(self) -> None:
        """A pause at the start of a backlog of hours."""
        idle_s = self.chance.randint(12, 72) * STATUS_S
        self.wear(self.begin(idle_s + _BACKLOG_S))
        self.node.wear(None, idle_s)

    def wrong_reading(self) -> None:
        """One of four, the first included."""
        person, wrong = self.begin(_BACKLOG_S + 3 * STATUS_S), self.chance.randrange(4)
        error_ms = self.chance.choice([-1, 1]) * self.chance.choice([20_000, 300_000, 86_400_000, _YEAR_MS])
        self._blind_s = 2 * STATUS_S
        for number in range(4):
            self.node.wrong_ms = error_ms * (number == wrong)
            self.node.report()
            self.node.wrong_ms = 0
            if number:
                self.node.wear(None, STATUS_S - 1)
            else:
                self.wear(person)
        self.node.catch_up()

    def reorder(self) -> None:
        """Each pause lies across two messages."""
        self.wear(self.begin(110, [17.5, 47.5, 67.5, 97.5], 110))
        self.node.shuffle(self.chance)

    def finish(self) -> Counter[str]:
        """Audit until all is in, or the time is up. Held ECG is given to whoever wore the node, as a person would."""
        self.node.deliver()
        self.node.client.close()
        for person in self.people:
            person.tolerance_ms = 3000 + 1000 * abs(self._slow) * self._blind_s
        deadline, given = time.monotonic() + PATIENCE_S, 0
        while True:
            found: Counter[str] = Counter(held_and_given=given)
            for person in self.people:
                found.update(persist(partial(person.audit, self._client)))
            # Misfiled ECG is a failure even for a moment.
            if found["misfiled"] or not any(found[name] for name in FAILURES) or time.monotonic() > deadline:
                self.call("DELETE", f"/nodes/{self.node.name}")
                return found
            given += persist(self._give_held)
            time.sleep(1)

    def _person(self, patient: int, seconds: int, pauses_s: Sequence[float]) -> Person:
        self.people.append(Person(patient, self.chance.getrandbits(32), seconds, pauses_s))
        return self.people[-1]

    def _give_held(self) -> int:
        for held in self._client.json("GET", "/held", shortest_s=0, limit=1000)["items"]:
            for worn in self.node.worn:
                if (held["node"], held["boot"]) == (self.node.name, worn.boot) and worn.stop > held["first"]:
                    gift = {"first": held["first"], "stop": min(held["stop"], worn.stop)}
                    self._client.call("POST", f"/held/{held['id']}/give", gift | {"patient_id": worn.person.patient})
                    return 1
        return 0


KINDS: dict[str, Callable[[Story], None]] = {
    "move in range": Story.move_in_range,
    "move out of range": Story.move_out_of_range,
    "drift in a backlog": Story.drift,
    "wrong time reading": Story.wrong_reading,
    "reorder": Story.reorder,
}
