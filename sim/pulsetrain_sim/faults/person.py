"""Someone with an ECG like nobody else's, and the check that their record holds that, at its time, and no more."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.api_client import ApiClient

FS = 125
PAUSE_S = 4
_READ_MS = 600_000
_NEAR_MS = 200  # of a notice to the beat at which the trace shows its pause to begin
_TELLING = 25  # samples; fewer may match in several places
_TECHNICAL = ("lead-off", "silent")


class Person:
    def __init__(self, patient: int, seed: int, seconds: int, pauses_s: Sequence[float]) -> None:
        self.patient = patient
        self.recording = synthesize(seconds, [Event("pause", at, PAUSE_S) for at in pauses_s], fs=FS, seed=seed)
        self.taken_ms: list[float] = []  # the true time of each sample so far
        self.restarts: list[int] = []  # the samples at which their node restarted
        self.tolerance_ms = 1000.0
        self._uv = np.rint(1000 * self.recording.mv).astype(np.int32).tobytes()

    def audit(self, client: ApiClient) -> Counter[str]:
        """Their ECG is sent losslessly, so each stored run must be found in it exactly."""
        found: Counter[str] = Counter(patient_samples=len(self.taken_ms), lost=len(self.taken_ms))
        record = client.json("GET", f"/patients/{self.patient}")
        if record["first_ms"] is None:
            return found
        span = {"start_ms": int(record["first_ms"]) - 1, "end_ms": int(record["last_ms"]) + 1}
        shown_ms = np.full(len(self.recording.mv), np.nan)
        for run in self._runs(client, **span):
            count, at = len(run["uv"]), self._place(run["uv"])
            if at is None or at + count > len(self.taken_ms):
                found["misfiled"] += count
                continue
            found["lost"] -= count
            if count >= _TELLING:
                times = shown_ms[at : at + count] = run["start_ms"] + np.arange(count) * 1000 / run["fs"]
                found["mistimed"] += int((np.abs(times - self.taken_ms[at : at + count]) > self.tolerance_ms).sum())
        found.update(doubled=max(-found["lost"], 0), lost=max(-found["lost"], 0))
        found.update(self._audit_pauses(client, shown_ms, span))
        return found

    def _runs(self, client: ApiClient, start_ms: int, end_ms: int) -> Iterator[dict[str, Any]]:
        """A long record has ECG only near its ends. What lies elsewhere counts as lost."""
        middle_ms = min(start_ms + _READ_MS, end_ms)
        for start, end in ((start_ms, middle_ms), (max(middle_ms, end_ms - _READ_MS), end_ms)):
            if start < end:
                yield from client.json("GET", f"/patients/{self.patient}/signal", start_ms=start, end_ms=end)["runs"]

    def _place(self, uv: list[int]) -> int | None:
        wanted = np.array(uv, np.int32).tobytes()
        at = self._uv.find(wanted)
        while at > 0 and at % 4:
            at = self._uv.find(wanted, at + 1)
        return None if at < 0 else at // 4

    def _audit_pauses(self, client: ApiClient, shown_ms: NDArray[np.float64], span: dict[str, int]) -> Counter[str]:
        episodes = client.json("GET", f"/patients/{self.patient}/rhythm", **span)["episodes"]
        listed = client.json("GET", "/notices", patient_id=self.patient)["items"]
        notices = [notice for notice in listed if not notice["withdrawn"] and notice["kind"] not in _TECHNICAL]
        found: Counter[str] = Counter()
        starts, whole = [], []
        assert self.recording.beats is not None
        for first, last in pairwise(self.recording.beats.tolist()):
            if last - first > PAUSE_S * FS and first < len(self.taken_ms):
                starts.append(shown_ms[first])
                # A pause that a restart cuts in two, or leaves with no beats before it, may rightly go untold.
                if not any(first - 3 * FS < at < last + 2 * FS for at in (*self.restarts, len(self.taken_ms))):
                    whole.append(shown_ms[first])
        for start_ms in whole:
            stored = any(abs(each["start_ms"] - start_ms) < _NEAR_MS for each in episodes)
            told = any(each["start_ms"] - _NEAR_MS < start_ms < each["end_ms"] for each in notices)
            found.update(pauses=1, unnoticed=int(not (stored and told)))
        near_ms = _NEAR_MS if len(whole) == len(starts) else 1000 * (PAUSE_S + 2)
        for each in (*episodes, *notices):
            true = each["kind"] == "pause" and any(abs(each["start_ms"] - start_ms) < near_ms for start_ms in starts)
            found["false_notices"] += not true
        found["false_notices"] += max(sum(notice["count"] for notice in notices) - len(starts), 0)
        return found
