"""Corrections, marks, rate limits and the report, through the API."""

import re
from contextlib import closing

import edfio
import numpy as np
import pytest
from sqlalchemy import func, select

from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_server.runtime.settings import make_settings
from pulsetrain_server.store import limits, schema
from pulsetrain_server.worker import retention
from pulsetrain_sim.node.accelerate import accelerate
from tests.server.bench import Bench

EVENTS = [
    Event("ectopic", 20, 15, 0.5),
    Event("ventricular_tachycardia", 50, 3),
    Event("pause", 70, 4),
    Event("atrial_fibrillation", 100, 70),
    Event("ventricular_tachycardia", 200, 5),
    Event("pause", 230, 12),
    Event("ventricular_fibrillation", 270, 15),
]
SECONDS = 330


def call(wearer, method, path, body=None, **query):
    return wearer.bench.call(method, f"/patients/{wearer.patient}{path}", body, **query)


def refusal(wearer, method, path, body=None, **query):
    response = wearer.bench.admin.request(method, f"/patients/{wearer.patient}{path}", json=body, params=query)
    return f"{response.status_code} {response.json()['detail']}"


def found(wearer, *kinds):
    episodes = wearer.get("/rhythm", 0, SECONDS).json()["episodes"]
    return [episode for episode in episodes if episode["kind"] in kinds]


def summary(wearer):
    return call(wearer, "GET", "/episodes")["summary"]


def verdict(episode, word):
    return {name: episode[name] for name in ("kind", "start_ms", "end_ms")} | {"verdict": word}


def relabel_groups(wearer, old, new):
    for group in call(wearer, "GET", "/groups", label=old)["items"]:
        call(wearer, "POST", "/corrections/group", {"group": group["group"], "found": old, "label": new})


def report(wearer, *stretch, **query):
    response = wearer.get("/report", *stretch, **query)
    assert response.is_success, response.text
    return " ".join(re.sub(r"<[^>]*>", " ", response.text).split())


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    accelerate()
    bench = Bench(make_settings(data_dir=tmp_path_factory.mktemp("data")))
    with closing(bench.context.db):
        wearer = bench.admit(synthesize(SECONDS, EVENTS, fs=250)).play(204)
        wearer.node.mark_symptom()
        yield wearer.play()


@pytest.fixture
def wearer(recorded):
    """Whatever a test corrects is undone, which must bring back just what the analysis found."""
    before = recorded.get("/rhythm", 0, SECONDS).json()
    yield recorded
    for correction in call(recorded, "GET", "/corrections")["items"]:
        call(recorded, "DELETE", f"/corrections/{correction['id']}")
    assert recorded.get("/rhythm", 0, SECONDS).json() == before


def test_episodes_are_listed_worst_first_and_can_be_walked_in_time(wearer):
    listed = call(wearer, "GET", "/episodes")["items"]
    starts = [(each["kind"], pytest.approx((each["start_ms"] - wearer.start_ms) / 1000, abs=3)) for each in listed]
    assert starts[:5] == [("vf", 270), ("pause", 230), ("vt", 200), ("vt", 50), ("pause", 70)]
    assert call(wearer, "GET", "/episodes", kind="vt", offset=1)["items"] == [listed[3]]
    in_time = sorted({each["start_ms"] for each in listed if each["kind"] != "unreadable"})
    for direction, ms, expected in (("next", 0, in_time), ("previous", 2**42, in_time[::-1])):
        walked = []
        while episode := call(wearer, "GET", "/episodes/neighbour", ms=round(ms), direction=direction):
            walked.append(ms := episode["start_ms"])
        assert walked == expected


def test_v_beats_relabelled_take_their_runs_with_them_and_bring_them_back(wearer):
    made_of_v, before = found(wearer, "vt", "couplet", "bigeminy"), summary(wearer)
    assert {"vt", "bigeminy"} <= {each["kind"] for each in made_of_v}
    relabel_groups(wearer, "V", "paced")
    after = summary(wearer)
    assert (after["beats"]["V"], after["longest_run"], found(wearer, "vt", "couplet", "bigeminy")) == (0, None, [])
    assert sum(point["v_beats"] for point in wearer.get("/trend", 0, SECONDS, step_ms=60_000).json()) == 0
    assert re.search(rf"Corrected by a clinician \(admin\): {before['beats']['V']} beats", report(wearer))
    for stretch, statement in (((190, 210), remarks.CORRECTED), ((0, 10), remarks.ANALYSED)):
        texts = {
            each.text for each in edfio.read_edf(wearer.get("/export", *stretch, format="edf").content).annotations
        }
        assert texts & {remarks.CORRECTED, remarks.ANALYSED, "episode: vt"} == {statement}
    relabel_groups(wearer, "paced", "V")
    assert found(wearer, "vt", "couplet", "bigeminy") == made_of_v


