"""What the service returns and the API publishes. Times are Unix milliseconds."""

from typing import Literal

from pydantic import BaseModel, Field

from pulsetrain_reconstructor.paper.settings import Decoder, Profile, Psi
from pulsetrain_reconstructor.rhythm.episodes import Kind
from pulsetrain_reconstructor.rhythm.summary import Summary

State = Literal["ended", "waiting", "training", "live", "lead-off", "offline", "unwatched"]
NoticeKind = Literal[
    "vf", "vt", "svt", "af", "pause", "no-beats", "rate-high", "rate-low", "unreadable", "lead-off", "silent"
]
Priority = Literal["red", "yellow", "technical"]
Sex = Literal["female", "male", "other"]
Verdict = Literal["confirmed", "dismissed"]


class Score(BaseModel):
    prd: float
    prdn: float
    exact: bool = Field(description="sent losslessly; otherwise PRD and PRDN are estimates")
    flagged: bool = Field(description="it misses its quality target")
    bound_uv: int | None = Field(
        description="no sample is further than this from what the node read; "
        "null if it is flagged, or came in the paper profile or from firmware that keeps no bound"
    )


class Patient(BaseModel):
    id: int
    name: str
    reference: str
    synthetic: bool
    quality: float = Field(description="the PRDN target in per cent; 0 is lossless")
    bound_uv: int = Field(description="the most that any sample should be off; each window says what it has")
    profile: Profile = Field(description="the paper profile keeps no bound on samples")
    paper_ratio: int = Field(description="the nominal ratio in the paper profile")
    paper_dictionary: Psi
    paper_decoder: Decoder
    framing: bool = Field(description="its node sends in the paper profile now")
    rate_low: int
    rate_high: int
    state: State
    node: str | None
    seen_ms: int | None = Field(description="when the last new message arrived")
    lead: str | None
    heart_rate: float | None = Field(description="over the last ten seconds; null unless that is current")
    window: Score | None = Field(description="the newest window; null unless it is current")
    battery_mv: int | None
    batch_s: int = Field(description="the time between batches of a node that saves its battery; otherwise 0")
    resting: bool = Field(description="its node is between batches, so all of this is as of `seen_ms`")
    dictionary: int = Field(description="the number of the newest dictionary; 0 before training")
    open_notices: dict[NoticeKind, int]
    alarms: list["Notice"] = Field(description="the most urgent of each kind that is open or still holds, worst first")


class PatientDetail(Patient):
    birth_date: str | None = Field(description="YYYY-MM-DD")
    sex: Sex | None
    indication: str
    first_ms: float | None = Field(description="where the stored record begins")
    last_ms: float | None
    refinable_from_ms: float | None = Field(description="the oldest moment that the node still holds exactly")


class PatientPage(BaseModel):
    total: int
    items: list[Patient]


class Node(BaseModel):
    id: str
    label: str
    patient_id: int | None
    patient_name: str | None
    wearer_unknown: bool = Field(description="it is recording under nobody, and its ECG is held")
    created_ms: int
    revoked_ms: int | None
    seen_ms: int | None
    battery_mv: int | None
    signal_loss_db: int | None = Field(description="minus the RSSI in dBm")
    free_heap: int | None = Field(description="bytes that MicroPython's heap has free")
    idf_free: int | None = Field(description="bytes that ESP-IDF's heap has free, for Wi-Fi and TLS")
    idf_largest: int | None = Field(description="the largest block of those")


class NodePage(BaseModel):
    total: int
    items: list[Node]


class BrokerLogin(BaseModel):
    host: str
    port: int
    username: str
    password: str = Field(repr=False)
    tls: bool
    ca_pem: str | None


class Enrolment(BaseModel):
    """All that a node needs to connect. Its secrets are handed out this once."""

    id: str
    key: str = Field(repr=False, description="32 bytes, in hexadecimal")
    stream: int
    quality: float
    broker: BrokerLogin


class Run(BaseModel):
    """Samples with none missing between them."""

    source: int = Field(description="runs of one source are on one sample clock")
    start_ms: float
    fs: float = Field(description="corrected for the drift of the node's clock")
    uv: list[int]
    synced: bool = Field(description="false if the node never had the time, so it is estimated from arrival")


class Gap(BaseModel):
    start_ms: float
    end_ms: float
    cause: str


class Window(Score):
    start_ms: float
    end_ms: float


