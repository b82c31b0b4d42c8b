import json
import os
import subprocess

import pytest

from tests.runtimes import ROOT, tool


@pytest.fixture(scope="session")
def compose():
    """The services of deploy/compose.yaml, as Compose itself reads them. This needs no Docker engine."""
    values = {"PUBLIC_HOST": "ecg.example.org", "DATABASE_PASSWORD": "one", "BROKER_PASSWORD": "two"}
    command = [tool("docker-compose"), "--file", ROOT / "deploy/compose.yaml", "config", "--format", "json"]
    done = subprocess.run(command, env=os.environ | values, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]
