"""The paper profile and "How this was sent", in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.node.process import NodeProcess, Playing
from tests.server.viewer.test_journeys import visit


@pytest.mark.parametrize("profile", ["stream", "paper"])
def test_a_profile_is_chosen_and_a_beat_shows_how_it_was_sent(page, client, axe, tmp_path, profile):
    enrolment, recording = client.admit("Ada", 90, synthetic=True), synthesize(170, fs=250)
    address = f"/patients/{enrolment.patient}"
    visit(page, client.json("GET", address), tab="/setup")
    page.get_by_label("Profile").select_option(profile)
    expect(page.get_by_label("Nominal ratio")).to_be_visible(visible=profile == "paper")
    if profile == "paper":
        page.get_by_label("Nominal ratio").select_option("4")
        page.get_by_label("Decoder").select_option("plain")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("Saved.")).to_be_visible()
    with NodeProcess(enrolment, recording, tmp_path, Playing(paced=True, age_s=recording.seconds)) as node:
        node.wait()

    visit(page, client.json("GET", address), 143)
    trust = "no sample bound|Flagged" if profile == "paper" else "within 100 µV"
    expect(page.locator(".paper .window").last).to_contain_text(re.compile(trust))
    expect(page.get_by_text("Paper profile: no bound on samples")).to_have_count(int(profile == "paper"))
    assert "PRD" not in page.locator("main").inner_text()
    page.get_by_text("How this was sent").click()
    panel = page.locator(".sent")
    method = "Paper profile, nominal ratio 4, plain OMP" if profile == "paper" else "Stream profile"
    expect(panel).to_contain_text(method)
    expect(panel).to_contain_text(re.compile(r"PRD [\d.]+%.*\d+ for p.*a real ratio of.*Atoms that OMP.*Dictionary \d"))
    assert panel.locator(".pulse").count() > 2 and panel.locator(".shapes li").count() > 4
    before = panel.locator(".sent-plots").inner_html()
    for _ in range(3):
        page.get_by_role("button", name="Next beat").click()
    page.wait_for_function("before => document.querySelector('.sent-plots').innerHTML !== before", arg=before)
    assert axe(page) == []
