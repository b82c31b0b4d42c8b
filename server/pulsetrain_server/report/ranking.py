"""Which episode is the worse."""

import heapq
from collections import defaultdict
from collections.abc import Iterable

from pulsetrain_reconstructor.rhythm.episodes import KINDS
from pulsetrain_reconstructor.rhythm.findings import TimedEpisode

_ASYSTOLE_S = 10
_GRAVITY: dict[str, float] = {kind: rank for rank, kind in enumerate(KINDS)}


def worst_first(episodes: Iterable[TimedEpisode], most: int | None = None) -> list[TimedEpisode]:
    return sorted(episodes, key=_rank) if most is None else heapq.nsmallest(most, episodes, key=_rank)


def worst_of_each_kind(episodes: Iterable[TimedEpisode], most: int) -> list[TimedEpisode]:
    kinds = defaultdict(list)
    for episode in episodes:
        kinds[episode.kind].append(episode)
    return worst_first(episode for alike in kinds.values() for episode in worst_first(alike, most))


def _rank(episode: TimedEpisode) -> tuple[float, ...]:
    """By kind; then a run by its beats and its rate, a rate by its extreme, and the rest by length."""
    kind, start_s, end_s, value, beats = episode
    gravity = _GRAVITY["vf"] + 0.5 if kind == "pause" and value >= _ASYSTOLE_S else _GRAVITY[kind]
    milder = value if kind in ("rate_low", "couplet") else -value
    return gravity, -beats, milder, start_s - end_s, start_s
