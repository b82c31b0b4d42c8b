"""`time_s,mV`, below comment lines with what two columns cannot say."""

from pathlib import Path

import numpy as np

from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.recording import UNKNOWN_CAUSE, Recording
from pulsetrain_recordings.samples import blocks


def write(recording: Recording, path: Path) -> None:
    self_evident = remarks.GAP + UNKNOWN_CAUSE
    comments = [
        *remarks.statements(recording),
        f"channel: {remarks.plain(recording.channel)}",
        f"sampling rate: {recording.fs:.12g} Hz",
        *(mark for mark in remarks.marks(recording) if mark.is_warning and mark.text != self_evident),
    ]
    row = "%.6f,%.7g\n" if recording.mv.dtype == np.float32 else "%.6f,%.10g\n"
    with path.open("w", encoding="ascii", newline="") as file:
        file.writelines(f"# {comment}\n" for comment in comments)
        file.write(f"time_s,{remarks.plain(recording.unit).lstrip('+- ')}\n")
        for first, block in blocks(recording.mv, 1 << 16):
            cells = np.column_stack([np.arange(first, first + len(block)) / recording.fs, block])
            file.write((row * len(block) % tuple(cells.ravel().tolist())).replace("nan", "NaN"))
