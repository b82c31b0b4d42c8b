"""A node that can be killed, and the check that the server ends up with all that it had safely queued."""

import time
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.recording import UNKNOWN_CAUSE, Recording
from pulsetrain_sim import measures
from pulsetrain_sim.api_client import ApiClient, Enrolment
from pulsetrain_sim.node.process import NodeProcess, Playing

SPEED = 6
_AGE_S = 5 * 86_400  # so that even a long run at this speed never reaches the present


class Wearer:
    def __init__(self, enrolment: Enrolment, recording: Recording, folder: Path) -> None:
        self.enrolment = enrolment
        self.seen: Counter[str] = Counter()
        self._recording, self._folder = recording, folder
        self._queued: dict[int, list[wire.Message]] = defaultdict(list)
        self._began = time.monotonic()
        self.start()

    def start(self) -> None:
        age_s = _AGE_S - (SPEED - 1) * (time.monotonic() - self._began)
        playing = Playing(speed=SPEED, age_s=age_s, loop=True, flash=True, resend_ms=1500)
        self.process = NodeProcess(self.enrolment, self._recording, self._folder, playing, self._note)

    def kill(self) -> None:
        self.process.kill()

    def promised(self) -> dict[int, list[wire.Message]]:
        """For each boot, the signal and gap messages that have reached its flash so far."""
        return {boot: list(messages) for boot, messages in list(self._queued.items())}

    def audit(self, client: ApiClient, promised: dict[int, list[wire.Message]]) -> Counter[str]:
        found: Counter[str] = Counter()
        for boot, messages in promised.items():
            count = messages[-1].first + messages[-1].count
            original = replace(self._recording, mv=np.resize(self._recording.mv, count), gaps=(), beats=None)
            place = (self.enrolment.name, self.enrolment.stream, boot, original)
            rebuilt, stored = client.rebuilt(*place), list(map(wire.unpack, client.messages(*place)))
            copies = np.zeros(count, int)
            for message in stored:
                copies[message.first : message.first + message.count] += message.kind == wire.SIGNAL
            windows = measures.true_windows(original, rebuilt)
            found.update(
                samples=int((~np.isnan(original.mv)).sum()),
                windows=len(windows),
                lost=int((np.isnan(rebuilt.mv) & ~np.isnan(original.mv)).sum()),
                invented=int((~np.isnan(rebuilt.mv) & np.isnan(original.mv)).sum()),
                doubled=int((copies > 1).sum()),
                unexplained=sum(gap.count for gap in rebuilt.gaps if gap.cause == UNKNOWN_CAUSE),
                missed_windows=sum(not measures.passes(window, self.enrolment.quality) for window in windows),
            )
        return found

    def _note(self, data: bytes) -> None:
        message = wire.unpack(data)
        if message.kind in (wire.SIGNAL, wire.GAP):
            self._queued[message.boot].append(message)
        self.seen.update(
            dictionaries=int(message.kind == wire.DICTIONARY), refinements=int(message.kind == wire.REFINED)
        )
