"""A clinician's and an admin's journeys, in Chromium."""

import json
import re
import time
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import pulsetrain
from pulsetrain_recordings.recording import Gap
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.store.schema import streams
from pulsetrain_sim.faults.proxy import FaultyLink
from pulsetrain_sim.node.process import NodeProcess, Playing

PX_A_MM = 96 / 25.4
MARKUP = '<img src=x onerror="throw 1">Ann & "Co"'
TABS = ("", "/history", "/review", "/report", "/setup")


def store(client, folder, name, recording):
    enrolment = client.admit(name, 90, synthetic=True)
    with NodeProcess(enrolment, recording, folder, Playing(paced=True, age_s=recording.seconds)) as node:
        node.wait()
    return client.json("GET", f"/patients/{enrolment.patient}")


@pytest.fixture(scope="module")
def square(client, tmp_path_factory):
    """1 mV for 400 ms in every 800, with the leads off from 40 to 43 s."""
    mv = (np.arange(250 * 60) % 200 < 100).astype(float)
    mv[10_000:10_750] = np.nan
    recording = pulsetrain.Recording(mv, 250, gain=200, gaps=(Gap(10_000, 750, "lead-off"),))
    return store(client, tmp_path_factory.mktemp("node"), MARKUP, recording)


@pytest.fixture(scope="module")
def paused(client, tmp_path_factory):
    return store(client, tmp_path_factory.mktemp("node"), "Paused", synthesize(200, [Event("pause", 150, 4)], fs=250))


@pytest.fixture(scope="module")
def live(client, tmp_path_factory):
    enrolment = client.admit("Running", 90, synthetic=True)
    playing = Playing(speed=1, head_start_s=125, loop=True)
    with NodeProcess(enrolment, synthesize(300, fs=250), tmp_path_factory.mktemp("node"), playing):
        yield {"id": enrolment.patient}


def visit(page, patient, second=None, tab=""):
    moment = "" if second is None else f"?t={round(patient['first_ms'] + 1000 * second)}"
    page.goto(f"{page.url.partition('#')[0]}#/patients/{patient['id']}{tab}{moment}")


def measure(page, selector, script):
    """Finds and measures in one step, since a redraw replaces the paper's elements."""
    return page.evaluate(f"selector => ({script})(document.querySelector(selector))", selector)


def points(page, selector=".paper .trace"):
    """A path's corners, in pixels of the page."""
    expect(page.locator(selector).first).to_have_attribute("d", re.compile("L"))
    script = """path => path.getAttribute("d").slice(1).split(/[ML]/).map(pair => {
        const point = new DOMPoint(...pair.split(" ").map(Number)).matrixTransform(path.getScreenCTM());
        return [point.x, point.y]; })"""
    return np.array(measure(page, selector, script))


def rising_edges(corners):
    return corners[1:][np.diff(corners[:, 1]) < -10, 0]


def test_the_trace_moves_and_is_at_most_three_seconds_behind(page, live):
    tile = page.locator(".tile", has_text="Running")
    expect(tile).to_contain_text(re.compile(r"7\d\s*bpm.*Limits 40–150"))
    expect(tile.locator(".tile-cover")).to_be_hidden()
    picture = tile.locator("canvas").evaluate("canvas => canvas.toDataURL()")
    page.wait_for_timeout(500)
    assert tile.locator("canvas").evaluate("canvas => canvas.toDataURL()") != picture
    tile.click()
    expect(page.locator(".strip-status .chip").first).to_have_text("Live")
    before = points(page)
    expect(page.locator(".window.estimated").last).to_be_visible()
    page.wait_for_timeout(3000)
    assert not np.array_equal(points(page)[:50], before[:50])

    lags, width = [], measure(page, ".paper", "paper => paper.getBoundingClientRect().width")
    for _ in range(4):  # the best of a few, since the machine may be busy
        page.wait_for_timeout(1500)
        page.keyboard.press("Space")
        now_ms, half_ms = 1000 * time.time(), (width / PX_A_MM - 10) / 25 * 500
        page.wait_for_url(re.compile(r"t=\d+"))
        lags.append(now_ms - int(page.url.rpartition("=")[2]) - half_ms)
        page.keyboard.press("Space")
        page.wait_for_url(re.compile(r"/\d+$"))
    assert 0 < min(lags) < 3000


def test_full_fidelity_on_request(page, live):
    visit(page, live)
    expect(page.locator(".window.estimated").last).to_be_visible()
    page.wait_for_timeout(2000)
    page.get_by_role("button", name="Full fidelity").click()
    expect(page.locator(".window.exact").first).to_be_visible()


