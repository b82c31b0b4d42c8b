"""The workbench's page, in Chromium."""

import csv
from pathlib import Path

import psutil
import pydicom
from PIL import Image
from playwright.sync_api import expect

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_sim.node.process import NodeProcess, Playing
from tests.commands import eventually, running


def saved(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return Path(download.value.path())


def run(page, rows=2):
    page.get_by_role("button", name="Run").click()
    expect(page.locator("tbody tr")).to_have_count(rows)


def test_a_researchers_journey(open_page, tmp_path):
    (tmp_path / "steps.txt").write_text("\n".join(str(at // 40 % 3) for at in range(300)))
    with running("analyze", "--web", "--no-browser", "--data", tmp_path) as (process, (link,)):
        page = open_page(link)
        expect(page.get_by_role("heading", name="MIT-BIH record 208")).to_be_visible()
        page.get_by_label("Transform").first.select_option("hermite")
        page.get_by_role("button", name="Next QRS").click()
        expect(page.locator("tbody tr")).to_have_count(2)
        expect(page.locator("main")).to_contain_text("σ = ")
        rows = list(csv.DictReader(saved(page, "Measures CSV").read_text("utf-8-sig").splitlines()))
        assert [(row["method"], 0 < float(row["prd"]) < 60) for row in rows] == [
            ("basis-pursuit", True),
            ("l1-tv1-tv2", True),
        ]
        assert len(saved(page, "Values CSV").read_text().splitlines()) == 74
        assert Image.open(saved(page, "PNG")).width > 1500

        for method in ("tv", "group"):
            page.get_by_label("Algorithm", exact=True).first.select_option(method)
        expect(page.get_by_label("Transform").first).to_have_value("dct")

        page.get_by_label("Source").select_option("file:steps.txt")
        expect(page.locator("main")).to_contain_text("300 samples")
        page.get_by_label("Source").select_option("sparse:")
        page.get_by_label("Of samples").fill("96")
        page.get_by_label("Components", exact=True).fill("3")
        page.keyboard.press("Tab")
        expect(page.get_by_role("heading", name="Synthetic, 3 components")).to_be_visible()
        page.get_by_role("button", name="Find the best").click()
        expect(page.get_by_role("status")).to_contain_text("in dct")

        page.get_by_label("Source").select_option("upload:")
        page.locator("input[type=file]").set_input_files({"name": "<b>.png", "mimeType": "image/png", "buffer": b"no"})
        expect(page.locator(".banner.danger")).to_contain_text("not an image")
        page.locator("input[type=file]").set_input_files(Path(pydicom.__file__).parent / "data/test_files/MR_small.dcm")
        expect(page.locator("main")).to_contain_text("64×64 pixels")
        run(page)

        page.get_by_label("Source").select_option("built_in:mri")
        expect(page.locator("main")).to_contain_text("256×256 pixels")
        page.get_by_role("button", name="Find the best").click()
        page.locator("progress[value]").wait_for()
        page.get_by_role("button", name="Cancel").click()
        eventually(lambda: not psutil.Process(process.pid).children(), 10)
        expect(page.locator("progress")).to_be_hidden()


def test_channels_recovered_together(open_page, tmp_path):
    rows = [f"{at * at % 50},{at % 50 * 2},{at % 25}" for at in range(300)]
    (table := tmp_path / "leads.csv").write_text("\n".join(["I,II,V1", *rows]))
    with running("analyze", "--web", "--no-browser", "--data", tmp_path) as (_, (link,)):
        page = open_page(link)
        expect(page.get_by_role("heading", name="MIT-BIH record 208")).to_be_visible()
        page.get_by_label("Source").select_option("file:leads.csv")
        expect(page.locator("main")).to_contain_text("300 samples")
        page.get_by_label("Recover several together").check()
        expect(page.locator("main")).to_contain_text("3 channels")
        page.get_by_label("Channel", exact=True).fill("V1, II")
        page.keyboard.press("Tab")
        expect(page.locator("main")).to_contain_text("2 channels")
        page.get_by_label("Samples", exact=True).fill("100")
        page.get_by_label("First sample").fill("30")
        page.keyboard.press("Tab")
        run(page)
        values = list(csv.reader(saved(page, "Values CSV").read_text("utf-8-sig").splitlines()))
        assert [row[:3] for row in values[1::100]] == [["V1", "0", "5"], ["II", "0", "60"]]
        assert values[0][-1] == "L1-nuclear, DCT"

        page.get_by_label("Source").select_option("upload:")
        page.locator("input[type=file]").set_input_files(table)
        expect(page.locator("main")).to_contain_text("2 channels")


def test_a_stretch_of_a_monitored_patient(page, client, tmp_path):
    with NodeProcess(client.admit("Ann", 90), synthesize(20), tmp_path, Playing(paced=True, age_s=20)) as node:
        node.wait()
    page.get_by_role("link", name="Workbench").click()
    expect(page.get_by_role("heading", name="MIT-BIH record 208")).to_be_visible()
    page.get_by_label("Source").select_option(label="Ann")
    expect(page.locator("main")).to_contain_text("7,200 samples")
    run(page)
