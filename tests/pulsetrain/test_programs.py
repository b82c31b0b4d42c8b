"""Which nats-server and which micropython are run: a setting's, then PATH's, then the wheel's."""

import os
import sysconfig
from dataclasses import replace
from pathlib import Path

import pytest

from pulsetrain_errors import InputError
from pulsetrain_server.broker.nats_program import NATS_SERVER
from pulsetrain_server.runner import temporary_server
from pulsetrain_sim.node.unix_port import find_micropython
from tests.commands import refused

WHEELS = Path(sysconfig.get_path("scripts")).resolve()


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


def nats(folder, version):
    return script(folder / "nats-server", f"echo 'nats-server: v{version}'")


def set_path(monkeypatch, *folders):
    monkeypatch.setenv("PATH", os.pathsep.join(map(str, folders)))


def test_a_setting_then_path_then_the_wheel(tmp_path, monkeypatch):
    old, new, given = tmp_path / "old", tmp_path / "new", tmp_path / "given"
    nats(old, "2.9.10"), nats(new, "2.14.3"), nats(given, "3.0.0-RC.1")
    set_path(monkeypatch, WHEELS, old, new)
    assert NATS_SERVER.find(given / "nats-server") == str(given / "nats-server")
    assert NATS_SERVER.find(None) == str(new / "nats-server")
    monkeypatch.chdir(new)
    set_path(monkeypatch, old, "", ".")
    assert NATS_SERVER.find(None) == str(WHEELS / "nats-server")


def test_with_none_that_will_do_the_error_says_what_was_found(tmp_path, monkeypatch):
    nats(tmp_path, "2.14.2")
    set_path(monkeypatch, tmp_path)
    with pytest.raises(InputError, match=r"2\.14\.3 or newer is needed .*v2\.14\.2.*put it on PATH"):
        replace(NATS_SERVER, wheel="not-installed").find(None)


def test_a_setting_that_will_not_do_is_never_passed_over(tmp_path):
    (tmp_path / "text").write_text("no program")
    for path, cause in ((tmp_path / "none", "No such file"), (tmp_path / "text", "denied"), (tmp_path, "denied")):
        with pytest.raises(InputError, match=f"nats_server .*{cause}"):
            NATS_SERVER.find(path)
    flags = ("--data-dir", tmp_path / "data", "--port", 0, "--mqtt-port", 0)
    assert "v2.9.10" in refused("serve", *flags, "--nats-server", nats(tmp_path, "2.9.10"))


def test_a_temporary_server_runs_the_broker_that_the_environment_names(tmp_path, monkeypatch):
    noting = f'echo "$1" >> "{tmp_path}/runs"; exec "{NATS_SERVER.find(None)}" "$@"'
    monkeypatch.setenv("PULSETRAIN_NATS_SERVER", script(tmp_path / "broker", noting))
    with temporary_server(roles="broker"):
        assert (tmp_path / "runs").read_text().split() == ["--version", "-c"]


@pytest.mark.parametrize(
    "said",
    [
        "micropython 1.27, .mpy 6.3, viper, TLS",
        "micropython 2.0, .mpy 7.0, viper, TLS",
        "micropython 1.28, .mpy 6.3, no viper, TLS",
        "micropython 1.28, .mpy 6.3, viper, no TLS",
        "",
    ],
)
def test_a_micropython_that_cannot_run_the_firmware_is_refused(said, tmp_path, monkeypatch):
    monkeypatch.setenv("PULSETRAIN_MICROPYTHON", script(tmp_path / "micropython", f"echo '{said}'"))
    with pytest.raises(InputError, match=f"PULSETRAIN_MICROPYTHON .* says '{said}'"):
        find_micropython()


def test_a_micropython_on_path_comes_before_the_wheels(tmp_path, monkeypatch):
    ours = script(tmp_path / "micropython", "echo 'micropython 1.30, .mpy 6.3, viper, TLS'")
    set_path(monkeypatch, WHEELS, tmp_path)
    assert find_micropython() == ours
