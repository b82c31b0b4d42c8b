"""A window's PRD and PRDN without the original, and what to ask the node for when it misses its target."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple, Protocol, TypeVar

from pulsetrain_firmware.codec.budget import FLOOR_UV
from pulsetrain_firmware.protocol.wire import LOSSLESS, MIN_QUALITY

LARGEST_PRD = 10_000.0  # stands for the infinite PRD of a flat line drawn a little off
_STATED_WEIGHT = 600  # in checks: the node's own figure is good to about 6%, and n checks to sqrt(2/n)
_DISBELIEF = 3.7  # standard deviations; a sound window's checks pass this once in 10,000
_LAST_LOSSY_QUALITY = 30


class Summary(NamedTuple):
    """All that scoring needs of a stretch inside one window. Energies and errors are sums, in mV²."""

    first: int
    count: int  # type: ignore[assignment]
    quality: int  # the target that it was coded to; LOSSLESS if it is exact
    mean: float
    energy: float  # about the mean
    error: float  # as the node states it
    checks: int
    misfit: float  # the error as the check measurements find it
    bound_uv: int | None = 0  # on the error of each sample; None in format 1 and in the paper profile


class WindowScore(NamedTuple):
    prd: float
    prdn: float
    rms_uv: float
    exact: bool
    flagged: bool
    bound_uv: int | None  # None if flagged, or if any of it has no bound


class Summarised(Protocol):
    @property
    def summary(self) -> Summary: ...


Item = TypeVar("Item", bound=Summary | Summarised)


def finest(items: Iterable[Item]) -> list[Item]:
    """Those that still supply a sample once finer ones have replaced them, in order of time."""
    ranked = sorted(items, key=lambda item: (_summary(item).quality, _summary(item).first))
    if len(ranked) == 1 and _summary(ranked[0]).count:
        return ranked
    kept: list[Item] = []
    covered: list[tuple[int, int]] = []
    for item in ranked:
        summary = _summary(item)
        if _uncovered(summary, covered):
            kept.append(item)
            _cover(summary, covered)
    return sorted(kept, key=lambda item: _summary(item).first)


def score(summaries: Iterable[Summary]) -> WindowScore:
    """The estimate for one window, over the samples that it has."""
    parts = _disjoint(finest(summaries))
    count = sum(part.count for part in parts)
    mean = sum(part.mean * part.count for part in parts) / count
    energy = sum(part.energy + part.count * (part.mean - mean) ** 2 for part in parts)
    error = _estimate_error(parts)
    target = max(part.quality for part in parts)
    prdn = _percent(error, energy)
    rms_uv = 1000 * math.sqrt(error / count)
    flagged = prdn > target / 10 and rms_uv > FLOOR_UV
    bounds = [part.bound_uv for part in parts if part.bound_uv is not None]
    bound_uv = max(bounds) if len(bounds) == len(parts) and not flagged else None
    return WindowScore(_percent(error, energy + count * mean**2), prdn, rms_uv, target == LOSSLESS, flagged, bound_uv)


def refinement(summaries: Sequence[Summary]) -> list[tuple[int, int, int]]:
    """(first, count, quality) of each run to ask for again: at half the PRDN, and at last exactly."""
    if not summaries or not score(summaries).flagged:
        return []
    lossy = [part for part in finest(summaries) if part.quality != LOSSLESS]
    coarsest = max(part.quality for part in lossy)
    quality = max(MIN_QUALITY, coarsest // 2) if coarsest > 2 * _LAST_LOSSY_QUALITY else LOSSLESS
    runs: list[tuple[int, int]] = []
    for part in lossy:
        _cover(part, runs)
    return [(first, end - first, quality) for first, end in runs]


def _summary(item: Summary | Summarised) -> Summary:
    return item if isinstance(item, Summary) else item.summary


def _touching(summary: Summary, runs: list[tuple[int, int]]) -> slice:
    """Of sorted, separate runs. A node that keeps stalling leaves hundreds in a window."""
    first = bisect_left(runs, summary.first, key=itemgetter(1))
    return slice(first, bisect_right(runs, summary.first + summary.count, key=itemgetter(0)))


def _uncovered(summary: Summary, runs: list[tuple[int, int]]) -> int:
    end = summary.first + summary.count
    overlaps = (min(end, stop) - max(summary.first, start) for start, stop in runs[_touching(summary, runs)])
    return summary.count - sum(overlaps)


def _cover(summary: Summary, runs: list[tuple[int, int]]) -> None:
    near = _touching(summary, runs)
    firsts, ends = zip((summary.first, summary.first + summary.count), *runs[near], strict=True)
    runs[near] = [(min(firsts), max(ends))]


def _disjoint(parts: list[Summary]) -> list[Summary]:
    """Count each sample once. A stretch that is only partly refined keeps its whole error, to be safe."""
    if len(parts) == 1:
        return parts
    shares: list[Summary] = []
    covered: list[tuple[int, int]] = []
    for part in sorted(parts, key=lambda part: -part.quality):
        count = _uncovered(part, covered)
        if count:
            shares.append(part._replace(count=count, energy=part.energy * count / part.count))
            _cover(part, covered)
    return shares


def _estimate_error(parts: list[Summary]) -> float:
    """The stated error weighed with the checks; the checks alone if they rule the statement out."""
    stated = sum(part.error for part in parts)
    misfit = sum(part.misfit for part in parts)
    spread = sum(part.error**2 / part.checks for part in parts if part.checks)
    if not spread:
        return max(stated, misfit)
    checks = stated**2 / spread  # Satterthwaite's degrees of freedom
    ninth = 2 / (9 * checks)
    if misfit > stated * (1 - ninth + _DISBELIEF * math.sqrt(ninth)) ** 3:  # Wilson and Hilferty's χ² bound
        return misfit
    return (_STATED_WEIGHT * stated + checks * misfit) / (_STATED_WEIGHT + checks)


def _percent(error: float, energy: float) -> float:
    if error <= 0:
        return 0.0
    return min(LARGEST_PRD, 100 * math.sqrt(error / energy)) if energy > 0 else LARGEST_PRD
