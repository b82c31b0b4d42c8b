"""Learn the rhythm analysis's networks, and write them as the reconstructor's rhythm/weights.py.

    python scripts/learn_rhythm.py DATA [--folds 3]

DATA holds mitdb, cudb, vfdb, afdb, nsrdb, cpsc2021, ludb and noise. `--folds` then scores each patient by networks
that learned nothing from them. On one core this takes about seven minutes, and five more with three folds.
"""

import argparse
import textwrap
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from rhythm_lessons import Rows, interval_rows, signal_rows
from threadpoolctl import threadpool_limits

import pulsetrain
from pulsetrain_reconstructor import rhythm
from pulsetrain_reconstructor.rhythm.network import Network, Networks
from pulsetrain_sim.evaluation import rhythm_table
from pulsetrain_sim.evaluation.labels import read_labels
from pulsetrain_sim.evaluation.presentation import aligned
from pulsetrain_sim.evaluation.rhythm import patient_of, score_record, score_times
from pulsetrain_sim.node.accelerate import accelerate
from pulsetrain_sim.node.detecting import detect

_DATABASES = ("mitdb", "cudb", "vfdb", "cpsc2021", "afdb", "nsrdb")
_LESSONS = 3600
_BATCH = 512
# Each network's hidden layers and scores, its steps of learning, the weight of each class's rows, and the noise that is
# added to each feature, as a share of its spread.
_PLANS = (
    ((64, 32, 5), 16000, (1, 2.5, 1.3, 1, 1.5), 0.25),
    ((40, 16, 3), 6000, (1, 2, 1), 0.12),
    ((24, 12, 2), 5000, (1, 1), 0.12),
)
_DECAY = 0.15


def fit(lessons: list[Rows], layers: tuple[int, ...], steps: int, weights: tuple[float, ...], noise: float) -> Network:
    """AdamW on the likelihood of any right answer. scikit-learn's networks take only one answer a row."""
    random = np.random.default_rng(0)
    rows, answers = (np.concatenate([lesson[part] for lesson in lessons]) for part in (0, 1))
    right = (answers[:, None] >> np.arange(layers[-1]) & 1).astype(np.float32)
    chances = np.where(right, weights, np.inf).min(axis=1)
    mean, spread = rows[::7].mean(axis=0), rows[::7].std(axis=0) + 0.05
    sizes = (rows.shape[1], *layers)
    matrices = [random.normal(0, (1 / a) ** 0.5, (a + 1, b)).astype(np.float32) for a, b in pairwise(sizes)]
    moments = [np.zeros((2, *matrix.shape), np.float32) for matrix in matrices]
    jitter = noise * random.standard_normal((64 * _BATCH, sizes[0]), np.float32)
    for step, batch in enumerate(random.choice(len(rows), (steps, _BATCH), p=chances / chances.sum()), 1):
        values = [(rows[batch] - mean) / spread + jitter[step % 64 * _BATCH :][:_BATCH]]
        for matrix in matrices:
            scores = values[-1] @ matrix[:-1] + matrix[-1]
            values.append(np.maximum(scores, 0))
        odds = np.exp(scores - scores.max(axis=1, keepdims=True)) + 1e-9
        error = odds / odds.sum(axis=1, keepdims=True) - odds * right[batch] / (odds * right[batch]).sum(
            axis=1, keepdims=True
        )
        rate = 0.006 * min(step / 200, 1 - step / steps)
        for matrix, (mean_slope, power), inputs in zip(matrices[::-1], moments[::-1], values[-2::-1], strict=True):
            slope = np.vstack([inputs.T @ error, error.sum(axis=0)]) / _BATCH
            error = error @ matrix[:-1].T * (inputs > 0)
            mean_slope += 0.1 * (slope - mean_slope)
            power += max(0.005, 1 / step) * (slope * slope - power)
            matrix -= rate * (mean_slope / (np.sqrt(power) + 1e-7) + _DECAY * matrix)
    matrices[0][:-1] /= spread[:, None]
    matrices[0][-1] -= mean @ matrices[0][:-1]
    return Network(sizes, np.concatenate([matrix.ravel() for matrix in matrices]).round(3))


def learn(lessons: list[list[Rows]], left_out: Collection[str] = ()) -> Networks:
    allowed = ([rows for rows in some if not set(rows.patients) & set(left_out)] for some in lessons)
    return Networks(*(fit(rows, *plan) for rows, plan in zip(allowed, _PLANS, strict=True)))


def write(networks: Networks, patients: Collection[str]) -> None:
    def wrapped(words: Collection[str]) -> str:
        return '"""\n' + textwrap.fill(" ".join(words), 120, break_on_hyphens=False) + '\n"""'

    lines = ['"""Written by scripts/learn_rhythm.py: the sizes of each network\'s layers, and its weights."""', ""]
    lines += [f"LEARNED_FROM = {wrapped(sorted(patients))}", "NETWORKS = ("]
    for network in networks:
        numbers = wrapped([f"{weight + 0:g}" for weight in network.weights.astype(float).round(3)])
        lines += ["    (", f"        {tuple(network.sizes.tolist())},", f"        {numbers},", "    ),"]
    Path(rhythm.__file__).with_name("weights.py").write_text("\n".join([*lines, ")", ""]))


def scores(header: Path, networks: Networks) -> Iterator[rhythm_table.RhythmScore]:
    database, labels = header.parent.name, read_labels(header)
    assert labels
    if counts := score_times(header, networks):
        yield rhythm_table.RhythmScore(database, header.stem, counts, None)
        return
    recordings = {database: pulsetrain.read(header)}
    if database == "mitdb":
        noise = sum(pulsetrain.read(header.parents[1] / "noise" / name, channel=0).mv for name in ("em", "ma", "bw"))
        clean = recordings[database]
        recordings["mitdb with noise"] = replace(clean, mv=clean.mv + np.round(noise * 200) / 200, bits=13)
    for name, recording in recordings.items():
        sides = replace(recording, beats=detect(recording)), pulsetrain.decode(pulsetrain.encode(recording))
        yield rhythm_table.RhythmScore(name, header.stem, *(score_record(side, labels, networks) for side in sides))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--folds", type=int, default=0)
    args = parser.parse_args()
    accelerate()
    headers = [sorted(args.data.glob(f"{database}/*.hea")) for database in _DATABASES]
    patients = [sorted({patient_of(header.stem) for header in some}) for some in headers]
    lessons = [*map(list, zip(*signal_rows(args.data, _LESSONS, 0), strict=True)), list(interval_rows(args.data, 0))]
    write(learn(lessons), [patient for some in patients for patient in some])
    found = []
    for fold in range(args.folds):
        left_out = {patient for some in patients for patient in some[fold :: args.folds]}
        networks = learn(lessons, left_out)
        unseen = (header for some in headers for header in some if patient_of(header.stem) in left_out)
        found += [score for header in unseen for score in scores(header, networks)]
    if found:
        print(aligned(rhythm_table.table(rhythm_table.by_database(found))))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
