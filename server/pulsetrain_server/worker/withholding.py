"""Held ECG raises no notice under anyone's name. Recipients are told instead that it is there."""

from sqlalchemy import Connection, select

from pulsetrain_reconstructor.rhythm.episodes import Episode
from pulsetrain_server.store import outbox
from pulsetrain_server.store.clock import Clock
from pulsetrain_server.store.rhythm import EPISODE_FIELDS
from pulsetrain_server.store.rows import BootRow, StreamRow
from pulsetrain_server.store.schema import episodes
from pulsetrain_server.store.state import RED
from pulsetrain_server.worker.alarm_rules import RATE_KINDS, kind_of, priority_of

# Every move leaves a moment between the click and the node's hearing of it. That is kept, but calls for nobody.
SHORTEST_S = 10
_STANDING_S = 4  # of an episode that the cut divides; less may rest wholly on the other side's signal


def own_part(boot: BootRow, episode: Episode) -> Episode | None:
    """As much of an episode as is the patient's."""
    if boot.owned is None or boot.kept_from <= episode.first <= episode.last < boot.owned:
        return episode
    first, last = max(episode.first, boot.kept_from), min(episode.last, boot.owned)
    if first >= last:
        return None
    is_rate = kind_of(episode) in (*RATE_KINDS, "vt", "svt")
    value = episode.value if is_rate else (last - first) / Clock.of(boot).fs
    beats = episode.beats * (last - first) // (episode.last - episode.first)
    return episode._replace(first=first, last=last, value=value, beats=beats)


def stands(boot: BootRow, whole: Episode, own: Episode) -> bool:
    return own[:3] == whole[:3] or own.last - own.first >= _STANDING_S * Clock.of(boot).fs


def episodes_between(connection: Connection, boot: BootRow, first: int, stop: int) -> list[Episode]:
    query = select(*EPISODE_FIELDS).filter_by(boot_id=boot.id).where(episodes.c.stop >= first, episodes.c.first < stop)
    return [Episode(*row) for row in connection.execute(query.order_by(episodes.c.first, episodes.c.stop))]


def is_red(boot: BootRow, episode: Episode) -> bool:
    return priority_of(episode, Clock.of(boot).fs) == RED


def tell_of_signal(connection: Connection, before_ms: int, held_ms: int) -> None:
    if before_ms < 1000 * SHORTEST_S <= held_ms:
        outbox.add(connection, outbox.HELD, outbox.HEARS_OF_OUTAGES)


def tell_of_episode(connection: Connection, stream: StreamRow, boot: BootRow, episode: Episode) -> None:
    """Once for a stream."""
    held = episode.last >= boot.held_from and boot.samples - boot.held_from >= SHORTEST_S * Clock.of(boot).fs
    if held and is_red(boot, episode) and not stream.state.get("told_of_red"):
        stream.state["told_of_red"] = True
        outbox.add(connection, outbox.HELD_RED, outbox.HEARS_OF_OUTAGES)
