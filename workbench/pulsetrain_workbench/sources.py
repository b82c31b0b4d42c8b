"""Signals and images to try methods on: built in, generated, or read from a file."""

import gzip
import warnings
from array import array
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_errors.extras import require_extra
from pulsetrain_firmware.codec.detector import BeatDetector
from pulsetrain_recordings import formats
from pulsetrain_recordings.formats.channels import UnknownChannelError
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import runs
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_workbench import synthetic
from pulsetrain_workbench.arrays import Floats
from pulsetrain_workbench.operators import HARTLEY
from pulsetrain_workbench.transforms import domain_for

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".dcm")
MAX_SAMPLES = 120_000
MAX_SIDE = 512
MAX_CHANNELS = 64
_MOST_PIXELS = 1 << 26


@dataclass(frozen=True)
class Source:
    name: str
    values: Floats
    fs: float | None = None
    notes: tuple[str, ...] = ()
    channels: tuple[str, ...] = ()  # the names of the rows, if they are channels and not an image
    beats: bool = True  # False if it is known to be no ECG

    @property
    def qrs(self) -> list[int]:
        return qrs_positions(self.values, self.fs) if self.beats else []


def qrs_positions(values: Floats, fs: float | None) -> list[int]:
    """By the node's own detector."""
    if values.ndim != 1 or not fs or not 125 <= fs <= 1000 or not np.ptp(values):
        return []
    counts = np.rint((values - values.min()) / np.ptp(values) * 4000).astype(int)
    detector = BeatDetector(round(1000 * fs), 1_000_000)
    detector.feed(array("H", counts.tolist()), 0, len(counts))
    detector.settle()
    return [len(counts) - 1 - age for age in iter(detector.take, -1)]


def sparse_signal(length: int, components: int, transform: str, seed: int = 0) -> Source:
    """Exactly this many coefficients are not zero."""
    if not 1 <= components <= length <= 4096 or length < 8:
        raise InputError("a generated signal has 8 to 4,096 samples, and from 1 component to one a sample")
    rng = np.random.default_rng(seed)
    domain = domain_for(transform, np.zeros(length), np.sqrt(length / (2 * np.pi)))
    atoms = HARTLEY.forward(np.eye(length)) if transform == "dft" else domain.atoms
    usable = atoms.shape[1] // 2 if transform in ("dft", "hermite") and 2 * components <= length else atoms.shape[1]
    sizes = rng.choice([-1, 1], components) * rng.uniform(0.7, 1.3, components)
    values = domain.restore(atoms[:, rng.choice(usable, components, replace=False)] @ sizes)
    return Source(f"Synthetic, {components} components in {transform}", values)


def _ecg() -> Source:
    from pulsetrain_recordings.shipped import shipped_ecg

    return _of_recordings("MIT-BIH record 208", shipped_ecg())


def _blocks() -> Source:
    rng = np.random.default_rng(0)
    return Source("Synthetic steps", np.repeat(rng.standard_normal(200), rng.integers(20, 90, 200)))


def _leads() -> Source:
    names = tuple(f"lead {number}" for number in range(1, 9))
    return Source("Synthetic ECG of eight leads", synthetic.leads(), synthetic.LEADS_HZ, channels=names)


def _phantom() -> Source:
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    ellipses = (
        (0, 0, 0.72, 0.9, 1),
        (0, 0, 0.66, 0.84, -0.7),
        (-0.24, 0, 0.14, 0.36, -0.2),
        (0.24, 0.05, 0.11, 0.3, -0.2),
    )
    ellipses += ((0, -0.45, 0.2, 0.18, 0.25), (0.05, 0.55, 0.06, 0.06, 0.5))  # type: ignore[assignment]
    return Source(
        "Synthetic head",
        np.sum([level * (np.hypot((x - a) / w, (y - b) / h) < 1) for a, b, w, h, level in ellipses], axis=0),
    )


def _mri() -> Source:
    from matplotlib import get_data_path

    data = gzip.decompress(Path(get_data_path(), "sample_data", "s1045.ima.gz").read_bytes())
    return Source("Head MRI", np.frombuffer(data, ">u2").reshape(256, 256).astype(np.float64))


def _ct() -> Source:
    import pydicom

    return Source("Spine CT", _pixels(Path(pydicom.__file__).parent / "data" / "test_files" / "CT_small.dcm"))


BUILT_IN: dict[str, tuple[str, Callable[[], Source]]] = {
    "ecg": ("ECG: MIT-BIH 208, from sleepecg", _ecg),
    "synthetic-ecg": ("ECG: synthetic", lambda: _of_recordings("Synthetic ECG", synthesize(120))),
    "synthetic-leads": ("ECG, eight leads: synthetic", _leads),
    "synthetic-eeg": (
        "EEG: synthetic",
        lambda: Source("Synthetic EEG", synthetic.eeg(), synthetic.EEG_HZ, beats=False),
    ),
    "synthetic-eog": (
        "EOG: synthetic",
        lambda: Source("Synthetic EOG", synthetic.eog(), synthetic.EOG_HZ, beats=False),
    ),
    "synthetic-respiration": (
        "Respiration: synthetic",
        lambda: Source("Synthetic respiration", synthetic.respiration(), synthetic.RESPIRATION_HZ, beats=False),
    ),
    "steps": ("Steps: synthetic", _blocks),
    "phantom": ("Image: synthetic head", _phantom),
    "mri": ("Image: head MRI, from Matplotlib", _mri),
    "ct": ("Image: spine CT, from pydicom", _ct),
}


