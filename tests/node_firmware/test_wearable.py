"""The flashed `main.py` on a simulated 32-bit board, through the real broker to the API."""

from contextlib import closing
from functools import partial

import numpy as np
import pytest
from sqlalchemy import select

import pulsetrain
from pulsetrain._flash import bundle
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.runner import temporary_server
from pulsetrain_server.store.schema import boots, streams, symptoms
from pulsetrain_sim.api_client import ApiClient
from pulsetrain_sim.board import launch, network
from tests.commands import eventually, succeed
from tests.runtimes import tool

FOR_EVER = [0, 10**9]


@pytest.fixture(scope="module")
def server():
    with temporary_server() as server, launch.time_server() as server.time_server:
        server.offer_token()
        yield server


class Wearable:
    def __init__(self, server, client, targets, folder, recording, *flags, front_end="max30003", chip=None):
        """With no `chip` it is x86 code, which holds and allocates the same, and runs faster here."""
        place = ("--server", server.url, "--time-server", server.time_server, "--wifi", network.NAME)
        succeed("flash", "--bundle", folder, "--chip", "unix", "--front-end", front_end, *place, *flags)
        if chip:  # `flash` gives no real chip a broker on the loopback address
            succeed("flash", "--bundle", folder, "--chip", chip, "--update")
        else:
            bundle.write_folder(bundle.firmware("x86"), folder)
        self.client, self.node = client, client.json("GET", "/nodes")["items"][0]
        self.db = server.context.db
        self.mv = launch.resampled(recording)
        launch.attach(folder, recording)
        architecture = {"esp32": "xtensawin", "esp32c3": "rv32imc", None: "x86"}[chip]
        self.run = partial(launch.run, launch.command_for(architecture, targets), folder)

    def patient(self, what=""):
        return self.client.json("GET", f"/patients/{self.node['patient_id']}{what}")

    def status(self):
        return self.client.json("GET", f"/nodes/{self.node['id']}")

    def notices(self):
        return self.client.json("GET", "/notices", patient_id=self.node["patient_id"])["items"]

    def symptoms_s(self):
        query = select(symptoms.c.sample).select_from(symptoms.join(boots).join(streams))
        query = query.where(streams.c.patient_id == self.node["patient_id"])
        with self.db.read() as connection:
            return sorted(sample / 250 for sample in connection.scalars(query))

    def stored(self, seconds, boot=1):
        """The input and what the server holds of it, once that has arrived."""
        original = pulsetrain.Recording(self.mv[: 250 * seconds], 250)
        fetch = partial(self.client.rebuilt, self.node["id"], 1, boot, original)
        return original, eventually(lambda: np.isfinite((found := fetch()).mv[-20:]).any() and found)


@pytest.fixture
def wearable(server, targets, tmp_path, monkeypatch):
    monkeypatch.setenv("PULSETRAIN_WIFI_PASSWORD", network.PASSWORD)
    with closing(ApiClient(server.url, server.token)) as client:
        yield partial(Wearable, server, client, targets, tmp_path)


def radio_times(run, state):
    return [int(line.split()[2]) / 1000 for line in run.lines if line.startswith(f"radio: {state}")]


@pytest.mark.parametrize("chip", ["esp32", "esp32c3"])
def test_a_record_reaches_the_api_from_the_chips_own_code(wearable, data, chip):
    if chip == "esp32c3":
        tool("qemu-riscv32")
    board = wearable(pulsetrain.read(data / "mitdb/208"), chip=chip)
    # The simulation lives in that heap too, and takes a sixth of it.
    assert board.run(launch.ESP32_HEAP_BYTES, ms=335_000).resets == 0  # an early message moves the later ones
    original, rebuilt = board.stored(300)
    assert rebuilt.gaps == ()
    assert max(window.prdn for window in pulsetrain.score(original, rebuilt).windows) <= 9
    assert [window.exact for window in rebuilt.windows] == [True] * 12 + [False] * 18
    assert board.patient()["dictionary"] == 1
    status = board.status()
    assert (status["idf_free"], status["idf_largest"]) == (40_000, 20_000)
    assert 0 < status["free_heap"] < 20_000  # without ESP-IDF's block


@pytest.mark.parametrize("quality", [9, 0])
def test_it_holds_84_kb_with_every_template_and_through_an_outage(wearable, data, quality):
    board = wearable(pulsetrain.read(data / "mitdb/203"), "--battery-saver")
    board.client.json("PATCH", f"/patients/{board.node['patient_id']}", {"quality": quality})
    run = board.run(ms=900_000, weigh=True, out_of_range=[250_000, 550_000])
    assert 60_000 < run.figures["held"] <= 84_000
    assert board.stored(500)[1].gaps == ()


@pytest.mark.parametrize("ratio", [2, 8])
def test_a_board_that_is_flashed_for_the_paper_profile_runs_it_in_an_esp32s_heap(wearable, data, ratio):
    board = wearable(pulsetrain.read(data / "mitdb/203"), "--profile", "paper", "--cr", str(ratio))
    # The simulation's own sixth of the heap leaves this profile no room, so two thirds of that are given back.
    assert board.run(launch.ESP32_HEAP_BYTES + 12_000, ms=260_000).resets == 0
    rebuilt = board.stored(240)[1]
    assert (rebuilt.gaps, rebuilt.windows[-1].bound_uv, rebuilt.windows[-1].exact) == ((), None, False)
    assert (board.patient()["framing"], board.patient()["paper_ratio"]) == (True, ratio)


