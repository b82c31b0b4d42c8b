"""Trials as a figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pulsetrain_workbench.arrays import Floats
from pulsetrain_workbench.trial import Trial


def title_of(trial: Trial) -> str:
    name = trial.method + (f", {trial.transform}" if trial.transform else "")
    return f"{name}, {trial.share:.0%}: PRD {trial.measures['prd']:.2f}%" + " (not converged)" * (not trial.converged)


def _draw_channels(original: Floats, trials: list[Trial], names: Sequence[str]) -> Figure:
    figure = Figure(figsize=(6 * len(trials), 1 + 0.8 * len(original)), layout="constrained")
    offsets = -np.arange(len(original)) * (np.ptp(original, axis=1).max() or 1)
    shifts = offsets - (original.max(axis=1) + original.min(axis=1)) / 2
    for axes, trial in zip(figure.subplots(1, len(trials), squeeze=False)[0], trials, strict=True):
        for label, rows, colour in (("original", original, "black"), ("recovered", trial.rebuilt, "#0b8b9c")):
            axes.plot(rows.T + shifts, color=colour, linewidth=1)[0].set_label(label)
        axes.set(title=title_of(trial), xlim=(0, original.shape[1] - 1))
        axes.set_yticks(offsets, names, parse_math=False)
        axes.legend(loc="upper right", fontsize=8)
    return figure


def draw(original: Floats, trials: list[Trial], channels: Sequence[str] = (), labels: Sequence[str] = ()) -> Figure:
    """`channels` names the rows, if they are no image. `labels` tell apart trials of one method on a signal."""
    if channels:
        return _draw_channels(original, trials, channels)
    if original.ndim == 2:
        figure = Figure(figsize=(4 * (len(trials) + 1), 4.3), layout="constrained")
        pictures = [("original", original), *((title_of(trial), trial.rebuilt) for trial in trials)]
        for axes, (title, pixels) in zip(figure.subplots(1, len(pictures)), pictures, strict=True):
            axes.imshow(pixels, cmap="gray", vmin=original.min(), vmax=original.max())
            axes.set_title(title, fontsize=9)
            axes.set_axis_off()
        return figure
    figure = Figure(figsize=(12, 2.6 * len(trials)), layout="constrained")
    panels = figure.subplots(len(trials), 2, squeeze=False, width_ratios=(2, 1))
    for (left, right), trial, label in zip(panels, trials, labels or [""] * len(trials), strict=True):
        views = trial._views
        left.plot(original, color="black", linewidth=1, label="original")
        left.plot(trial.rebuilt, color="#0b8b9c", linewidth=1, label="recovered")
        if "positions" in views:
            left.plot(views["positions"], views["available"], ".", color="#b3261e", markersize=3, label="available")
        left.set(title=title_of(trial), xlim=(0, len(original) - 1))
        left.set_ylabel(label)
        left.legend(loc="upper right", fontsize=8)
        right.vlines(np.arange(len(views["coefficients"])), 0, views["coefficients"], color="#0b8b9c", linewidth=1)
        right.set_title(f"|{trial.transform or 'dct'}| of the recovery")
    return figure
