"""The client, outbox and link together, on both runtimes, against Mosquitto."""

import getpass
import socket
import subprocess
import threading
from types import SimpleNamespace

import paho.mqtt.client as paho
import pytest

from pulsetrain_firmware.protocol import wire
from tests.node_firmware.certificates import self_signed
from tests.node_firmware.messages import KEY
from tests.runtimes import RUNTIMES, run, tool

pytestmark = pytest.mark.parametrize("runtime", RUNTIMES)
SIZES = [0, 100, 1100, 16_000, *[300] * 30]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mosquitto")
    plain, secure = free_port(), free_port()
    certificate, key = self_signed("localhost")
    (folder / "certificate").write_text(certificate)
    (folder / "key").write_text(key)
    (folder / "users").write_text("n:secret\n")
    subprocess.run([tool("mosquitto_passwd"), "-U", folder / "users"], check=True, capture_output=True)
    (folder / "conf").write_text(
        f"user {getpass.getuser()}\npassword_file {folder}/users\nlistener {plain} 127.0.0.1\n"
        f"listener {secure} 127.0.0.1\ncertfile {folder}/certificate\nkeyfile {folder}/key\n"
    )
    process = subprocess.Popen([tool("mosquitto"), "-c", folder / "conf"], stderr=subprocess.PIPE, text=True)
    try:
        assert any("running" in line for line in process.stderr)
        yield SimpleNamespace(plain=plain, secure=secure, ca=certificate)
    finally:
        process.terminate()
        process.communicate()


@pytest.fixture
def server(broker):
    """Acknowledges each message, but for the first copy of those in `ignore`."""
    state = SimpleNamespace(bodies={}, ignore=set(), on_ignored=lambda: None)

    def on_message(client, _, publish):
        message = wire.unseal(KEY, publish.payload)
        if message.sequence in state.ignore:
            state.ignore.remove(message.sequence)
            state.on_ignored()
            return
        state.bodies[message.sequence] = message.body
        client.publish("pt/n/down", wire.seal(KEY, wire.Message(wire.ACK, 1, 1, message.sequence)))

    subscribed = threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "server")
    client.username_pw_set("n", "secret")
    client.on_message = on_message
    client.on_subscribe = lambda *_: subscribed.set()
    client.connect("127.0.0.1", broker.plain)
    client.subscribe("pt/n/up")
    client.loop_start()
    assert subscribed.wait(20)
    yield state
    client.disconnect()
    client.loop_stop()


def deliver(runtime, tmp_path, **options):
    return run(runtime, "deliver.py", {"log": str(tmp_path), "sizes": SIZES, **options})


def everything():
    return {sequence: bytes([sequence]) * size for sequence, size in enumerate(SIZES)}


def test_what_the_broker_took_but_the_server_did_not_is_sent_again(runtime, tmp_path, broker, server):
    server.ignore = {0, 3, len(SIZES) - 1}
    assert deliver(runtime, tmp_path, port=broker.plain)["empty"]
    assert server.bodies == everything()
    assert not list(tmp_path.iterdir())


def test_delivery_goes_on_after_the_connection_is_cut(runtime, tmp_path, broker, server):
    def evict():
        twin = paho.Client(paho.CallbackAPIVersion.VERSION2, "n")
        twin.username_pw_set("n", "secret")
        twin.connect("127.0.0.1", broker.plain)
        while not twin.is_connected():
            twin.loop(0.1)
        twin.disconnect()

    server.ignore, server.on_ignored = {5}, evict
    assert deliver(runtime, tmp_path, port=broker.plain)["connections"] >= 2
    assert server.bodies == everything()


def test_tls_to_a_named_host(runtime, tmp_path, broker, server):
    assert deliver(runtime, tmp_path, host="localhost", port=broker.secure, ca=broker.ca)["empty"]
    assert server.bodies == everything()


@pytest.mark.parametrize("fault", ["another authority", "another name"])
def test_tls_refuses_a_server_that_cannot_prove_itself(runtime, tmp_path, broker, server, fault):
    ca, name = (broker.ca, "other") if fault == "another name" else (self_signed("localhost")[0], "localhost")
    report = deliver(runtime, tmp_path, port=broker.secure, ca=ca, server_name=name, give_up=True)
    assert "certificate" in report["error"].lower()
    assert report["connections"] == 0
    assert not server.bodies


def test_a_wrong_password_is_named(runtime, tmp_path, broker):
    report = deliver(runtime, tmp_path, port=broker.plain, password="wrong", give_up=True)
    assert report["refused"]
    assert "login" in report["error"]


def test_a_closed_port_fails_at_once_and_keeps_the_backlog(runtime, tmp_path, broker):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        report = deliver(runtime, tmp_path, port=closed.getsockname()[1], ca=broker.ca, give_up=True)
    assert report["error"]
    assert "in time" not in report["error"]
    assert not report["empty"]
