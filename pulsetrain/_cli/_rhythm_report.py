"""The Holter report on a file."""

import math
from datetime import UTC
from functools import partial
from pathlib import Path

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.rhythm.findings import Findings
from pulsetrain_recordings.formats.atomic import staged
from pulsetrain_recordings.recording import WINDOW_S, Recording
from pulsetrain_recordings.samples import runs
from pulsetrain_server.report import page
from pulsetrain_server.report.study import Run, Study, Trace
from pulsetrain_server.report.wording import Times


def write(path: Path, name: str, recording: Recording | None, found: Findings) -> None:
    if recording:
        study = Study(
            recording.name,
            [("Lead", recording.channel), *(("Reading the file", notice) for notice in recording.notices)],
            _times(recording),
            0.0,
            recording.seconds,
            found,
            partial(_trace, recording),
            recording.synthetic,
            recording.reconstructed,
            sum(window.flagged for window in recording.windows),
        )
    elif len(found.times) > 1:
        study = Study(name, [("Input", "beat times alone")], Times(), 0.0, float(found.times[-1]), found, None)
    else:
        raise InputError(f"{name} has too few beats for a report")
    html = page.render(study)
    with staged(path) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="replace")


def _times(recording: Recording) -> Times:
    if not (start := recording.start):
        return Times()
    zone = start.tzinfo or UTC
    return Times(zone, start.tzname() or "the file's own zone", start.replace(tzinfo=zone).timestamp())


def _trace(recording: Recording, start_s: float, end_s: float) -> Trace:
    fs = recording.fs
    first, stop = math.ceil(start_s * fs), math.ceil(end_s * fs)
    mv = np.asarray(recording.mv[first:stop], np.float64)
    return Trace(
        [Run((first + low) / fs, fs, mv[low:high]) for low, high in runs(np.isfinite(mv)).tolist()],
        [(gap.first / fs, (gap.first + gap.count) / fs, gap.cause) for gap in recording.gaps],
        [(window.start_s, window.start_s + WINDOW_S) for window in recording.windows if window.flagged],
    )
