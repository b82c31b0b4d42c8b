"""Sampling rates as they are written, and as they are meant."""

import math
import re

from pulsetrain_recordings.formats.units import time_unit

ECG_HZ = (50.0, 16_000.0)  # outside these, a rate is remarked upon
NUMBER = r"(?:\d{1,3}(?:[ '_,.]\d{3})+(?:[.,]\d+)?(?!\d)|\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?"
HERTZ = (
    r"(?:hz|her[tczs]\w*|гц|герц\w*|херц\w*|赫兹|赫茲|赫|ヘルツ|헤르츠|هرتز|הרץ|हर्ट्ज़?|เฮิรตซ์"
    r"|s?a?ps|(?:samples?|sa?|1) ?(?:/|per) ?s(?:ec(?:ond)?)?)(?![a-z])"
)
_FREQUENCY = re.compile(rf"(?<![\d.^])({NUMBER})[\s\"',;|(\[]*(k|kilo|к)?{HERTZ}", re.IGNORECASE)
_QUANTITY = re.compile(rf"({NUMBER})[\s\"',;|(\[]*([^\W\d]*)", re.IGNORECASE)
_GOES_ON = re.compile(r"\s*[x×*·^/_]\s*\d|,? +\d{3}\b")  # as 3.6 x 10^2 and 1/0.004 do after their first number


def frequencies(text: str) -> list[float | None]:
    """Every number that is followed by a word for hertz."""
    return [_hertz(number, bool(kilo)) for number, kilo in _FREQUENCY.findall(text)]


def stated_rate(value: str, key_unit: str) -> float | None:
    """The rate in what follows a key such as "fs". Its unit may have come with the key."""
    if not (match := _QUANTITY.match(value)) or _GOES_ON.match(value, match.end(1)):
        return None
    return _hertz(match[1], bool(re.match(r"(?i)k(hz|s|ilo|$)|кгц", match[2] or key_unit)))


def stated_period(value: str, key_unit: str) -> float | None:
    """The rate, from what follows a key such as "interval"."""
    if (match := _QUANTITY.match(value)) and (unit := time_unit(match[2] or key_unit)):
        return of_period(_decimal(match[1]) * unit)
    return None


def of_period(seconds: float) -> float | None:
    """A period that was cut to some digits, such as 2.778 ms, gives the whole rate that it was cut from."""
    if not 1e-9 < seconds < 1e9:
        return None
    digits = f"{seconds:.11e}".partition("e")[0].replace(".", "").rstrip("0")
    return simplest(1 / seconds, 0.51 / int(digits) if len(digits) > 2 else 1e-9)


def simplest(fs: float, doubt: float) -> float:
    """The plainest rate that is within a share `doubt` of `fs`."""
    usual = sorted((round(fs / step) * step for step in (10, 25, 32)), key=lambda rate: abs(rate - fs))
    candidates = [usual[0], *(round(fs, digits) for digits in range(7))]
    return float(next((rate for rate in candidates if abs(rate - fs) <= doubt * fs), fs))


def _hertz(number: str, kilo: bool) -> float | None:
    """1,024 is a thousand and 513,625 is not, since an ECG has no other rate. 12,500 could be either."""
    if not kilo and re.fullmatch(r"[1-9]\d?[.,]\d{3}", number):
        value = _decimal(number)
        return round(1000 * value) if value <= 10 else value if value >= ECG_HZ[0] else None
    return round(_decimal(number) * (1000 if kilo else 1), 9)


def _decimal(number: str) -> float:
    *groups, last = re.split(r"[.,]", re.sub(r"[ '_]", "", number))
    marks = re.findall(r"[.,]", number)
    value = float("".join(groups) + "." * (bool(marks) and marks.count(marks[-1]) == 1) + last)
    return value if math.isfinite(value) else 0.0
