"""Reviewing a study and printing it, in Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.store import limits
from pulsetrain_sim.node.process import NodeProcess, Playing
from tests.commands import refused, succeed
from tests.server.viewer.test_journeys import MARKUP, PX_A_MM, measure, points, visit

# Seven pauses that grow, so that the worst of everything comes last.
EVENTS = [
    *(Event("pause", 8 + 14 * number, 3 + number * 0.8) for number in range(7)),
    Event("rate", 125, 25, 156),
    Event("rate", 150, 14, 185),
    Event("ventricular_tachycardia", 200, 3),
    Event("ventricular_fibrillation", 228, 20, 2.4),
]
OFF_THE_PAPER = """sheet => [...sheet.querySelectorAll(".trace")].filter(trace => {
    const paper = trace.closest(".ecg, .paper").querySelector(".minor").getBoundingClientRect();
    const { top, bottom } = trace.getBoundingClientRect();
    return top < paper.top - 1 || bottom > paper.bottom + 1; }).length"""


@pytest.fixture(scope="module")
def study(client, tmp_path_factory):
    enrolment, recording = client.admit(MARKUP, 0, synthetic=True), synthesize(255, EVENTS, fs=250)
    playing = Playing(paced=True, age_s=recording.seconds, presses_s=(204,))
    with NodeProcess(enrolment, recording, tmp_path_factory.mktemp("node"), playing) as node:
        node.wait()
    return client.json("GET", f"/patients/{enrolment.patient}")


def test_the_report_prints_the_worst_whole_and_states_it_rightly(page, study):
    visit(page, study, tab="/report")
    page.get_by_role("button", name="Write conclusion").click()
    page.get_by_label("On the whole study").fill(MARKUP)
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".written")).to_have_text(MARKUP)
    expect(page.locator(".report h1")).to_have_text(f"{MARKUP} SYNTHETIC ECG: not from a person")
    captions = page.locator(".episodes figcaption").all_inner_texts()
    assert re.match(r"Ventricular fibrillation.*onset.*\s.*\b5 mm/mV: gain lowered to fit", captions[0])
    pauses = [float(found[1]) for text in captions if (found := re.match(r"Pause: ([\d.]+) s", text))]
    assert len(pauses) == 3 and pauses == sorted(pauses, reverse=True) and pauses[-1] > 6
    expect(page.locator(".findings tr", has_text="High rate")).to_contain_text(re.compile(r"peak 18\d bpm, in an ep"))
    expect(page.locator(".symptoms .moment")).to_have_text("Symptom")
    page.emulate_media(media="print")
    assert measure(page, ".report", OFF_THE_PAPER) == 0
    assert "PRD" not in page.locator(".report").inner_text()
    # Four minutes fill the axis.
    widths = [measure(page, f".overview {part}", "part => part.getBBox().width") for part in (".mean", ".frame")]
    assert widths[0] > 0.85 * widths[1]

    page.emulate_media(media="screen")
    visit(page, study, 238, "/report")
    page.get_by_role("button", name="Strips").click()
    expect(page.locator(".sheet header")).to_contain_text("gain lowered to fit")
    assert measure(page, ".sheet", OFF_THE_PAPER) == 0


def test_a_report_on_a_file_is_true_to_scale_and_needs_nothing_else(browser, tmp_path, axe):
    """R waves of 1 mV and 120 ms, every 800 ms but for one pause."""
    mv = np.maximum(1 - abs(np.arange(250 * 40) % 200 - 100) / 15, 0)
    mv[5000:6000] = 0
    mv[6300:6500] = np.nan
    np.save(tmp_path / "a<b>.npy", mv)
    words = "rhythm", tmp_path / "a<b>.npy", "--fs", 250, "--unit", "mV", "--report"
    assert "an .html file" in refused(*words, tmp_path / "report.pdf")
    succeed(*words, tmp_path / "report.html")
    with browser.new_page() as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert (len(asked), axe(page)) == (1, [])
        expect(page.locator("h1")).to_have_text("a<b>")
        page.emulate_media(media="print")
        corners = points(page, ".rates figure:nth-of-type(2) .trace")
        assert np.ptp(corners[:, 1]) == pytest.approx(10 * PX_A_MM, abs=0.2)
        peaks = corners[corners[:, 1] < corners[:, 1].min() + 0.2, 0]
        assert np.diff(peaks) == pytest.approx(20 * PX_A_MM, abs=0.2)
        pause = page.locator(".episodes figure", has_text="Pause: 4.8 s")
        expect(pause.locator(".gap")).to_have_text("Missing")
        assert pause.locator(".trace").get_attribute("d").count("M") == 2
        page.set_viewport_size({"width": int((279 - 20) * PX_A_MM), "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")  # or the browser would shrink it


def test_history_is_clinical_fills_its_axis_and_keeps_old_limits(page, client, study, monkeypatch):
    monkeypatch.setattr(limits, "now_ms", lambda: round(study["first_ms"] + 190_000))
    client.json("PATCH", f"/patients/{study['id']}", {"rate_high": 100})
    visit(page, study, tab="/history")
    expect(page.locator(".trend .title")).to_contain_text(["Heart rate", "Atrial", "V beats", "S beats"])
    assert "PRD" not in page.locator("main").inner_text()
    width = measure(page, ".trend .frame", "frame => frame.getBBox().width")
    assert measure(page, ".trend .mean", "line => line.getBBox().width") > 0.75 * width
    drawn = re.findall(r"M([\d.]+) ([\d.]+)H([\d.]+)", page.locator(".rate .limit").get_attribute("d"))
    _, (left, old, changed), _, (since, new, _) = np.array(drawn, float)
    assert (since, old < new, (changed - left) / width) == (changed, True, pytest.approx(190 / 255, abs=0.05))


def test_a_phone_reviews_by_keyboard_and_every_page_passes_axe(server, open_page, study, axe):
    page = open_page(server.login_link(), width=390)
    expect(page.get_by_role("heading", name="Ward")).to_be_visible()
    visit(page, study, 185)
    expect(page.locator(".paper .label").first).to_have_text("N")
    page.keyboard.press("n")
    expect(page.locator(".paper .episode")).to_have_text("Ventricular tachycardia")
    expect(page.locator(".paper .notice")).to_contain_text("! Notice: Ventricular tachycardia")
    expect(page.locator(".paper .label.V").first).to_have_text("V")
    run = page.locator(".on-paper li", has_text="Ventricular tachycardia")
    beats = int(re.search(r"(\d+) beats", run.inner_text())[1])
    for key in ",,":
        page.keyboard.press(key)
    expect(page.locator(".strip-review output")).to_contain_text("Ventricular beat")
    assert axe(page) == []
    page.keyboard.press("l")
    expect(page.get_by_role("radio", name="Ventricular", exact=False).last).to_be_focused()
    for key in ("ArrowUp", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".paper .label", has_text="*")).to_have_text("N*")
    expect(run.last).not_to_contain_text(f"{beats} beats")
    page.keyboard.press("b")
    page.keyboard.type(MARKUP)
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".on-paper .bookmark-note")).to_have_text(MARKUP)
    page.keyboard.press("p")
    expect(page.locator(".paper .episode").first).to_have_text("High rate")

    for tab, ready in (("/history", ".line"), ("/report", ".report"), ("/setup", "form"), ("/review", ".group")):
        visit(page, study, tab=tab)
        page.locator(ready).first.wait_for()
        assert axe(page) == [], tab
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), tab

    worst = page.locator(".review-list tbody tr").first
    worst.get_by_role("button", name="Dismiss Ventricular fibrillation").click()
    page.locator("dialog").get_by_role("button", name="Dismiss").click()
    expect(worst).to_contain_text("Dismissed")
    page.get_by_label("Label of the groups").select_option("V")
    expect(page.get_by_role("button", name=re.compile(r"Relabel \d+ normal"))).to_have_count(0)
    for left in reversed(range(groups := page.locator(".group").count())):
        page.locator(".group button").first.click()
        page.get_by_role("radio", name="Normal").check()
        page.keyboard.press("Enter")
        expect(page.locator(".group")).to_have_count(left)
    expect(page.get_by_label("Kind of episode")).to_contain_text("Ventricular tachycardia (0)")
    expect(page.get_by_role("button", name="Undo")).to_have_count(groups + 2)
    for left in reversed(range(groups + 2)):
        page.get_by_role("button", name="Undo").first.click()
        expect(page.get_by_role("button", name="Undo")).to_have_count(left)
    expect(page.locator(".review-list tr", has_text="Ventricular tachycardia").first).to_contain_text(f"{beats} beats")
