"""Our regularised OMP for the paper's y and p."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from pulsetrain_reconstructor.atoms import Floats, mexican_hats
from pulsetrain_reconstructor.paper.sensing import Pulses, Sensed, measure, running_sums, sensing_matrix
from pulsetrain_reconstructor.pursuit.omp import omp

ATOMS = 256  # of M-OMP's, best first
MOST_AXES = 48
SCALES = 2.0 ** np.arange(-1, 7)  # of the generic hats, in samples
_RATIOS = 10.0 ** np.arange(-2, 4.1, 0.25)  # trained variance over generic, tried for each frame
_EVEN_SHARE = 0.3  # of a scale's mean power, added everywhere for waves that training did not show
_SWEEPS = 6
_RUN = 64  # frames reconciled together


class Prior(NamedTuple):
    """The model is x = a few trained axes + many small generic hats."""

    axes: Floats  # a column each, scaled by its RMS in training
    powers: Floats  # of the hats: a row a scale, a column a place
    level: float  # the variance of a frame's mean


def learn_prior(atoms: Floats, training: Floats) -> Prior:
    """The principal axes of the frames in the span of M-OMP's atoms, and their strength at each scale and place."""
    basis = np.linalg.qr(atoms[:, :ATOMS])[0]
    _, strengths, turned = np.linalg.svd(training @ basis, full_matrices=False)
    axes = (basis @ turned.T * strengths / np.sqrt(len(training)))[:, :MOST_AXES]
    deviations = training - training.mean(axis=0)
    means = deviations.mean(axis=1, keepdims=True)
    powers = []
    for scale, hats in zip(SCALES, _hats(training.shape[1]), strict=True):
        power = np.square((deviations - means) @ hats).mean(axis=0)
        powers.append(ndimage.gaussian_filter1d(power, 1.5 * scale + 2) + _EVEN_SHARE * power.mean() + 1e-12)
    return Prior(axes, np.array(powers), float(means.var()) + 1e-12)


class RegularisedOmp:
    """Whitening by the hats' covariance turns them into unit noise, so the ridge on the axes is 1.

    The hats then take what the axes leave, and Φx̂ equals y.
    """

    def __init__(self, prior: Prior) -> None:
        self.axes = prior.axes
        generic = np.full((len(prior.axes),) * 2, prior.level)
        for scale, hats, power in zip(SCALES, _hats(len(prior.axes)), prior.powers, strict=True):
            generic += (hats * (power / np.sqrt(scale) / 4)) @ hats.T
        self._generic_sums = running_sums(generic)

    def __call__(self, pulses: Pulses, ratio: int, y: Floats) -> tuple[Floats, Floats]:
        """The frame, and the amount of each axis in it."""
        matrix, spread = sensing_matrix(pulses, ratio), measure(pulses, ratio, self._generic_sums)
        factor = _factor(spread @ matrix.T)
        both = linalg.solve_triangular(factor, np.column_stack([matrix @ self.axes, y]), lower=True, check_finite=False)
        sensed, target = both[:, :-1], both[:, -1]
        weight = np.sqrt(_likeliest_ratio(sensed, target))
        ridged = np.vstack([sensed * weight, np.eye(sensed.shape[1])])
        norms = np.linalg.norm(ridged, axis=0)
        padded = np.r_[target, np.zeros(len(norms))]
        amounts = weight * omp(ridged / norms, padded, len(y), threads=1) / norms
        rest = linalg.solve_triangular(factor, target - sensed @ amounts, lower=True, trans=1, check_finite=False)
        return self.axes @ amounts + spread.T @ rest, amounts


def reconcile(sensed: Sensed, rebuilt: Floats) -> Floats:
    """Frames overlap about twofold, so most samples are measured twice. Make the frames agree.

    Their blend is projected onto each frame's measurements in turn, which can only bring it nearer the truth.
    """
    length = rebuilt.shape[1]
    result = np.empty_like(rebuilt)
    for first in range(0, len(rebuilt), _RUN):
        near = range(max(first - 2, 0), min(first + _RUN + 2, len(rebuilt)))
        starts = np.r_[0, np.cumsum(np.minimum(np.diff(sensed.starts[near]), length))]
        signal = blend(starts, rebuilt[near[0] : near[-1] + 1])
        steps = []
        for index, start in zip(near, starts, strict=True):
            matrix = sensing_matrix(sensed.pulses[index], sensed.ratio)
            steps.append((signal[start : start + length], matrix, _factor(matrix @ matrix.T), sensed.y[index]))
        for _ in range(_SWEEPS):
            for frame, matrix, factor, y in steps:
                frame += linalg.cho_solve((factor, True), y - matrix @ frame, check_finite=False) @ matrix
        result[first : first + _RUN] = [step[0] for step in steps[first - near[0] :][:_RUN]]
    return result


def blend(starts: NDArray[np.int64], frames: Floats) -> Floats:
    """One trace of frames that touch or overlap, the first at 0. Each counts most at its middle."""
    length = frames.shape[1]
    taper = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1.0
    signal, weights = np.zeros((2, starts[-1] + length))
    for start, frame in zip(starts, frames, strict=True):
        signal[start : start + length] += taper * frame
        weights[start : start + length] += taper
    return np.asarray(signal / weights)


def _factor(gram: Floats) -> Floats:
    gram[np.diag_indices(len(gram))] += 1e-13 * gram.trace()  # rotations of p can be dependent
    return np.asarray(linalg.cholesky(gram, lower=True, check_finite=False))


@cache
def _hats(length: int) -> list[Floats]:
    return [mexican_hats(length, scale, np.arange(length)) for scale in SCALES]


def _likeliest_ratio(sensed: Floats, target: Floats) -> float:
    """How far to trust the trained axes. It falls by itself for a beat, or a patient, that they do not fit."""
    squares, directions = np.linalg.eigh(sensed.T @ sensed)
    variances = 1 + _RATIOS[:, None] * np.maximum(squares, 0)
    explained = _RATIOS * (np.square(target @ sensed @ directions) / variances).sum(axis=1)
    misfits = np.maximum(target @ target - explained, 0)
    return float(_RATIOS[np.argmin(len(target) * np.log(misfits + 1e-300) + np.log(variances).sum(axis=1))])
