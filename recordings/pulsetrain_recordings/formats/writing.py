"""Choosing a writer, and making its work atomic."""

import io
import os
import re
import tempfile
import zipfile
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.atomic import staged
from pulsetrain_recordings.formats.remarks import plain
from pulsetrain_recordings.recording import Recording

# Each kind is a module of `writers`: its suffix, and the media type of its download.
_KINDS = {
    "wfdb": (".hea", "application/zip"),
    "edf": (".edf", "application/octet-stream"),
    "csv": (".csv", "text/csv"),
    "npy": (".npy", "application/octet-stream"),
    "fhir": (".json", "application/fhir+json"),
    "dicom": (".dcm", "application/dicom"),
    "ishne": (".ecg", "application/octet-stream"),
}
_ONLY_ECG = ("fhir", "dicom", "ishne")
KINDS = tuple(_KINDS)
_BY_SUFFIX = {suffix: kind for kind, (suffix, _) in _KINDS.items()} | {"": "wfdb", ".dat": "wfdb", ".ishne": "ishne"}


class Download(NamedTuple):
    filename: str
    media_type: str
    content: bytes


def check_output(path: str | os.PathLike[str]) -> str:
    """Refuse a path that `write` would refuse, and return the kind of file that it names."""
    path = Path(path).expanduser()
    kind = _BY_SUFFIX.get(path.suffix.lower())
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if kind is None:
        raise InputError(
            f"cannot write {path}: end the name in .hea (WFDB), .edf, .csv, .npy, .json (FHIR),"
            " .dcm (DICOM) or .ecg (ISHNE)"
        )
    if kind == "wfdb" and not re.fullmatch(r"[-\w]+", path.stem, re.ASCII):
        raise InputError(f"cannot write {path}: a WFDB record's name has only A-Z, a-z, 0-9, _ and -")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: the folder is read-only")
    return kind


def write(recording: Recording, path: str | os.PathLike[str]) -> None:
    """Write in the format that the suffix names. A failure leaves what was there before."""
    kind = check_output(path)
    path = Path(path).expanduser()
    if not len(recording.mv):
        raise InputError(f"cannot write {path.name}: the recording has no samples")
    if kind in _ONLY_ECG and recording.unit != "mV":
        raise InputError(f"{kind.upper()} holds an ECG in mV, and {recording.channel} is in {recording.unit}")
    companions: tuple[str, ...] = ()
    if kind == "wfdb":
        path, companions = path.with_suffix(".hea"), (f"{path.stem}.atr",)
    with staged(path, companions) as target:
        import_module(f"pulsetrain_recordings.formats.writers.{kind}").write(recording, target)


def download(recording: Recording, kind: str) -> Download:
    """An export as one file in memory, named after the recording. A WFDB record comes as a zip."""
    if kind not in _KINDS:
        raise InputError(f"the format is one of {', '.join(KINDS)}, not {kind!r}")
    suffix, media_type = _KINDS[kind]
    stem = re.sub(r"[^\w-]+", "_", plain(recording.name, 60)).strip("_-") or "ecg"
    # The name is the only place where an .npy can say what it is.
    for word, applies in (("reconstruction", recording.reconstructed), ("synthetic", recording.synthetic)):
        stem += f"_{word}" * (applies and word not in stem.lower())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, stem + suffix)
        write(recording, path)
        if kind != "wfdb":
            return Download(path.name, media_type, path.read_bytes())
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(path.parent.iterdir()):
                archive.write(file, file.name)
        return Download(f"{stem}.zip", media_type, content.getvalue())
