"""A strip of ECG paper, laid out in millimetres. It is never clipped: the paper grows, and then the gain falls."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsetrain_reconstructor.rhythm.findings import TimedEpisode
from pulsetrain_server.report.study import Run, Study
from pulsetrain_server.report.wording import NAMES

SPEED = 25  # mm/s
GAIN = 10.0  # mm/mV
GUTTER, WIDTH = 10, 250  # 250 mm fits across A4 and Letter in landscape
SPAN_S = (WIDTH - GUTTER) / SPEED
_LOWEST, _TALLEST = 20, 45
_LETTERS = "NSVP?"
_LETTER_MM = 1.75


class Band(NamedTuple):
    left: float
    right: float
    text: str

    @property
    def text_x(self) -> float:
        """Its name stays on the paper even if it begins at the very end."""
        return min(self.left + 1, WIDTH - _LETTER_MM * len(self.text))

    @property
    def fits(self) -> bool:
        return _LETTER_MM * len(self.text) + 2 < self.right - self.left


@dataclass(frozen=True)
class Strip:
    height: int
    gain: float
    path: str
    beats: list[tuple[float, str]]
    ticks: list[tuple[float, str]]
    gaps: list[Band]
    lanes: list[list[Band]]  # under the paper: episodes and flagged windows
    marks: list[Band]  # symptoms and bookmarks


def draw(study: Study, starts: list[float]) -> list[Strip]:
    """Strips that belong together share their gain."""
    assert study.trace
    traces = [study.trace(start_s, start_s + SPAN_S) for start_s in starts]
    ranges = [_range(trace.runs) for trace in traces]
    tallest_mv, gain = max(high - low for low, high in ranges), GAIN
    while tallest_mv * gain + 1 > _TALLEST:
        gain /= 2
    strips = []
    for start_s, trace, (low, high) in zip(starts, traces, ranges, strict=True):
        height, end_s = max(_LOWEST, 5 * math.ceil(((high - low) * gain + 1) / 5)), start_s + SPAN_S
        spans = [(e.start_s, e.end_s, _name(study, e)) for e in study.episodes_between(start_s, end_s)]
        spans += [(*ends, "FLAGGED: missed its quality target") for ends in trace.flagged]
        marks = [(at, at, "Symptom") for at in study.symptoms or ()]
        marks += [(note.at_s, note.at_s, "Bookmark") for note in study.review.bookmarks]
        seconds = np.arange(math.ceil((start_s + study.times.origin_s) / 2) * 2 - study.times.origin_s, end_s - 0.6, 2)
        strips.append(
            Strip(
                height,
                gain,
                "".join(_path(run, start_s, height / 2 + gain * (low + high) / 2, gain) for run in trace.runs),
                _beats(study, start_s),
                [(_x(at, start_s), study.times.clock(at + 0.001)) for at in seconds.tolist()],
                _bands([(*gap[:2], gap[2].capitalize()) for gap in trace.gaps], start_s),
                _lanes(_bands(spans, start_s)),
                _bands(marks, start_s),
            )
        )
    return strips


def grid(height: int, step: int) -> str:
    upright = (f"M{x} 0v{height}" for x in range(0, WIDTH + 1, step))
    return "".join([*upright, *(f"M0 {y}h{WIDTH}" for y in range(0, height + 1, step))])


def _name(study: Study, episode: TimedEpisode) -> str:
    return NAMES[episode.kind] + ", confirmed" * (episode in study.review.verdicts)


def _range(runs: list[Run]) -> tuple[float, float]:
    mv = np.concatenate([run.mv for run in runs] or [np.zeros(1)])
    return float(mv.min()), float(mv.max())


def _x(at_s: float, start_s: float) -> float:
    return round(GUTTER + SPEED * min(max(at_s - start_s, 0), SPAN_S), 2)


def _path(run: Run, start_s: float, zero: float, gain: float) -> str:
    """Each run starts a new line, so a gap is never bridged."""
    xs = GUTTER + SPEED * (run.start_s - start_s + np.arange(len(run.mv)) / run.fs)
    return "M" + "L".join(map("{:.2f} {:.2f}".format, xs.tolist(), (zero - gain * run.mv).tolist()))


def _beats(study: Study, start_s: float) -> list[tuple[float, str]]:
    shown = slice(*np.searchsorted(study.found.times, [start_s, start_s + SPAN_S - 0.05]))
    times, labels, relabelled = study.found.times[shown], study.found.beats["label"][shown], study.review.relabelled
    near = relabelled[(relabelled > start_s - 1) & (relabelled < start_s + SPAN_S)]
    return [
        (_x(at, start_s), _LETTERS[label] + "*" * bool((abs(near - at) < 0.001).any()))
        for at, label in zip(times.tolist(), labels.tolist(), strict=True)
    ]


def _bands(spans: list[tuple[float, float, str]], start_s: float) -> list[Band]:
    shown = (span for span in spans if span[0] <= start_s + SPAN_S and span[1] >= start_s)
    return [Band(_x(begins, start_s), _x(ends, start_s), text) for begins, ends, text in shown]


def _lanes(bands: list[Band]) -> list[list[Band]]:
    """As few as keep the bands and their names apart."""

    def reach(band: Band) -> tuple[float, float]:
        return min(band.left, band.text_x), max(band.right, band.text_x + _LETTER_MM * len(band.text))

    lanes: list[list[Band]] = []
    for band in bands:
        left, right = reach(band)
        for lane in lanes:
            if all(right <= other[0] or other[1] <= left for other in map(reach, lane)):
                lane.append(band)
                break
        else:
            lanes.append([band])
    return lanes
