"""What can be checked of the image and the compose file with no Docker engine."""

import re
import tomllib
from pathlib import Path

from docker.utils.build import exclude_paths

from pulsetrain._cli import _parser
from pulsetrain._cli._settings import settings_from
from tests.runtimes import ROOT

IGNORED = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]


def sent_to_docker(folder):
    return {name for name in exclude_paths(str(folder), list(IGNORED)) if (folder / name).is_file()}


def test_no_secret_enters_the_image(tmp_path):
    secrets = ["deploy/.env", "deploy/tls/server.key", ".git/config", "data/pulsetrain.db", "monday.backup"]
    for name in [*secrets, "server/pulsetrain_server/stray.key", "pulsetrain/.env", "pyproject.toml"]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert sent_to_docker(tmp_path) == {"pyproject.toml"}


def test_all_that_the_wheel_needs_enters_the_image():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "requirements.lock", project["project"]["readme"]}
    for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        files = (file for file in (ROOT / package).rglob("*") if file.is_file() and "__pycache__" not in file.parts)
        needed |= {str(file.relative_to(ROOT)) for file in files}
    assert needed <= sent_to_docker(ROOT)


def test_every_image_is_pinned_to_a_release(compose):
    images = [service["image"] for service in compose.values() if "image" in service]
    images += re.findall(r"^FROM (\S+)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    assert len(images) == 3
    assert all(re.fullmatch(r"postgres:\d+\.\d+|[\w-]+:\d+\.\d+\.\d+(-slim)?", image) for image in images)


def test_the_services_settings_are_accepted_and_cover_every_role(compose, monkeypatch):
    roles = set()
    for service in compose.values():
        if "build" in service:
            assert Path(service["build"]["context"], service["build"]["dockerfile"]).is_file()
            for name, value in service["environment"].items():
                monkeypatch.setenv(name, value)
            roles |= settings_from(_parser("serve").parse_args(["serve", *service["command"]])).roles
    assert roles == {"broker", "ingest", "worker", "web"}
