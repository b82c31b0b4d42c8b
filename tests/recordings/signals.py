"""Small signals with known values, for files that the tests make."""

from datetime import datetime, timedelta, timezone

import numpy as np

from pulsetrain_recordings.recording import Gap, Recording, Window

START = datetime(2026, 3, 4, 5, 6, 7, 250000, timezone(timedelta(hours=1)))


def microvolts(count=1500, fs=250):
    """Whole microvolts that look enough like an ECG: spikes past 1 mV on a wandering, noisy baseline."""
    t = np.arange(count) / fs
    spikes = 1400 * np.exp(-(((t % 0.8 - 0.4) / 0.012) ** 2))
    return np.rint(spikes + 120 * np.sin(2 * t) - 90 + np.random.default_rng(1).normal(0, 8, count)).astype(int)


def reconstruction(fs=360.0, seconds=31.3):
    """Off the converter's steps, with a gap inside a flagged window."""
    mv = microvolts(round(seconds * fs), fs) / 1000 + 0.00037
    gap = Gap(round(12 * fs), round(1.5 * fs), "lead-off")
    mv[gap.first : gap.first + gap.count] = np.nan
    windows = (
        Window(0, 0, 0, exact=True),
        Window(10, 8.5, 14.25, True),
        Window(20, 4, 7.5),
        Window(30, 3, 6),
    )
    beats = np.rint(np.arange(0.4, 11, 0.8) * fs)
    return Recording(
        mv, fs, "bed 4", "II", START, 200, 1024, 11, beats, gaps=(gap,), windows=windows, reconstructed=True
    )
