"""Errors of a reconstruction, and the concentration of coefficients."""

from typing import NamedTuple

import numpy as np

from pulsetrain_workbench.arrays import Array, Floats


class Errors(NamedTuple):
    """PRD and PRDN are in per cent, SNR and PSNR in dB. A ratio with nothing to compare against is NaN."""

    mse: float
    prd: float
    prdn: float
    snr: float
    psnr: float


def errors(original: Floats, rebuilt: Floats, channels: bool = False) -> Errors:
    """With `channels`, each row has its own mean and span, so that an offset between them flatters nothing."""
    axis = -1 if channels else None
    mse = float(np.mean((original - rebuilt) ** 2))

    def relative(power: float) -> float:
        return mse / power if power > 0 else np.nan

    def decibels(ratio: float) -> float:
        return np.inf if ratio == 0 else float(-10 * np.log10(ratio))

    span = float(np.ptp(original, axis).max())
    to_power = relative(float(np.mean(original**2)))
    to_variance = relative(float(np.var(original, axis).mean()) if span else 0)
    return Errors(mse, 100 * to_power**0.5, 100 * to_variance**0.5, decibels(to_power), decibels(relative(span**2)))


def l1_norm(coefficients: Array) -> float:
    return float(np.abs(coefficients).sum())


def gini(coefficients: Array) -> float:
    """0 when all coefficients are equal, and near 1 when one holds everything."""
    sizes = np.sort(np.abs(coefficients), axis=None)
    if not sizes[-1]:
        return 0.0
    from_top = (np.arange(len(sizes), 0, -1) - 0.5) / len(sizes)
    return float(1 - 2 * sizes @ from_top / sizes.sum())
