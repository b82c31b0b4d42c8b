"""Each kind of fault once, on both kinds of installation. docs/reliability.md has a long run."""

import json
import subprocess
import sys
from unittest.mock import Mock

import pytest

from pulsetrain_sim.faults.harness import FAILURES
from pulsetrain_sim.faults.person import FS, Person
from tests.runtimes import tool


@pytest.mark.parametrize("flags", [(), ("--cluster",)], ids=["sqlite", "postgresql and mosquitto"])
def test_nothing_is_lost_misfiled_or_unnoticed(flags):
    for program in ("setpriv", *(["mosquitto", "psql"] * len(flags))):
        tool(program)
    command = [sys.executable, "-m", "pulsetrain_sim.faults", "--seed", "1", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    found = json.loads(done.stdout)
    assert [found[name] for name in FAILURES] == [0] * len(FAILURES)
    assert (found["windows"] > 50, found["pauses"] >= 10, found["held_and_given"] >= 3) == (True, True, True)


@pytest.mark.parametrize(
    ("whose", "shift_ms", "notice_ms", "failures"),
    [
        (1, 0, 0, set()),
        (2, 0, 0, {"misfiled", "lost", "unnoticed", "false_notices"}),
        (1, 5000, 5000, {"mistimed"}),
        (1, 0, 20_000, {"unnoticed", "false_notices"}),
    ],
)
def test_the_audit_sees_a_wrong_patient_time_or_notice(whose, shift_ms, notice_ms, failures):
    person, sent = (Person(1, seed, 30, [12]) for seed in (1, whose))
    person.taken_ms = [at * 1000 / FS for at in range(30 * FS)]
    start_ms = notice_ms + max(beat for beat in person.recording.beats if beat < 14 * FS) * 1000 / FS
    pause = {"kind": "pause", "start_ms": start_ms, "end_ms": start_ms + 4000, "count": 1, "withdrawn": False}
    run = {"start_ms": shift_ms, "fs": FS, "uv": [round(1000 * mv) for mv in sent.recording.mv]}
    answer = {"first_ms": 0, "last_ms": 40_000, "runs": [run], "episodes": [pause], "items": [pause]}
    found = person.audit(Mock(json=Mock(return_value=answer)))
    assert {name for name in FAILURES if found[name]} == failures
