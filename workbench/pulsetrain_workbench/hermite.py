"""The discrete Hermite transform (Vujović et al., Sensors 20(9), 2020, equations 2 to 5).

It is orthogonal only at the roots of the Hermite polynomial, so a signal is first resampled there. Samples are
scaled by the root of their quadrature weight, which makes the transform orthonormal and keeps energy.
"""

from functools import lru_cache

import numpy as np
from scipy import optimize, special

from pulsetrain_workbench.arrays import Floats

MAX_LENGTH = 1024
_ALLOWED_LOSS = 0.01


def hermite_functions(count: int, points: Floats) -> Floats:
    """ψ₀ … ψ_{count−1} at the points, one a row."""
    exponent = points**2 / 2
    lift = np.minimum(exponent, 600)  # keeps ψ₀ from underflowing where high orders are still large
    rows = np.zeros((count + 1, len(points)))
    rows[1] = np.pi**-0.25 * np.exp(lift - exponent)
    for order in range(1, count):
        rows[order + 1] = np.sqrt(2 / order) * points * rows[order] - np.sqrt(1 - 1 / order) * rows[order - 1]
    functions: Floats = rows[1:] * np.exp(-lift)
    functions[np.abs(functions) < 1e-100] = 0  # subnormal numbers are slow
    return functions


@lru_cache(maxsize=4)
def _quadrature(length: int) -> tuple[Floats, Floats, Floats]:
    roots = special.roots_hermite(length)[0]
    functions = hermite_functions(length, roots)
    root_weights = 1 / (np.sqrt(length) * np.abs(functions[-1]))
    return roots, root_weights, functions * root_weights


def natural_sigma(length: int) -> float:
    """The scale at which the functions fill the window and the band alike."""
    return float(np.sqrt(length / (2 * np.pi)))


class Hermite:
    """The transform of `length` samples at the scale σ, in samples."""

    def __init__(self, length: int, sigma: float) -> None:
        roots, root_weights, self.matrix = _quadrature(length)
        self.sigma = sigma
        self.positions = (length - 1) / 2 + sigma * roots
        self.weights = root_weights * np.sqrt(sigma)
        self._grid = np.arange(length, dtype=np.float64)

    def resample(self, x: Floats) -> Floats:
        resampled: Floats = np.sinc(self.positions[:, None] - self._grid) @ x * self.weights
        return resampled

    def synthesize(self, coefficients: Floats) -> Floats:
        """The Hermite series on the uniform grid."""
        points = (self._grid - self._grid.mean()) / self.sigma
        series: Floats = coefficients @ hermite_functions(coefficients.shape[-1], points) / np.sqrt(self.sigma)
        return series


def best_sigma(x: Floats) -> float:
    """The σ of least ℓ1 among those that lose at most 1% more of the signal than the most faithful one.

    Unbounded, the least ℓ1 belongs to a σ so small that the roots miss the signal.
    """
    return _best_sigma(x.tobytes())


@lru_cache(maxsize=16)
def _best_sigma(samples: bytes) -> float:
    x = np.frombuffer(samples)

    def norm_and_loss(sigma: float) -> tuple[float, float]:
        transform = Hermite(len(x), sigma)
        coefficients = transform.matrix @ transform.resample(x)
        loss = np.linalg.norm(transform.synthesize(coefficients) - x) / max(float(np.linalg.norm(x)), 1e-300)
        return float(np.abs(coefficients).sum()), float(loss)

    sigmas = natural_sigma(len(x)) * 2 ** np.linspace(-1.5, 2, 36)
    norms, losses = np.array([norm_and_loss(sigma) for sigma in sigmas]).T
    limit = losses.min() + _ALLOWED_LOSS
    best = int(np.where(losses <= limit, norms, np.inf).argmin())
    bounds = sigmas[max(best - 1, 0)], sigmas[min(best + 1, len(sigmas) - 1)]
    refined = optimize.minimize_scalar(
        lambda sigma: norm_and_loss(sigma)[0], bounds=bounds, method="bounded", options={"maxiter": 25}
    ).x
    norm, loss = norm_and_loss(refined)
    return float(refined if norm < norms[best] and loss <= limit else sigmas[best])
