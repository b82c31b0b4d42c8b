"""A restore says what it costs, and takes back nothing that must hold."""

import lzma
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import func, select, update

from pulsetrain._cli import main
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.store import erasures, schema, watch
from pulsetrain_server.store.backup import back_up, restore
from pulsetrain_server.store.database import now_ms
from tests.commands import refused
from tests.runtimes import ROOT
from tests.server.bench import Bench

on_sqlite = pytest.mark.parametrize("settings", ["sqlite"], indirect=True)


@pytest.fixture
def backed_up(bench, tmp_path):
    def make(name="backup"):
        back_up(bench.context.settings, tmp_path / name)
        return tmp_path / name

    return make


@pytest.fixture
def command(settings, capsys):
    def run(*words):
        database = ["--database", settings.database.get_secret_value()] if settings.database else []
        status = main([*map(str, words), "--data-dir", str(settings.data_dir), *database])
        return status, "".join(capsys.readouterr())

    return run


def add(bench, name):
    return bench.call("POST", "/patients", {"name": name})["id"]


def rows(bench, *columns):
    with bench.context.db.read() as connection:
        return [tuple(row) for row in connection.execute(select(*columns).order_by(*columns))]


def names(bench):
    return [name for (name,) in rows(bench, schema.patients.c.name)]


def log(bench):
    return [(entry["action"], entry["patient_id"]) for entry in bench.call("GET", "/audit", limit=200)["items"]]


def test_it_says_what_it_will_lose_then_what_it_lost_and_can_be_undone(bench, backed_up, command):
    add(bench, "Older")
    file = backed_up()
    bench.admit(synthesize(70, [Event("lead_off", 20, 10)], fs=125), "Newer").play()
    before = log(bench)

    for flags, expected in (((), 1), (("--replace",), 0)):
        assert names(bench) == ["Newer", "Older"]
        status, said = command("restore", file, *flags)
        assert status == expected
        assert "patients (1): 2 'Newer'" in said
        assert "open notices (1): lead-off of patient 2" in said
        assert re.search(r"0:01:(09|10) of ECG", said)
    assert names(bench) == ["Older"]
    assert log(bench) == [("restored backup", None), *before]
    assert add(bench, "Next") == 3

    assert command("restore", re.search(r"\S+\.backup", said)[0], "--replace")[0] == 0
    assert names(bench) == ["Newer", "Older"]
    assert log(bench) == [("restored backup", None), ("added patient", 3), ("restored backup", None), *before]
    assert [notice["kind"] for notice in bench.call("GET", "/notices")["items"]] == ["lead-off"]
    assert add(bench, "Last") == 4


@on_sqlite
def test_an_erased_patient_stays_erased_by_the_log_alone(bench, backed_up, settings):
    wearer = bench.admit(synthesize(15, fs=125), "Erased").play()
    add(bench, "Stays")
    file = backed_up()
    bench.call("DELETE", f"/patients/{wearer.patient}")
    (settings.data_dir / erasures.LIST_FILE).unlink()  # as if the first release had erased them
    for _ in range(2):
        assert restore(settings, file, replace=True).changes.erased == [wearer.patient]
        assert (names(bench), rows(bench, schema.messages.c.first)) == (["Stays"], [])


@on_sqlite
def test_the_backlog_of_a_patient_added_and_erased_since_is_not_stored(bench, backed_up, settings):
    file = backed_up()
    wearer = bench.admit(synthesize(15, fs=125)).play(online=False)
    bench.call("DELETE", f"/patients/{wearer.patient}")
    restore(settings, file, replace=True)
    wearer.send()
    assert wearer.acknowledged
    assert rows(bench, schema.messages.c.first) == []


@on_sqlite
def test_an_erasure_reaches_the_databases_that_restores_kept(bench, backed_up, settings):
    number = add(bench, "Zebedee Unmistakable")
    restore(settings, backed_up(), replace=True)
    bench.call("DELETE", f"/patients/{number}")
    assert not [file for file in settings.data_dir.rglob("*") if file.is_file() and b"Zebedee" in file.read_bytes()]


