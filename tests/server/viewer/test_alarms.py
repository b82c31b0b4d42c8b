"""Alarms as a clinician meets them, in Chromium. The episodes are given; tests/server finds them in signal."""

import re

import pytest
from playwright.sync_api import expect

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_server.notifier import loop
from pulsetrain_server.store import schema, watch
from pulsetrain_server.worker.loop import Worker
from pulsetrain_sim.node.process import NodeProcess, Playing
from tests.server.alarming import FS, SECRET, Analyst, episode, move_back, webhook

LONG_NAME = "Maximiliane Featherstonehaugh-Cholmondeley"
RED, RED_TINT = "rgb(196, 22, 12)", "rgb(253, 234, 232)"
COUNT_TONES = """() => {
    window.tones = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function () { tones.push(this.frequency.value); start.call(this); };
}"""


@pytest.fixture(scope="module")
def admitted(server, client, tmp_path_factory):
    def admit(name):
        enrolment = client.admit(name, 90, "Bed 4")
        recording, playing = synthesize(40, fs=FS), Playing(paced=True, age_s=40)
        with NodeProcess(enrolment, recording, tmp_path_factory.mktemp("node"), playing) as node:
            node.wait()
        return Analyst(server.context.db, enrolment.patient)

    return [admit(name) for name in ("Abe", LONG_NAME, "Zoe")]


@pytest.fixture
def patients(server, admitted):
    """With no notices, and nodes that count as heard however long a test takes."""
    with server.context.db.write() as connection:
        for table in (schema.notices, schema.recipients):
            connection.execute(table.delete())
        connection.execute(schema.streams.update().values(seen_ms=watch.now_ms() + 600_000, state={}))
    return admitted


def test_acknowledging_silences_and_hides_nothing(patients, page):
    abe, _, zoe = patients
    bar, first = page.locator(".alarm-bar"), page.locator(".tile").first
    expect(bar).to_contain_text("No alarms")
    page.evaluate(COUNT_TONES)
    abe.finds(episode("unreadable", 5, 5))
    zoe.finds(episode("pause", 35, 4.5, lasting=True))
    expect(bar).to_contain_text(re.compile("Pause: Zoe.*going on for.*1 red.*1 technical"))
    expect(bar).to_have_css("background-color", RED)
    expect(page).to_have_title("[!!! 1 red] Ward · Pulsetrain")
    bar.get_by_role("button", name="Sound").click()
    page.wait_for_function("() => tones.includes(880)")

    bar.get_by_role("button", name="Acknowledge").click()
    expect(first).to_contain_text(re.compile("Zoe.*!!!Pause · going on for .* · acknowledged"))
    for element in (first, bar):
        expect(element).to_have_css("background-color", RED_TINT)
    page.evaluate("tones.length = 0")
    page.wait_for_event("response", lambda response: response.url.endswith("/alarms"))
    assert page.evaluate("tones") == []

    zoe.finds(episode("pause", 35, 304, lasting=True))
    expect(bar).to_contain_text("Asystole: Zoe")
    page.wait_for_function("() => tones.includes(880)")
    bar.get_by_role("button", name="Acknowledge").click()
    expect(bar).to_contain_text("acknowledged")
    move_back(zoe.db, schema.notices.c.acknowledged_ms, 121)
    zoe.finds(episode("pause", 35, 305))  # and then no beats to count
    page.get_by_role("link", name="Notices").click()
    expect(page.locator("tr", has_text="Zoe")).to_contain_text(re.compile("Not seen to end.*It still holds"))
    expect(page).to_have_title("[!!! 1 red] Notices · Pulsetrain")


def test_a_muted_browser_says_so_until_someone_clicks(server, open_page, patients):
    page = open_page("about:blank")
    # Playwright's own scripts count as a user's gesture, so the browser's rule is played here.
    page.add_init_script(
        "window.AudioContext = class extends AudioContext { constructor() { super(); this.suspend(); } }"
    )
    page.goto(server.login_link())
    page.get_by_role("button", name="Sound is off").click()
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()


def test_a_folded_notice_states_its_worst_and_leads_to_each_episode(patients, page):
    abe, _, zoe = patients
    abe.finds(episode("rate_high", 0, 68, 162))
    zoe.finds(*(episode("pause", 8 * index, 5.2 if index == 2 else 3.1) for index in range(4)))
    move_back(zoe.db, schema.notices.c.raised_ms, -1800, schema.notices.c.kind == "pause")
    page.get_by_role("link", name="Notices").click()
    expect(page.locator("tr", has_text="Abe")).to_contain_text("Peak 162 bpm, in an episode of 68 s")
    row = page.locator("tr", has_text="Zoe")
    expect(row).to_contain_text(re.compile(r"4 times in 27 s; the worst: 5\.2 s.*arrived 3\d min late"))
    worst = row.get_by_role("link", name="View strip").get_attribute("href")
    row.get_by_role("button", name="All 4").click()
    links = page.locator("dialog").get_by_role("link")
    expect(links).to_have_count(4)
    assert [link.get_attribute("href") == worst for link in links.all()] == [False, False, True, False]


def test_technical_alarms_stand_apart_and_those_that_ended_go_together(patients, page):
    for patient, lasting in zip(patients, (False, False, True), strict=True):
        patient.finds(episode("unreadable", 30, 10, lasting=lasting), episode("pause", 5, 3))
    page.get_by_role("link", name="Notices").click()
    own, technical = (page.locator("section.card", has_text=f"{name} alarms") for name in ("Patient", "Technical"))
    expect(technical.locator("tbody tr")).to_have_count(3)
    page.get_by_role("button", name="Acknowledge those that ended").click()
    expect(technical.locator("tbody tr")).to_have_text([re.compile("Zoe.*Going on.*Not acknowledged")])
    expect(own.locator("tbody tr")).to_have_text([re.compile("Pause.*Not acknowledged")] * 3)


