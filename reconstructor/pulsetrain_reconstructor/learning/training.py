"""Learns a patient's dictionary: templates by clustering, then atoms by M-OMP on what the templates leave."""

from collections.abc import Iterable

import numpy as np

from pulsetrain_firmware.protocol.framing import MAX_TEMPLATES
from pulsetrain_firmware.protocol.templates import MAX_TEMPLATE_SAMPLES
from pulsetrain_firmware.protocol.wire import DEFAULT_QUALITY, LOSSLESS, SignalFormat
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.decoding.decoder import Piece, assemble
from pulsetrain_reconstructor.decoding.quality import finest
from pulsetrain_reconstructor.dictionary import AXES, NO_ATOMS, SCALES_S, Atoms, Dictionary, orthonormal_hats
from pulsetrain_reconstructor.learning.clustering import Beats, Fit, sample_at, smooth
from pulsetrain_reconstructor.learning.knots import pack_templates
from pulsetrain_reconstructor.pursuit.momp import choose_hats

_LONGEST_S = 300
_HATS = 32
_TOLERANCE = 0.15  # a template's RMS error, as a share of the error that a window may have
_LEAST_SAVING = 0.3  # of the mismatch, for a new dictionary to be worth its bytes
_TRIFLE = 0.01  # of the beats themselves: so small a saving lies under the quantiser's step


def train(pieces: Iterable[Piece], signal: SignalFormat, number: int, previous: Dictionary | None) -> Dictionary | None:
    """A dictionary for these pieces of one boot. None if no beat repeats, or `previous` is nearly as good.

    Exact pieces always give a new one: the node sends those when it is asked to train.
    """
    kept = finest(pieces)
    if not kept:
        return None
    end = max(piece.first + len(piece.mv) for piece in kept)
    first = max(kept[0].first, end - signal.samples_in(1000 * _LONGEST_S))
    eighths_a_mv = 8 * signal.gain_milli / 1000
    values = assemble(kept, first, end - first, bridged=True).astype(np.float64) * eighths_a_mv
    peaks = np.unique(np.concatenate([piece.beats for piece in kept])) - first
    beats = Beats(values, peaks, signal)
    shapes, fit = beats.cluster(min(MAX_TEMPLATES, MAX_TEMPLATE_SAMPLES // beats.size))
    if not shapes:
        return None
    summaries = [piece.summary for piece in kept]
    quality = max(summary.quality for summary in summaries)
    if quality != LOSSLESS and previous is not None and previous.signal == signal:
        before = beats.fit(previous.shapes()).mismatches.sum()
        least = max(_LEAST_SAVING * before, _TRIFLE * beats.fit([]).mismatches.sum())
        if before - fit.mismatches.sum() < least:
            return None

    spread = float(np.median([np.sqrt(summary.energy / summary.count) for summary in summaries]))
    allowed = max(4.0, spread * eighths_a_mv * (quality or DEFAULT_QUALITY) / 1000)
    shares = [max(np.mean(fit.shapes == index), 0.02) for index in range(len(shapes))]
    body = pack_templates(number, signal, shapes, [_TOLERANCE * allowed / share**0.25 for share in shares])
    return Dictionary(signal, body, _learn_atoms(beats, fit, Dictionary(signal, body).shapes(), signal))


def _learn_atoms(beats: Beats, fit: Fit, shapes: list[Floats], signal: SignalFormat) -> Atoms:
    """The hats that M-OMP picks for beat - template, turned to the principal axes of their coefficients."""
    parts = []
    whole_peaks = np.ceil(fit.peaks)
    for index, shape in enumerate(shapes):
        members = fit.shapes == index
        frames, inside = beats.frames(whole_peaks, members)
        predicted = sample_at(shape, np.arange(beats.size) + (whole_peaks - fit.peaks)[members, None])
        parts.append(np.cumsum(np.diff(frames - predicted, prepend=0) * (inside & (np.arange(beats.size) > 0)), axis=1))
    residuals = np.concatenate(parts)
    if not len(residuals):
        return NO_ATOMS
    residuals -= smooth(residuals, signal.samples_in(200))  # the decoder's random walk takes the baseline
    # A burst of noise must not take the axes for itself.
    norms = np.linalg.norm(residuals, axis=1, keepdims=True)
    residuals *= np.minimum(1, 2 * np.median(norms) / np.maximum(norms, 1e-9))
    scales = SCALES_S * signal.rate_mhz / 1000
    widths, places = choose_hats(residuals, scales, _HATS)
    if len(widths) < AXES:
        return NO_ATOMS
    indices, positions = np.searchsorted(scales, widths).astype(np.uint8), places.astype(np.uint16)
    coefficients = residuals @ orthonormal_hats(signal, beats.size, indices, positions)
    variances, axes = np.linalg.eigh(coefficients.T @ coefficients / len(residuals))
    weights = np.sqrt(np.maximum(variances[-AXES:], 0)).astype(np.float32)
    return Atoms(indices, positions, weights, np.rint(127 * axes[:, -AXES:]).astype(np.int8))