@pytest.mark.parametrize(("speed", "gain"), [(25, 10), (50, 20)])
def test_the_scale_in_pixels(page, square, speed, gain):
    visit(page, square, 20)
    page.get_by_label("Paper speed").select_option(str(speed))
    page.get_by_label("Gain").select_option(str(gain))
    expect(page.locator(".strip-status")).to_contain_text(f"{speed} mm/s · {gain} mm/mV")
    corners = points(page)
    assert np.diff(rising_edges(corners)) == pytest.approx(0.8 * speed * PX_A_MM, abs=0.5)
    assert np.ptp(corners[:, 1]) == pytest.approx(gain * PX_A_MM, abs=0.1)
    pulse = measure(page, ".calibration", "path => path.getBBox().height * path.getScreenCTM().d")
    assert pulse == pytest.approx(gain * PX_A_MM, abs=0.1)


def test_calipers_against_a_known_signal(page, square):
    visit(page, square, 20)
    corners = points(page)
    edges, y = rising_edges(corners), corners[:, 1].mean()
    page.keyboard.press("c")
    page.mouse.move(edges[2] - 0.2 * 25 * PX_A_MM, y)
    page.mouse.down()
    page.mouse.move(edges[3] + 0.2 * 25 * PX_A_MM, y, steps=3)
    page.mouse.up()
    expect(page.locator(".reading")).to_have_text(re.compile(r"1(19|20)\d ms · \+1.00 mV · 50 bpm"))
    before = int(page.locator(".reading").inner_text().split()[0])
    page.keyboard.press("Shift+ArrowLeft")
    expect(page.locator(".reading")).to_contain_text(f"{before - 40} ms")


def test_a_gap_is_drawn_with_its_cause_and_never_bridged(page, square):
    visit(page, square, 41.5)
    expect(page.locator(".paper .gap")).to_have_text("Lead-off · 3.0 s")
    width = measure(page, ".paper .gap rect", "rect => rect.getBoundingClientRect().width")
    assert width == pytest.approx(75 * PX_A_MM, abs=1)
    page.get_by_role("button", name="Baseline filter").click()
    expect(page.locator(".paper .notes")).to_contain_text("FILTERED: baseline")
    assert page.locator(".paper .trace").get_attribute("d").count("M") == 2


def test_a_notice_leads_to_its_strip_and_is_acknowledged(page, paused):
    # Only the square wave, which is no heartbeat, may be more urgent.
    expect(page.locator(".tile", has_not_text="No recognisable beats").first).to_contain_text("Paused")
    page.get_by_role("link", name="Notices").click()
    page.locator("tr", has_text="Paused").get_by_role("link", name="View strip").first.click()
    expect(page.locator(".paper .beats")).to_contain_text(re.compile(r"[45]\d{3} ms"))
    page.locator("tr", has_text="Pause").get_by_role("button", name="Acknowledge").click()
    page.get_by_label("Note").fill(MARKUP)
    page.locator("dialog").get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".note")).to_have_text(MARKUP)


def test_history_leads_to_the_strip_and_to_a_file(page, paused):
    visit(page, paused, 100, "/history")
    with page.expect_download() as download:
        page.locator(".line").first.wait_for()
        page.get_by_role("button", name="Export").click()
        page.get_by_role("button", name="Download").click()
    assert download.value.suggested_filename.endswith("reconstruction_synthetic.edf")
    expect(page.locator(".trend .mean").first).to_have_attribute("d", re.compile("M"))
    page.locator(".line svg").first.click(position={"x": 1200, "y": 20})
    expect(page.locator(".strip-status")).to_contain_text("Paused at")


def test_history_offers_its_page_for_export_before_it_has_loaded(page, paused):
    page.route("**/signal?*", lambda route: None)  # never answered
    visit(page, paused, 100, "/history")
    page.get_by_role("button", name="Export").click()
    start_s = round(paused["first_ms"] + 100_000) // 900_000 * 900
    for label, second in (("From", start_s), ("To", start_s + 900)):
        expected = time.strftime("%Y-%m-%dT%H:%M", time.gmtime(second))
        expect(page.get_by_role("dialog").get_by_label(label, exact=True)).to_have_value(re.compile(f"^{expected}"))


