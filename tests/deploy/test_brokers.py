"""Both brokers keep nodes apart: the built-in one, and Mosquitto as deploy/ starts it."""

import itertools
import queue
import re
import shutil
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager

import paho.mqtt.client as mqtt
import psutil
import pytest

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_server.broker.logins import mqtt_password
from pulsetrain_server.broker.mosquitto import write_passwords
from pulsetrain_server.runner import temporary_server
from pulsetrain_server.runtime.settings import LOOPBACK, make_settings
from pulsetrain_server.runtime.tls import tls_files
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.faults.services import Service, free_port, listening
from tests.commands import eventually
from tests.runtimes import ROOT, tool

ROLES = "broker,ingest,web"


@contextmanager
def shipped_mosquitto(service, folder):
    """The compose file's command and mounted files, moved under `folder` and onto loopback."""
    inside, outside = free_port(), free_port()

    def moved(text):
        text = text.replace("listener 1883", f"listener {inside} {LOOPBACK}")
        text = text.replace("listener 8883", f"listener {outside} {LOOPBACK}")
        text = text.replace("exec mosquitto", f"exec {tool('mosquitto')}")
        return re.sub(r" (?=/(tls|shared|mosquitto)/)", f" {folder}", text)

    for name in ("shared", "mosquitto/config"):
        (folder / name).mkdir(parents=True)
    shutil.copy(ROOT / "deploy/mosquitto.acl", folder / "mosquitto/config")
    stay = "user root\n"  # only means that it keeps the user who started it
    (folder / "mosquitto/config/mosquitto.conf").write_text(moved((ROOT / "deploy/mosquitto.conf").read_text()) + stay)
    files = tls_files(make_settings(data_dir=folder, public_host=LOOPBACK))
    values = {
        "broker": f"mqtt://pulsetrain:secret@{LOOPBACK}:{inside}",
        "node_broker": f"mqtts://{LOOPBACK}:{outside}",
        "tls_ca": files.ca,
        "mosquitto_passwords": folder / "shared/passwords",
        "mosquitto_pid_file": folder / "shared/pid",
    }
    broker = Service([moved(word) for word in service["command"]], folder / "log")
    write_passwords(make_settings(**values), values["mosquitto_passwords"], {})
    with ExitStack() as stack:
        stack.callback(broker.kill)
        broker.start()
        eventually(lambda: listening(outside), 30)
        server = stack.enter_context(temporary_server(roles=ROLES, **values))
        eventually(lambda: not server.problems(), 30)
        yield server
    assert not (folder / "shared/acl").stat().st_mode & 0o077  # Debian 12's Mosquitto is too old to warn of it
    assert "Warning: File" not in broker.log.read_text()


@pytest.fixture(scope="module", params=["built in", "mosquitto"])
def site(request, tmp_path_factory):
    if request.param == "mosquitto":
        started = shipped_mosquitto(request.getfixturevalue("compose")["mosquitto"], tmp_path_factory.mktemp("site"))
    else:
        started = temporary_server(roles=ROLES)
    with started as server, closing(ApiClient(server.url, server.token)) as client:
        yield server, client