@pytest.mark.parametrize(("idf", "seconds"), [([140_000, 110_000], 13.3), ([2_000_000, 1_900_000], 65.5)])
def test_only_psram_buys_the_long_ring(wearable, idf, seconds):
    board = wearable(synthesize(30))
    board.run(ms=25_000, idf=idf)
    patient = eventually(lambda: (found := board.patient())["refinable_from_ms"] and found)
    assert (patient["last_ms"] - patient["refinable_from_ms"]) / 1000 == pytest.approx(seconds, abs=0.1)


@pytest.mark.parametrize("front_end", ["ad8232", "ads1292r"])
def test_stalls_cost_no_message_and_hide_no_pause(wearable, front_end):
    board = wearable(synthesize(400, [Event("pause", 200, 4), Event("ectopic", 0)], fs=250), front_end=front_end)
    figures = board.run(ms=400_000, from_ms=160_000, stall=[1000, 1022, 2000]).figures
    assert figures["messages"] <= 240 / 30 + 3  # a status, and the pause's own
    assert figures["garbage"] / 240 < 500
    rebuilt = board.stored(380)[1]
    assert {(gap.cause, 4 <= gap.count <= 6) for gap in rebuilt.gaps} == {("sampler overrun", True)}
    assert (len(rebuilt.gaps), np.isnan(rebuilt.mv).sum()) == (190, sum(gap.count for gap in rebuilt.gaps))
    assert [notice["kind"] for notice in board.notices()] == ["pause"]


@pytest.mark.parametrize("flags", [(), ("--battery-saver",)])
def test_the_steady_state_makes_little_garbage(wearable, data, flags):
    figures = wearable(pulsetrain.read(data / "mitdb/208"), *flags).run(ms=760_000, from_ms=160_000).figures
    assert 0 < figures["garbage"] / 600 < 500


def test_the_saver_sleeps_between_batches_and_wakes_for_a_pause(wearable):
    board = wearable(synthesize(1000, [Event("pause", 448, 4)], fs=250), "--battery-saver")
    run = board.run(ms=800_000)
    batch, pause, following = radio_times(run, True)
    assert 450 < pause < 452  # before the heart has started again
    assert 280 < batch < 315
    assert 280 < following - pause < 315
    assert all(off - on < 30 for on, off in zip((batch, pause, following), radio_times(run, False)[1:], strict=True))
    original, rebuilt = board.stored(700)
    assert (rebuilt.gaps, max(window.prdn for window in pulsetrain.score(original, rebuilt).windows) <= 9) == ((), True)
    (notice,) = board.notices()
    assert (notice["kind"], 4 < notice["value"] < 5.7) == ("pause", True)
    patient = board.patient()
    assert (patient["state"], patient["resting"], patient["batch_s"]) == ("live", True, 300)


def test_what_is_urgent_is_tried_again_before_the_next_batch(wearable):
    board = wearable(synthesize(400, [Event("pause", 170, 4)], fs=250), "--battery-saver")
    run = board.run(ms=280_000, out_of_range=[160_000, 240_000])
    assert radio_times(run, True)[1] - radio_times(run, False)[1] == pytest.approx(30, abs=1)
    assert eventually(board.notices)[0]["kind"] == "pause"


@pytest.mark.parametrize(
    ("button", "marked_s"),
    [([5030, 5130, 4000], [5, 17]), ([1000, 1010, 101], []), ([5000, 31_000], [5])],
    ids=["pressed often", "glitching", "held"],
)
def test_only_a_real_press_marks_a_symptom(wearable, button, marked_s):
    board = wearable(synthesize(60, fs=250), front_end="ad8232")
    board.run(ms=22_000, button=button, speed=20)
    board.stored(9)
    assert board.symptoms_s() == pytest.approx(marked_s, abs=0.3)


def test_a_press_wakes_the_saver(wearable):
    board = wearable(synthesize(170, fs=250), "--battery-saver")
    assert radio_times(board.run(ms=165_000, button=[160_010, 160_160]), True) == pytest.approx([160.2], abs=0.2)
    assert eventually(board.symptoms_s) == pytest.approx([160], abs=0.3)


def test_a_node_without_memory_for_a_connection_restarts_and_loses_nothing(wearable):
    board = wearable(synthesize(60, fs=250))
    run = board.run(ms=40_000, starved=FOR_EVER)
    assert (run.resets, "pulsetrain: delivering" in run.lines) == (1, True)
    assert board.stored(5, boot=1)[1].gaps == board.stored(30, boot=2)[1].gaps == ()


def test_it_does_not_restart_again_and_again(wearable, tmp_path):
    board = wearable(synthesize(60, fs=250))
    (folder := tmp_path / f"data-{board.node['id']}").mkdir()
    (folder / "starved").write_text("1")
    assert board.run(ms=600_000, starved=FOR_EVER).resets == 0