@on_sqlite
def test_another_servers_patient_of_the_same_number_is_not_erased(bench, settings, tmp_path):
    with closing((other := Bench(make_settings(data_dir=tmp_path / "other"))).context.db):
        add(other, "Theirs")
        back_up(other.context.settings, file := tmp_path / "backup")
    bench.call("DELETE", f"/patients/{add(bench, 'Ours')}")
    for _ in range(2):
        restore(settings, file, replace=True)
        assert names(bench) == ["Theirs"]
    assert rows(bench, schema.audit_log.c.action, schema.audit_log.c.patient_id).count(("erased patient", None)) == 1


def test_no_number_is_given_out_twice_and_no_node_goes_back_to_a_patient(bench, backed_up, settings):
    wearer, other = bench.admit(synthesize(9, fs=125)), add(bench, "Other")
    file = backed_up()
    bench.call("PATCH", f"/nodes/{wearer.name}", {"patient_id": other})
    newer = bench.call("POST", "/nodes", {})["id"]
    with bench.context.db.write() as connection:
        connection.execute(update(schema.nodes).values(last_stream=500, last_command=10**6))
        connection.execute(update(schema.streams).values(last_dictionary=700))
    ((highest_stream,),) = rows(bench, func.max(schema.streams.c.id))

    changes = restore(settings, file, replace=True).changes
    assert (changes.ended, changes.enrolled) == ([wearer.patient], [newer])
    assert [node["patient_id"] for node in bench.call("GET", "/nodes")["items"]] == [None, None]
    assert rows(bench, *schema.nodes.c["last_stream", "last_command"]) == [(500, 10**6)] * 2
    found = rows(
        bench, schema.streams.c.id > highest_stream, *schema.streams.c["number", "patient_id", "last_dictionary"]
    )
    assert found == [(True, 1, wearer.patient, 700), (True, 2, None, 700)]


@on_sqlite
def test_the_number_of_a_patient_erased_before_the_backup_is_not_given_out_on_a_new_server(bench, backed_up, tmp_path):
    bench.call("DELETE", f"/patients/{add(bench, 'Erased')}")
    restore(elsewhere := make_settings(data_dir=tmp_path / "new"), backed_up(), replace=False)
    with closing((restored := Bench(elsewhere)).context.db):
        assert add(restored, "Next") == 2


@on_sqlite
def test_rights_that_were_taken_away_do_not_come_back(bench, backed_up, settings):
    patient = add(bench, "One")
    left, moved, careless = (bench.accounts.create(name) for name in ("left", "moved", "careless"))
    clients = [bench.client(account) for account in (left, moved, careless)]
    for account in (left, moved, careless):
        bench.call("PUT", f"/patients/{patient}/carers/{account.id}")
    file = backed_up()
    bench.call("PATCH", f"/accounts/{left.id}", {"disabled": True})
    bench.call("DELETE", f"/patients/{patient}/carers/{moved.id}")
    clients[2].delete(f"/account/tokens/{bench.accounts.tokens(careless.id)[0].id}")
    restore(settings, file, replace=True)
    assert [client.get(f"/patients/{patient}").status_code for client in clients] == [401, 404, 401]
    assert bench.accounts.get(left.id).disabled


@on_sqlite
def test_alarms_go_on_to_the_present_recipients_and_no_outage_is_invented(bench, backed_up, settings):
    def recipient(name):
        return bench.call("POST", "/recipients", {"name": name, "url": "json://127.0.0.1:9"})["id"]

    def beaten(at_ms):
        with bench.context.db.write() as connection:
            watch.expect_beats(connection)
            connection.execute(update(schema.heartbeats).values(at_ms=at_ms))

    left = recipient("Left")
    beaten(0)
    file = backed_up()
    beaten(now_ms())
    bench.call("DELETE", f"/recipients/{left}")
    recipient("On duty")
    restore(settings, file, replace=True)
    assert rows(bench, schema.recipients.c.name) == [("On duty",)]
    with bench.context.db.read() as connection:
        assert watch.look(connection).cause is None


def overwrite(file, at, length):
    with file.open("rb+") as opened:
        opened.seek(at)
        opened.write(b"\xa5" * length)


def spoil_messages(file):
    with closing(sqlite3.connect(file)) as connection:
        ((page,),) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'messages'")
    overwrite(file, (page - 1) * 8192, 8192)


SPOILERS = {
    "header": lambda file: overwrite(file, 0, 4096),
    "one table": spoil_messages,
    "emptied": lambda file: file.write_bytes(b""),
}