Label = Literal["N", "S", "V", "paced", "unknown"]


class Episode(BaseModel):
    kind: Kind
    start_ms: float
    end_ms: float
    value: float = Field(description="bpm: the extreme for rate_high and rate_low, the mean for vt and svt; else s")
    beats: int = Field(description="of a run, a couplet or bigeminy; otherwise 0")
    verdict: Verdict | None = Field(description="a clinician's; only the route `episodes` lists those dismissed")


class Rhythm(BaseModel):
    episodes: list[Episode]
    summary: Summary = Field(description="its times are Unix seconds")
    waiting_s: float = Field(description="of ECG that is stored but not yet analysed, and so is in none of this")


class Beats(BaseModel):
    times_ms: list[float]
    labels: list[Label]
    groups: list[int] = Field(description="beats of one shape share a number")


class Signal(BaseModel):
    start_ms: float
    end_ms: float = Field(description="no later than the newest sample")
    last_ms: float | None
    runs: list[Run]
    beats_ms: list[float] = Field(description="none in ventricular fibrillation or unreadable signal")
    beat_labels: list[Label] = Field(description="one a beat; unknown until the stretch has been analysed")
    relabelled_ms: list[float] = Field(description="the beats whose label is a clinician's")
    episodes: list[Episode] = Field(description="those that touch the range, whole")
    gaps: list[Gap]
    windows: list[Window]


class TrendPoint(BaseModel):
    """One step of time that has signal. Rates are those of its ten-second windows."""

    start_ms: int
    signal_s: float
    beats: int
    v_beats: int
    s_beats: int
    af_s: float
    analysable_s: float = Field(description="analysed, and not unreadable; the three above are of this alone")
    windows: int
    flagged_windows: int
    rate_min: float | None
    rate_mean: float | None
    rate_max: float | None
    prdn_mean: float
    prdn_max: float
    low_mv: float
    high_mv: float


class NoticeEpisode(BaseModel):
    start_ms: int
    end_ms: int
    value: float | None
    beats: int = Field(description="of a run of VT or SVT")


class Acknowledged(BaseModel):
    acknowledged_ms: int
    acknowledged_by: str
    note: str


class Notice(BaseModel):
    """Episodes of one kind that came close together."""

    id: int
    patient_id: int
    patient_name: str
    kind: NoticeKind
    start_ms: int
    end_ms: int = Field(description="moves on while the condition lasts or repeats")
    value: float | None = Field(
        description="of the worst episode: the extreme bpm for a rate, the mean bpm for VT and SVT, otherwise "
        "seconds; null while a node stays silent"
    )
    raised_ms: int
    acknowledged_ms: int | None = Field(description="null while it is open, which it becomes again if it sounds again")
    acknowledged_by: str | None
    note: str
    priority: Priority = Field(description="of the worst episode")
    holding: Priority | None = Field(description="of the latest, until that is seen to end or monitoring ends")
    course: Literal["ongoing", "unknown", "ended"] = Field(description="unknown: the signal was lost before it ended")
    count: int = Field(description="of its episodes")
    total_s: float = Field(description="their lengths, added up")
    worst: NoticeEpisode
    latest_ms: int = Field(description="when the latest episode began")
    late_ms: int | None = Field(description="how late the server learned of it, if by more than two minutes")
    withdrawn: bool = Field(description="signal that arrived later did not bear it out")
    sounded_ms: int
    again: Literal["worse", "repeat", "holds"] | None = Field(description="why it last sounded again")
    earlier: list[Acknowledged] = Field(description="acknowledgements from before that")


class NoticeDetail(Notice):
    episodes: list[NoticeEpisode]


class Unwatched(BaseModel):
    cause: Literal["worker", "ingest", "backlog"]
    reason: str
    since_ms: int


class Unclaimed(BaseModel):
    count: int
    red: bool = Field(description="some of it would be a red alarm")


class Alarms(BaseModel):
    now_ms: int
    open: dict[Priority, int]
    silenced: dict[Priority, int] = Field(description="acknowledged, and not seen to end")
    foremost: Notice | None
    unwatched: Unwatched | None = Field(description="set while no alarm can be raised")
    held: Unclaimed | None = Field(description="set while there is ECG whose patient is in doubt")
    failing_recipients: int = Field(description="how many recipients' last message failed")
    disk_low: bool = Field(description="a server's disk is nearly full")


class NoticePage(BaseModel):
    total: int
    items: list[Notice]
