"""Drawing recordings in a notebook."""

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from pulsetrain_errors import InputError
from pulsetrain_recordings.recording import WINDOW_S, Recording


def plot(*recordings: Recording, start_s: float = 0, seconds: float = 10, axes: Axes | None = None) -> Axes:
    """Draw recordings over each other. Gaps stay empty, and flagged windows are shaded."""
    if not recordings or not 0 <= start_s < max(recording.seconds for recording in recordings) or not seconds > 0:
        raise InputError("give at least one recording, and a stretch that begins inside it")
    axes = axes or pyplot.subplots(figsize=(12, 3.5), layout="constrained")[1]
    end_s = min(start_s + seconds, max(recording.seconds for recording in recordings))
    for recording in recordings:
        first = round(start_s * recording.fs)
        mv = recording.mv[first : round(end_s * recording.fs)]
        label = recording.name + ", reconstruction" * recording.reconstructed + ", synthetic" * recording.synthetic
        axes.plot((first + np.arange(len(mv))) / recording.fs, mv, linewidth=0.8, label=label.replace("$", r"\$"))
        for window in recording.windows:
            if window.flagged and start_s - WINDOW_S < window.start_s < end_s:
                axes.axvspan(window.start_s, window.start_s + WINDOW_S, color="tab:red", alpha=0.12)
    axes.set(xlim=(start_s, end_s), xlabel="s", ylabel=recordings[0].unit)
    axes.legend(loc="upper right")
    return axes
