"""Our regularised OMP for the paper's y and p."""

import numpy as np
from scipy import linalg, ndimage

from pulsetrain_reconstructor.atoms import Floats, mexican_hats
from pulsetrain_reconstructor.paper.sensing import Sensed, sensing_matrix
from pulsetrain_reconstructor.pursuit.omp import omp

_SCALES = 2.0 ** np.arange(-1, 7)  # of the generic hats, in samples
_RATIOS = 10.0 ** np.arange(-2, 4.1, 0.25)  # trained variance over generic, tried for each frame
_EVEN_SHARE = 0.3  # of a scale's mean power, added everywhere for waves that training did not show
_SWEEPS = 6
_RUN = 64  # frames reconciled together


class RegularisedOmp:
    """The model is x = a few trained axes + many small generic hats.

    Whitening by the hats' covariance turns them into unit noise, and each axis is scaled by its RMS in
    training, so the ridge is 1. The hats then take what the axes leave, and Φx̂ equals y.
    """

    def __init__(self, atoms: Floats, training: Floats) -> None:
        basis = np.linalg.qr(atoms)[0]
        _, strengths, axes = np.linalg.svd(training @ basis, full_matrices=False)
        self._axes = basis @ axes.T * strengths / np.sqrt(len(training))
        self._generic = _hat_covariance(training - training.mean(axis=0))

    def __call__(self, matrix: Floats, y: Floats) -> Floats:
        spread = matrix @ self._generic
        factor = _factor(spread @ matrix.T)
        both = linalg.solve_triangular(
            factor, np.column_stack([matrix @ self._axes, y]), lower=True, check_finite=False
        )
        sensed, target = both[:, :-1], both[:, -1]
        weight = np.sqrt(_likeliest_ratio(sensed, target))
        ridged = np.vstack([sensed * weight, np.eye(sensed.shape[1])])
        norms = np.linalg.norm(ridged, axis=0)
        padded = np.r_[target, np.zeros(len(norms))]
        amounts = weight * omp(ridged / norms, padded, len(y), threads=1) / norms
        rest = linalg.solve_triangular(factor, target - sensed @ amounts, lower=True, trans=1, check_finite=False)
        return np.asarray(self._axes @ amounts + spread.T @ rest)


def reconcile(sensed: Sensed, rebuilt: Floats) -> Floats:
    """Frames overlap about twofold, so most samples are measured twice. Make the frames agree.

    Their blend is projected onto each frame's measurements in turn, which can only bring it nearer the truth.
    """
    length = rebuilt.shape[1]
    taper = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1.0
    result = np.empty_like(rebuilt)
    for first in range(0, len(rebuilt), _RUN):
        near = range(max(first - 2, 0), min(first + _RUN + 2, len(rebuilt)))
        starts = np.r_[0, np.cumsum(np.minimum(np.diff(sensed.starts[near]), length))]
        signal, weights = np.zeros((2, starts[-1] + length))
        steps = []
        for index, start in zip(near, starts, strict=True):
            signal[start : start + length] += taper * rebuilt[index]
            weights[start : start + length] += taper
            matrix = sensing_matrix(sensed.pulses[index], sensed.ratio)
            steps.append((signal[start : start + length], matrix, _factor(matrix @ matrix.T), sensed.y[index]))
        signal /= weights
        for _ in range(_SWEEPS):
            for frame, matrix, factor, y in steps:
                frame += linalg.cho_solve((factor, True), y - matrix @ frame, check_finite=False) @ matrix
        result[first : first + _RUN] = [step[0] for step in steps[first - near[0] :][:_RUN]]
    return result


def _factor(gram: Floats) -> Floats:
    gram[np.diag_indices(len(gram))] += 1e-13 * gram.trace()  # rotations of p can be dependent
    return np.asarray(linalg.cholesky(gram, lower=True, check_finite=False))


def _hat_covariance(deviations: Floats) -> Floats:
    """Independent hats, each as strong as the training frames are at its scale and near its place."""
    length = deviations.shape[1]
    covariance = np.full((length, length), deviations.mean(axis=1).var() + 1e-12)
    for scale in _SCALES:
        hats = mexican_hats(length, scale, np.arange(length))
        power = np.square((deviations - deviations.mean(axis=1, keepdims=True)) @ hats).mean(axis=0)
        power = ndimage.gaussian_filter1d(power, 1.5 * scale + 2) + _EVEN_SHARE * power.mean() + 1e-12
        covariance += (hats * (power / np.sqrt(scale) / 4)) @ hats.T
    return covariance


def _likeliest_ratio(sensed: Floats, target: Floats) -> float:
    """How far to trust the trained axes. It falls by itself for a beat, or a patient, that they do not fit."""
    squares, directions = np.linalg.eigh(sensed @ sensed.T)
    variances = 1 + _RATIOS[:, None] * np.maximum(squares, 0)
    misfits = (np.square(target @ directions) / variances).sum(axis=1)
    return float(_RATIOS[np.argmin(len(target) * np.log(misfits + 1e-300) + np.log(variances).sum(axis=1))])
