"""A synthetic ECG with known beats and chosen events, for tests and the demo.

Each beat is a sum of Gaussian waves. It exercises software; it is no model of a heart.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.recording import Gap, Recording

Signal = NDArray[np.float64]
Wave = tuple[float, float, float]  # centre (s from R), width (s), height (mV)

MAX_SAMPLES = 100_000_000
DEFAULT_SIZES = {
    "ectopic": 0.25,  # share of beats
    "atrial_fibrillation": 105.0,  # bpm
    "ventricular_fibrillation": 0.5,  # mV
    "ventricular_tachycardia": 170.0,  # bpm
    "supraventricular_tachycardia": 170.0,
    "rate": 150.0,
    "st_shift": 0.1,  # mV
    "tall_t": 1.3,  # times the R wave
    "amplitude": 0.4,  # factor
    "noise": 0.1,  # RMS mV
    "wander": 0.5,  # mV
    "hum": 0.2,  # mV at 50 Hz
    "hum_60": 0.2,
    "saturated": 5.0,  # mV
    **dict.fromkeys(("pause", "heart_block", "no_p", "bundle_block", "paced"), 1.0),
    **dict.fromkeys(("inverted", "lead_off", "flat"), 1.0),
}

_RHYTHMS = ("ventricular_tachycardia", "supraventricular_tachycardia", "atrial_fibrillation", "rate")
_P_WAVE = (-0.17, 0.022, 0.14)
_NARROW = ((-0.028, 0.008, -0.11), (0.0, 0.011, 1.15), (0.028, 0.009, -0.26))
_BUNDLE_BLOCK = ((0.0, 0.016, 0.9), (0.045, 0.018, 0.55), (0.09, 0.016, -0.2))
_ECTOPIC = ((-0.045, 0.018, 0.25), (0.0, 0.026, -1.5), (0.26, 0.065, 0.55))
_PACED = ((-0.06, 0.003, 1.2), (0.0, 0.028, -1.2), (0.28, 0.06, 0.45))
_SYMBOLS = {"ventricular_tachycardia": "V", "heart_block": "", "paced": "/", "supraventricular_tachycardia": "A"}
_BACKGROUND_MV = 0.005


@dataclass(frozen=True)
class Event:
    """Something that happens from `start_s` on. `DEFAULT_SIZES` lists the kinds and what `size` means."""

    kind: str
    start_s: float
    duration_s: float = math.inf
    size: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in DEFAULT_SIZES:
            raise InputError(f"no synthetic event is called {self.kind!r}: use {', '.join(DEFAULT_SIZES)}")
        if not (0 <= self.start_s < math.inf and self.duration_s > 0 and math.isfinite(self.amount)):
            raise InputError("an event needs a start from 0 s on, a positive duration and a finite size")
        if self.kind in _RHYTHMS:
            _check_rate(self.amount)

    @property
    def amount(self) -> float:
        return DEFAULT_SIZES[self.kind] if self.size is None else self.size

    def span(self, fs: float, count: int) -> slice:
        return slice(*(round(min(s * fs, count)) for s in (self.start_s, self.start_s + self.duration_s)))


def synthesize(
    seconds: float,
    events: Sequence[Event] = (),
    *,
    fs: float = 360.0,
    bpm: float = 72.0,
    seed: int = 0,
    gain: float = 200.0,
    name: str = "Synthetic",
) -> Recording:
    """The same arguments give the same recording. The seed also varies the shape of the beat."""
    if not (fs > 0 and gain > 0 and 1 <= seconds * fs <= MAX_SAMPLES):
        raise InputError(f"a synthetic recording needs a positive gain and 1 to {MAX_SAMPLES:,} samples")
    _check_rate(bpm)
    rhythm, background = np.random.default_rng(seed).spawn(2)
    mv = np.zeros(round(seconds * fs))
    beats, symbols = [], ""
    for time, active, waves, symbol in _cycles(seconds, events, bpm, rhythm):
        first, end = max(round((time - 0.3) * fs), 0), min(round((time + 0.7) * fs), len(mv))
        offsets = np.arange(first, end) / fs - time
        centres, widths, heights = np.array(waves).T
        mv[first:end] += np.exp(-0.5 * ((offsets[:, None] - centres) / widths) ** 2) @ heights
        if symbol and round(time * fs) < len(mv):
            beats.append(round(time * fs))
            symbols += symbol
            if "st_shift" in active:
                plateau = np.tanh((offsets - 0.04) / 0.01) - np.tanh((offsets - 0.26) / 0.04)
                mv[first:end] += active["st_shift"] / 2 * plateau

    mv += 0.03 * np.sin(2 * np.pi * 0.23 / fs * np.arange(len(mv)))
    mv += background.normal(0, _BACKGROUND_MV, len(mv))
    # Sources add up first; then the electrodes and the converter act on their sum.
    last = ("amplitude", "inverted", "flat", "saturated", "lead_off")
    for event in sorted(events, key=lambda event: last.index(event.kind) if event.kind in last else -1):
        _disturb(mv[event.span(fs, len(mv))], event, fs, background)

    counts = np.clip(np.round(mv * gain), -32768, 32767)
    largest = int(np.max(np.abs(counts), where=~np.isnan(mv), initial=0))
    return Recording(
        mv=counts / gain,
        fs=fs,
        name=name,
        channel="synthetic",
        gain=gain,
        zero=0,
        bits=min(max(11, largest.bit_length() + 1), 16),
        beats=np.array(beats, dtype=np.int64),
        beat_symbols=symbols,
        gaps=(Gap(0, len(mv), "lead-off"),),
        synthetic=True,
    )


def _check_rate(bpm: float) -> None:
    if not 10 <= bpm <= 300:
        raise InputError("a synthetic heart rate must be from 10 to 300 bpm")


def _cycles(
    seconds: float, events: Sequence[Event], bpm: float, random: np.random.Generator
) -> Iterator[tuple[float, dict[str, float], list[Wave], str]]:
    """Each cycle's time, the events in force, its waves, and its beat's WFDB symbol if the ventricles beat."""
    build = random.uniform(0.8, 1.2, 5)
    time, after_ectopic = 0.5, True
    while time < seconds:
        active = _active(events, time)
        interval = 60 / next((active[kind] for kind in _RHYTHMS if kind in active), bpm)
        breath = math.sin(2 * math.pi * 0.23 * time)
        chance, jitter, irregularity = random.random(), random.normal(), random.uniform(0.6, 1.4)
        ectopic = not after_ectopic and chance < active.get("ectopic", 0) / max(1 - active.get("ectopic", 0), 0.5)
        at = time - 0.35 * interval if ectopic else time
        symbol = "V" if ectopic else next((_SYMBOLS[kind] for kind in _SYMBOLS if kind in active), "N")
        if not {"pause", "ventricular_fibrillation", "lead_off", "flat", "saturated"} & _active(events, at).keys():
            waves = _ectopic(interval) if symbol == "V" else _waves(active, interval, build)
            swell = 1 + 0.03 * breath
            yield at, active, [(c, w, h * swell) for c, w, h in waves], symbol
        after_ectopic = ectopic
        time += interval * (irregularity if "atrial_fibrillation" in active else 1 + 0.025 * breath + 0.01 * jitter)


def _active(events: Sequence[Event], time: float) -> dict[str, float]:
    return {event.kind: event.amount for event in events if 0 <= time - event.start_s < event.duration_s}


def _ectopic(interval: float) -> list[Wave]:
    *qrs, (centre, width, height) = _ECTOPIC
    return [*qrs, (min(centre, 0.55 * interval), width, height)]


def _waves(active: dict[str, float], interval: float, build: Signal) -> list[Wave]:
    stretch = math.sqrt(min(interval, 1.2) / 0.83)  # Bazett: QT follows the square root of RR
    p_wave = (_P_WAVE[0] * min(stretch, 1), _P_WAVE[1], _P_WAVE[2] * build[0])
    if "heart_block" in active:
        return [p_wave]
    if "paced" in active:
        return list(_PACED)
    shape = _BUNDLE_BLOCK if "bundle_block" in active else _NARROW
    waves = [(c, w, h * scale) for (c, w, h), scale in zip(shape, build[1:4], strict=True)]
    t_height = -0.25 if "bundle_block" in active else 0.3 * build[4]
    if "tall_t" in active:
        t_height = active["tall_t"] * max(height for _, _, height in waves)
    waves.append((0.26 * stretch, 0.048 * stretch, t_height))
    return (
        waves if {"no_p", "atrial_fibrillation", "supraventricular_tachycardia"} & active.keys() else [*waves, p_wave]
    )


def _disturb(mv: Signal, event: Event, fs: float, random: np.random.Generator) -> None:
    """Apply, in place, an event that acts on the trace and not on single beats."""
    time = np.arange(len(mv)) / fs
    fade = np.minimum(np.minimum(time, time[::-1]) / 0.2, 1)
    match event.kind:
        case "atrial_fibrillation":
            mv += 0.035 * fade * _wavering(time, 6.5, random)
        case "ventricular_fibrillation":
            mv += event.amount * fade * _wavering(time, 5.0, random)
        case "wander":
            mv += event.amount * fade * _wavering(time / 15, 4.5, random)
        case "noise":
            mv += random.normal(0, abs(event.amount), len(mv))
        case "hum" | "hum_60":
            mv += event.amount * np.sin(2 * np.pi * (50 if event.kind == "hum" else 60) * time)
        case "amplitude":
            mv *= event.amount
        case "inverted":
            mv *= -1
        case "flat":
            mv[:] = 0
        case "saturated":
            mv[:] = event.amount
        case "lead_off":
            mv[:] = np.nan


def _wavering(time: Signal, hertz: float, random: np.random.Generator) -> Signal:
    """An oscillation of height about 1 whose frequency and amplitude drift at random."""
    if not len(time):
        return time
    knots = np.arange(0, time[-1] + 0.6, 0.3)
    frequency = np.interp(time, knots, hertz * random.uniform(0.7, 1.3, len(knots)))
    height = np.interp(time, knots, random.uniform(0.5, 1.3, len(knots)))
    phase = 2 * np.pi * np.cumsum(frequency * np.diff(time, prepend=0))
    return np.asarray(height * (np.sin(phase) + 0.2 * np.sin(2 * phase + 1)))
