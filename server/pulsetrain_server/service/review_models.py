"""What the routes for reviewing a study publish. Times are Unix milliseconds."""

from typing import Literal

from pydantic import BaseModel, Field

from pulsetrain_reconstructor.rhythm.episodes import Kind
from pulsetrain_reconstructor.rhythm.summary import Summary
from pulsetrain_server.service.models import Episode, Label, NoticeKind, Priority, Verdict


class RateLimits(BaseModel):
    until_ms: int | None = Field(description="null for the present ones; each begins where the one before ends")
    rate_low: float
    rate_high: float


class EpisodePage(BaseModel):
    total: int
    items: list[Episode]
    summary: Summary = Field(description="of the whole study; its times are Unix seconds")
    waiting_s: float = Field(description="of ECG that is stored but not yet analysed")


class Example(BaseModel):
    ms: float
    fs: float
    uv: list[int | None] = Field(description="from 0.3 s before the beat to 0.5 s after it; null in a gap")


class Group(BaseModel):
    """The beats of one shape that have one label."""

    group: int
    label: Label
    beats: int
    examples: list[Example] = Field(description="spread evenly over its beats")


class Ungrouped(BaseModel):
    label: Label
    groups: int
    beats: int


class Groups(BaseModel):
    until_ms: int = Field(description="the end of the ECG that was looked at")
    items: list[Group]
    rest: list[Ungrouped] = Field(description="the smaller groups, gathered by label")


class Signed(BaseModel):
    id: int
    account: str
    made_ms: int


class Correction(Signed):
    start_ms: float
    end_ms: float
    found: Label | Kind = Field(description="the beats' label until then, or the episode's kind")
    verdict: Label | Verdict
    beats: int = Field(description="how many were relabelled; 0 for an episode")


class CorrectionPage(BaseModel):
    total: int
    items: list[Correction]


class Bookmark(Signed):
    ms: float
    note: str


class NoticeMark(BaseModel):
    """The start of one episode of a notice."""

    ms: float
    kind: NoticeKind
    priority: Priority


class Marks(BaseModel):
    symptoms_ms: list[float] = Field(description="when the wearer pressed the node's button")
    bookmarks: list[Bookmark]
    notices: list[NoticeMark] = Field(description="empty unless a range of at most an hour is asked for")


class Conclusion(Signed):
    text: str


Direction = Literal["next", "previous"]
