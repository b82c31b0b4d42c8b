"""Notices a patient-day by priority, on the MIT-BIH Arrhythmia Database, clean and with noise added.

python -m benchmarks.alarms DATA [--snr 12]

DATA has the folders mitdb and noise. The node's detector, the analysis and the server's rules for alarms run on the
original signal. Noise is added as in the Noise Stress Test Database: two minutes on and two off, against a signal
power of an eighth of the square of the QRS's height.
"""

import argparse
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

import pulsetrain
from pulsetrain_reconstructor.rhythm.analysis import Analysis
from pulsetrain_recordings.recording import Recording
from pulsetrain_server.service.notices import PRIORITIES
from pulsetrain_server.worker import alarm_rules
from pulsetrain_sim.node.detecting import detect

NOISES = {"baseline wander": "bw", "muscle": "ma", "electrode motion": "em"}
ON_S = 120


def with_noise(recording: Recording, noise: Recording, snr_db: float) -> Recording:
    reach, mv = round(0.06 * recording.fs), recording.mv
    height = np.median([np.ptp(mv[max(beat - reach, 0) : beat + reach]) for beat in detect(recording)])
    added = np.resize(noise.mv - noise.mv.mean(), len(mv))
    added *= height / np.sqrt(8) / 10 ** (snr_db / 20) / added.std()
    phase = np.arange(len(mv)) / recording.fs % (2 * ON_S) - ON_S
    fade = np.clip(np.minimum(phase, ON_S - phase), 0, 1)  # a step would be an artefact of its own
    return replace(recording, mv=mv + added * fade, bits=16)


def folds(recording: Recording) -> list[alarm_rules.Fold]:
    analysis, by_kind = Analysis(recording.fs), defaultdict(dict)
    for found in (analysis.feed(recording.mv, detect(recording)), analysis.finish()):
        for episode in found.episodes:
            if alarm_rules.priority_of(episode, recording.fs):
                by_kind[episode.kind][episode.first] = episode
    groups = [group for each in by_kind.values() for group in alarm_rules.grouped(each.values(), recording.fs)]
    return [alarm_rules.fold(group, recording.fs) for group in groups]


def report(name: str, recordings: dict[str, Recording]) -> None:
    days = sum(recording.seconds for recording in recordings.values()) / 86_400
    found = [(record, fold) for record, recording in recordings.items() for fold in folds(recording)]
    counts = Counter(fold.priority for _, fold in found)
    figures = ", ".join(f"{counts[number] / days:.0f} {priority}" for number, priority in PRIORITIES.items())
    print(f"{name}: {figures}, from {sum(fold.repeats for _, fold in found) / days:.0f} episodes")
    for number in list(PRIORITIES)[:2]:
        which = [f"{record} {fold.worst.kind}" for record, fold in found if fold.priority == number]
        print(f"  {PRIORITIES[number]}: {', '.join(which)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--snr", type=float, default=12, help="in dB")
    args = parser.parse_args()
    clean = {path.stem: pulsetrain.read(path) for path in sorted(args.data.glob("mitdb/*.hea"))}
    report("clean", clean)
    for name, record in NOISES.items():
        noise = pulsetrain.read(args.data / "noise" / record, channel=0)
        report(f"{name} at {args.snr:g} dB", {key: with_noise(each, noise, args.snr) for key, each in clean.items()})


if __name__ == "__main__":
    main()
