"""When a stream's dictionary should be learned again."""

from typing import TypedDict

from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.bodies import TRAINING_S

_SHORTEST_WAIT_S = 300
_LONGEST_WAIT_S = 2400
_URGENT_WAIT_S = 60
_RECENT_S = 45  # how far back the recent and the usual bit rate remember
_USUAL_S = 600
_RISE = 1.5
_REVIEW_S = 180


class DriftState(TypedDict, total=False):
    """Empty until the first message."""

    boot: int
    end: int  # the sample after the newest
    trained: int  # `end` when training was last due
    wait: int  # seconds from then to the next review
    recent: float  # bytes a sample
    usual: float
    dictionary: int


def training_due(state: DriftState, message: wire.Message, signal: wire.SignalFormat) -> tuple[int, int] | None:
    """The (first, count) to train on now, if any. Call it for each SIGNAL; `state` starts empty and stays JSON.

    Training is due when the node ends its lossless minutes, soon after the bit rate jumps, and otherwise at
    intervals that double for as long as the dictionary in use stays the best.
    """
    fs = signal.rate_mhz / 1000
    end = message.first + message.count
    if message.boot > state.get("boot", -1):
        state.update({"boot": message.boot, "end": 0, "trained": message.first})
        _start_with(state, message.dictionary)
    if wire.ends_training(message) and (
        (message.boot == state["boot"] and end > state["end"]) or not state["dictionary"]
    ):
        if message.boot == state["boot"]:
            state["end"], state["trained"] = max(end, state["end"]), max(end, state["trained"])
            state["wait"] = _SHORTEST_WAIT_S
        return _last(end, TRAINING_S * fs)
    if message.boot < state["boot"] or end <= state["end"]:
        return None  # a backlog says nothing of the signal as it is now
    state["end"] = end
    if message.flags & wire.TRAINING or message.quality == wire.LOSSLESS:
        return None
    if message.dictionary != state["dictionary"]:
        _start_with(state, message.dictionary)
    if not message.flags & wire.LIVE:  # short messages cost more for reasons of their own
        _follow_rate(state, len(message.body) / message.count, message.count / fs)

    waited_s = (end - state["trained"]) / fs
    urgent_wait_s = _URGENT_WAIT_S * state["wait"] / _SHORTEST_WAIT_S
    risen = state["recent"] > _RISE * state["usual"] and waited_s >= _URGENT_WAIT_S
    if not (risen or waited_s >= (state["wait"] if message.dictionary else urgent_wait_s)):
        return None
    wait_s = state["wait"] if risen else min(_LONGEST_WAIT_S, 2 * state["wait"])
    state.update({"trained": end, "wait": wait_s, "usual": state["recent"]})
    return _last(end, (TRAINING_S if risen else _REVIEW_S) * fs)


def _start_with(state: DriftState, dictionary: int) -> None:
    state.update({"wait": _SHORTEST_WAIT_S, "recent": 0, "usual": 0, "dictionary": dictionary})


def _follow_rate(state: DriftState, rate: float, seconds: float) -> None:
    def moved(mean: float, memory_s: int) -> float:
        return mean + (rate - mean) * (seconds / (seconds + memory_s) if mean else 1)

    state["recent"], state["usual"] = moved(state["recent"], _RECENT_S), moved(state["usual"], _USUAL_S)


def _last(end: int, samples: float) -> tuple[int, int]:
    count = min(end, round(samples))
    return end - count, count
