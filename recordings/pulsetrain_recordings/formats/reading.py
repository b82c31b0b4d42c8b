"""Finding out what a file is, and handing it to its reader."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats import physionet
from pulsetrain_recordings.formats.channels import is_ecg, is_other
from pulsetrain_recordings.formats.rates import ECG_HZ
from pulsetrain_recordings.formats.recognising import reader_for
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.recording import Gap, Recording
from pulsetrain_recordings.samples import extremes

# What is taken for a recording in a folder. JSON and XML are read too, but are mostly something else.
SUFFIXES = (
    *(".hea", ".edf", ".bdf", ".npy", ".npz", ".mat", ".xlsx", ".csv", ".tsv", ".txt", ".log"),
    *(".dcm", ".ecg", ".ishne", ".scp", ".atc"),
)
_MOST_TRIES = 12
_WFDB_PARTS = (".dat", ".mat", ".atr", ".xyz")
_PLAUSIBLE_ECG_SPAN_MV = (0.02, 700.0)


def read(
    source: str | os.PathLike[str],
    channel: str | int | None = None,
    fs: float | None = None,
    unit: str | None = None,
    gain: float | None = None,
    minutes: float | None = None,
    *,
    unitless: bool = False,
) -> Recording:
    """One channel of a file, at the file's own rate. `unitless` lets values of any unit or none pass unremarked."""
    request = Request(channel, fs, unit, gain, minutes, unitless)
    source = os.fspath(source)
    try:
        path = locate(source)
        recording = _read_file(path, request)
        if not len(recording.mv):
            raise InputError("the file holds no samples")
    except InputError as error:
        raise type(error)(f"{source}: {' '.join(str(error).split())}") from error
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error
    _review(recording, request)
    return replace(recording, name=path.stem, notices=tuple(request.notices))


def locate(source: str) -> Path:
    path = Path(source).expanduser()
    if path.suffix.lower() in _WFDB_PARTS and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    for candidate in (path, Path(f"{path}.hea")):
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise InputError("this is a folder; name a file or a record in it")
    if path.exists():
        raise InputError("this is a pipe or a device; save its output to a file first")
    if physionet.is_record_name(source.removesuffix(".hea")):
        return physionet.fetch(source.removesuffix(".hea"))
    raise InputError("no such file or record")


def _read_file(path: Path, request: Request) -> Recording:
    """Where the channel is ours to choose, one that is empty or mostly so gives way to the next ECG."""
    # Each reader is imported when needed: wfdb alone takes a second.
    reader = import_module(f"pulsetrain_recordings.formats.{reader_for(path)}")
    first: Recording = reader.read(path, request)
    held = _signal_in(first)
    for tried in range(1, min(len(request.spare_channels) + 1, _MOST_TRIES) if 2 * held < len(first.mv) else 0):
        attempt = replace(request, notices=[], channels_tried=tried)
        other: Recording = reader.read(path, attempt)
        if _signal_in(other) > 2 * held:
            request.notices = [f"channel {first.channel} is {'mostly ' * bool(held)}empty or flat", *attempt.notices]
            return other
        if held and _signal_in(other) == held:  # the gaps are the whole file's
            break
    if request.had_choice and not request.minutes and first.gaps == (Gap(0, len(first.mv)),):
        raise InputError(f"channel {first.channel} is empty; --channel chooses among {request.had_choice}")
    return first


def _signal_in(recording: Recording) -> int:
    low, high = extremes(recording.mv)
    return len(recording.mv) - sum(gap.count for gap in recording.gaps) if high > low else 0


def _review(recording: Recording, request: Request) -> None:
    """Say what the user might not expect of the result."""
    if recording.unit != "mV" and not request.unitless:
        request.notice(f"{recording.channel} is not a voltage; its values stay in {recording.unit}")
    if recording.unit == "mV" and is_ecg(recording.channel):
        low, high = extremes(recording.mv)
        if high > low and not _PLAUSIBLE_ECG_SPAN_MV[0] <= high - low <= _PLAUSIBLE_ECG_SPAN_MV[1]:
            request.notice(f"the signal spans {high - low:.3g} mV, which is unlike an ECG; check its unit")
    if not request.unitless:
        if recording.unit == "mV" and not ECG_HZ[0] <= recording.fs <= ECG_HZ[1]:
            request.notice(f"{recording.fs:g} Hz is unlike an ECG's rate; if it is wrong, pass --fs HZ")
        if recording.unit == "mV" and request.channel is None and is_other(recording.channel):
            request.notice(f"{recording.channel} is the only channel, and is not named as an ECG")
    if recording.gaps:
        seconds = sum(gap.count for gap in recording.gaps) / recording.fs
        request.notice(f"gaps: {len(recording.gaps):,}, {seconds:.6g} s in all")