def test_one_beat_splits_a_run_however_little_of_it_is_asked_for(wearer):
    run = found(wearer, "vt")[1]
    third = wearer.signal((run["start_ms"] - wearer.start_ms) / 1000 - 0.1, 210)["beats_ms"][2]
    call(wearer, "POST", "/corrections/beat", {"ms": third + 30, "label": "N"})
    couplet, rest = found(wearer, "vt", "couplet")[-2:]
    assert (couplet["kind"], couplet["start_ms"], rest["beats"]) == ("couplet", run["start_ms"], run["beats"] - 3)
    assert rest in wearer.signal(203.5, 204)["episodes"]
    assert wearer.signal(195, 210)["relabelled_ms"] == [third]
    assert "no analysed beat" in refusal(wearer, "POST", "/corrections/beat", {"ms": third + 35_000, "label": "N"})


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_a_long_run_of_relabelled_beats_is_found_whole_from_any_part(bench):
    wearer = bench.admit(synthesize(100, fs=125, bpm=130)).play()
    relabel_groups(wearer, "N", "V")
    (whole,) = found(wearer, "vt")
    assert (whole["beats"] > 200, wearer.signal(50, 51)["episodes"]) == (True, [whole])


def test_a_dismissed_episode_leaves_every_count(wearer):
    before, (af, vt, asystole, vf) = summary(wearer), found(wearer, "af", "vt", "pause", "vf")[2:]
    in_af = wearer.signal(130, 135)["beats_ms"][0]
    assert "dismiss that episode" in refusal(wearer, "POST", "/corrections/beat", {"ms": in_af, "label": "S"})
    for episode in (af, vt, asystole, vf):
        call(wearer, "POST", "/corrections/episode", verdict(episode, "dismissed"))
    call(wearer, "POST", "/corrections/episode", verdict(found(wearer, "vt")[0], "confirmed"))
    after = summary(wearer)
    assert before["af_burden_percent"] > 15
    assert after["af_burden_percent"] == sum(p["af_s"] for p in wearer.get("/trend", 0, 330, step_ms=10**6).json()) == 0
    assert after["beats"]["V"] == before["beats"]["V"] - vt["beats"]
    assert after["longest_run"]["beats"] < vt["beats"]
    assert after["longest_pause"]["value"] < 6
    assert after["rate_min"]["value"] > before["rate_min"]["value"]
    assert after["analysable_s"] == pytest.approx(before["analysable_s"] - vf["value"], abs=0.1)
    assert [each["verdict"] for each in call(wearer, "GET", "/episodes", kind="vt")["items"]] == [
        "dismissed",
        "confirmed",
    ]
    assert call(wearer, "GET", "/episodes", kind="vt", unreviewed=True)["total"] == 0
    assert re.search(r"Atrial fibrillation 30 s or more 0 None left in .{9,12} 1 dismissed", report(wearer))
    log = wearer.bench.call("GET", "/audit")["items"]
    assert sum(entry["action"] == "corrected" and "dismissed" in entry["detail"] for entry in log) == 4


def test_the_report_has_the_patient_their_symptom_and_the_conclusion(wearer):
    call(wearer, "PATCH", "", {"birth_date": "1950-02-03", "sex": "female", "indication": "<b>syncope"})
    call(wearer, "POST", "/bookmarks", {"ms": wearer.start_ms + 10_000, "note": "<script>dizzy"})
    written = call(wearer, "PUT", "/conclusion", {"text": "Needs a <pacemaker>."})
    assert "409 admin has written" in refusal(wearer, "PUT", "/conclusion", {"text": "Normal."})
    call(wearer, "POST", "/corrections/episode", verdict(found(wearer, "af")[0], "confirmed"))
    text = report(wearer, zone="Asia/Tokyo")
    for expected in (
        r"Born 3 Feb 1950, aged \d\d.*Times in Asia/Tokyo Sex: female Indication: &lt;b&gt;syncope",
        r"Not looked for: ST change",
        r"Needs a &lt;pacemaker&gt;\. admin, .* Findings have been corrected since",
        r"Symptoms Button pressed .* Ventricular tachycardia.* V and \d+ S beats Symptom",
        r"Bookmark : &lt;script&gt;dizzy \(admin\)",
    ):
        assert re.search(expected, text), expected
    assert "on part of the study" in report(wearer, 0, 60) and "on part" not in text
    assert "Atrial fibrillation 30 s or more – Not known" in report(wearer, 0, 15)
    assert "422 there is no time zone" in refusal(wearer, "GET", "/report", zone="Mars/Olympus")
    assert "404 nothing is stored" in refusal(wearer, "GET", "/report", end_ms=1)
    assert "422 a birth date" in refusal(wearer, "PATCH", "", {"birth_date": "2199-01-01"})
    assert call(wearer, "PATCH", "", {"birth_date": None})["birth_date"] is None
    call(wearer, "PUT", "/conclusion", {"text": "", "replaces": written["id"]})
    assert "None has been written" in report(wearer)


