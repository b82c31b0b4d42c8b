"""Which episodes are alarms, how urgent they are, and which are one alarm. No database and no clock."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pulsetrain_reconstructor.rhythm.episodes import Episode
from pulsetrain_server.store.state import RED, TECHNICAL, YELLOW

LEAD_OFF, SILENT, UNREADABLE = "lead-off", "silent", "unreadable"
TECHNICAL_KINDS = (LEAD_OFF, SILENT, UNREADABLE)
RATE_KINDS = ("rate-high", "rate-low")
NEVER_ALARMS = ("couplet", "bigeminy")

FOLD_S = 600  # a repeat within this of the last is the same notice, and as long after acknowledging it is quiet
REMIND_S = 120  # how long acknowledging silences a red condition that holds
_SHIFT_S = 4 * 3600  # folding starts afresh this often, which bounds the work of adding to a notice

_ASYSTOLE_S = 4
_EXTREME_HIGH_BPM, _EXTREME_LOW_BPM = 180, 30
_LONG_S = 10  # of VT at any rate, or with no beat to be recognised
_RUN_BEATS = 6
_FAST_VT_BPM = 120
_SUSTAINED_S = 30
_FASTER_BPM, _SLOWER_BPM = 20, 5


class Fold(NamedTuple):
    """Episodes of one kind as one notice. Those that overlap are one: a replacement comes before a withdrawal."""

    first: int
    stop: int
    priority: int
    repeats: int
    reds: int
    total_s: float
    worst: Episode
    latest: Episode


def kind_of(episode: Episode) -> str:
    return episode.kind.replace("_", "-")


def is_extreme(kind: str, bpm: float) -> bool:
    return bpm >= _EXTREME_HIGH_BPM if kind == "rate-high" else bpm <= _EXTREME_LOW_BPM


def priority_of(episode: Episode, fs: float) -> int | None:
    """None for what belongs only in the list of episodes, such as a couplet."""
    kind, seconds = kind_of(episode), (episode.last - episode.first) / fs
    match kind:
        case "vf":
            red = True
        case "vt":
            red = seconds >= _LONG_S or (episode.beats >= _RUN_BEATS and episode.value >= _FAST_VT_BPM)
        case "pause":
            red = episode.value >= _ASYSTOLE_S
        case "no-beats":
            red = seconds >= _LONG_S
        case "rate-high" | "rate-low":
            red = is_extreme(kind, episode.value)
        case "af":
            red = False
        case "svt" if episode.beats >= _RUN_BEATS:
            red = False
        case _:
            return TECHNICAL if kind in TECHNICAL_KINDS else None
    return RED if red else YELLOW


def grouped(episodes: Iterable[Episode], fs: float) -> list[list[Episode]]:
    """Episodes of one kind and one boot, a list for each notice. Their order makes no difference."""
    groups: list[list[Episode]] = []
    reached, shift = 0, -1
    for episode in sorted(episodes, key=lambda episode: episode.first):
        its_shift = int(episode.first / fs // _SHIFT_S)
        if not groups or its_shift != shift or episode.first - reached > FOLD_S * fs:
            groups.append([])
            reached, shift = episode.last, its_shift
        groups[-1].append(episode)
        reached = max(reached, episode.last)
    return groups


def fold(group: Sequence[Episode], fs: float) -> Fold:
    """`group` is in order of time."""
    ranked = [(priority_of(episode, fs) or TECHNICAL, episode) for episode in group]
    priority, worst = min(ranked, key=lambda pair: (pair[0], -_severity(pair[1]), -pair[1].value))
    repeats, covered = _cover(group)
    reds, _ = _cover([episode for its_priority, episode in ranked if its_priority == RED])
    latest = max(group, key=lambda episode: (episode.last, episode.lasting))
    return Fold(group[0].first, latest.last, priority, repeats, reds, covered / fs, worst, latest)


def has_worsened(now: Fold, seen_value: float, seen_s: float) -> bool:
    """Within one priority, against the worst value and the total time that were acknowledged."""
    value = now.worst.value
    match kind_of(now.worst):
        case "rate-high" | "svt":
            return value >= seen_value + _FASTER_BPM
        case "vt":
            return value >= seen_value + _FASTER_BPM or seen_s < _SUSTAINED_S <= now.total_s
        case "rate-low":
            return value <= seen_value - _SLOWER_BPM
        case "pause":
            return value >= 2 * seen_value
    return False


def _severity(episode: Episode) -> float:
    kind = kind_of(episode)
    return episode.beats if kind in ("vt", "svt") else -episode.value if kind == "rate-low" else episode.value


def _cover(episodes: Sequence[Episode]) -> tuple[int, int]:
    """How many separate stretches these are, and how many samples they cover."""
    stretches, covered, reached = 0, 0, episodes[0].first if episodes else 0
    for episode in episodes:
        stretches += episode.first >= reached
        covered += max(episode.last - max(episode.first, reached), 0)
        reached = max(reached, episode.last)
    return stretches, covered
