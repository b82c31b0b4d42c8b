"""`pulsetrain flash`, as far as it goes with no board."""

import functools
import http.server
import json
import os
import re
import subprocess
import threading
import time
from contextlib import closing

import esptool
import numpy as np
import pytest
from esptool.bin_image import ESP32C3FirmwareImage, ImageSegment

import pulsetrain
from pulsetrain._flash import bundle, image, repl, serial_port
from pulsetrain._flash import selftest as host_selftest
from pulsetrain._flash.chips import CHIPS, pins_for
from pulsetrain_firmware import selftest
from pulsetrain_server.runner import temporary_server
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.board.launch import MAIN, time_server
from tests.commands import eventually, refused, run, succeed
from tests.pulsetrain.board import ENVIRONMENT, SerialBoard
from tests.runtimes import tool


@pytest.fixture(scope="module")
def server():
    with temporary_server(public_host="localhost", listen="127.0.0.1", interval_s=10) as server:
        server.offer_token()
        yield server


@pytest.fixture(scope="module")
def client(server):
    with closing(ApiClient(server.url, server.token, str(server.settings.data_dir / "tls/ca.pem"))) as client:
        yield client


@pytest.fixture
def flash(server, monkeypatch):
    monkeypatch.setenv("PULSETRAIN_WIFI_PASSWORD", "wifi secret")
    with time_server() as address:
        yield ("flash", "--server", server.url, "--wifi", "Café 🙂", "--time-server", address)


def newest(client):
    node = client.json("GET", "/nodes")["items"][0]
    return client.json("GET", f"/patients/{node['patient_id']}")


@pytest.mark.parametrize(("changes", "button"), [([], 9), (["button=2"], 2), (["button=none"], None), (["cs=9"], None)])
def test_the_boot_button_marks_symptoms_unless_it_is_moved_or_taken(changes, button):
    assert pins_for(CHIPS["esp32c3"], "max30003", changes).get("button") == button


def test_the_bundle_boots_and_its_ecg_reaches_the_api_over_tls(flash, client, tmp_path):
    succeed(*flash, "--bundle", tmp_path / "node", "--chip", "unix", "--pin", "battery=7")
    assert not (tmp_path / "node/config.json").stat().st_mode & 0o077
    assert "BEGIN CERTIFICATE" in json.loads((tmp_path / "node/config.json").read_text())["ca"]
    began_ms, command = 1000 * time.time(), [tool("micropython"), "-X", "heapsize=320K", *MAIN]
    (tmp_path / "node/board.json").write_text("{}")
    with subprocess.Popen(command, cwd=tmp_path / "node", env=ENVIRONMENT, stdin=subprocess.PIPE) as board:
        try:
            patient = eventually(lambda: (found := newest(client))["last_ms"] and found)
        finally:
            board.kill()
    assert (patient["state"], patient["lead"], patient["battery_mv"]) == ("training", "synthetic", 3900)
    assert patient["heart_rate"] == pytest.approx(75, abs=0.5)
    assert patient["first_ms"] == pytest.approx(began_ms, abs=5000)
    span = {"start_ms": int(patient["first_ms"]), "end_ms": int(patient["last_ms"])}
    signal = client.json("GET", f"/patients/{patient['id']}/signal", **span)
    uv = [value for run in signal["runs"] for value in run["uv"]]
    assert (signal["runs"][0]["synced"], max(uv), signal["gaps"]) == (True, 1000, [])
    np.testing.assert_array_equal(uv[200:], uv[:-200])


def test_flashing_and_updating_through_mpremote(flash, client, tmp_path):
    with closing(SerialBoard(tmp_path)) as board:
        done = run(*flash, "--port", board.port, "--chip", "unix", "--keep-micropython", "--patient", "Maker")
        assert "is delivering" in done.stdout, done.stderr
        assert f"passed: the encoder gives checksum {selftest.checksum():08x}" in done.stdout
        assert re.search(r"speed +[1-9].*\n +free memory +[1-9].*\n +longest stall +\d", done.stdout)
        config = (tmp_path / "config.json").read_text()
        assert not any(
            json.loads(config)[name] in done.stdout + done.stderr for name in ("key", "password", "wifi_password")
        )
        assert "--yes" in refused(*flash, "--port", board.port, "--chip", "unix", "--keep-micropython")
        (tmp_path / "pulsetrain_firmware/outdated.mpy").touch()
        (tmp_path / "node_firmware").mkdir()  # as the first release left it
        assert "Self-test passed" in succeed("flash", "--port", board.port, "--update")
        assert (tmp_path / "config.json").read_text() == config
        assert not (tmp_path / "pulsetrain_firmware/outdated.mpy").exists()
        assert not (tmp_path / "node_firmware").exists()
        # The first boot was stopped before its first message was due, so that could only come from its backlog.
        patient = eventually(lambda: (found := newest(client))["last_ms"] and found)
        node = client.json("GET", f"/nodes/{patient['node']}/streams/1/boots/1/windows", first=0, count=2500)
        assert (patient["name"], node[0]["exact"]) == ("Maker", True)


