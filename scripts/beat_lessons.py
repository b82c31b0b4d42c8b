"""Minutes of ECG with known beats, each with faults drawn at random: what learn_beats.py teaches the detector."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import wfdb
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim.evaluation.interference import scaled, with_pulses, without_beats
from pulsetrain_sim.evaluation.labels import read_labels

_SECONDS = 50
_SHARES = {"mitdb": 0.46, "mitdb second lead": 0.07, "cpsc2021": 0.07, "cudb": 0.08, "ludb": 0.2, "synthetic": 0.12}
_CLEAR_P_WAVES = ("100", "103", "105", "111", "115", "117", "122", "205", "212", "213", "231")


def lessons(data: Path, count: int, left_out: list[str]) -> Iterator[Recording]:
    random = np.random.default_rng(0)
    mitdb, cpsc, cudb, ludb = (
        [header for header in sorted(data.glob(f"{name}/*.hea")) if header.stem not in left_out]
        for name in ("mitdb", "cpsc2021", "cudb", "ludb")
    )
    sources = {
        "mitdb": [part for header in mitdb for part in _labelled(header, 0)],
        "mitdb second lead": [part for header in mitdb for part in _labelled(header, 1)],
        "cpsc2021": [part for header in cpsc for lead in (0, 1) for part in _labelled(header, lead)],
        "cudb": [part for header in cudb for part in _labelled(header, 0)],
        "ludb": [lead for header in ludb for lead in _tiled(header)],
    }
    noises = [wfdb.rdrecord(str(data / "noise" / name)).p_signal[:, 0] for name in ("em", "ma", "bw")]
    yield from 2 * sources["mitdb"] + sources["cpsc2021"]
    earlier: dict[float, Recording] = {}
    for kind in random.choice(list(_SHARES), count, p=list(_SHARES.values())):
        if kind == "synthetic":
            source = _synthetic(random)
        else:
            lengths = np.array([len(each.mv) for each in sources[kind]])
            source = sources[kind][random.choice(len(lengths), p=lengths / lengths.sum())]
        plain = _excerpt(source, random)
        lesson = (
            _after(earlier.get(plain.fs, plain), plain) if random.random() < 0.15 else _with_other_heart(plain, random)
        )
        earlier[plain.fs] = plain
        yield _disturbed(lesson, noises, random)


def _after(other: Recording, lesson: Recording) -> Recording:
    """Another heart's beats come first, so that the detector learns never to wait for ever for the usual shape."""
    join = round(10 * lesson.fs)
    mv = np.r_[other.mv[:join] - other.mv[join] + lesson.mv[join], lesson.mv[join:]]
    return replace(lesson, mv=mv, beats=np.r_[other.beats[other.beats < join], lesson.beats[lesson.beats >= join]])


def _labelled(header: Path, lead: int) -> Iterator[Recording]:
    """The stretches between any flutter, which has no beats to learn from."""
    record, labels = wfdb.rdrecord(str(header.with_suffix("")), channels=[lead]), read_labels(header)
    assert labels
    name = header.stem if lead == 0 else ""
    for first, end in np.r_[0, labels.flutter.ravel(), record.sig_len].reshape(-1, 2):
        if end - first > 2 * _SECONDS * record.fs:
            beats = labels.beats[(labels.beats >= first) & (labels.beats < end)] - first
            yield Recording(np.nan_to_num(record.p_signal[first:end, 0]), record.fs, name, gain=1000, beats=beats)


def _tiled(header: Path) -> Iterator[Recording]:
    """Each lead, repeated from its first labelled beat to its last."""
    record, notes = wfdb.rdrecord(str(header.with_suffix(""))), wfdb.rdann(str(header.with_suffix("")), "ii")
    beats = notes.sample[np.array(notes.symbol) == "N"]
    first, end = beats[[0, -1]] - 50
    times = int(2 * _SECONDS * record.fs / (end - first))
    tiled = (beats[:-1] - first + (end - first) * np.arange(times)[:, None]).ravel()
    for lead in record.p_signal.T:
        mv = lead[first:end] - np.linspace(lead[first], lead[end], end - first)
        yield Recording(np.tile(mv.astype(np.float32), times), record.fs, "ludb", beats=tiled)


def _synthetic(random: Generator) -> Recording:
    sizes = {"tall_t": random.uniform(0.6, 2.3), "ectopic": random.uniform(0.05, 0.5)}
    sizes |= {"rate": np.exp(random.uniform(np.log(25), np.log(260))), "atrial_fibrillation": random.uniform(50, 170)}
    events = [
        Event(kind, random.uniform(0, 50) * random.integers(2), random.uniform(10, 100), sizes.get(kind))
        for kind in random.choice([*sizes, "rate", "paced", "bundle_block", "inverted"], 2)
    ]
    if random.random() < 0.25:  # ventricular tachycardia
        when = random.uniform(0, 50), random.uniform(3, 40)
        events = [
            Event("rate", *when, random.uniform(130, 250)),
            Event(random.choice(["paced", "bundle_block"]), *when),
        ]
    elif random.random() < 0.5:
        events.append(Event("heart_block", random.uniform(10, 40), random.uniform(2, 40)))
    bpm = np.exp(random.uniform(np.log(30), np.log(160)))
    return synthesize(1.5 * _SECONDS, events, bpm=bpm, seed=int(random.integers(1 << 30)), gain=1000)


