"""Synthetic signals for the built-in inputs, seeded. They exercise methods; none is a model of the body."""

import numpy as np
from scipy import fft

from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_workbench.arrays import Floats

SECONDS = 120
EEG_HZ, EOG_HZ, RESPIRATION_HZ, LEADS_HZ = 200, 128, 25, 360


def _noise(rng: np.random.Generator, fs: int, low_hz: float, high_hz: float, slope: float = 0) -> Floats:
    """Of unit deviation, in a band, with amplitudes that fall as the frequency to the power `slope`."""
    hz = fft.rfftfreq(SECONDS * fs, 1 / fs)
    gains = ((low_hz <= hz) & (hz <= high_hz)) / np.maximum(hz, low_hz) ** slope
    noise: Floats = fft.irfft(gains * fft.rfft(rng.standard_normal(SECONDS * fs)))
    return noise / float(noise.std())


def eeg() -> Floats:
    """In µV: a 1/f background, and an alpha rhythm that comes and goes."""
    rng = np.random.default_rng(0)
    background = 15 * _noise(rng, EEG_HZ, 0.5, 45, 0.7) + _noise(rng, EEG_HZ, 0.5, 100)
    return background + 12 * _noise(rng, EEG_HZ, 9, 11)


def eog() -> Floats:
    """In µV: a gaze that jumps and holds, with blinks and drift."""
    rng, time = np.random.default_rng(0), np.arange(SECONDS * EOG_HZ)[:, None] / EOG_HZ
    jumps, blinks = (np.cumsum(rng.uniform(0.4, 1.6, SECONDS) * every) for every in (1, 3))
    gaze = (1 + np.tanh((time - jumps) / 0.02)) / 2 @ np.diff(rng.uniform(-150, 150, SECONDS), prepend=0)
    lids = 250 * np.exp(-(((time - blinks) / 0.08) ** 2)).sum(axis=1)
    eyes: Floats = gaze + lids
    return eyes + 10 * _noise(rng, EOG_HZ, 0.02, 0.3) + 2 * _noise(rng, EOG_HZ, 1, 40)


def respiration() -> Floats:
    """A chest belt, with no unit: about 15 breaths a minute, of wandering pace and depth."""
    rng = np.random.default_rng(0)
    pace, depth = (1 + 0.15 * _noise(rng, RESPIRATION_HZ, 0.01, 0.1) for _ in range(2))
    phase = 2 * np.pi * np.cumsum(0.25 * pace) / RESPIRATION_HZ
    breaths: Floats = depth * (np.sin(phase) - 0.25 * np.cos(2 * phase + 0.6))
    return breaths + 0.01 * _noise(rng, RESPIRATION_HZ, 0.5, 12)


def leads() -> Floats:
    """In mV: eight views of a heart with three axes, each with its own noise. The axes are one ECG at three delays."""
    rng, ecg = np.random.default_rng(0), synthesize(30, fs=LEADS_HZ).mv
    axes = np.array([np.roll(ecg, delay) for delay in (0, 4, 9)])
    return rng.uniform(-1, 1, (8, 3)) @ axes + 0.005 * rng.standard_normal((8, len(ecg)))
