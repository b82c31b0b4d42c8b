"""Every route and socket checks who is asking."""

import io
import re
import zipfile

import pytest
from starlette.websockets import WebSocketDisconnect

from pulsetrain_recordings.synthetic import Event, synthesize

OPEN = {("post", "/session"), ("post", "/session/link")}
PASSWORD = "correct horse battery"
PAGE = {"X-Requested-With": "test"}


def routes(bench):
    paths = bench.app.openapi()["paths"]
    return [(method, path.removeprefix("/api/v1")) for path, methods in paths.items() for method in methods]


def filled(path):
    return re.sub(r"\{.*?\}", "1", path)


def test_every_route_needs_a_caller(bench):
    stranger = bench.client()
    for method, path in set(routes(bench)) - OPEN:
        for headers in ({}, {"Authorization": "Bearer pt_guess"}):
            assert stranger.request(method, filled(path), headers=headers).status_code == 401, path
    with pytest.raises(WebSocketDisconnect), stranger.websocket_connect("/api/v1/live"):
        pass


def test_a_clinician_sees_only_their_patients(bench):
    _, own = (bench.admit(synthesize(30, [Event("pause", 9, 4)])).play() for _ in range(2))
    account = bench.accounts.create("nurse")
    bench.call("PUT", f"/patients/{own.patient}/carers/{account.id}")
    nurse = bench.client(account)
    query = {"start_ms": own.start_ms, "end_ms": own.start_ms + 9000, "step_ms": 10_000, "format": "csv"}
    for method, path in routes(bench):
        if re.match(r"/(patients/|nodes|accounts|audit|notices/|recipients)", path):
            assert nurse.request(method, filled(path), params=query, json={}).status_code in (403, 404), path
    assert [patient["id"] for patient in nurse.get("/patients").json()["items"]] == [own.patient]
    (notice,) = nurse.get("/notices").json()["items"]
    assert (
        nurse.post(f"/notices/{notice['id']}/acknowledge", json={"note": "seen"}).json()["acknowledged_by"] == "nurse"
    )
    assert nurse.get(f"/patients/{own.patient}/export", params=query).status_code == 200
    log = {(entry["action"], entry["patient_id"]) for entry in bench.call("GET", "/audit", account="nurse")["items"]}
    assert {("exported", own.patient), ("refused", 1)} <= log

    with nurse.websocket_connect("/api/v1/live") as socket:
        socket.send_json({"watch": [1, own.patient]})
        heard = [socket.receive_json() for _ in range(3)]
        assert [message["patient_id"] for message in heard if message["type"] == "signal"] == [own.patient]
        bench.call("PATCH", f"/accounts/{account.id}", {"disabled": True})
        with pytest.raises(WebSocketDisconnect):
            [socket.receive_json() for _ in range(10)]


def test_links_passwords_and_sessions(bench):
    account, browser = bench.accounts.create("Nurse"), bench.client()
    link = {"secret": bench.call("POST", f"/accounts/{account.id}/link")["path"].rpartition("/")[2]}
    cookie = browser.post("/session/link", json=link).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert bench.client().post("/session/link", json=link).status_code == 401
    assert browser.put("/account/password", json={"password": PASSWORD}).status_code == 403  # another site's form
    assert browser.put("/account/password", json={"password": "short"}, headers=PAGE).status_code == 422
    assert browser.put("/account/password", json={"password": PASSWORD}, headers=PAGE).status_code == 200
    assert browser.put("/account/password", json={"password": PASSWORD[::-1]}, headers=PAGE).status_code == 403
    with (
        pytest.raises(WebSocketDisconnect),
        browser.websocket_connect("/api/v1/live", headers={"Origin": "http://other"}),
    ):
        pass
    browser.delete("/session", headers=PAGE)
    assert browser.get("/session").status_code == 401
    tries = [PASSWORD, *"abcde", PASSWORD]
    answers = [browser.post("/session", json={"name": "NURSE", "password": word}).status_code for word in tries]
    assert answers == [200, 401, 401, 401, 401, 401, 429]


def test_limits_are_refused_with_their_cause(bench):
    wearer = bench.admit(synthesize(12)).play()
    for response, status, cause in (
        (wearer.get("/signal", 0, 601), 422, "10 minutes"),
        (wearer.get("/export", 0, 26 * 3600, format="edf"), 422, "25 hours"),
        (wearer.get("/export", -99, -9, format="edf"), 404, "nothing is stored"),
        (bench.admin.post("/patients", json={"name": "x" * 70_000}), 413, "limit"),
        (bench.admin.post("/patients", json={"name": "x", "quality": 0.1}), 422, "0.5 to 25"),
        (bench.admin.post("/patients", json={"name": "x", "rate_low": 200}), 422, "below"),
        (bench.admin.post("/nodes", json={"patient_id": wearer.patient}), 409, "already has a node"),
    ):
        assert (response.status_code, cause in response.json()["detail"]) == (status, True), response.text


def test_names_stay_text_in_searches_and_files(bench):
    wearer = bench.admit(synthesize(30, [Event("lead_off", 10, 10)]), '=Müller"; DROP TABLE 100%').play()
    bench.call("POST", "/patients", {"name": "Other"})
    assert [bench.call("GET", "/patients", search=text)["total"] for text in ("muller", "%", "_", "")] == [1, 1, 0, 2]
    for kind in ("wfdb", "edf", "csv", "npy", "fhir", "dicom", "ishne"):
        for stretch in ((0, 30), (12, 18)):  # the second is all lead-off
            response = wearer.get("/export", *stretch, format=kind)
            assert re.fullmatch(
                r'attachment; filename="patient-1_reconstruction[\w.]+"', response.headers["content-disposition"]
            )
    assert len(zipfile.ZipFile(io.BytesIO(wearer.get("/export", 0, 30, format="wfdb").content)).namelist()) == 3
