"""Migrations, backups, and the databases of earlier releases."""

import io
import lzma
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import insert, select, text, update

import pulsetrain
from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.service.context import open_context
from pulsetrain_server.service.timeline import timeline
from pulsetrain_server.store import migrate, pairings
from pulsetrain_server.store.backup import back_up, restore
from pulsetrain_server.store.database import Database
from pulsetrain_server.store.schema import boots, messages, metadata, trainings
from tests.commands import refused
from tests.fixtures import original_of_v2
from tests.server.bench import Bench


def samples(bench, patient=1):
    found = bench.call("GET", f"/patients/{patient}")
    query = {"start_ms": int(found["first_ms"]), "end_ms": int(found["last_ms"]), "format": "npy"}
    return np.load(io.BytesIO(bench.admin.get(f"/patients/{patient}/export", params=query).content))


def test_the_migrations_give_the_schema(bench):
    with bench.context.db.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_newer_database_is_refused(bench):
    with bench.context.db.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(pulsetrain.PulsetrainError, match="newer release"):
        open_context(bench.context.settings)


def released(name, folder):
    packed = Path(__file__).parents[1] / "fixtures" / name
    (folder / "pulsetrain.db").write_bytes(lzma.decompress(packed.read_bytes()))
    return Bench(make_settings(data_dir=folder))


def test_a_database_of_schema_1_still_opens(tmp_path):
    bench = released("synthetic-v1.db.xz", tmp_path)
    with closing(bench.context.db):
        original = synthesize(200, [Event("pause", 150, 4), Event("lead_off", 170, 2)], fs=125)
        rebuilt = pulsetrain.Recording(samples(bench), 125)
        assert np.array_equal(np.isnan(rebuilt.mv), np.isnan(original.mv))
        assert 3 < max(window.prdn for window in pulsetrain.score(original, rebuilt).windows) <= 9
        notices = [bench.call("GET", f"/notices/{each['id']}") for each in bench.call("GET", "/notices")["items"]]
        assert {each["kind"]: each["priority"] for each in notices} == {"pause": "red", "lead-off": "technical"}
        assert all(each["episodes"] == [each["worst"]] and each["course"] == "ended" for each in notices)
        patient = bench.call("GET", "/patients/1")
        assert patient["bound_uv"] == 100

        whole = {"start_ms": int(patient["first_ms"]), "end_ms": int(patient["last_ms"]) + 1}
        before = bench.call("GET", "/patients/1/signal", **whole)
        assert (len(before["beats_ms"]), {*before["beat_labels"]}) == (len(original.beats), {"unknown"})
        assert bench.call("GET", "/patients/1/rhythm", **whole)["waiting_s"] == 198
        bench.work()
        found = bench.call("GET", "/patients/1/rhythm", **whole)
        assert ([each["kind"] for each in found["episodes"]], found["waiting_s"]) == (["pause"], 0)
        assert found["summary"]["beats"]["N"] >= len(original.beats) - 2
        assert bench.call("GET", "/notices")["total"] == len(notices)


def test_a_database_of_schema_2_still_opens(tmp_path):
    bench, original = released("synthetic-v2.db.xz", tmp_path), original_of_v2()
    with closing(bench.context.db):
        rebuilt = pulsetrain.Recording(samples(bench), 125)
        assert np.array_equal(np.isnan(rebuilt.mv), np.isnan(original.mv))
        assert (
            30
            < pulsetrain.score(original, rebuilt).worst_error_uv
            <= bench.call("GET", "/patients/1")["bound_uv"]
            == 60
        )


def test_a_database_in_the_paper_profile_still_opens(tmp_path):
    bench, original = released("synthetic-paper.db.xz", tmp_path), synthesize(150, fs=250)
    with closing(bench.context.db):
        errors = np.abs(samples(bench) - original.mv)
        assert errors[: 120 * 250].max() < 1e-6 < errors.max() < 0.1
        with bench.context.db.write() as connection:
            connection.execute(update(messages).values(rebuilt=None))
        np.testing.assert_allclose(np.abs(samples(bench) - original.mv), errors, atol=0.002)


