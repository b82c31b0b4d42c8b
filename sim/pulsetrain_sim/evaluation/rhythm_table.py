"""The rhythm scores as a table, by database, on the original signal and through the codec."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from pulsetrain_reconstructor.rhythm.weights import LEARNED_FROM
from pulsetrain_sim.evaluation.rhythm import patient_of, rhythm_figures

# A row's title, the count that must not be zero, and its figures.
_ROWS = (
    ("V beats, Se / +P", "v_labelled", ("v_sensitivity", "v_predictivity")),
    ("S beats, Se / +P", "s_labelled", ("s_sensitivity", "s_predictivity")),
    ("paced beats, Se / +P", "paced_labelled", ("paced_sensitivity", "paced_predictivity")),
    ("VT runs, Se / +P", "vt_labelled", ("vt_sensitivity", "vt_predictivity")),
    ("AF by time, Se / +P", "af_labelled", ("af_sensitivity", "af_predictivity")),
    ("AF specificity", None, ("af_specificity",)),
    ("VF told in 10 s / 15 s", "vf_labelled", ("vf_in_10_s", "vf_in_15_s")),
    ("false vf, episodes", None, ("vf_false",)),
    ("unreadable, of the time", None, ("unreadable",)),
)


class RhythmScore(NamedTuple):
    database: str
    record: str
    original: Counter[str]
    codec: Counter[str] | None  # None for beat times with no signal


def by_database(scores: Iterable[RhythmScore]) -> dict[str, dict[str, Any]]:
    groups = defaultdict(list)
    for score in scores:
        groups[score.database].append(score)
    return {
        database: {
            "records": len(group),
            "learned_from": sum(patient_of(score.record) in LEARNED_FROM.split() for score in group),
            "original": _pooled(score.original for score in group),
            "codec": _pooled(score.codec for score in group),
        }
        for database, group in groups.items()
    }


def table(databases: dict[str, dict[str, Any]]) -> list[list[str]]:
    rows = [["% unless it says otherwise", "labelled", "original", "through the codec"]]
    for database, sides in databases.items():
        for title, count, names in _ROWS:
            original = sides["original"]
            if original[count] if count else original[names[0]] is not None:
                labelled = f"{original[count]:,}{' s' * (count == 'af_labelled')}" if count else ""
                cells = (" / ".join(_cell(sides[side][name]) for name in names) for side in ("original", "codec"))
                rows.append([f"{database}: {title}", labelled, *cells])
    return rows


def _pooled(counts: Iterable[Counter[str] | None]) -> dict[str, float | None]:
    total: Counter[str] = Counter()
    for each in counts:
        total.update(each)
    return rhythm_figures(total)


def _cell(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.2f}"
