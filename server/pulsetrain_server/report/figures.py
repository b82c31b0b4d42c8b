"""The report's tables. What could not be looked for is said, and is never shown as none."""

from collections import Counter
from typing import NamedTuple

from pulsetrain_reconstructor.rhythm.atrial import SHORTEST_S
from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS
from pulsetrain_reconstructor.rhythm.findings import TimedEpisode
from pulsetrain_reconstructor.rhythm.runs import FAST_S
from pulsetrain_reconstructor.rhythm.summary import BeatRun, Summary, steps
from pulsetrain_server.report.study import Study
from pulsetrain_server.report.wording import NAMES, detail, length, share

UNKNOWN = "not known"
_RULES = {
    "vt": f"3 or more V beats, over {60 / FAST_S:.0f} bpm",
    "svt": f"3 or more S beats, over {60 / FAST_S:.0f} bpm",
    "pause": f"{DEFAULT_LIMITS.pause_s:g} s or more",
    "af": f"{SHORTEST_S} s or more",
}
_NEEDS_S = {"af": SHORTEST_S, "rate_low": 10, "rate_high": 10}


class Finding(NamedTuple):
    name: str
    rule: str
    episodes: int | None
    worst: str  # or why there is none
    reviewed: str


def overview(study: Study, summary: Summary) -> list[tuple[str, str, str]]:
    """Each figure's name, its value, and what qualifies it."""
    whole_s, times = study.end_s - study.start_s, study.times
    lost = {
        "not recorded": whole_s - summary.recorded_s - study.waiting_s,
        "unreadable": summary.recorded_s - summary.analysable_s,
        "not yet analysed": study.waiting_s,
    }
    losses = "".join(f"; {length(seconds)} {why}" for why, seconds in lost.items() if seconds >= 0.5)
    rows = [
        ("Analysable", length(summary.analysable_s), f"of {length(whole_s)}{losses}"),
        ("Mean rate", f"{summary.rate_mean:.0f} bpm" if summary.rate_mean else UNKNOWN, _beats(summary)),
    ]
    for name, at in (("Lowest rate", summary.rate_min), ("Highest rate", summary.rate_max)):
        rows.append(
            (name, f"{at.value:.0f} bpm", f"over 10 s, {times.moment(at.start_s)}") if at else (name, UNKNOWN, "")
        )
    if summary.af_burden_percent is None or summary.analysable_s < SHORTEST_S:
        rows.append(("AF burden", UNKNOWN, ""))
    else:
        rows.append(
            ("AF burden", share(summary.af_burden_percent), f"{length(summary.af_s)} in {length(summary.analysable_s)}")
        )
    for label, burden in (("V", summary.v_burden_percent), ("S", summary.s_burden_percent)):
        known = (f"{summary.beats[label]:,}", f"{share(burden)} of beats") if burden is not None else (UNKNOWN, "")
        rows.append((f"{label} beats", *known))
    if pause := summary.longest_pause:
        return [*rows, ("Longest pause", length(pause.value), times.moment(pause.start_s))]
    return [*rows, ("Longest pause", "none found" if summary.analysable_s else UNKNOWN, _RULES["pause"])]


def _beats(summary: Summary) -> str:
    others = "".join(f", {summary.beats[label]:,} {label}" for label in ("paced", "unknown") if summary.beats[label])
    return f"{sum(summary.beats.values()):,} beats{others.replace('unknown', 'unclassified')}"


def findings(study: Study, summary: Summary, ranked: list[TimedEpisode]) -> list[Finding]:
    worst = {episode.kind: episode for episode in reversed(ranked)}
    verdicts = Counter((episode.kind, word) for episode, word in study.review.verdicts.items())
    held = [limits for *_, limits in study.limits_in_force()]
    rules = _RULES | {
        "rate_low": f"under {_in_turn([limits.low_bpm for limits in held])} bpm",
        "rate_high": f"over {_in_turn([limits.high_bpm for limits in held])} bpm",
    }
    rows = []
    for kind, count in summary.episodes.items():
        said = [f"{verdicts[kind, word]:,} {word}" for word in ("confirmed", "dismissed") if verdicts[kind, word]]
        if count:
            text = f"{detail(worst[kind])}; {study.times.moment(worst[kind].start_s)}"
        elif count is None:
            text = "Not looked for: it needs the signal"
        elif summary.analysable_s <= _NEEDS_S.get(kind, 0):
            count, text = None, "Not known: too little could be analysed"
        else:
            text = f"None {'left' if said else 'found'} in {length(summary.analysable_s)}"
        rows.append(Finding(NAMES[kind], rules.get(kind, ""), count, text, ", ".join(said)))
    return rows


def _in_turn(values: list[float]) -> str:
    changes = [f"{value:g}" for at, value in enumerate(values) if not at or value != values[at - 1]]
    return ", then ".join(changes) if len(changes) <= 3 else f"{min(values):g} to {max(values):g}"


def run_words(study: Study, run: BeatRun) -> str:
    return f"{run.beats:,} beats, mean {run.bpm:.0f} bpm; {study.times.moment(run.start_s)}"


def days(study: Study) -> list[list[str]]:
    """The day, its analysable time, three rates, its time in AF and the burden, and its V and S beats."""
    rows = []
    for day in steps(study.found, study.times.midnights(study.start_s, study.end_s)):
        rates = [f"{bpm:.0f}" if bpm else "–" for bpm in (day.rate_min, day.rate_mean, day.rate_max)]
        enough = day.af_s or day.analysable_s >= SHORTEST_S
        af = [length(day.af_s), share(100 * day.af_s / day.analysable_s)] if enough else ["–", UNKNOWN]
        ectopic = [
            f"{count:,}" if day.beats and study.found.has_signal else "–" for count in (day.v_beats, day.s_beats)
        ]
        rows.append([study.times.day(day.start_s + 1), length(day.analysable_s), *rates, *af, *ectopic])
    return rows
