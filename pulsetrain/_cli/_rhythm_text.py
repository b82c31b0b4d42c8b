"""A rhythm summary as text."""

from collections.abc import Iterator

from pulsetrain_reconstructor.rhythm.episodes import DEFAULT_LIMITS
from pulsetrain_reconstructor.rhythm.findings import TimedEpisode
from pulsetrain_reconstructor.rhythm.summary import BeatRun, Summary
from pulsetrain_server.report.ranking import worst_first
from pulsetrain_server.report.wording import NAMES, detail, elapsed, length

_NAMES = NAMES | {
    "pause": f"Pause of {DEFAULT_LIMITS.pause_s:g} s or more",
    "rate_low": f"Rate under {DEFAULT_LIMITS.low_bpm:g}",
    "rate_high": f"Rate over {DEFAULT_LIMITS.high_bpm:g}",
}


def describe(title: str, summary: Summary, episodes: list[TimedEpisode]) -> str:
    lines = [f"{title}: {length(summary.recorded_s)} recorded, {length(summary.analysable_s)} analysable", ""]
    for kind, count in summary.episodes.items():
        if count:
            worst = worst_first(each for each in episodes if each.kind == kind)[0]
            words = f"{'worst ' * (count > 1)}{detail(worst)}, from {elapsed(worst.start_s)}"
            lines.append(f"{_NAMES[kind]:<37}{count:>5}  {words}")
    lines += [""] * any(summary.episodes.values())
    lines += [f"{name:<15}{text}" for name, text in _figures(summary)]
    if len(summary.hours) > 1:
        lines += ["", f"{'from':>9}{'analysable':>14}{'lowest':>8}{'mean':>6}{'highest':>9}{'AF':>14}"]
        for hour in summary.hours:
            low, mean, high = (f"{bpm:.0f}" if bpm else "-" for bpm in (hour.rate_min, hour.rate_mean, hour.rate_max))
            spans = length(hour.analysable_s), length(hour.af_s)
            lines.append(f"{elapsed(hour.start_s):>9}{spans[0]:>14}{low:>8}{mean:>6}{high:>9}{spans[1]:>14}")
    absent = [_NAMES[kind][0].lower() + _NAMES[kind][1:] for kind, count in summary.episodes.items() if count == 0]
    if not summary.analysable_s:
        lines += ["", "Nothing could be analysed."]
    elif absent:
        lines += ["", f"Looked for in {length(summary.analysable_s)}, and not found: {'; '.join(absent)}."]
    return "\n".join(
        [*lines, f"Not looked for: {'; '.join(summary.not_looked_for)}.", "These are aids, not diagnoses."]
    )


def _figures(summary: Summary) -> Iterator[tuple[str, str]]:
    counts = ", ".join(f"{count:,} {label}" for label, count in summary.beats.items() if count)
    yield "Beats", counts or "none counted"
    if summary.rate_mean:
        extremes = [(name, at) for name, at in (("lowest", summary.rate_min), ("highest", summary.rate_max)) if at]
        words = "".join(f", {name} {at.value:.0f} at {elapsed(at.start_s)}" for name, at in extremes)
        yield "Rate", f"mean {summary.rate_mean:.0f} bpm{words}"
    burdens = {"AF": summary.af_burden_percent, "V": summary.v_burden_percent, "S": summary.s_burden_percent}
    if known := [f"{name} {share:.2f}%" for name, share in burdens.items() if share is not None]:
        yield "Burden", ", ".join(known)
    if summary.longest_run and summary.fastest_run:
        yield "V runs", f"longest {_run(summary.longest_run)}; fastest {_run(summary.fastest_run)}"
    if summary.sdnn_ms is not None:
        yield "Variability", f"SDNN {summary.sdnn_ms:.0f} ms, RMSSD {summary.rmssd_ms:.0f} ms"


def _run(run: BeatRun) -> str:
    return f"{run.beats} beats at {run.bpm:.0f} bpm from {elapsed(run.start_s)}"
