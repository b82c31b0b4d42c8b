"""On a full disk, people can log in and read stored ECG, and no access goes unlogged."""

import subprocess
import sys
from types import SimpleNamespace

import pytest
from sqlalchemy import delete, event, insert

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.notifier.wording import compose
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.store import low_disk
from pulsetrain_server.store.schema import deliveries, recipients
from pulsetrain_server.store.spool import SPOOL_FILE
from tests.runtimes import ROOT, tool


def test_a_server_on_a_really_full_disk_warns_serves_restarts_and_catches_up(tmp_path):
    alone = [tool("unshare"), "--mount"]
    if subprocess.run([*alone, "true"], capture_output=True).returncode:
        pytest.skip("only root can mount a small disk")
    program = [sys.executable, "-m", "tests.server.full_disk", tmp_path]
    done = subprocess.run([*alone, *program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "disk space is low" in done.stderr


@pytest.mark.parametrize("settings", ["postgresql"], indirect=True)  # SQLite has the real disk above
def test_a_view_that_can_be_logged_nowhere_is_refused(bench, settings):
    wearer = bench.admit(synthesize(12, fs=125)).play()

    @event.listens_for(bench.context.db.engine, "commit")
    def no_room(connection):
        if connection.exec_driver_sql("SELECT txid_current_if_assigned()").scalar():  # a read needs no room
            connection.connection.rollback()
            raise UnavailableError("the disk is full")

    with bench.admin.websocket_connect("/api/v1/live") as socket:
        socket.send_json({"watch": [wearer.patient]})
        while socket.receive_json()["type"] != "signal":
            pass
    assert wearer.get("/signal", 0, 12).is_success
    newest = bench.call("GET", "/audit", limit=3)["items"]
    assert [entry["action"] for entry in newest] == ["viewed ECG", "watched live", "enrolled node"]
    assert bench.call("GET", "/audit", offset=1, limit=2)["items"] == newest[1:]
    (settings.data_dir / SPOOL_FILE).write_text("spoiled")
    assert wearer.get("/export", 0, 12, format="npy").status_code == 503


def test_low_space_on_any_machine_shows_on_every_page_and_is_sent_once(bench):
    with bench.context.db.write() as connection:
        row = {"name": "On call", "url": "json://127.0.0.1", "service": "JSON", "viewer": "", "after_s": 0}
        connection.execute(
            insert(recipients), row | {"red": False, "yellow": False, "technical": True, "details": False}
        )
    assert not bench.call("GET", "/alarms")["disk_low"]
    sent = []
    for _ in range(2):
        low_disk.report(bench.context.db)
        with bench.context.db.write() as connection:
            sent += connection.execute(delete(deliveries).returning(deliveries)).all()
    assert bench.call("GET", "/alarms")["disk_low"]
    assert len(sent) == 1
    assert compose(SimpleNamespace(viewer=""), sent).title == "Pulsetrain: disk space is low"
