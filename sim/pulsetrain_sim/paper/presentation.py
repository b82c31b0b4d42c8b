"""The experiments' results as tables to read, and as the paper's figures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pulsetrain_reconstructor.paper.profile import frame_prds
from pulsetrain_recordings.formats.atomic import staged
from pulsetrain_sim.paper import published
from pulsetrain_sim.paper.experiments import Experiments

_FS = 360
_NAMES = {"untrained": "untrained", "psi1": "Ψα1", "psi2": "Ψα2", "psi3": "Ψα3", "improved": "improved"}


def describe(results: dict[str, Any]) -> str:
    lines = ["Mean PRD at each nominal CR. A pair is: published / plain OMP as we reproduce it."]
    for name, title in published.TITLES.items():
        table = results[name]
        heads = "".join(f"{_NAMES[column]:>16}" for column in published.COLUMNS)
        lines += ["", f"{title} ({table['frames']} frames)", f"CR{heads}{'frame by frame':>16}{'improved':>10}"]
        for at, ratio in enumerate(published.RATIOS):
            ours = f"{table['frame_by_frame'][at]:16.2f}{table['improved'][at]:10.2f}"
            lines.append(f"{ratio:2}{_pairs(table, 'plain', at)}{ours}")
    lines += ["", "Plain OMP if a frame is one beat stretched to 512 samples (published / ours)"]
    for name, title in published.TITLES.items():
        lines += ["", title, "CR" + "".join(f"{_NAMES[column]:>16}" for column in published.TRAINED)]
        for at, ratio in enumerate(published.RATIOS):
            lines.append(f"{ratio:2}{_pairs(results[name], 'stretched', at)}")
    lines += [
        "",
        "Highest nominal CR with a PRD under 9 (published / plain)",
        "record   untrained   trained   improved",
    ]
    for name, claim in results["claims"].items():
        before, after = (
            f"{claim['published'][key]} / {claim['plain'][key] or '-'}" for key in ("untrained", "trained")
        )
        lines.append(f"{name:6}{before:>12}{after:>10}{claim['improved'] or '-':>11}")
    errors = results["mean_error_mv"]
    lines += [
        "",
        f"Figures 2 and 3, mean absolute error in mV: untrained {errors['published']['untrained']} /"
        f" {errors['untrained']:.3f}, trained {errors['published']['trained']} / {errors['psi2']:.3f},"
        f" improved {errors['improved']:.3f}",
        "",
        f"Training by other pursuits, mean PRD at CR {published.FIGURE_RATIO} (plain, improved)",
    ]
    for name, pursuits in results["pursuits"].items():
        cells = (f"{key} {prds['plain']:.2f}, {prds['improved']:.2f}" for key, prds in pursuits.items())
        lines.append(f"{name}   " + "   ".join(cells))
    return "\n".join(lines)


def _pairs(table: dict[str, Any], reading: str, at: int) -> str:
    return "".join(f"{table['published'][key][at]:8.2f} /{prds[at]:6.2f}" for key, prds in table[reading].items())


def draw_figures(experiments: Experiments, folder: Path) -> list[Path]:
    """Both show the same frame: the one of median error under the trained plain decoder."""
    original, rebuilt = experiments.frames["105"][1].mv, experiments.figures
    index = np.argsort(frame_prds(original, rebuilt["psi2"]))[len(original) // 2]
    seconds, paths = np.arange(original.shape[1]) / _FS, []
    for number, decoders in ((2, ("untrained",)), (3, ("psi2", "improved"))):
        figure = Figure(figsize=(9, 5.5), layout="constrained")
        above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        above.plot(seconds, original[index], color="black", linewidth=1.6, label="original")
        for name in decoders:
            error = np.abs(rebuilt[name][index] - original[index])
            above.plot(seconds, rebuilt[name][index], linewidth=1, label=_NAMES[name])
            below.plot(seconds, error, linewidth=1, label=f"{_NAMES[name]}: mean {error.mean():.3f} mV")
        above.set(title=f"Figure {number}: MIT-BIH record 105 at nominal CR {published.FIGURE_RATIO}", ylabel="mV")
        below.set(xlabel="s", ylabel="absolute error, mV")
        above.legend()
        below.legend()
        paths.append(folder / f"figure{number}.png")
        with staged(paths[-1]) as temporary:
            figure.savefig(temporary, dpi=120)
    return paths
