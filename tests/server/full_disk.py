"""A program that test_full_disk.py runs in a mount namespace of its own, with a folder to mount a small disk on."""

import logging
import sys
import time
from contextlib import closing
from pathlib import Path

import httpx
from prometheus_client import REGISTRY

from pulsetrain_firmware.net.mqtt import MqttClient
from pulsetrain_firmware.net.transport import Endpoint
from pulsetrain_firmware.support import ticks
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server import runner
from pulsetrain_server.api import disk_watch
from pulsetrain_server.broker.nats import BuiltInBroker
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_sim.faults.disk import SmallDisk
from tests.commands import eventually
from tests.server.bench import Bench

PASSWORD = "a long enough password"


def visit(server):
    browser = httpx.Client(base_url=f"{server.url}/api/v1", headers={"X-Requested-With": "x"}, trust_env=False)
    browser.post("/session", json={"name": "doctor", "password": PASSWORD}).raise_for_status()
    return browser


def views(browser):
    return browser.get("/audit", params={"account": "doctor", "patient_id": 1, "limit": 1}).json()


def main(folder):
    logging.basicConfig()
    disk_watch.EVERY_S = 0.1
    disk, settings = SmallDisk(folder), make_settings(data_dir=folder / "data", roles="broker,web", port=0, mqtt_port=0)
    with closing((bench := Bench(settings)).context.db):
        start_ms = bench.admit(synthesize(12, fs=125)).play().start_ms
        bench.accounts.create("doctor", "admin", PASSWORD)
    stretch = {"start_ms": start_ms, "end_ms": start_ms + 12_000}

    with runner.Server(settings) as server:
        eventually((folder / "data/reserve").exists)
        assert REGISTRY.get_sample_value("pulsetrain_disk_low") == 0
        disk.fill()
        eventually(lambda: REGISTRY.get_sample_value("pulsetrain_disk_low"))
        browser = visit(server)
        disk.fill()
        assert browser.get("/alarms").json()["disk_low"]
        exports = 0
        while len(server.context.db.spool.waiting()) < 20:  # the database's own files have a little slack
            exports += 1
            browser.get("/patients/1/export", params=stretch | {"format": "npy"}).raise_for_status()
        assert browser.post("/patients", json={"name": "No room"}).status_code == 503
        assert views(browser)["total"] == exports
        assert views(browser)["items"][0]["id"] < 0
    disk.fill()
    with runner.Server(settings) as server:
        server.offer_token()
        disk.fill()
        browser = visit(server)
        browser.get("/patients/1/signal", params=stretch).raise_for_status()
        disk.free()
        eventually(lambda: not server.context.db.spool.waiting())
        assert views(browser)["total"] == exports + 1
    check_the_broker_recovers(disk, settings)


def check_the_broker_recovers(disk, settings):
    def connect(names):
        nodes = [
            MqttClient(Endpoint("127.0.0.1", broker.port, None), name, name, "x", f"pt/{name}/down") for name in names
        ]
        for _ in range(20):
            for node in nodes:
                node.poll(ticks.now(), print)
            time.sleep(0.05)
        connected = all(node.connected for node in nodes)
        for node in nodes:
            node.close()
        return connected

    names = [f"n{number}" for number in range(60)]
    with closing(broker := BuiltInBroker(settings)):
        broker.set_logins(dict.fromkeys(names, "x"))
        broker.keep_running()
        eventually(lambda: connect(names[:1]))
        disk.fill()
        eventually(lambda: not connect(names[1:-1]))
        disk.free()
        eventually(lambda: broker.keep_running() or connect(names[-1:]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
