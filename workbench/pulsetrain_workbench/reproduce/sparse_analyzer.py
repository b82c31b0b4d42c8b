"""Vujović et al., "Sparse Analyzer Tool for Biomedical Signals": its QRS example, Figure 5 and Table 1."""

from pathlib import Path

import numpy as np
from scipy import stats

from pulsetrain_workbench import trial
from pulsetrain_workbench.arrays import Floats
from pulsetrain_workbench.drawing import draw
from pulsetrain_workbench.measures import gini, l1_norm
from pulsetrain_workbench.reproduce.report import Report, find, listed
from pulsetrain_workbench.transforms import domain_for
from pulsetrain_workbench.trial import Choice, Setup, Trial

# The share that was available, the PSNR in dB, and the seconds.
_TABLE_1 = {
    "gradient": (0.55, 30.5, 11.4),
    "radial-tv": (0.57, 47.8, 120.1),
    "dct-tv": (0.55, 43.9, 0.9),
    "douglas-rachford": (0.55, 31.5, 11.2),
}
_PRINTED = {"form": "printed"}  # the paper's claims are about its own form of the gradient algorithm
_DRAWS = 10
_QRS_REACH = 25
_QRS_METHODS = {
    "basis-pursuit": Choice(method="basis-pursuit", transform="hermite"),
    "gradient": Choice(method="gradient", transform="hermite", parameters=_PRINTED),
    "omp": Choice(method="omp", transform="hermite"),
    "sira": Choice(method="sira", transform="hermite"),
    "gdbra": Choice(method="gdbra", transform="dft"),
}
# Section 4.1's TV takes "a number of components in the low and middle frequencies". It does not say how many.
_LOW_AND_MIDDLE = Choice(method="reshaped-tv", parameters={"low": 0.5, "band": 0.75})


def run(data: Path, quick: bool) -> Report:
    ecg = find(data, "100.hea")
    peaks = ecg.qrs[1 : 21 if quick else 201]
    report = Report(
        f"not the paper's: {len(peaks)} QRS complexes of MIT-BIH record 100, MIMIC respiration,"
        " YASA's EEG and EOG, and a Sunnybrook cardiac MRI"
    )
    complexes = [ecg.values[peak - _QRS_REACH : peak + _QRS_REACH + 1] for peak in peaks]
    complexes = [each - (each[0] + each[-1]) / 2 for each in complexes]  # Hermite functions die away at both ends
    _transforms(report, complexes)
    _qrs(report, complexes)
    signals = {
        "ECG": ecg.values[:4096],
        "QRS": complexes[0],
        "respiration": find(data, "03700181.hea", "RESP").values[:4096],
        "EEG": find(data, "eeg_n2_spindles_200hz.txt").values[:2916],
        "EOG": find(data, "eog_rem_256hz.npz", "0").values[:4096],
    }
    _signals(report, signals)
    image = find(data, "heart_sax_sunnybrook_a.png").values
    _images(report, image[64:192, 64:192] if quick else image)
    return report


def _transforms(report: Report, complexes: list[Floats]) -> None:
    table = report.tables["Concentration of QRS complexes, means"] = {}
    for name in ("hermite", "dct", "dft"):
        spectra = [domain.coefficients(domain.signal[None]) for domain in (domain_for(name, x) for x in complexes)]
        table[name] = {"l1": float(np.mean([*map(l1_norm, spectra)])), "gini": float(np.mean([*map(gini, spectra)]))}
    _most_concentrated(report, "the Hermite transform suits a QRS complex best", table, {"hermite"})


def _most_concentrated(report: Report, claim: str, table: dict[str, dict[str, float]], named: set[str]) -> None:
    """Those named must lead by both of the paper's measures: the least ℓ1 and the greatest Gini index."""
    l1, index = ({name: row[measure] for name, row in table.items()} for measure in ("l1", "gini"))
    others = table.keys() - named
    leads = all(l1[ours] < l1[other] and index[ours] > index[other] for ours in named for other in others)
    report.claim("4.1", claim, leads, f"ℓ1: {listed(l1)}; Gini: {listed(index)}")


def _qrs(report: Report, complexes: list[Floats]) -> None:
    trials = {
        name: [trial.run(x, Setup(seed=seed), choice) for seed, x in enumerate(complexes)]
        for name, choice in _QRS_METHODS.items()
    }
    table = report.tables["QRS complexes from 50%, medians"] = {
        name: {measure: _median(some, measure) for measure in ("mse", "prd", "l1", "gini")}
        for name, some in trials.items()
    }
    report.figures["qrs"] = draw(complexes[0], [some[0] for some in trials.values()])
    before = {measure: _median(trials["gradient"], f"{measure}_available") for measure in ("l1", "gini")}
    _most_concentrated(
        report,
        "a recovery is more concentrated than the available samples",
        {"recovered": table["gradient"], "available": before},
        {"recovered"},
    )
    convex = {"gradient", "basis-pursuit"}
    _most_concentrated(report, "the gradient algorithm and ℓ1-magic give the best concentration", table, convex)
    # The paper shows one complex, and the two minimise the same norm, so a lead counts only beyond chance.
    errors = {name: np.array([each.measures["mse"] for each in trials[name]]) for name in sorted(convex)}
    wins, count = int(np.sum(errors["gradient"] < errors["basis-pursuit"])), len(complexes)
    report.claim(
        "4.1",
        "the gradient algorithm has a slightly better MSE than ℓ1-magic",
        2 * wins > count if stats.binomtest(wins, count).pvalue < 0.05 else None,
        f"so on {wins} of {count} complexes; medians: {listed({name: table[name]['mse'] for name in errors})}",
    )


def _median(trials: list[Trial], measure: str) -> float:
    return float(np.median([each.measures[measure] for each in trials]))


def _signals(report: Report, signals: dict[str, Floats]) -> None:
    table = report.tables[f"Reshaped TV from 55%, median of {_DRAWS} draws"] = {}
    for name, x in signals.items():
        trials = [trial.run(x, Setup(share=0.55, seed=seed), _LOW_AND_MIDDLE) for seed in range(_DRAWS)]
        table[name] = {"PRDN %": _median(trials, "prdn")}
        report.figures[f"tv-{name}"] = draw(x, trials[:1])
    report.recovered("5", "TV recovers all five signals from 55%", {name: row["PRDN %"] for name, row in table.items()})


def _images(report: Report, image: Floats) -> None:
    found = {
        name: trial.run(
            image, Setup(share=share), Choice(method=name, parameters=_PRINTED if name == "gradient" else {})
        )
        for name, (share, *_) in _TABLE_1.items()
    }
    ours = {name: each.measures["psnr"] for name, each in found.items()}
    report.tables["Table 1: MRI"] = {
        name: {
            "published dB": psnr,
            "our dB": ours[name],
            "published s": seconds,
            "our s": found[name].measures["seconds"],
        }
        for name, (_, psnr, seconds) in _TABLE_1.items()
    }
    report.figures["mri"] = draw(image, list(found.values()))
    order = sorted(ours, key=lambda name: -ours[name])
    report.claim("5", "radial-Fourier TV gives the best PSNR", order[0] == "radial-tv", listed(ours))
    both = set(order[:2]) == {"radial-tv", "dct-tv"}
    report.claim("5", "both TV methods beat both that sample pixels, in Table 1", both, listed(ours))
