"""What the user asked of a reader, and the notices that the reader owes them."""

import math
from dataclasses import dataclass, field

from pulsetrain_errors import InputError

MAX_RATE_HZ = 1e6


class UnknownRateError(InputError):
    """Neither the file nor the request gives a sampling rate."""


@dataclass
class Request:
    channel: str | int | None = None
    fs: float | None = None
    unit: str | None = None
    gain: float | None = None
    minutes: float | None = None
    unitless: bool = False
    notices: list[str] = field(default_factory=list)
    had_choice: str = ""  # a list of the channels, if the reader chose among them
    channels_tried: int = 0  # how many of the likely channels to pass over, as they proved empty
    spare_channels: list[int] = field(default_factory=list)  # the likely ones after the one that was chosen

    def __post_init__(self) -> None:
        for flag, value in (("--fs", self.fs), ("--gain", self.gain), ("--minutes", self.minutes)):
            if value is not None and not (math.isfinite(value) and value > 0):
                raise InputError(f"{flag} must be a number above zero, not {value:g}")
        if self.unit is not None and self.gain is not None:
            raise InputError("give --unit for voltages or --gain for ADC counts, not both")

    def notice(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)

    def rate(self, stated: float | None) -> float:
        """The rate to use, given the one that the file states."""
        fs = self.fs or stated
        if fs is None:
            raise UnknownRateError("the file does not give its sampling rate; pass --fs HZ")
        if not 0 < fs <= MAX_RATE_HZ:
            raise InputError(f"a sampling rate of {fs:g} Hz cannot be right; pass --fs HZ")
        if stated and math.isfinite(stated) and not math.isclose(fs, stated, rel_tol=1e-6):
            self.notice(f"the file says {stated:g} Hz; taking its samples to be at {fs:g} Hz as asked")
        return float(fs)

    def length(self, available: int, fs: float) -> int:
        """How many samples to read."""
        if self.minutes is None:
            return available
        return max(1, round(min(available, self.minutes * 60 * fs))) if available else 0