class Login:
    """A plain MQTT client. By default it logs in as every release's firmware does, with its name as client id."""

    def __init__(self, node, client_id=None, password=None):
        self.node, self.answers, self.dropped = node, queue.Queue(), threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id or node.name, reconnect_on_failure=False)
        self.client.username_pw_set(node.name, password or mqtt_password(node.key))
        if node.ca_pem:
            self.client.tls_set_context(ssl.create_default_context(cadata=node.ca_pem))
        self.client.on_connect = lambda _client, _data, _flags, code, _: self.answers.put(not code.is_failure)
        self.client.on_subscribe = lambda _client, _data, _id, codes, _: self.answers.put(not codes[0].is_failure)
        self.client.on_message = lambda _client, _data, message: self.answers.put(message.topic)
        self.client.on_disconnect = lambda *_: (self.dropped.set(), self.answers.put(False))
        self.client.connect(node.host, node.port)
        self.client.loop_start()
        self.accepted = self.answers.get(timeout=30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def subscribe(self, topic):
        self.client.subscribe(topic)
        return self.answers.get(timeout=30)

    def is_acknowledged(self):
        """Whether a message reaches ingest, and its answer comes back."""
        message = wire.Message(wire.STATUS, self.node.stream, 1, next(_sequences), bodies.Status().pack())
        message.signal = wire.SignalFormat(250_000, 200_000, 0, 11)
        self.client.publish(wire.uplink_topic(self.node.name), wire.seal(self.node.key, message))
        return self.answers.get(timeout=10) == wire.downlink_topic(self.node.name)


_sequences = itertools.count(1)


def joined(node):
    """Mosquitto takes a moment to read a new log-in."""

    def attempt():
        login = Login(node)
        return login if login.accepted else login.__exit__()

    login = eventually(attempt, 30)
    assert login.subscribe(wire.downlink_topic(node.name))
    return login


def test_a_node_needs_its_own_key(site):
    ours, theirs = (site[1].admit(name, 90) for name in ("One", "Other"))
    with joined(ours) as login:
        with Login(ours, password=mqtt_password(theirs.key)) as wrong:
            assert not wrong.accepted
        assert login.is_acknowledged()


def test_a_node_under_anothers_client_id_does_not_throw_it_off(site):
    ours, theirs = (site[1].admit(name, 90) for name in ("One", "Other"))
    with joined(theirs) as login, Login(ours, client_id=theirs.name):
        assert login.is_acknowledged()


def test_a_node_that_connects_again_takes_its_own_place(site):
    node = site[1].admit("One", 90)
    with joined(node) as old, joined(node) as new:
        assert old.dropped.wait(10)
        assert new.is_acknowledged()


def test_a_client_id_that_is_no_nodes_name_logs_in(site):
    node = site[1].admit("One", 90)
    with joined(node), Login(node, client_id="a-program-of-ones-own") as login:
        assert login.accepted


def test_a_node_neither_hears_nor_diverts_anothers_messages(site):
    ours, theirs = (site[1].admit(name, 90) for name in ("One", "Other"))
    with joined(theirs) as login, joined(ours) as listener:
        for topic in (wire.downlink_topic(theirs.name), "pt/+/up", "#", "$share/ingest/pt/+/up"):
            listener.subscribe(topic)
        assert all(login.is_acknowledged() for _ in range(4))
        assert listener.is_acknowledged()  # so nothing of the other's came before its own


def test_a_revoked_node_is_dropped_and_the_others_stay(site):
    ours, theirs = (site[1].admit(name, 90) for name in ("One", "Other"))
    with joined(theirs) as staying, joined(ours) as revoked:
        site[1].call("DELETE", f"/nodes/{ours.name}")
        assert revoked.dropped.wait(10)
        with Login(ours) as again:
            assert not again.accepted
        assert staying.is_acknowledged()


def test_a_stale_pid_file_gets_no_other_program_signalled(tmp_path, caplog):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        (pid_file := tmp_path / "pid").write_text(str(other.pid))
        settings = make_settings(data_dir=tmp_path, broker=f"mqtt://a:b@{LOOPBACK}", mosquitto_pid_file=pid_file)
        write_passwords(settings, tmp_path / "passwords", {"n1": "word"})
        other.communicate(b"\n")
    assert other.returncode == 0
    assert "is not Mosquitto" in caplog.text


def test_the_built_in_broker_comes_back_when_its_doorkeeper_dies():
    before = set(psutil.Process().children())
    with temporary_server(roles=ROLES) as server, closing(ApiClient(server.url, server.token)) as client:
        node = client.admit("One", 90)
        old = set(psutil.Process().children()) - before
        (doorkeeper,) = [child for child in old if "callout" in child.cmdline()[-1]]
        with joined(node) as login:
            doorkeeper.kill()
            assert login.dropped.wait(10)
        # The old broker goes on listening for a moment as it stops.
        eventually(lambda: set(psutil.Process().children()) - before - old, 30)
        eventually(lambda: listening(server.mqtt_port) and not server.problems(), 30)
        with joined(node) as login:
            assert login.is_acknowledged()
