"""Reading, compressing, rebuilding and scoring recordings from Python."""

import math
import os
from dataclasses import dataclass, field
from typing import Literal

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.decoding.target import wire_bound, wire_quality
from pulsetrain_reconstructor.paper.settings import Decoder, Profile, Psi, chosen
from pulsetrain_recordings import formats
from pulsetrain_recordings.formats.resampling import at_source_rate
from pulsetrain_recordings.recording import Recording
from pulsetrain_sim import measures, playback
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.node import offline

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Score:
    """True errors in per cent, and `cr`, which is None for three minutes or less."""

    prd: float
    prdn: float
    cr: float | None
    windows: list[measures.TrueWindow] = field(repr=False)
    worst_error_uv: float = math.nan  # of any one sample outside flagged windows


def read(
    source: PathLike,
    *,
    channel: str | int | None = None,
    fs: float | None = None,
    unit: str | None = None,
    gain: float | None = None,
    minutes: float | None = None,
) -> Recording:
    """One channel of a file, at the file's own rate. `notices` on the result says what was chosen."""
    return formats.read(source, channel, fs, unit, gain, minutes)


def write(recording: Recording, path: PathLike) -> None:
    """Write .hea (WFDB), .edf, .csv, .npy, .json (FHIR), .dcm (DICOM) or .ecg (ISHNE). A failure changes nothing."""
    formats.write(_recording(recording), path)


def encode(
    recording: Recording,
    *,
    quality: float | Literal["lossless"] = 9,
    bound_uv: float = 100,
    profile: Profile = "stream",
    ratio: int | None = None,
    dictionary: Psi | None = None,
    decoder: Decoder | None = None,
) -> Capture:
    """Compress with the node's own encoder.

    `quality` is the most PRDN that any ten seconds may have, and `bound_uv` the most that any one sample may be off.

    `profile="paper"` sends the published y and p at a nominal `ratio` (8), for a `dictionary` ("psi2") and a
    `decoder` ("improved"). It keeps no bound, and `quality` then only says which windows are flagged.
    """
    tenths, bound = wire_quality(quality), wire_bound(bound_uv)
    paper = chosen(profile, tenths, ratio, dictionary, decoder)
    return offline.encode(formats.for_node(_recording(recording)), tenths, bound_uv=bound, paper=paper)


def load_capture(path: PathLike) -> Capture:
    """Open what `Capture.save` or `pulsetrain encode` wrote."""
    return Capture.load(path)


def decode(capture: Capture | PathLike) -> Recording:
    """Rebuild the ECG, one value for each input sample, with its beats, gaps and estimated quality."""
    return at_source_rate(playback.rebuild(capture if isinstance(capture, Capture) else Capture.load(capture)))


def score(original: Recording, result: Recording | Capture) -> Score:
    """Compare with the original. Given the capture itself, this also counts its bits."""
    ratio = None
    if isinstance(result, Capture):
        ratio, result = measures.compression_ratio(result.messages, result.signal), decode(result)
    windows = measures.true_windows(_recording(original), _recording(result))
    prd, prdn = measures.prd(original.mv, result.mv), measures.prdn(original.mv, result.mv)
    return Score(prd, prdn, ratio, windows, measures.worst_error_uv(original, result))


def _recording(value: object) -> Recording:
    if not isinstance(value, Recording):
        raise InputError(f"expected a Recording, not {type(value).__name__}: make one with Recording(mv, fs)")
    return value