def with_changes_since_a_backup(bench, backed_up):
    erased, wearer = add(bench, "Erased"), bench.admit(synthesize(15, fs=125), "Stays").play()
    file = backed_up()
    bench.call("DELETE", f"/patients/{erased}")
    bench.call("DELETE", f"/nodes/{wearer.name}")
    return file, wearer


def assert_recovered(bench, wearer):
    assert names(bench) == ["Stays"]
    assert bench.call("GET", f"/nodes/{wearer.name}")["revoked_ms"]
    assert wearer.get("/signal", 0, 15).is_success
    assert log(bench).count(("restored backup", None)) == 1


@on_sqlite
@pytest.mark.parametrize("how", SPOILERS)
def test_it_works_over_a_damaged_file(bench, backed_up, settings, command, how):
    file, wearer = with_changes_since_a_backup(bench, backed_up)
    newer = add(bench, "Newer")
    bench.context.db.close()
    SPOILERS[how](database := bench.context.db.file)
    if spoiled := database.read_bytes():
        status, said = command("restore", file)
        assert (status, "is damaged" in said, database.read_bytes()) == (1, True, spoiled)
    status, said = command("restore", file, "--replace")
    assert status == 0
    assert_recovered(bench, wearer)
    assert (("erased patient", 1) in log(bench)) == ("Not all" not in said) == (how == "one table")
    if spoiled:
        assert [kept.read_bytes() for kept in settings.data_dir.glob("replaced/*/pulsetrain.db")] == [spoiled]
        assert add(bench, "Next") > newer


@on_sqlite
def test_a_damaged_file_is_not_moved_from_under_a_server(bench, backed_up, settings):
    file = backed_up()
    bench.context.db.close()
    spoil_messages(bench.context.db.file)
    add(bench, "Keeps it open")
    assert "stop the server" in refused("restore", file, "--replace", "--data-dir", settings.data_dir)


@pytest.mark.parametrize("settings", ["postgresql"], indirect=True)
@pytest.mark.parametrize("how", ["dropped", "corrupt page"])
def test_it_works_over_a_damaged_postgresql_database(bench, backed_up, command, how):
    file, wearer = with_changes_since_a_backup(bench, backed_up)
    with bench.context.db.write() as connection:
        if how == "dropped":
            connection.exec_driver_sql("DROP TABLE messages")
        else:
            connection.exec_driver_sql("TRUNCATE messages")  # so that no page of it is in memory
    if how == "corrupt page":
        with bench.context.db.read() as connection:
            where = "SELECT current_setting('data_directory') || '/' || pg_relation_filepath('messages')"
            overwrite(Path(connection.exec_driver_sql(where).scalar()), 0, 8192)
    status, said = command("restore", file, "--replace")
    assert (status, "kept in the schema damaged_" in said) == (0, True)
    assert_recovered(bench, wearer)
    assert ("erased patient", 1) in log(bench)


def test_a_backup_of_the_first_release_restores(settings, tmp_path):
    (file := tmp_path / "backup").write_bytes(
        lzma.decompress((ROOT / "tests/fixtures/synthetic-v1.db.xz").read_bytes())
    )
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute("CREATE TABLE backup_extras (name TEXT PRIMARY KEY, data BLOB)")
        connection.execute("INSERT INTO backup_extras VALUES ('made_ms', ?)", (str(now_ms()).encode(),))
        stored = sorted(connection.execute("SELECT data FROM messages"))
    restore(settings, file, replace=False)
    with closing((bench := Bench(settings)).context.db):
        assert rows(bench, schema.messages.c.data) == stored
        found = bench.call("GET", "/patients/1")
        assert bench.call("GET", "/patients/1/signal", start_ms=int(found["first_ms"]), end_ms=int(found["last_ms"]))


@on_sqlite
def test_every_table_is_backed_up(bench, backed_up):
    bench.admit(synthesize(70, [Event("lead_off", 20, 10)], fs=125)).play()
    with closing(sqlite3.connect(backed_up())) as copy, closing(sqlite3.connect(bench.context.db.file)) as original:
        for name in schema.metadata.tables:
            assert sorted(copy.execute(f"SELECT * FROM {name}")) == sorted(original.execute(f"SELECT * FROM {name}"))
