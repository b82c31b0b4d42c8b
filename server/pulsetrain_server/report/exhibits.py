"""Chooses the stretches of ECG that a report shows."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pulsetrain_reconstructor.rhythm.findings import TimedEpisode
from pulsetrain_reconstructor.rhythm.rate import RATE_SPAN_S
from pulsetrain_reconstructor.rhythm.runs import SUPRAVENTRICULAR, VENTRICULAR
from pulsetrain_reconstructor.rhythm.summary import Summary, summarize
from pulsetrain_server.report import strips
from pulsetrain_server.report.figures import run_words
from pulsetrain_server.report.strips import SPAN_S, Strip
from pulsetrain_server.report.study import Study
from pulsetrain_server.report.wording import NAMES, detail

MOST_MOMENTS = 20  # symptoms with a strip; and bookmarks likewise
_OF_A_KIND = {"vf": 3, "vt": 3, "pause": 3, "no_beats": 2, "af": 2, "svt": 2, "unreadable": 0}  # otherwise 1
MOST_OF_A_KIND = max(_OF_A_KIND.values())
_LEAD_IN_S = 2.0


class Exhibit(NamedTuple):
    title: str
    text: str
    strips: list[tuple[str, Strip]]  # each with its own heading


def rates(study: Study, summary: Summary) -> list[Exhibit]:
    shown = [
        _exhibit(study, name, f"{at.value:.0f} bpm over 10 s", [("", _centred(at.start_s, at.end_s))])
        for name, at in (("Lowest rate", summary.rate_min), ("Highest rate", summary.rate_max))
        if at
    ]
    if summary.rate_mean and (typical := _nearest_rate(study, summary.rate_mean)):
        text = f"{summary.rate_mean:.0f} bpm; a typical stretch, at {typical[0]:.0f} bpm"
        shown.insert(1, _exhibit(study, "Mean rate", text, [("", _centred(*typical[1:]))]))
    return shown


def episodes(study: Study, summary: Summary, ranked: list[TimedEpisode]) -> list[Exhibit]:
    """The worst few of every kind, so that a thousand of one kind hide no other."""
    shown, taken = [], Counter[str]()
    for episode in ranked:
        taken[episode.kind] += 1
        if taken[episode.kind] <= _OF_A_KIND.get(episode.kind, 1):
            text = detail(episode) + "; confirmed by a clinician" * (episode in study.review.verdicts)
            shown.append(_exhibit(study, NAMES[episode.kind], text, _parts(study, episode)))
    runs = {summary.fastest_run: "Fastest V run", summary.longest_run: "Longest V run"}
    drawn = [episode for episode in ranked if episode.kind == "vt"][: _OF_A_KIND["vt"]]
    for run, title in runs.items():
        if run and not any(e.start_s <= run.end_s and e.end_s >= run.start_s for e in drawn):
            shown.append(_exhibit(study, title, run_words(study, run), [("", run.start_s - _LEAD_IN_S)]))
    return shown


def symptoms(study: Study) -> list[Exhibit]:
    """A press follows what was felt, so most of the strip lies before it. Those near an episode are drawn first."""
    chosen = sorted(study.symptoms or (), key=lambda at_s: not around(study, at_s))[:MOST_MOMENTS]
    starts = {at_s: [("", at_s - 1.5 * SPAN_S), ("continued", at_s - SPAN_S / 2)] for at_s in sorted(chosen)}
    return [_exhibit(study, "Symptom", f"pressed at {study.times.moment(at_s)}", starts[at_s]) for at_s in starts]


def bookmarks(study: Study) -> list[Exhibit]:
    return [
        _exhibit(study, "Bookmark", f"{note.text} ({note.author})", [("", note.at_s - SPAN_S / 2)])
        for note in study.review.bookmarks[:MOST_MOMENTS]
    ]


def around(study: Study, at_s: float) -> list[str]:
    """The names of the episodes from a minute before a moment to half a minute after it, the worst first."""
    return list(dict.fromkeys(NAMES[e.kind] for e in study.episodes_between(at_s - 60, at_s + 30)))


def _parts(study: Study, episode: TimedEpisode) -> list[tuple[str, float]]:
    if episode.kind in ("rate_high", "rate_low"):
        inside = slice(*np.searchsorted(study.found.times, [episode.start_s - 0.01, episode.end_s + 0.01]))
        part = replace(study.found, times=study.found.times[inside], beats=study.found.beats[inside], episodes=[])
        summary = summarize(replace(part, recorded=np.zeros((0, 2))))
        if extreme := summary.rate_max if episode.kind == "rate_high" else summary.rate_min:
            return [("at its extreme", _centred(extreme.start_s, extreme.end_s))]
    if episode.end_s - episode.start_s <= SPAN_S - 2:
        return [("", _centred(episode.start_s, episode.end_s))]
    onset, offset = episode.start_s - _LEAD_IN_S, episode.end_s + _LEAD_IN_S - SPAN_S
    return [("onset", onset), ("continued", onset + SPAN_S) if offset <= onset + SPAN_S else ("end", offset)]


def _centred(start_s: float, end_s: float) -> float:
    return (start_s + end_s - SPAN_S) / 2


def _nearest_rate(study: Study, bpm: float) -> tuple[float, float, float] | None:
    """The rate, start and end of about ten seconds of true intervals, with as few ectopic beats as may be."""
    times, count = study.found.times, max(round(bpm * RATE_SPAN_S / 60), 2)
    breaks = np.cumsum(~study.found.beats["follows"])
    firsts = np.flatnonzero(breaks[count:] == breaks[:-count])
    if not len(firsts):
        return None
    found = 60 * count / (times[firsts + count] - times[firsts])
    ectopic = np.cumsum(np.isin(study.found.beats["label"], (VENTRICULAR, SUPRAVENTRICULAR)))
    best = (abs(found - bpm) + 0.5 * (ectopic[firsts + count] - ectopic[firsts])).argmin()
    return float(found[best]), float(times[firsts[best]]), float(times[firsts[best] + count])


def _exhibit(study: Study, title: str, text: str, parts: list[tuple[str, float]]) -> Exhibit:
    """A strip stays within the study, and one that would then repeat the one before is left out."""
    within: dict[float, str] = {}
    for name, start_s in parts:
        within.setdefault(max(min(start_s, study.end_s - SPAN_S), study.start_s), name)
    headings = [f"{name}, " * bool(name) + f"from {study.times.moment(start_s)}" for start_s, name in within.items()]
    return Exhibit(title, text, list(zip(headings, strips.draw(study, list(within)), strict=True)))