def test_a_backup_restores_into_either_database(bench, tmp_path, new_postgres_database):
    bench.admit(synthesize(160)).play()
    back_up(bench.context.settings, file := tmp_path / "backup")
    assert not file.stat().st_mode & 0o077
    for number, database in enumerate((None, new_postgres_database())):
        settings = make_settings(data_dir=tmp_path / str(number), database=database)
        restore(settings, file, replace=False)
        with closing((restored := Bench(settings)).context.db):
            np.testing.assert_array_equal(samples(restored), samples(bench))
            assert restored.admit(synthesize(12)).play().patient == 2


def test_monitoring_recovers_from_a_restore_under_a_running_server(bench, tmp_path):
    wearer, revoked = bench.admit(synthesize(420)).play(60), bench.admit(synthesize(9))
    back_up(bench.context.settings, file := tmp_path / "backup")
    wearer.play(100)  # it now uses a dictionary that the backup lacks
    bench.call("DELETE", f"/nodes/{revoked.name}")
    with pytest.raises(pulsetrain.PulsetrainError, match="--replace"):
        restore(bench.context.settings, file, replace=False)
    restore(bench.context.settings, file, replace=True)
    assert wearer.play().gaps() == [(50, 150, "not received"), (150, 180, "undecodable")]
    assert pulsetrain.score(wearer.recording, pulsetrain.Recording(samples(bench), 360)).prdn < 9
    assert bench.call("GET", f"/nodes/{revoked.name}")["revoked_ms"]


def test_a_cut_backup_is_refused(tmp_path):
    settings = make_settings(data_dir=tmp_path / "data")
    open_context(settings).db.close()
    back_up(settings, file := tmp_path / "backup")
    file.write_bytes(file.read_bytes()[:100_000])
    assert "cut short" in refused("restore", file, "--data-dir", tmp_path / "new")


def test_a_first_training_goes_before_the_reviews(bench):
    bench.admit(synthesize(130, fs=125)).play()
    bench.admit(synthesize(30, fs=125)).play()
    with bench.context.db.write() as connection:
        trained, new = connection.scalars(select(boots.c.id).order_by(boots.c.id))
        jobs = [{"boot_id": boot, "first": 0, "count": 3750, "created_ms": 0} for boot in (trained, new)]
        connection.execute(insert(trainings), jobs)
    assert bench.worker.trainer.step()
    with bench.context.db.read() as connection:
        assert connection.scalars(select(trainings.c.boot_id)).all() == [trained]


def test_an_upgrade_keeps_the_times_and_the_cut_that_were_shown(settings):
    signal = wire.SignalFormat(125_000, 200_000, 0, 11).pack()
    with closing(Database.open(settings)) as db:
        with db.reshape() as connection:
            config = migrate._config()
            config.attributes["connection"] = connection
            command.upgrade(config, "0003")
            for statement in (
                "patients VALUES (1, 'A', '', false, 90, 40, 150, 0, 100)",
                "nodes VALUES (1, 'n', '', NULL, 0, NULL, 3, 0, NULL, '{}')",
                "streams VALUES (7, 1, 1, 3, 0, 1450000, 0, 0, 0, 1700000, false, '{}', '{}')",
                "boots VALUES (1, 7, 1, :signal, 0, 0, 80000, 0, 1000000, 1644000, 2, 37500, 1304000)",
                "clock_readings VALUES (1, 0, 1000000), (1, 37500, 1304000)",
            ):
                connection.execute(text(f"INSERT INTO {statement}"), {"signal": signal})
        migrate.migrate(db)
        with db.read() as connection:
            (span,) = timeline(connection, 1, 0, 2_000_000)
            assert (span.start_ms, span.clock.time(37_500), span.end_ms) == (1_000_000, 1_304_000, 1_450_000)
            assert pairings.numbers(connection, 1) == {1, 2, 3}
