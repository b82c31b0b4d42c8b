"""How episodes, lengths and times are worded, in the report and on the command line."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo

from pulsetrain_reconstructor.rhythm.findings import TimedEpisode

DAY_S = 86_400
NAMES = {
    "vf": "Ventricular fibrillation or flutter",
    "vt": "Ventricular tachycardia",
    "pause": "Pause",
    "no_beats": "No recognisable beats",
    "rate_low": "Low rate",
    "rate_high": "High rate",
    "af": "Atrial fibrillation",
    "svt": "Supraventricular tachycardia",
    "bigeminy": "Ventricular bigeminy",
    "couplet": "Ventricular couplet",
    "unreadable": "Unreadable signal",
}


def detail(episode: TimedEpisode) -> str:
    """A rate's figure is its extreme, and is never said to have lasted the whole time."""
    kind, start_s, end_s, value, beats = episode
    lasted = length(end_s - start_s)
    if kind in ("rate_high", "rate_low"):
        return f"{'peak' if kind == 'rate_high' else 'lowest'} {value:.0f} bpm, in an episode of {lasted}"
    if kind in ("vt", "svt"):
        return f"{beats:,} beats in {lasted}, mean {value:.0f} bpm"
    if kind == "couplet":
        return f"2 beats, {1000 * (end_s - start_s):.0f} ms apart"
    return f"{beats:,} V beats in {lasted}" if kind == "bigeminy" else lasted


def length(seconds: float) -> str:
    if seconds < 60:
        return f"{round(seconds, 1):g} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def elapsed(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{int(seconds % 60):02}"


def share(percent: float) -> str:
    """Something is never rounded to nothing, nor a part to the whole."""
    if 0 < percent < 0.1:
        return "under 0.1%"
    return "over 99.9%" if 99.9 < percent < 100 - 1e-6 else f"{percent:.1f}%"


@dataclass(frozen=True)
class Times:
    """With no zone, the time of day is unknown, and times count from the first sample."""

    zone: tzinfo | None = None
    zone_name: str = ""
    origin_s: float = 0.0  # the Unix time of second 0

    @property
    def note(self) -> str:
        return f"Times in {self.zone_name}" if self.zone else "Times are h:mm:ss from the first sample"

    def clock(self, seconds: float) -> str:
        return f"{self._local(seconds):%H:%M:%S}" if self.zone else elapsed(seconds)

    def day(self, seconds: float) -> str:
        local = self._local(seconds)
        return f"{local.day} {local:%b}" if self.zone else f"Day {int(seconds // DAY_S) + 1}"

    def moment(self, seconds: float) -> str:
        return f"{self.day(seconds)}, {self.clock(seconds)}" if self.zone else self.clock(seconds)

    def full(self, seconds: float) -> str:
        return f"{self.day(seconds)} {self._local(seconds):%Y, %H:%M:%S}" if self.zone else self.clock(seconds)

    def midnights(self, start_s: float, end_s: float) -> list[float]:
        """The start of each day that the range touches, and of the day after."""
        first, last = self._local(start_s).date(), self._local(max(start_s, end_s - 0.001)).date()
        days = (first + timedelta(days=number) for number in range((last - first).days + 2))
        return [datetime.combine(day, time(), self.zone or UTC).timestamp() - self.origin_s for day in days]

    def _local(self, seconds: float) -> datetime:
        return datetime.fromtimestamp(self.origin_s + seconds, self.zone or UTC)
