"""The types in types/api.d.ts that the OpenAPI schema cannot give, held against what the server sends."""

import json
import subprocess
from pathlib import Path

import pytest
from websockets.sync.client import connect

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.node.process import NodeProcess, Playing
from tests.runtimes import tool

ROOT = Path(__file__).parents[3]
TSC = ROOT / "node_modules/typescript/bin/tsc"


@pytest.fixture
def type_errors(tmp_path):
    """What the compiler says of values written as literals, where a missing, extra or mistyped field is an error."""
    node = tool("node")
    if not (TSC.exists() and (ROOT / ".viewer_cache/openapi.d.ts").exists()):
        pytest.skip("run scripts/lint-viewer first")

    def check(**samples):
        lines = [f"({json.dumps(value)}) satisfies Api.{name};" for name, values in samples.items() for value in values]
        (tmp_path / "samples.ts").write_text("\n".join(lines))
        files = ["samples.ts", str(Path(__file__).parent / "types/api.d.ts")]
        project = {"extends": str(ROOT / "tsconfig.json"), "files": files, "include": []}
        (tmp_path / "tsconfig.json").write_text(json.dumps(project))
        done = subprocess.run([node, TSC, "--project", tmp_path], capture_output=True, text=True)
        return done.returncode and done.stdout + done.stderr

    return check


def test_the_workbenchs_answers(client, type_errors):
    def job(values, *choices):
        answer = client.call("POST", "/workbench/jobs", {"values": values, "choices": choices})
        return [json.loads(line) for line in answer.text.splitlines()]

    def trials(events):
        return [event["trial"] for event in events if "trial" in event]

    catalogue = client.json("GET", "/workbench/catalogue")
    sparse = client.json("POST", "/workbench/sources", {"sparse": {"length": 32, "components": 2, "transform": "dct"}})
    ecg = client.json("POST", "/workbench/sources", {"values": synthesize(4, fs=250).mv.tolist(), "fs": 250})
    leads = client.json("POST", "/workbench/sources", {"built_in": "synthetic-leads"})
    leads["values"] = [row[:16] for row in leads["values"]]
    pixels = [[row * column % 7 for column in range(16)] for row in range(16)]
    signal = job(sparse["values"], {"method": "basis-pursuit"}) + job(sparse["values"])
    image = job(pixels, {"method": "radial-tv"}, {"method": "douglas-rachford"})
    events = signal + image + job(pixels, {"method": "no-such-method"})

    # An optional field is checked only if some sample has it.
    assert {name for event in events for name in event} == {"progress", "trial", "sweep", "advice", "error"}
    assert {"positions", "available", "coefficients_available", "l1_available", "gini_available"} <= {
        name for trial in trials(signal) for name in trial
    }
    assert {"available", "mask"} <= {name for trial in trials(image) for name in trial}
    assert ecg["qrs"]
    assert leads["channels"]
    assert not type_errors(
        Catalogue=[catalogue],
        Source=[sparse, ecg, leads],
        JobEvent=events,
        SignalTrial=trials(signal),
        ImageTrial=trials(image),
    )


def test_the_live_sockets_messages(server, client, type_errors, tmp_path):
    enrolment = client.admit("Ann", 90)
    with NodeProcess(enrolment, synthesize(20), tmp_path / "node", Playing(paced=True, age_s=20)) as node:
        node.wait()
    messages = {}
    address = f"{server.url.replace('http', 'ws')}/api/v1/live"
    with connect(address, additional_headers={"Authorization": f"Bearer {server.token}"}) as socket:
        socket.send(json.dumps({"watch": [enrolment.patient]}))
        while len(messages) < 2:
            message = json.loads(socket.recv(60))
            messages[message["type"]] = message
    assert not type_errors(LiveMessage=messages.values())
    assert "now_s" in type_errors(LiveMessage=[messages["tick"] | {"now_s": 0}])
