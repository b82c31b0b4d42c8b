"""What the JSON columns hold. Each starts as {}, and earlier releases wrote it, so any key may be absent."""

from typing import NotRequired, TypedDict

from pulsetrain_reconstructor.learning.drift import DriftState

RED, YELLOW, TECHNICAL = 1, 2, 3  # `notices.priority`


class NodeState(TypedDict, total=False):
    """`nodes.state`"""

    # From its newest messages.
    boot: int
    sequence: int
    stream: int
    quality: int
    bound_uv: int  # 0 unless it was a SIGNAL in format 2
    position: int  # the sample after the newest
    dictionary: int | None  # None until a SIGNAL shows it
    live: bool
    recipe: list[int]  # of its frames; empty in the stream profile, and absent until it shows that it knows both
    signal: str  # SignalFormat.pack() in hexadecimal
    # From its newest STATUS.
    battery_mv: int | None
    signal_loss_db: int | None
    free_heap: int | None
    idf_free: int | None
    idf_largest: int | None
    reported: list[int]  # the boot and sequence of its newest status
    ring_samples: int
    # What it has been told.
    interval_s: int
    told: dict[str, tuple[int, int]]  # by a command's name: the checksum of its body, and when it was sent


class RefinementRequest(TypedDict):
    what: list[int]  # boot, first, count, quality
    asked_ms: int
    tries: int


class Evidence(TypedDict, total=False):
    """What can show that a condition is over. Each place is a boot's number and a sample."""

    signal: list[int]  # the furthest with signal
    beats: list[int]  # the furthest with a heart rate
    awaited: bool  # a notice has not been seen to end


class StreamState(TypedDict, total=False):
    """`streams.state`"""

    evidence: Evidence
    drift: DriftState
    rhythm: object  # the first release's; it is dropped
    requests: list[RefinementRequest]
    retrain: bool
    training_ms: int  # when it was last seen to train, until that gives a dictionary
    paper: tuple[str, int]  # the Ψ and the number of its newest dictionary for the paper profile
    told_of_red: bool  # in its held ECG


class WindowVitals(TypedDict):
    prd: float
    prdn: float
    exact: bool
    flagged: bool
    bound_uv: NotRequired[int | None]


class Vitals(TypedDict, total=False):
    """`streams.vitals`"""

    boot_id: int
    lead: str
    gap: str | None  # its cause, if the newest message gave no samples
    window: WindowVitals | None
    rate: float | None
    training: bool
    batch_s: int  # how long its node's radio rests; 0 if it stays on