def _excerpt(source: Recording, random: Generator) -> Recording:
    """At another rate, size and polarity, and played faster or slower unless it is fast already."""
    speed = np.exp(random.uniform(-0.4, 0 if source.synthetic else 0.3)) if random.random() < 0.5 else 1
    fs = random.choice([125, 200, 250, 250, 360, 360, 360, 500])
    up, length = round(40 * fs / source.fs / speed), round(_SECONDS * source.fs)
    first = random.integers(len(source.mv) - length)
    mv = source.mv[first : first + length]
    mv = resample_poly(mv - np.median(mv), up, 40, padtype="edge") * random.choice([-1, 1]) * random.lognormal(0, 0.3)
    beats = (source.beats - first) * up // 40
    gain = random.choice([200, 200, 200, 1000, 4000])
    return Recording(mv, fs, source.name, gain=gain, beats=beats[(beats >= 0) & (beats < len(mv) - 1)])


def _with_other_heart(lesson: Recording, random: Generator) -> Recording:
    fs, beats, draw = lesson.fs, lesson.beats, random.random()
    start_s = random.uniform(-3, 35)
    during = (beats > start_s * fs) & (beats < (start_s + random.uniform(2, 40)) * fs)
    if draw < 0.1:
        return without_beats(lesson, during, False, random.uniform(0.002, 0.02))
    if draw < 0.5 and lesson.name in (*_CLEAR_P_WAVES, "ludb") and np.diff(beats).min() > 0.45 * fs:
        conducted = np.arange(len(beats)) % random.choice([2, 3, 5, 1000, 1000, 1000]) == 0
        return without_beats(lesson, during & ~conducted & (beats > 5 * fs), True, random.uniform(0.002, 0.012))
    if draw > 0.88 and len(beats) > 2 and lesson.name != "Synthetic":
        stretch = np.sqrt(min(np.median(np.diff(beats)) / fs, 1.3))
        height = random.choice([-1, 1]) * random.uniform(0.3, 1.3) * np.ptp(np.percentile(lesson.mv, [0.5, 99.5]))
        peaks_s = beats / fs + stretch * random.uniform(0.26, 0.36)
        lesson = with_pulses(lesson, peaks_s, stretch * random.uniform(0.09, 0.16), height, rounded=True)
    if draw > 0.97 and fs >= 250:  # a QRS that is all fine notches, as some monitors' filters leave it
        slow = gaussian_filter1d(lesson.mv, 0.02 * fs)
        carrier = np.cos(2 * np.pi * random.uniform(35, 90) / fs * np.arange(len(slow)))
        lesson = replace(lesson, mv=slow + 2 * (lesson.mv - slow) * carrier)
    return lesson


def _disturbed(lesson: Recording, noises: list[np.ndarray], random: Generator) -> Recording:
    fs, count = lesson.fs, len(lesson.mv)
    time, size = np.arange(count) / fs, np.ptp(np.percentile(lesson.mv, [0.5, 99.5]))
    if random.random() < 0.2:
        noise = noises[random.integers(len(noises))]
        noise = np.interp(360 * time + random.integers(len(noise) - 40_000), np.arange(len(noise)), noise)
        bursts = np.interp(time, np.linspace(0, time[-1], 12), random.random(12) ** 2)
        lesson = replace(lesson, mv=lesson.mv + random.uniform(0.1, 0.9) * size * bursts * (noise - np.median(noise)))
    if random.random() < 0.35:
        factor = max(random.choice([0.1, 0.1, random.uniform(0.07, 0.6)]), min(1, 0.03 / size))
        change = random.uniform(8, 35), factor, random.choice([0, 0, random.uniform(0, 8)])
        if random.random() < 0.2:
            lesson, change = scaled(lesson, -1, factor), (change[0], 1 / factor, change[2])
        lesson = scaled(lesson, *change)
    stops = np.diff(lesson.beats, prepend=0, append=count).max() > 4 * fs
    if random.random() < (0.45 if stops else 0.2):
        at_s = np.arange(random.random(), time[-1], random.uniform(0.5, 1.5))
        height = random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.3), np.log(4)))
        lesson = with_pulses(lesson, at_s, random.uniform(0.003, 0.009), height, random.random() < 0.5)
    if random.random() < 0.05:  # an electrode is knocked
        lesson = with_pulses(lesson, [random.uniform(0, 20)], random.uniform(0.02, 0.3), random.uniform(-8, 8))
    hum = (random.random() < 0.1) * random.uniform(0, 0.5) * np.sin(2 * np.pi * random.choice([50.1, 59.9]) * time)
    hiss = (random.random() < 0.2) * random.normal(0, random.uniform(0, 0.012), count)
    return replace(lesson, mv=lesson.mv + hum + hiss)
