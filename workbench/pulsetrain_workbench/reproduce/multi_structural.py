"""Liu et al., "Multi-Structural Signal Recovery for Biomedical Compressive Sensing": its four experiments."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pulsetrain_workbench import sources
from pulsetrain_workbench.arrays import Floats, lengths
from pulsetrain_workbench.convex.norms import L1, Nuclear, Term
from pulsetrain_workbench.methods.structures import terms_for
from pulsetrain_workbench.operators import IDENTITY, Differences
from pulsetrain_workbench.reproduce.report import Report, find, listed, locate
from pulsetrain_workbench.reproduce.simulation import MEAN, NORMS, SD, Curves, Outcome, simulate

_BATCH = 10  # signals that share one Φ; cross-validation takes one batch more
_SECTION = 512
_ALIKE, _UNLIKE = 1.1, 1.5  # ratios that clearly are, and clearly are not, "almost the same"
_PTB_LEADS = "i,ii,v1,v2,v3,v4,v5,v6"  # the other four are sums of i and ii
_EMG_RANKS = {  # the paper's, best first
    "healthy": ("L1-L1", "T-L1", "F-L1"),
    "myopathy": ("L1-L1", "F-L1", "T-L1"),
    "neuropathy": ("T-L1", "L1-L1", "F-L1"),
}


def _methods(structures: Mapping[str, Mapping[str, float]], length: int = _SECTION) -> dict[str, list[Term]]:
    return {name: terms_for(weights, (length,)) for name, weights in structures.items()}


def _sections(values: Floats) -> Floats:
    sections = values[: len(values) // _SECTION * _SECTION].reshape(-1, _SECTION)
    return sections / lengths(sections)[:, None]


def _batches(signals: Floats) -> Floats:
    return signals.reshape(-1, _BATCH, signals.shape[1])


def _alike(curves: Curves, first: str, second: str) -> tuple[bool | None, str]:
    levels = {name: curves[name].mean() for name in (first, second)}
    ratio = max(levels.values()) / min(levels.values())
    return True if ratio <= _ALIKE else False if ratio >= _UNLIKE else None, f"ℓ2: {listed(levels)}"


def _record(report: Report, subject: str, outcome: Outcome, axis: str = "M") -> Outcome:
    report.curves(subject.replace(" ", "-"), outcome.counts, axis, outcome.tables(subject))
    return outcome


def blocks(data: Path, quick: bool) -> Report:
    trials, counts = (20, (40, 100)) if quick else (1000, (10, 20, 40, 60, 80, 100))
    report = Report("simulated as in the paper")
    single: dict[str, dict[str, float]] = {"BP": {"l1": 1}, "L2/L1": {"group": 1}, "TV": {"tv1": 1}}
    mixes = {"L1-TV": {"tv1": 1, "l1": 1}, "L2/L1-TV": {"tv1": 1, "group": 1}}
    shapes = {"constant": np.ones(50), "ramp": np.linspace(0, 1, 50), "sine": np.sin(np.linspace(0, 2 * np.pi, 50))}
    rng = np.random.default_rng(1)
    for name, block in shapes.items():
        starts = rng.integers(0, 451, _BATCH + trials)
        signals = _batches(np.array([np.pad(block / np.linalg.norm(block), (at, 450 - at)) for at in starts]))
        # The paper's "SNR of 5" has no unit; it is taken as a ratio of amplitudes.
        outcome = simulate(_methods({**single, **mixes}, 500), signals[1:], counts, signals[0], noise=0.2)
        _record(report, f"{name} block", outcome)
        report.claim("V-A", f"{name} block: L1-TV and L2/L1-TV beat the others", *outcome.ordered(MEAN, mixes, single))
        report.claim(
            "V-A", f"{name} block: the two have almost the same ℓ2 error", *_alike(outcome.curves(MEAN, "ℓ2"), *mixes)
        )
        # The paper gives no size for L2/L1's groups, so a narrow lead for either says nothing about its claim.
        better, figures = outcome.ordered(MEAN, ["L1-TV"], ["L2/L1-TV"], norms=["ℓ1"])
        narrow = _alike(outcome.curves(MEAN, "ℓ1"), *mixes)[0]
        report.claim("V-A", f"{name} block: L1-TV has the lesser ℓ1 error", None if narrow else better, figures)
    return report


def ecg(data: Path, quick: bool) -> Report:
    trials, counts = (20, (100, 200)) if quick else (280, (20, 60, 100, 150, 200, 250, 300))
    report = Report("PTB record s0010_re: the paper cites that database, but names no record")
    leads = sources.load_channels(locate(data, "s0010_re.hea"), _PTB_LEADS).values
    sections = np.random.default_rng(0).permutation(np.concatenate([_sections(lead) for lead in leads]))
    signals, mix = _batches(sections[: _BATCH + trials]), "L1-TV1-TV2"
    methods = _methods(
        {"BP": {"l1:db10": 1}, "TV1": {"tv1": 1}, "TV2": {"tv2": 1}, mix: {"tv1": 1, "l1:db10": 0.5, "tv2": 2}}
    )
    outcome = _record(report, "ECG", simulate(methods, signals[1:], counts, signals[0]))
    report.claim("V-B", "BP is the worst", *outcome.ordered(MEAN, ["TV1", "TV2", mix], ["BP"]))
    means = [outcome.curves(MEAN, norm) for norm in NORMS]
    least = [curves[mix] <= np.min([*curves.values()], axis=0) for curves in means]
    beaten = [str(count) for count, leads in zip(counts, np.all(least, axis=0), strict=True) if not leads]
    figures = outcome.ordered(MEAN, [mix], ["TV1", "TV2"])[1]
    found = figures + f"; not the least at M = {', '.join(beaten)}" * bool(beaten)
    report.claim("V-B", f"{mix} has the least mean errors at every M", not beaten, found)
    spreads = outcome.above(100).curves(SD, "ℓ2")
    report.claim("V-B", f"above M = 100, {mix} and TV1 have nearly the same SD", *_alike(spreads, mix, "TV1"))
    return report


def emg(data: Path, quick: bool) -> Report:
    counts = (100, 250, 400) if quick else (50, 100, 150, 200, 250, 300, 350, 400, 450, 512)
    report = Report("the paper's own three recordings, of PhysioNet's emgdb; it does not say which sections it took")
    # The paper does not say how its DFT is scaled. With the unitary one, its λ of 0.05 leaves little but T-L1.
    mixes = {"L1-L1": {"l1": 1, "l1:dft": 0.05 * _SECTION**0.5}, "L1-L1, unitary": {"l1": 1, "l1:dft": 0.05}}
    methods = _methods({"LS": {"l2": 1}, "T-L1": {"l1": 1}, "F-L1": {"l1:dft": 1}, **mixes})
    for name, ranks in _EMG_RANKS.items():
        signals = _batches(_sections(find(data, f"emg_{name}.hea").values)[:40])
        outcome = _record(report, name, simulate(methods, signals, counts, epsilon=0.05))
        better, worse = (method for method in ranks if method != "L1-L1")
        if ranks[0] == "L1-L1":
            report.claim("V-C", f"{name}: L1-L1 is the best", *outcome.ordered(MEAN, ranks[:1], ranks[1:]))
            steady, where = outcome, ""
        else:
            between = outcome.ordered(MEAN, *([method] for method in ranks))
            report.claim("V-C", f"{name}: L1-L1 lies between {better} and {worse}", *between)
            steady, where = outcome.above(200), " above M = 200"
        report.claim("V-C", f"{name}: {better} beats {worse}", *outcome.ordered(MEAN, [better], [worse]))
        least = steady.ordered(SD, ["L1-L1"], [better, worse])
        report.claim("V-C", f"{name}: L1-L1 has the least SD of the three{where}", *least)
    return report


def mri(data: Path, quick: bool) -> Report:
    draws, counts = (1, (30, 50)) if quick else (3, (20, 30, 40, 50, 60, 70))
    report = Report("three MRI slices at 81×81, not the paper's eight")
    found = [find(data, "brain_t1_studyforrest.dcm"), find(data, "heart_sax_sunnybrook_a.png"), sources.load("mri")]
    images = np.array([sources.resized(source.values, 81, 81) for source in found])
    images /= images.max(axis=(1, 2), keepdims=True)
    sparse, nuclear = [Term(1, L1(), Differences())], [Term(3, Nuclear(), IDENTITY)]
    outcome = simulate({"BP": sparse, "nuclear": nuclear, "L1-nuclear": sparse + nuclear}, [images] * draws, counts)
    _record(report, "MRI", outcome, "M of each row's 81")
    report.claim("V-D", "L1-nuclear beats BP", *outcome.ordered(MEAN, ["L1-nuclear"], ["BP"]))
    report.claim("V-D", "the nuclear norm alone is worse than BP", *outcome.ordered(MEAN, ["BP"], ["nuclear"]))
    return report
