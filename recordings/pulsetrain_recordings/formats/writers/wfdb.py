"""A WFDB record: header, 16-bit signal file and annotations."""

import re
from itertools import groupby
from pathlib import Path

import numpy as np
import wfdb

from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import blocks
from pulsetrain_recordings.scale import LIMIT, Scale, file_scale, to_counts

_INVALID = -LIMIT - 1
_UNCLASSIFIED_BEAT = "Q"
_QUALITY_CHANGE, _RHYTHM_CHANGE = "~", "+"
# The databases' names; where episodes overlap, the earlier here is written. All episodes are in the header too.
_RHYTHMS = {"vf": "(VF", "vt": "(VT", "pause": "(ASYS", "unreadable": "(NOISE", "af": "(AFIB", "svt": "(SVTA"}
_RHYTHMS |= {"bigeminy": "(B"}
# Subtypes of a quality change: a bit a signal for noisy, and all bits for unreadable.
_CLEAN, _NOISY, _UNREADABLE = 0, 1, -1


def write(recording: Recording, path: Path) -> None:
    """`path` is the header."""
    gain, zero, bits = file_scale(recording.mv, Scale(recording.gain, recording.zero, recording.bits))
    checksum = initial = 0
    with path.with_suffix(".dat").open("wb") as file:
        for first, block in blocks(recording.mv):
            counts = np.nan_to_num(to_counts(block, gain, zero), nan=_INVALID).astype("<i2")
            checksum += int(counts.sum(dtype=np.int64))
            initial = initial if first else int(counts[0])
            file.write(counts.tobytes())
    marks = remarks.marks(recording)
    start = recording.start
    unclassified = recording.beats is not None and len(recording.beat_symbols) != len(recording.beats)
    wfdb.Record(
        record_name=path.stem,
        n_sig=1,
        fs=recording.fs,
        sig_len=len(recording.mv),
        base_time=start and start.time(),
        base_date=start and start.date(),
        file_name=[f"{path.stem}.dat"],
        fmt=["16"],
        adc_gain=[gain],
        baseline=[zero],
        units=[re.sub(r"[^\w%/-]", "", remarks.plain(recording.unit)) or "NU"],
        adc_res=[min(bits, 16)],
        adc_zero=[zero if abs(zero) <= LIMIT else 0],
        init_value=[initial],
        checksum=[(checksum - _INVALID) % 65536 + _INVALID],
        block_size=[0],
        sig_name=[remarks.plain(recording.channel) or "signal"],
        comments=[*remarks.statements(recording), *[remarks.UNCLASSIFIED] * unclassified, *map(str, marks)],
    ).wrheader(str(path.parent), expanded=False)
    _write_annotations(recording, [mark for mark in marks if mark.is_warning], unclassified, path)


def _write_annotations(recording: Recording, warnings: list[remarks.Mark], unclassified: bool, path: Path) -> None:
    beats = [] if recording.beats is None else recording.beats.tolist()
    symbols = _UNCLASSIFIED_BEAT * len(beats) if unclassified else recording.beat_symbols
    rows = [(beat, symbol, 0, "") for beat, symbol in zip(beats, symbols, strict=False)]
    rows = [(sample, _RHYTHM_CHANGE, 0, name) for sample, name in _rhythm_changes(recording)] + rows
    rows += [(sample, _QUALITY_CHANGE, *state) for sample, state in _quality_changes(warnings, recording.fs)]
    rows = sorted((row for row in rows if 0 <= row[0] < len(recording.mv)), key=lambda row: row[0])
    if rows:
        sample, symbol, subtype, note = zip(*rows, strict=True)
        wfdb.wrann(
            path.stem,
            "atr",
            np.array(sample),
            list(symbol),
            np.array(subtype),
            aux_note=list(note),
            write_dir=str(path.parent),
        )
    elif recording.beats is not None:
        path.with_suffix(".atr").write_bytes(bytes(2))  # only the end mark, which wfdb refuses to write


def _rhythm_changes(recording: Recording) -> list[tuple[int, str]]:
    """(N says only that none of the others was found."""
    edges = [
        (round(second * recording.fs) + (step < 0), step, kind)
        for kind, *ends in recording.episodes or ()
        for second, step in zip(ends, (1, -1), strict=True)
        if kind in _RHYTHMS
    ]
    depths, names = dict.fromkeys(_RHYTHMS, 0), {} if recording.episodes is None else {0: "(N"}
    for sample, step, kind in sorted(edges):
        depths[kind] += step
        names[sample] = next((_RHYTHMS[kind] for kind in depths if depths[kind]), "(N")
    return [next(same) for _, same in groupby(names.items(), key=lambda change: change[1])]


def _quality_changes(warnings: list[remarks.Mark], fs: float) -> list[tuple[int, tuple[int, str]]]:
    """WFDB marks where a state begins, so a flagged window is marked again after a gap inside it."""
    edges = [(round(mark.start_s * fs), True, mark) for mark in warnings]
    edges += [(round(mark.end_s * fs), False, mark) for mark in warnings]
    states = {}
    current: dict[int, remarks.Mark] = {}
    for sample, begins, mark in sorted(edges):
        subtype = _UNREADABLE if mark.text.startswith(remarks.GAP) else _NOISY
        if begins:
            current[subtype] = mark
        elif current.get(subtype) is mark:
            del current[subtype]
        worst = min(current, default=_CLEAN)
        states[sample] = worst, current[worst].text if current else ""
    return list(states.items())