@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_a_pause_that_outgrows_its_dismissal_is_back(bench):
    wearer = bench.admit(synthesize(70, [Event("pause", 22, 40)], fs=125)).play(31)
    wearer.node.flush()
    wearer.send()
    (early,) = found(wearer, "pause")
    call(wearer, "POST", "/corrections/episode", verdict(early, "dismissed"))
    assert not found(wearer, "pause")
    (whole,) = found(wearer.play(), "pause")
    assert (whole["verdict"], round(whole["value"], -1)) == (None, 40)
    assert "409 this episode has grown" in refusal(wearer, "POST", "/corrections/episode", verdict(early, "dismissed"))


def test_corrections_survive_a_new_analysis_and_go_with_their_ecg(bench):
    def rows():
        with bench.context.db.read() as connection:
            tables = schema.corrections, schema.relabelled, schema.bookmarks
            return [connection.scalar(select(func.count()).select_from(table)) for table in tables]

    def v_groups():
        beats = wearer.get("/beats", 0, 900).json()
        return {group for group, label in zip(beats["groups"], beats["labels"], strict=True) if label == "paced"}

    events = [Event("ectopic", 5, 80, 0.2), Event("pause", 100, 4), Event("ectopic", 305, 20, 0.2)]
    wearer, other = bench.admit(synthesize(SECONDS, events, fs=125)), bench.admit(synthesize(12, fs=125)).play()
    late, wearer.hearing = wearer.play(40, online=False).unsent, False
    wearer.unsent = []
    wearer.play(90)
    relabel_groups(wearer, "V", "paced")
    made = call(wearer, "POST", "/corrections/episode", verdict(found(wearer, "pause")[0], "dismissed"))
    names, given = v_groups(), wearer.signal()["relabelled_ms"]
    wearer.unsent = late
    wearer.play(online=False).send()
    signal = wearer.signal()
    assert v_groups().isdisjoint(names)
    paced = np.array(signal["beats_ms"])[np.array(signal["beat_labels"]) == "paced"]
    assert np.diff(paced) == pytest.approx(np.diff(given), abs=50)  # the node's clock came late too
    assert len(given) > 5 and not found(wearer, "pause")
    assert "V" in wearer.signal(300, 330)["beat_labels"]  # nobody has seen these

    marks = [call(wearer, "POST", "/bookmarks", {"ms": wearer.start_ms + ms})["id"] for ms in (9000, 310_000)]
    for path in (f"/corrections/{made['id']}", f"/bookmarks/{marks[0]}"):
        assert refusal(other, "DELETE", path).startswith("404")
    body = {"group": min(names), "found": "N", "label": "V"}
    assert refusal(other, "POST", "/corrections/group", body).startswith("404")
    call(wearer, "POST", "/corrections/beat", {"ms": signal["beats_ms"][-5], "label": "S"})
    retention.remove_older_than(bench.context.db, wearer.start_ms + 305_000)
    assert rows() == [1, 1, 1]
    assert "1 beat relabelled" in report(wearer)
    call(wearer, "DELETE", "")
    assert rows() == [0, 0, 0]


@pytest.mark.parametrize("backlog", [False, True])
@pytest.mark.parametrize("settings", ["sqlite"], indirect=True)
def test_ecg_is_judged_by_the_limits_of_its_own_time(bench, backlog, monkeypatch):
    wearer = bench.admit(synthesize(110, fs=125, bpm=120))
    call(wearer, "PATCH", "", {"rate_high": 140})  # before any ECG, so it needs no history
    wearer.play(35).play(20, online=not backlog)
    monkeypatch.setattr(limits, "now_ms", lambda: wearer.start_ms + 75_000)
    call(wearer, "PATCH", "", {"rate_high": 100})
    (episode,) = found(wearer.play(), "rate_high")
    assert (episode["start_ms"] - wearer.start_ms) / 1000 == pytest.approx(63, abs=3)  # a rate is of the 10 s before
    history = [(each["until_ms"], each["rate_high"]) for each in call(wearer, "GET", "/limits")]
    assert history == [(wearer.start_ms + 75_000, 140), (None, 100)]
    assert "High rate over 140, then 100 bpm 1 peak" in report(wearer)