def files_in(folder: Path) -> list[str]:
    known = (*formats.SUFFIXES, *IMAGE_SUFFIXES)
    found = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() in known and path.is_file())
    kept = (path for path in found if path.suffix == ".hea" or not path.with_suffix(".hea").exists())
    return [path.relative_to(folder).as_posix() for path in kept][:2000]


def load(name: str, channel: str | None = None, fs: float | None = None, **reading: Any) -> Source:
    """A file, or a built-in source by its name."""
    path = Path(name).expanduser()
    if name in BUILT_IN and not path.is_file():
        return BUILT_IN[name][1]()
    if _is_image(path):
        return _of_image(path)
    return _of_file(name, lambda rate: [formats.read(name, channel, rate, **reading, unitless=True)], fs)


def load_channels(name: str, channels: str, fs: float | None = None, **reading: Any) -> Source:
    """Several channels of a file: "all", or their names or numbers with commas between them."""
    path = Path(name).expanduser()
    if (name in BUILT_IN and not path.is_file()) or _is_image(path):
        if channels != "all" or not (source := load(name)).channels:
            raise InputError(f"{path.name} has no channels to choose from")
        return source
    named = [each.strip() for each in channels.split(",") if each.strip()]
    if len(set(named)) < len(named):
        raise InputError("a channel is named twice")

    def recordings(rate: float | None) -> list[Recording]:
        read = partial(formats.read, name, fs=rate, **reading, unitless=True)
        found = list(_every_channel(read) if channels == "all" else map(read, named[: MAX_CHANNELS + 1]))
        if not 2 <= len(found) <= MAX_CHANNELS:
            count = "more" if len(found) > MAX_CHANNELS else len(found)
            raise InputError(f"from 2 to {MAX_CHANNELS} channels can be recovered together, not {count}")
        return found

    return _of_file(name, recordings, fs)


def _is_image(path: Path) -> bool:
    if path.suffix.lower() != ".dcm":
        return path.suffix.lower() in IMAGE_SUFFIXES
    from pulsetrain_recordings.formats.clinical.dicom import is_waveform  # loads pydicom

    return not is_waveform(path)


def _every_channel(read: Callable[[int], Recording]) -> Iterator[Recording]:
    """By trying each number, since a table's list of names counts its times and leaves out unnamed columns."""
    with suppress(UnknownChannelError):
        for number in range(MAX_CHANNELS + 1):
            yield read(number)


def _of_file(name: str, recordings: Callable[[float | None], list[Recording]], fs: float | None) -> Source:
    def read(rate: float | None) -> Source:
        return _of_recordings(Path(name).stem, *recordings(rate))

    try:
        return read(fs)
    except formats.UnknownRateError:
        # Only stepping through QRS complexes needs the rate.
        return replace(read(1.0), fs=None, notes=("the file gives no sampling rate",))


def _of_recordings(name: str, first: Recording, *others: Recording) -> Source:
    """The longest stretch in which no channel has a gap."""
    recordings, most = (first, *others), min(MAX_SAMPLES, 2 * MAX_SAMPLES // (1 + len(others)))
    if len({(each.fs, each.unit) for each in recordings}) > 1:
        listing = ", ".join(f"{each.channel} in {each.unit} at {each.fs:g} Hz" for each in recordings[:16])
        raise InputError(f"channels that are recovered together need one rate and one unit; choose among {listing}")
    notes = list(dict.fromkeys(notice for each in recordings for notice in each.notices))
    length = min(8 * MAX_SAMPLES, *(len(each.mv) for each in recordings))
    head = np.array([each.mv[:length] for each in recordings], np.float64)
    stretches = runs(~np.isnan(head.sum(axis=0)))
    if not len(stretches):
        raise InputError(f"{name} holds no samples" + " that every channel has" * bool(others))
    start, end = stretches[np.diff(stretches).clip(max=most).argmax()]
    end = min(end, start + most)
    if end - start < len(first.mv):
        notes.append(f"using {end - start:,} unbroken samples from sample {start:,}")
    if not others:
        return Source(name, head[0, start:end].copy(), first.fs, tuple(notes))
    return Source(name, head[:, start:end].copy(), first.fs, tuple(notes), tuple(each.channel for each in recordings))


def _of_image(path: Path) -> Source:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    pixels = _pixels(path)
    if max(pixels.shape) <= MAX_SIDE:
        return Source(path.stem, pixels)
    rows, columns = (max(round(side * MAX_SIDE / max(pixels.shape)), 1) for side in pixels.shape)
    return Source(path.stem, resized(pixels, rows, columns), None, (f"scaled down to {columns}×{rows}",))


def resized(pixels: Floats, rows: int, columns: int) -> Floats:
    require_extra("images")
    from PIL import Image

    return np.asarray(
        Image.fromarray(pixels.astype(np.float32)).resize((columns, rows), Image.Resampling.BOX), np.float64
    )


def _pixels(path: Path) -> Floats:
    require_extra("images")
    import pydicom
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if path.suffix.lower() == ".dcm":
                header = pydicom.dcmread(path, stop_before_pixels=True)
                _check_size(header.Rows * header.Columns)
                pixels = np.asarray(pydicom.pixel_array(path, index=0), np.float64)
                return pixels.mean(axis=2) if pixels.ndim == 3 else pixels
            with Image.open(path) as image:
                _check_size(image.width * image.height)
                return np.asarray(image if image.mode.startswith(("I", "F")) else image.convert("L"), np.float64)
    except InputError:
        raise
    except Exception as error:  # both libraries raise many kinds
        raise InputError(f"{path.name} is cut short or damaged, or is not an image that can be read") from error


def _check_size(pixels: int) -> None:
    if pixels > _MOST_PIXELS:
        raise InputError(f"the image has more than the limit of {_MOST_PIXELS:,} pixels")