def test_an_admin_adds_and_tests_a_recipient_whose_link_leads_to_the_strip(patients, page, axe):
    zoe = patients[2]
    with webhook() as hook:
        page.get_by_role("link", name="Recipients").click()
        expect(page.locator("main")).to_contain_text("Nobody is told of a red alarm")
        page.get_by_role("button", name="Add a recipient").click()
        page.get_by_label("Name", exact=True).fill("Night nurse")
        page.get_by_label("Address").fill(hook.url)
        assert axe(page) == []
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Test").click()
        assert hook.got.get(timeout=60)["title"] == "Pulsetrain: test message"
        expect(page.locator("tr", has_text="Night nurse")).to_contain_text("Sent")
        assert SECRET not in page.content()
        zoe.finds(episode("vf", 20, 10))
        page.goto(hook.got.get(timeout=60)["message"].split()[-1])
    expect(page.locator(".patient-head")).to_contain_text(re.compile("Zoe.*Ventricular fibrillation"))


@pytest.mark.parametrize("width", [390, 1366])
def test_the_pages_fit_and_pass_axe_and_the_keyboard_acknowledges(server, client, open_page, patients, axe, width):
    abe, long, zoe = patients
    client.call(
        "POST", "/recipients", {"name": LONG_NAME, "url": "mailto://127.0.0.1?from=a@example.org", "red": False}
    )
    long.finds(
        episode("vt", 5, 3, 170, beats=9), episode("vt", 15, 1, 150, beats=3), episode("af", 0, 40, lasting=True)
    )
    abe.finds(episode("unreadable", 30, 10, lasting=True))
    zoe.finds(episode("svt", 30, 10, 160, beats=27, lasting=True))
    page = open_page(server.login_link(), width=width)
    for path, loaded in (("", ".tile .alarm"), ("recipients", "main td"), ("notices", "main td .technical")):
        page.evaluate("path => { location.hash = '/' + path; }", path)
        expect(page.locator(loaded).first).to_be_visible()
        expect(page.locator(".alarm-bar.open")).to_be_visible()
        assert axe(page) == [], path
        # The list of sections scrolls sideways by itself.
        outside = """[...document.querySelectorAll("main :is(a, button, .chip), .alarm-bar :is(a, button)")]
            .filter((each) => each.getBoundingClientRect().right > innerWidth).map((each) => each.textContent)"""
        assert page.evaluate(outside) == [], path
    expect(page.locator("main .chip.alarm .sign")).to_have_text(["!!!", "!!", "!!", "!"])
    button = page.locator("tr", has_text="Zoe").get_by_role("button", name="Acknowledge")
    button.focus()
    zoe.finds(episode("svt", 30, 20, 160, beats=54, lasting=True))
    expect(page.locator("tr", has_text="Zoe")).to_contain_text("54 beats")
    for key in ("Enter", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("tr", has_text="Zoe")).to_contain_text("admin, ")


def test_a_stuck_worker_is_named_on_the_page_by_readyz_and_to_recipients(server, client, patients, page, monkeypatch):
    monkeypatch.setattr(loop, "STARTING_S", 0)
    with webhook() as hook, monkeypatch.context() as patch:
        client.call("POST", "/recipients", {"name": "Engineer", "url": hook.url})
        patch.setattr(Worker, "step", lambda _: False)
        with patients[0].transaction() as (connection, stream, _):
            stream.seen_ms = long_ago = watch.now_ms() - 100_000
            waiting = {"received_ms": long_ago, "turn_ms": long_ago, "claimed_until_ms": long_ago + 10**6, "data": b"x"}
            connection.execute(schema.inbox.insert().values(node_id=stream.node_id, **waiting))
        expect(page.locator(".fault-banner")).to_contain_text(re.compile("Nobody is being watched.*worker is stuck"))
        expect(page.locator(".tile", has_text="Abe")).to_contain_text(re.compile(r"–\s*bpm.*Not watched: server fault"))
        expect(page.locator("body")).not_to_contain_text(re.compile("Offline|No alarms|Node silent"))
        expect(page).to_have_title(re.compile("Nobody watched"))
        ready = page.request.get(f"{server.url}/readyz")
        assert (ready.status, "nobody is being watched" in ready.text()) == (503, True)
        assert hook.got.get(timeout=60)["title"] == "Pulsetrain: nobody is being watched"
        with server.context.db.write() as connection:
            connection.execute(schema.inbox.delete())
    expect(page.locator(".fault-banner")).to_be_hidden()


def test_the_ward_is_clinical_and_an_ended_patient_leaves_it_but_keeps_their_lead(server, client, patients, page):
    with server.context.db.write() as connection:
        connection.execute(schema.boots.update().values(lead=2))
    expect(page.locator(".tile")).to_have_count(3)
    expect(page.locator(".ward")).not_to_contain_text(re.compile("PRD|µV|Exact|Battery"))
    client.call("POST", f"/patients/{patients[0].patient}/end")
    expect(page.locator(".tile")).to_have_count(2)
    page.get_by_role("button", name="All").click()
    page.locator(".tile", has_text="Abe").click()
    expect(page.locator(".patient-head")).to_contain_text(
        re.compile("Bed 4 · Lead II · Limits 40–150 bpm.*Not monitored")
    )
    expect(page.locator(".patient-head")).not_to_contain_text(re.compile("PRD|µV|Target"))