@pytest.mark.parametrize("size", ["A4", "Letter"])
def test_the_printed_strip_is_true_to_scale_on_one_sheet(page, square, size):
    visit(page, square, 20, "/report")
    page.get_by_role("button", name="Strips").click()
    page.emulate_media(media="print")
    assert np.diff(rising_edges(points(page))) == pytest.approx(20 * PX_A_MM, abs=0.5)
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=size, landscape=True))) == 1
    page.set_viewport_size({"width": int(({"A4": 297, "Letter": 279}[size] - 20) * PX_A_MM), "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")  # or the browser would shrink it


def test_a_lost_connection_is_said_and_mended(server, open_page, live):
    port = int(server.url.rpartition(":")[2])
    link = FaultyLink(port)
    try:
        page = open_page(server.login_link().replace(f":{port}", f":{link.port}"))
        page.locator(".tile", has_text="Running").click()
        status = page.locator(".strip-status .chip").first
        for fault in ("cut", "stalled"):
            expect(status).to_have_text("Live")
            link.set(fault)
            expect(page.locator(".stale-banner")).to_be_visible()
            expect(status).to_contain_text("Not live")
            link.set("clear")
            expect(page.locator(".stale-banner")).to_be_hidden()
        expect(status).to_have_text("Live")
        expect(page.locator(".paper .gap")).to_have_count(0)
    finally:
        link.close()


def test_setting_up_a_patient_a_node_and_a_clinician(page, server, open_page, square):
    def submit(name):
        page.locator("dialog").get_by_role("button", name=name, exact=True).click()

    page.get_by_role("link", name="People").click()
    page.get_by_role("button", name="Add a person").click()
    page.get_by_label("Name to log in with").fill("nurse")
    submit("Add")
    link = page.locator(".secret").inner_text()
    submit("Done")
    page.get_by_role("link", name="Ward").click()
    page.get_by_role("button", name="Add patient").click()
    page.get_by_label("Name", exact=True).fill("Newcomer")
    submit("Add")
    page.get_by_label("nurse").check()
    page.get_by_role("button", name="Enrol a new node").click()
    submit("Enrol")
    with page.expect_download() as download:
        page.get_by_role("button", name=re.compile(r"Save n\w+\.json")).click()
    node = json.loads(Path(download.value.path()).read_text())["id"]
    submit("Done")
    page.get_by_role("button", name="End monitoring").click()
    submit("End monitoring")
    expect(page.locator(".patient-head")).to_contain_text("Not monitored")
    page.get_by_role("link", name="Nodes").click()
    page.locator("tr", has_text=node).get_by_role("button", name="Move").click()
    submit("Move")
    expect(page.locator("tr", has_text=node)).to_contain_text("Newcomer")

    nurse = open_page(link)
    expect(nurse.locator(".tile")).to_have_text([re.compile("Newcomer")])
    visit(nurse, square)
    expect(nurse.locator("main")).to_contain_text("in your care")
    nurse.get_by_role("link", name="Set a password").click()
    for name in ("password", "again"):
        nurse.locator(f"input[name={name}]").fill("correct horse battery")
    nurse.get_by_role("button", name="Set password").click()
    expect(nurse.locator(".toast")).to_contain_text("Password set")
    nurse.get_by_role("button", name="Log out").click()
    nurse.get_by_label("Name").fill("nurse")
    nurse.get_by_label("Password").fill("correct horse battery")
    nurse.keyboard.press("Enter")
    expect(nurse.locator(".tile")).to_have_count(1)


def test_every_page_on_a_tablet_keeps_markup_as_text_and_its_contrast(server, open_page, square):
    page = open_page(server.login_link(), width=768)
    expect(page.locator(".tile strong", has_text="Ann")).to_have_text(MARKUP)
    for path in (
        "",
        "notices",
        "nodes",
        "people",
        "audit",
        "account",
        *(f"patients/{square['id']}{tab}" for tab in TABS),
    ):
        page.goto(f"{server.url}/#/{path}")
        page.locator("main h1").wait_for()
        page.wait_for_timeout(500)
        assert page.locator("main img").count() == 0, path
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), path
        assert page.evaluate((Path(__file__).parent / "contrast.js").read_text()) == [], path


def test_the_keyboard_reaches_a_patient_with_its_focus_shown(page, square):
    page.get_by_label("Search patients").fill("ann")
    expect(page.locator(".tile")).to_have_count(1)
    for _ in range(2):
        page.keyboard.press("Tab")
    expect(page.locator(".tile")).to_be_focused()
    expect(page.locator(".tile")).to_have_css("outline-style", "solid")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)


def test_a_stalls_hole_is_named_and_a_resting_node_is_not_called_live(server, client, page, tmp_path):
    mv = synthesize(140, fs=250).mv.copy()
    mv[-500:-495] = np.nan
    recording = pulsetrain.Recording(mv, 250, gain=200, gaps=(Gap(len(mv) - 500, 5, "sampler overrun"),))
    patient = store(client, tmp_path, "Resting", recording)
    with server.context.db.write() as connection:
        stream = connection.execute(streams.select().filter_by(patient_id=patient["id"])).one()
        connection.execute(streams.update().filter_by(id=stream.id).values(vitals=stream.vitals | {"batch_s": 300}))
    tile = page.locator(".tile", has_text="Resting")
    expect(tile).to_contain_text(re.compile(r"bpm at \d\d:\d\d.*Batched · last at \d\d:\d\d"))
    tile.click()
    expect(page.locator(".patient-head")).to_contain_text(re.compile(r"Batched.*bpm at"))
    expect(page.get_by_text("20 ms missing")).to_be_visible()
