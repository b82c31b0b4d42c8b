"""WFDB records, read block by block through the wfdb package."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import wfdb

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import remarks
from pulsetrain_recordings.formats.channels import choose
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.units import Conversion, conversion
from pulsetrain_recordings.formats.wfdb_header import Header, read_header
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import BLOCK, Samples, check_gaps, missing, release

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
_BITS_STORED = {"8": 8, "80": 8, "212": 12, "310": 32 / 3, "311": 32 / 3, "24": 24, "32": 32}
_FLAC = ("508", "516", "524")


class _Segment(NamedTuple):
    header: Header
    record: Any  # the wfdb package's
    first: int  # in frames of the whole record
    frames: int

    @property
    def names(self) -> list[str]:
        return [signal.name or f"signal {index}" for index, signal in enumerate(self.header.signals)]

    def per_frame(self, column: int) -> int:
        return int(self.record.samps_per_frame[column] or 1)


def read(path: Path, request: Request) -> Recording:
    """`path` is the header."""
    header = read_header(path)
    segments = list(_segments(header))
    if not segments:
        raise InputError("the record holds no signal")
    layout, names = segments[0], segments[0].names
    index = choose(names, request, [signal.unit for signal in layout.header.signals])
    per_frame = layout.per_frame(index)
    fs = request.rate(header.fs * per_frame or None)
    frames = sum(frames for _, frames in header.segments) or header.frames or _frames_on_disk(layout, index)
    length = request.length(frames * per_frame, fs)
    if not header.segments:
        segments = [layout._replace(frames=frames)]
        if (more := _frames_on_disk(layout, index) - frames) * per_frame > fs:
            request.notice(f"the signal file holds {more * per_frame:,} more samples than the header says are its own")

    parts = []
    for segment in segments:
        column = index
        if header.segments and not header.segments[0][1]:  # a variable layout
            if names[index] not in segment.names:
                continue
            column = segment.names.index(names[index])
        if segment.frames and segment.first * per_frame < length:
            if column >= len(segment.names) or segment.per_frame(column) != per_frame:
                raise InputError(f"segment {segment.header.path.stem} lacks {names[index]}, or has it at another rate")
            place = slice(segment.first * per_frame, min((segment.first + segment.frames) * per_frame, length))
            _check_held(segment, column, place.stop - place.start)
            parts.append((segment, column, place))
    check_gaps(length, sum(place.stop - place.start for *_, place in parts))
    mv = missing(length)
    scales = [_read_segment(segment, column, mv[place], request) for segment, column, place in parts]
    if len({converted.unit for converted, *_ in scales}) > 1:
        raise InputError(f"the segments hold {names[index]} in units that cannot be joined")
    nothing = Conversion(1.0, "mV", "mV"), 0.0, 0, 0
    converted, gain, zero, bits = max(scales, key=lambda scale: scale[1], default=nothing)

    recording = Recording(
        mv,
        fs,
        channel=names[index],
        start=header.start,
        gain=gain,
        zero=zero,
        bits=bits,
        unit=converted.unit,
        source_unit=converted.source_unit,
        channels=tuple(names),
    )
    return remarks.restore(_annotated(recording, header, per_frame, request), header.comments)


def signal_files(path: Path) -> list[str]:
    """The files that a single-segment header names."""
    header = read_header(path)
    return sorted({header.beside(signal.file).name for signal in header.signals})


def _segments(header: Header) -> Iterator[_Segment]:
    """The parts that describe signals. A variable layout comes first, with no frames."""
    if header.signals:
        yield _Segment(header, header.parsed(), 0, header.frames)
    first = 0
    for name, frames in header.segments:
        if name != "~":
            part = read_header(header.beside(f"{name}.hea"))
            if part.segments:
                raise InputError(f"segment {name} has segments of its own")
            if part.signals:
                yield _Segment(part, part.parsed(), first, frames)
        first += frames


def _frames_on_disk(segment: _Segment, column: int) -> int:
    signals, record = segment.header.signals, segment.record
    file = segment.header.beside(signals[column].file)
    if not file.is_file():
        raise InputError(f"the signal file {file.name} is missing")
    if record.fmt[column] in _FLAC:
        import soundfile

        try:
            return int(soundfile.info(file).frames - (record.byte_offset[column] or 0)) // segment.per_frame(column)
        except RuntimeError as error:
            raise InputError(f"the signal file {file.name} is damaged, or is not FLAC") from error
    frame = sum(segment.per_frame(index) for index, other in enumerate(signals) if other.file == signals[column].file)
    size = max(file.stat().st_size - (record.byte_offset[column] or 0), 0)
    return int(size * 8 / _BITS_STORED.get(record.fmt[column], 16) / frame + 1e-6)


def _check_held(segment: _Segment, column: int, wanted: int) -> None:
    per_frame = segment.per_frame(column)
    if (held := _frames_on_disk(segment, column) * per_frame) < wanted:
        raise InputError(
            f"the signal file {segment.header.signals[column].file} is cut short: it holds {held:,} of the"
            f" {segment.frames * per_frame:,} samples that the header promises; --minutes reads less"
        )


def _read_segment(
    segment: _Segment, column: int, target: Samples, request: Request
) -> tuple[Conversion, float, int, int]:
    """Fill `target`; return its conversion, gain, zero and bits."""
    record, signal, per_frame = segment.record, segment.header.signals[column], segment.per_frame(column)
    frames = math.ceil(len(target) / per_frame)
    converted = conversion(signal.unit, request)
    stated_gain = record.adc_gain[column]
    gain = request.gain or stated_gain * converted.divisor
    if not 1e-12 < abs(gain) < 1e15:
        raise InputError(f"{segment.names[column]} is not calibrated; pass --gain COUNTS_PER_MV")
    # wfdb can start only at the beginning of a difference-coded file.
    step = frames if record.fmt[column] == "8" else max(4 * BLOCK // sum(n or 1 for n in record.samps_per_frame), 1)
    with segment.header.staged(segment.frames, (signal.file,)) as base:
        for first in range(0, frames, step):
            try:
                part = wfdb.rdrecord(base, first, min(first + step, frames), channels=[column], smooth_frames=False)
                place = target[first * per_frame : (first + step) * per_frame]
                place[:] = part.e_p_signal[0][: len(place)] * (stated_gain / gain)
            except (ValueError, LookupError, RuntimeError, OverflowError) as error:
                raise InputError(f"the signal file {signal.file} cannot be read ({error})") from error
            release(target)
    bits = record.adc_res[column] or int(_BITS_STORED.get(record.fmt[column], 16))
    return converted, abs(gain), record.baseline[column], bits


def _annotated(recording: Recording, header: Header, per_frame: int, request: Request) -> Recording:
    file = header.path.with_suffix(".atr")
    if not file.is_file():
        return recording
    try:
        with header.staged(0, (file.name,)) as base:
            labels = wfdb.rdann(base, "atr")
    except (ValueError, IndexError, KeyError):
        request.notice(f"{file.name} is damaged; reading no beat labels")
        return recording
    stretch = header.fs / labels.fs if header.fs and labels.fs else 1
    samples = np.rint(labels.sample * (per_frame * stretch)).astype(np.int64)
    keep = np.array([symbol in BEAT_SYMBOLS for symbol in labels.symbol], bool) & (samples < len(recording.mv))
    symbols = "".join(symbol for symbol, kept in zip(labels.symbol, keep, strict=True) if kept)
    return replace(recording, beats=samples[keep], beat_symbols=symbols)
