import itertools
import os
import tempfile
from pathlib import Path

import pytest
from sqlalchemy import create_engine

from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.store import schema
from pulsetrain_sim.faults.services import MissingProgramError, Postgres, wait_until
from pulsetrain_sim.node.accelerate import accelerate
from tests.server.bench import Bench

_numbers = itertools.count()


@pytest.fixture(scope="session")
def new_postgres_database():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        try:
            cluster = Postgres(Path(folder, "data"), Path(folder, "log"))
        except MissingProgramError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))
        cluster.start()
        try:
            wait_until(cluster.ready, "PostgreSQL")
            engine = create_engine(
                cluster.url.replace("postgresql", "postgresql+psycopg"), isolation_level="AUTOCOMMIT"
            )

            def create():
                name = f"test{next(_numbers)}"
                with engine.connect() as connection:
                    connection.exec_driver_sql(f"CREATE DATABASE {name}")
                return cluster.url.removesuffix("postgres") + name

            yield create
            engine.dispose()
        finally:
            cluster.kill()


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    database = request.getfixturevalue("new_postgres_database")() if request.param == "postgresql" else None
    return make_settings(data_dir=tmp_path / "data", database=database)


@pytest.fixture
def bench(settings):
    accelerate()
    bench = Bench(settings)
    yield bench
    bench.context.db.close()


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def lasting_bench(request, tmp_path_factory):
    accelerate()
    database = request.getfixturevalue("new_postgres_database")() if request.param == "postgresql" else None
    bench = Bench(make_settings(data_dir=tmp_path_factory.mktemp("data"), database=database))
    yield bench
    bench.context.db.close()


@pytest.fixture
def ward(lasting_bench):
    """A bench for many short tests: it is emptied after each, and not made anew."""
    yield lasting_bench
    with lasting_bench.context.db.write() as connection:
        for table in (schema.patients, schema.inbox, schema.recipients, schema.heartbeats):
            connection.execute(table.delete())