def test_a_node_that_gets_no_wifi_is_explained(flash, tmp_path, monkeypatch):
    monkeypatch.setenv("PULSETRAIN_WIFI_PASSWORD", "wrong password")
    with closing(SerialBoard(tmp_path)) as board:
        said = refused(*flash, "--port", board.port, "--chip", "unix", "--keep-micropython", "--wait", 10)
    assert "Wi-Fi refused the password" in said


def test_a_board_that_computes_wrongly_is_kept_from_starting(tmp_path, monkeypatch):
    checksum = selftest.checksum()
    monkeypatch.setattr(selftest, "checksum", lambda: checksum ^ 1)
    with closing(SerialBoard(tmp_path)) as serial, repl.connected(serial.port) as board:
        board.install(bundle.firmware("host"), lambda size: None)
        with pytest.raises(pulsetrain.PulsetrainError, match=f"gave checksum {checksum:08x}"):
            host_selftest.run(board)
    assert not (tmp_path / "main.py").exists()


def test_mistakes_are_explained_and_leave_no_patient_behind(flash, client, tmp_path):
    before = client.json("GET", "/patients")["total"]
    assert "--public-host" in refused(*flash, "--bundle", tmp_path / "node")
    assert "no such port" in refused(*flash, "--port", tmp_path / "ttyUSB9")
    assert "ADC1" in refused(*flash, "--bundle", tmp_path / "node", "--front-end", "ad8232", "--pin", "output=25")
    assert "max30003" in refused(*flash, "--bundle", tmp_path / "node", "--front-end", "ad8232", "--battery-saver")
    assert (client.json("GET", "/patients")["total"], list(tmp_path.iterdir())) == (before, [])


def test_a_port_without_permission_is_explained(monkeypatch, tmp_path):
    def denied(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(pulsetrain.InputError, match="dialout"):
        patch.setattr(os, "open", denied)  # root is never denied
        serial_port.find_port(str(tmp_path / "ttyUSB0"))


@pytest.mark.parametrize(("architecture", "number"), [("xtensawin", 10), ("rv32imc", 11)])
def test_it_all_compiles_for_the_chips(architecture, number):
    assert bundle.firmware(architecture)["pulsetrain_firmware/core.mpy"][2] >> 2 == number


@pytest.mark.parametrize(
    ("chip", "offset"), [("esp32", 0x1000), ("esp32s2", 0x1000), ("esp32s3", 0), ("esp32c3", 0), ("esp32c6", 0)]
)
def test_esptools_own_parser_takes_our_arguments(chip, offset, tmp_path, monkeypatch):
    (tmp_path / "image.bin").write_bytes(bytes(64))
    parsed = {}
    for name in ("write-flash", "read-mac"):
        monkeypatch.setattr(esptool.cli.commands[name], "callback", lambda **options: parsed.update(options, ran=True))
    monkeypatch.setattr(esptool.cli, "callback", lambda **options: parsed.update(options))
    for words in (
        serial_port.detect_words("none"),
        serial_port.write_words("none", CHIPS[chip], tmp_path / "image.bin"),
    ):
        esptool.cli(args=words, standalone_mode=False, obj={})
        assert parsed.pop("ran")
    assert (parsed["chip"], parsed["erase_all"], parsed["addr_filename"][0][0]) == (chip, True, offset)


def test_an_image_is_downloaded_once_and_checksummed(tmp_path, monkeypatch):
    part = ESP32C3FirmwareImage()
    part.chip_id = part.ROM_LOADER.IMAGE_CHIP_ID
    part.segments = [ImageSegment(0x3FC80000, bytes(range(256)))]
    part.segments[0].name = ""
    part.save(str(tmp_path / "part"))
    whole = (tmp_path / "part").read_bytes().ljust(0x10000, b"\xff") + (tmp_path / "part").read_bytes()
    link = f"resources/firmware/ESP32_GENERIC_C3-20260101-v{image.VERSION}.bin"
    for name, content in ((link, whole), ("download/ESP32_GENERIC_C3/index.html", f'<a href="/{link}">'.encode())):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(content)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as site:
        monkeypatch.setenv("PULSETRAIN_MICROPYTHON_URL", f"http://127.0.0.1:{site.server_port}")
        threading.Thread(target=site.serve_forever).start()
        try:
            image.download(CHIPS["esp32c3"])
        finally:
            site.shutdown()
    assert image.download(CHIPS["esp32c3"]).read_bytes() == whole
    with pytest.raises(pulsetrain.PulsetrainError, match="--image"):
        image.download(CHIPS["esp32"])
    flipped = whole[:-100] + b"\0" + whole[-99:]
    for content, chip, cause in (
        (flipped, "esp32c3", "checksum"),
        (whole[:999], "esp32c3", "cut short"),
        (whole, "esp32s3", "another chip"),
    ):
        with pytest.raises(pulsetrain.InputError, match=cause):
            image.verify(content, CHIPS[chip], "image")
