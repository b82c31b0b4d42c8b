"""An admin finds ECG that is under nobody, looks at it, and says whose it is."""

import re
import time

from playwright.sync_api import expect
from pytest import approx

from pulsetrain_server.store.schema import streams
from pulsetrain_sim.faults.stories import Story


def test_held_ecg_is_announced_shown_and_given_in_parts(server, client, page, axe):
    story = Story(client, server.mqtt_port, seed=1)
    person = story.begin(300, [20])
    story.wear(person)
    next_patient = story.newcomer().patient
    with server.context.db.write() as connection:  # as if it had been moved five minutes ago, out of range
        connection.execute(streams.update().values(ended_ms=1000 * round(time.time() - 310)))
    story.node.deliver()
    story.node.client.close()

    expect(page.get_by_text("ECG under nobody shows a red alarm")).to_be_visible()
    page.get_by_role("link", name="1 ECG under nobody").click()
    expect(page.get_by_role("row", name="when the node left Worn")).to_contain_text("Pause")
    assert not axe(page)
    page.get_by_role("button", name="Look and decide").click()
    expect(page.locator("dialog .paper .trace")).to_have_attribute("d", re.compile("L"))
    for _ in range(2):
        page.get_by_role("button", name="+5 s").click()
    page.get_by_role("combobox", name="Whose").select_option(label="Nobody's: discard it for good")
    page.get_by_label("How much").select_option("part")
    assert not axe(page)
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("cell", name="30 s")).to_be_visible()
    page.get_by_role("button", name="Look and decide").click()
    page.get_by_role("combobox", name="Whose").select_option(label="Next")
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("heading", name="ECG under nobody")).to_be_hidden()
    expect(page.get_by_role("link", name="Pause: Next")).to_be_visible()
    assert client.json("GET", f"/patients/{next_patient}")["first_ms"] == approx(person.taken_ms[1250], abs=500)
