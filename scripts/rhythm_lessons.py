"""What learn_rhythm.py teaches: rows of features, each with the answers that would be right and whose ECG it is."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from composed_ecg import AFTER, BEFORE, FS, Signal, compose, cut_waves, cycles, with_spike
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, resample_poly, sosfiltfilt

from pulsetrain_reconstructor.rhythm import irregularity
from pulsetrain_reconstructor.rhythm.describing import Describer
from pulsetrain_reconstructor.rhythm.findings import inside, merged
from pulsetrain_reconstructor.rhythm.shapes import DELAY_S
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.synthetic import Event, synthesize
from pulsetrain_sim import playback
from pulsetrain_sim.evaluation.beats import MATCH_S, nearest_offsets
from pulsetrain_sim.evaluation.interference import scaled, with_pulses
from pulsetrain_sim.evaluation.labels import Labels, read_labels
from pulsetrain_sim.evaluation.rhythm import patient_of
from pulsetrain_sim.node import offline
from pulsetrain_sim.node.detecting import detect

# The right answers, as bits in the order of a network's scores. Where the labels leave a choice, both are right.
_N, _S, _V, _PACED, _NO_BEAT = 1, 2, 4, 8, 16
_BEATS = {**dict.fromkeys("NLRB", _N), **dict.fromkeys("AaJS", _S), **dict.fromkeys("VrE", _V), "/": _PACED}
_BEATS |= {"e": _N | _S, "j": _N | _S, "F": _N | _V, "f": _N | _PACED, "": _NO_BEAT}
_READABLE, _FIBRILLATING, _NOISY = 1, 2, 4
_AF, _NOT_AF = 1, 2
_SECONDS = 150
_SHARES = {"composed": 0.48, "mitdb": 0.26, "cudb": 0.08, "vfdb": 0.09, "cpsc2021": 0.015, "synthetic": 0.075}


class Rows(NamedTuple):
    features: NDArray[np.float32]
    answers: NDArray[np.int64]
    patients: tuple[str, ...]


class Lesson(NamedTuple):
    recording: Recording
    labels: Labels
    patients: tuple[str, ...]
    classes_known: bool = True
    noise: Signal | None = None  # its size at each sample, against that of the QRS


class Source(NamedTuple):
    leads: Signal  # a column each
    fs: float
    labels: Labels
    patient: str
    database: str


def signal_rows(data: Path, count: int, seed: int) -> Iterator[tuple[Rows, Rows]]:
    """The beats and the seconds of `count` lessons."""
    random = np.random.default_rng(seed)
    sources = {
        name: list(map(_source, sorted(data.glob(f"{name}/*.hea")))) for name in ("mitdb", "cudb", "vfdb", "cpsc2021")
    }
    noises = [wfdb.rdrecord(str(data / "noise" / name)).p_signal for name in ("em", "em", "ma", "bw")]
    shapes = _shapes(data, sources["mitdb"], random)
    for kind in random.choice(list(_SHARES), count, p=list(_SHARES.values())):
        if kind == "composed":
            lesson = _composed(shapes, random)
        elif kind == "synthetic":
            lesson = _synthetic(random)
        else:
            lesson = _excerpt(sources[kind][random.integers(len(sources[kind]))], random)
        lesson = _disturbed(lesson, noises, random)
        yield rows_of(lesson._replace(recording=_as_received(lesson.recording, random.random() < 0.15)))


def interval_rows(data: Path, seed: int) -> Iterator[Rows]:
    random = np.random.default_rng(seed)
    for name, count in (("afdb", 5000), ("nsrdb", 4000), ("mitdb", 700), ("cpsc2021", 100)):
        for header in sorted(data.glob(f"{name}/*.hea")):
            base, labels = str(header.with_suffix("")), read_labels(header)
            assert labels
            fs, beats = wfdb.rdheader(base).fs, wfdb.rdann(base, "qrs").sample if name == "afdb" else labels.beats
            answers = np.where(inside(beats, merged(labels.stretches("AFIB"))), _AF, _NOT_AF)
            answers[inside(beats, merged(labels.stretches("AFL", "[")))] = 0
            yield _windows(beats / fs, answers, count, (patient_of(header.stem),), random)
    for _ in range(1500):
        times = np.array([cycle.time for cycle in cycles(150, random, fibrillation=0)])
        yield _windows(times.round(2) if random.random() < 0.2 else times, np.full(len(times), _NOT_AF), 20, (), random)
    for number in range(100):
        times = synthesize(
            100, [Event("atrial_fibrillation", 0, size=random.uniform(50, 170))], fs=125, seed=number
        ).beats
        yield _windows(times / 125, np.full(len(times), _AF), 15, (), random)


def rows_of(lesson: Lesson) -> tuple[Rows, Rows]:
    recording, labels, fs = lesson.recording, lesson.labels, lesson.recording.fs
    described = Describer(fs).feed(0, recording.mv, recording.beats)
    beats, ends = described.beats["sample"], described.marks["sample"][described.marks["is_beat"] == 0]
    flutter, tachycardia = merged(labels.flutter), merged(labels.stretches("VT"))
    true = np.append(labels.beats, 1 << 40)
    offsets = nearest_offsets(beats, true)
    symbols = np.where(
        abs(offsets) <= MATCH_S * fs, np.append(labels.symbols, "")[np.searchsorted(true, beats + offsets)], ""
    )
    answers = np.array([_BEATS.get(symbol, 0) for symbol in symbols], np.int64) * lesson.classes_known
    # In atrial fibrillation an early beat is called N later on, whatever the network says.
    answers[(answers == _N) & inside(beats, merged(labels.stretches("AFIB", "AFL"))) & (beats % 4 > 0)] |= _S
    answers[inside(beats, flutter)] = 0
    if not len(labels.beats):
        answers[inside(beats, tachycardia)] = _V
    # What keeps the pace that a lesson began with cannot be told from the patient's normal beat, unless it races.
    intervals = described.beats["interval"]
    usual = (intervals > 0.85 * described.beats["usual"]) & (intervals > 0.42)
    answers[usual & ((answers == _S) | inside(beats, tachycardia) & (not len(labels.beats)))] |= _N

    middles = ends - (DELAY_S + 0.5) * fs
    missed = true[abs(nearest_offsets(true, np.append(beats, 1 << 40))) > MATCH_S * fs]
    wrong = np.sort(np.r_[missed, beats[symbols == ""]]) if len(labels.beats) or lesson.classes_known else missed
    errors = np.searchsorted(wrong, middles + 2 * fs) - np.searchsorted(wrong, middles - 2 * fs)
    noise = np.zeros(len(ends)) if lesson.noise is None else lesson.noise[np.maximum(middles, 0).astype(int)]
    seconds = np.where((errors <= 1) & (noise < 0.13), _READABLE, _READABLE | _NOISY)
    seconds[(noise > 0.3) | ((noise > 0.08) & (errors >= 3))] = _NOISY
    seconds[inside(middles, merged(labels.stretches("NOISE", "ASYS"))) & (seconds == _READABLE)] |= _NOISY
    if not len(labels.beats):
        seconds[inside(middles, tachycardia)] |= _FIBRILLATING
    seconds[inside(middles, merged(flutter + np.array([-2, 2]) * fs))] = 0
    within = inside(middles - fs, flutter) & inside(middles + fs, flutter)
    seconds[within] = np.where(noise[within] < 0.1, _FIBRILLATING, _FIBRILLATING | _NOISY)
    seconds[np.isnan(recording.mv[np.maximum(middles, 0).astype(int)]) | (middles < 0)] = 0
    return (
        Rows(described.beat_features[answers > 0], answers[answers > 0], lesson.patients),
        Rows(described.second_features[seconds > 0], seconds[seconds > 0], lesson.patients),
    )


def _windows(
    times: Signal, answers: NDArray[np.int64], count: int, patients: tuple[str, ...], random: Generator
) -> Rows:
    intervals = np.diff(times)
    usable = (intervals > 0) & (intervals < 3)
    intervals, answers = intervals[usable], answers[1:][usable]
    # Steady sinus rhythm is most of any record, and teaches little.
    interest = 0.01 + uniform_filter1d(np.minimum(abs(np.diff(np.log(intervals), prepend=0)), 0.1), 24)
    interest *= answers > 0
    middles, rows = random.choice(len(intervals), count, p=interest / interest.sum()), []
    for middle in middles:
        before, after = irregularity.REACH, irregularity.REACH
        if random.random() < 0.1:  # as at the ends of a recording
            before, after = random.permutation([random.integers(2, before), random.integers(12, after + 1)])
        first = max(min(middle - before, len(intervals) - irregularity.FEWEST), 0)
        window = intervals[first : max(middle + after, first + irregularity.FEWEST)].copy()
        rows.append(irregularity.describe(window * random.lognormal(0, 0.15), middle - first))
    return Rows(np.concatenate(rows), answers[middles], patients)


def _source(header: Path) -> Source:
    record, labels = wfdb.rdrecord(str(header.with_suffix(""))), read_labels(header)
    assert labels
    leads = record.p_signal - np.nanmedian(record.p_signal, axis=0)
    return Source(leads, record.fs, labels, patient_of(header.stem), header.parent.name)


def _lead(leads: Signal, random: Generator) -> Signal:
    """As other electrodes might have seen it."""
    angle = random.choice([0, 0, np.pi / 2, *random.uniform(-np.pi / 2, np.pi / 2, 3)]) * (leads.shape[1] > 1)
    return np.asarray(leads[:, 0] * np.cos(angle) + leads[:, -1] * np.sin(angle))


def _excerpt(source: Source, random: Generator) -> Lesson:
    """At another rate and speed, and more often where something happens."""
    length, labels = min(round(_SECONDS * source.fs), len(source.leads) - 1), source.labels
    events = labels.stretches("[", "VF", "VFL", "VT", "SVTA")[:, 0]
    first = random.integers(len(source.leads) - length)
    if len(events) and random.random() < (0.3 if source.database == "mitdb" else 0.6):
        first = np.clip(random.choice(events) - random.integers(length // 5, length), 0, len(source.leads) - length)
    mv = _lead(source.leads[first : first + length], random)
    if random.random() < 0.2:  # the wearer turns over
        turned = np.clip((np.arange(length) - random.integers(length)) / (random.uniform(0.5, 5) * source.fs), 0, 1)
        mv += turned * random.uniform(0.3, 1) * (_lead(source.leads[first : first + length], random) - mv)
    fs = random.choice([128, 200, 250, 250, 360, 360, 360, 500])
    ratio = Fraction(round(40 * fs / source.fs * random.lognormal(0, 0.1)), 40)
    absent = np.isnan(mv)
    mv = np.interp(np.arange(length), np.flatnonzero(~absent), mv[~absent])
    mv = resample_poly(mv, ratio.numerator, ratio.denominator, padtype="edge")
    beats = np.round((labels.beats - first) * float(ratio)).astype(np.int64)
    rhythms = [(*(round((end - first) * float(ratio)) for end in ends), name) for *ends, name in labels.rhythms]
    moved = Labels(beats, labels.symbols, [(start, min(end, 1 << 40), name) for start, end, name in rhythms])
    return Lesson(Recording(mv, fs), moved, (source.patient,), source.database in ("mitdb", "cpsc2021"))


Shapes = list[tuple[str, Signal]]  # whose they are, and some waves of one shape


def _shapes(data: Path, sources: list[Source], random: Generator) -> dict[str, Shapes]:
    """Normal, ventricular and paced ones."""
    shapes: dict[str, Shapes] = {"NLR": [], "V": [], "/": []}
    for source in sources:
        leads = resample_poly(source.leads, FS, round(source.fs), axis=0)
        beats, symbols = source.labels.beats * FS // round(source.fs), source.labels.symbols[1:-1]
        before, after, beats = np.diff(beats)[:-1], np.diff(beats)[1:], beats[1:-1]
        for wanted, room in zip(shapes, ((0.6, 0.68), (0.3, 0.6), (0.6, 0.6)), strict=True):
            fit = beats[np.isin(symbols, list(wanted)) & (before > room[0] * FS) & (after > room[1] * FS)]
            for _ in range(min(len(fit), 24)):
                waves = cut_waves(_lead(leads, random), random.choice(fit, 40))
                alike = np.corrcoef(waves[:, BEFORE - 25 : BEFORE + 40])[0] > 0.93
                shapes[wanted].append((source.patient, waves[alike]))
    for header in sorted(data.glob("ludb/*.hea")):
        record, notes = wfdb.rdrecord(str(header.with_suffix(""))), wfdb.rdann(str(header.with_suffix("")), "ii")
        beats, said = notes.sample[np.array(notes.symbol) == "N"] // 2, " ".join(record.comments)
        beats = beats[(beats > BEFORE) & (beats < record.sig_len // 2 - AFTER)]
        if not any(word in said for word in ("pacing", "xtrasystole", "Rhythm: Atrial")):
            shapes["NLR"] += [("", cut_waves(lead, beats)) for lead in resample_poly(record.p_signal, 1, 2, axis=0).T]
    shapes["/"] += [(patient, with_spike(waves, random)) for patient, waves in shapes["V"][::2]]
    return shapes


def _composed(shapes: dict[str, Shapes], random: Generator) -> Lesson:
    chosen = [shapes[kind][random.integers(len(shapes[kind]))] for kind in ("NLR", "NLR", "V", "V", "/")]
    mv, drawn = compose(_SECONDS, [waves for _, waves in chosen], random)
    beats, symbols = np.array([round(cycle.time * FS) for cycle in drawn]), np.array([cycle.symbol for cycle in drawn])
    labels = Labels(beats, symbols, [(0, len(mv), drawn[0].rhythm)])
    patients = tuple(patient for patient, _ in chosen[: 4 + ("/" in symbols)])
    return Lesson(Recording(mv + random.normal(0, random.uniform(0, 0.01), len(mv)), FS), labels, patients)


def _synthetic(random: Generator) -> Lesson:
    sizes = {"tall_t": random.uniform(0.6, 2.3), "ectopic": random.uniform(0.05, 0.5), "rate": random.uniform(28, 200)}
    sizes |= {"atrial_fibrillation": random.uniform(50, 170), "ventricular_fibrillation": random.lognormal(-0.8, 0.5)}
    sizes |= {f"{site}ventricular_tachycardia": random.uniform(110, 230) for site in ("", "supra")}
    kinds = random.choice(
        [*sizes, "paced", "bundle_block", "pause", "heart_block", "no_p", "st_shift", "flat"], 4, False
    )
    events = [
        Event(kind, 35 * at + random.uniform(5, 15), random.uniform(2, 25), sizes.get(kind))
        for at, kind in enumerate(kinds)
    ]
    if random.random() < 0.4:
        kind = random.choice(["paced", "bundle_block", "ectopic", "tall_t", "atrial_fibrillation"])
        events.append(Event(kind, 0, size=sizes.get(kind)))
    fs, bpm = random.choice([125, 250, 360, 500]), np.clip(random.lognormal(4.3, 0.35), 28, 160)
    made = synthesize(_SECONDS, events, fs=fs, bpm=bpm, seed=int(random.integers(1 << 30)), gain=1000)
    spans = {event.kind: event.span(fs, len(made.mv)) for event in events}
    symbols = np.array(list(made.beat_symbols))
    if span := spans.get("rate"):  # so sudden a change may as well be called supraventricular
        symbols[(made.beats >= span.start) & (made.beats < span.stop) & (symbols == "N")] = "e"
    rhythms = [(span.start, span.stop, "[") for kind, span in spans.items() if kind == "ventricular_fibrillation"]
    return Lesson(made, Labels(made.beats, symbols, rhythms), ())


def _disturbed(lesson: Lesson, noises: list[Signal], random: Generator) -> Lesson:
    recording, labels = lesson.recording, lesson.labels
    fs, count = recording.fs, len(recording.mv)
    time, band = np.arange(count) / fs, butter(2, (1.5, 40), "bandpass", fs=fs, output="sos")
    sizes = maximum_filter1d(abs(sosfiltfilt(band, recording.mv)), round(2 * fs))
    size = max(1.4 * np.median(sizes), 0.1)
    if random.random() < 0.1:
        recording = scaled(recording, random.uniform(10, 100), random.lognormal(-0.3, 0.7), random.choice([0, 5]))
    noise = np.zeros(count)
    if random.random() < 0.55:
        source = noises[random.integers(len(noises))][:, random.integers(2)]
        noise = np.interp(
            360 * time * random.lognormal(0, 0.2) + random.integers(500_000), np.arange(len(source)), source
        )
        if random.random() < 0.2:
            noise = random.normal(size=count) if random.random() < 0.6 else np.cumsum(random.normal(size=count))
        noise = sosfiltfilt(butter(1, 0.3, "highpass", fs=fs, output="sos"), noise)
        bursts = np.interp(time, np.linspace(0, time[-1], 30), random.random(30) ** random.choice([0, 1, 3, 3]))
        noise *= bursts * size * random.lognormal(-1.9, 0.9) / max(sosfiltfilt(band, noise).std(), noise.std() / 6)
    heard = np.sqrt(np.maximum(uniform_filter1d(sosfiltfilt(band, noise) ** 2, round(2 * fs)), 0))
    share, mv = heard / size, np.array(recording.mv)
    if random.random() < 0.1 and not len(labels.flutter) and lesson.classes_known:  # the heart stops, or is lost
        gone = (time > (start := random.uniform(0.05, 0.8) * time[-1])) & (time < start + random.uniform(5, 60))
        kept = ~gone[np.clip(labels.beats, 0, count - 1)]
        mv[gone] = mv[gone][0] + random.normal(0, random.uniform(0, 0.015), gone.sum())
        labels, share[gone] = Labels(labels.beats[kept], labels.symbols[kept], []), heard[gone] / 0.13
    elif recording.synthetic:
        share = np.where(sizes < 0.2 * size, heard / 0.13, share)
    hum = (random.random() < 0.1) * random.uniform(0, 0.3) * np.sin(2 * np.pi * random.choice([50.1, 59.9]) * time)
    recording = replace(recording, mv=(mv + noise + hum) * random.lognormal(0, 0.35) * random.choice([-1, 1]))
    if random.random() < 0.08:
        at_s = np.arange(random.random(), time[-1], random.uniform(0.5, 1.5))
        recording = with_pulses(
            recording, at_s, random.uniform(0.003, 0.009), random.normal(0, 2), random.random() < 0.5
        )
    return lesson._replace(recording=recording, labels=labels, noise=share)


def _as_received(recording: Recording, compressed: bool) -> Recording:
    recording = Recording(np.round(recording.mv.clip(-10, 10) * 200) / 200, recording.fs, gain=200, bits=13)
    if not compressed:
        return replace(recording, beats=detect(recording))
    # A node's first two minutes are exact, so it is given the recording twice.
    count = len(recording.mv)
    rebuilt = playback.rebuild(offline.encode(replace(recording, mv=np.r_[recording.mv, recording.mv])))
    return replace(recording, mv=rebuilt.mv[count:], beats=rebuilt.beats[rebuilt.beats >= count] - count)
