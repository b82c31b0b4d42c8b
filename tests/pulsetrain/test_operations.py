"""What an operator relies on: health and metrics."""

from contextlib import closing
from pathlib import Path

import httpx
import pytest

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.runner import temporary_server
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.faults.services import ACL
from pulsetrain_sim.node.process import NodeProcess, Playing
from tests.commands import eventually


@pytest.fixture(scope="module")
def site():
    with temporary_server(metrics_port=0) as server, closing(ApiClient(server.url, server.token)) as client:
        yield server, client


def watch(server, path):
    return httpx.get(f"http://127.0.0.1:{server.metrics_port}{path}", trust_env=False, timeout=30)


def test_health_and_metrics_show_the_work_and_no_patient(site, tmp_path):
    server, client = site
    eventually(lambda: watch(server, "/readyz").is_success, 120)
    with NodeProcess(client.admit("Ann Example", 90), synthesize(20), tmp_path, Playing(paced=True)) as node:
        node.wait()
    text = watch(server, "/metrics").text
    assert float(text.partition("\npulsetrain_viewable_seconds_count ")[2].split()[0]) > 0
    assert "Ann" not in text


def test_the_shipped_acl_is_the_one_that_the_fault_runs_use():
    lines = (Path(__file__).parents[2] / "deploy/mosquitto.acl").read_text().splitlines()
    assert [line for line in lines if line and not line.startswith("#")] == ACL.splitlines()
