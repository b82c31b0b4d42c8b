"""Named arrays, perhaps nested, as a recording: signals, each with the rate, unit, name and times that are its own."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.channels import choose, is_ecg, is_not_the_heart, is_other
from pulsetrain_recordings.formats.rates import of_period, stated_rate
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.timing import TimeScale, is_rising, lay_out
from pulsetrain_recordings.formats.units import conversion, known_unit, time_unit
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import BLOCK, extremes

MAX_UNPACKED_BYTES = 1 << 31
MOST_CHANNELS = 512
MOST_VARIABLES = 20_000
MOST_LEVELS = 16
_FACTS = {
    "rate": r"(fs|sf|sr|s?freq(uency)?|rate|f?sampl[a-z]*_?(rate|freq[a-z]*)|fsample|srate)(_?hz)?",
    "period": r"isi|dt|(sampl[a-z]*_?)?(interval|period)",
    "period unit": r"isi_units?",
    "unit": r"units?",
    "name": r"chan[a-z]*(_?(names?|labels?))?|ch_names|labels?|leads?(_?names?)?|sig_names?|names?|title",
    "time": r"(t|tm|ts|times?|timestamps?)(_?(s|sec|ms|us|ns))?",
}
_ECG_SPAN_MV = (0.05, 60)

Place: TypeAlias = tuple[str, ...]
Variables: TypeAlias = dict[Place, NDArray[Any]]


class _Channel(NamedTuple):
    place: Place
    values: NDArray[Any]
    row: int  # among the `rows` of its matrix
    rows: int


def flatten(value: Any) -> Variables:
    variables = {}
    for place, array in _leaves(value, ()):
        variables[place] = array
        if len(variables) > MOST_VARIABLES:
            raise InputError(f"the file has more than the limit of {MOST_VARIABLES:,} variables")
    return variables


def _leaves(value: Any, place: Place) -> Iterator[tuple[Place, NDArray[Any]]]:
    if len(place) > MOST_LEVELS or value is None:
        return
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and all(isinstance(item, list) and len(item) == 1 for item in value):
        value = [item[0] for item in value]
    if isinstance(value, list) and not all(isinstance(item, str | int | float) or item is None for item in value):
        value = {str(index): item for index, item in enumerate(value)}
    if isinstance(value, dict):
        for name, item in value.items():
            if not name.startswith("__"):
                yield from _leaves(item, (*place, name))
    elif isinstance(value, list) and any(isinstance(item, str) for item in value):
        yield place, np.array([str(item or "")[:100] for item in value[:MOST_CHANNELS]])
    else:
        yield place, np.asarray(value, np.float64 if isinstance(value, list) else None)


def read_variables(variables: Variables, request: Request, *, ours_if_plausible: bool = False) -> Recording:
    facts = _Facts(variables)
    channels, times = facts.channels, None
    names = [facts.name(channel) for channel in channels]
    if channels[0].rows > 1 and facts.find("time", channels[0]) is None:
        unnamed_times = not names[0] and is_rising(channels[0].values[:BLOCK].astype(float))
        if unnamed_times or re.fullmatch(_FACTS["time"], names[0], re.IGNORECASE):
            times, channels, names = channels[0].values, channels[1:], names[1:]
    units = [facts.text("unit", channel) or _unit_in_name(channel) for channel in channels]
    index = choose(names, request, units)
    channel, stated = channels[index], units[index]
    if ours_if_plausible and channel.values.dtype.kind == "f" and not (request.unit or request.gain):
        low, high = extremes(channel.values)
        if high == low or _ECG_SPAN_MV[0] <= high - low <= _ECG_SPAN_MV[1]:
            request.notice("taking the values as mV, as in the .npy files that Pulsetrain writes")
            stated = "mV"
    converted = conversion(stated, request)
    table, scale = channel.values[:, None], None
    times = facts.find("time", channel) if times is None else times
    if times is not None and times.size == len(table) > 1 and times.dtype.kind in "fiu":
        table, scale = np.column_stack([channel.values, np.ravel(times)]).astype(np.float64), TimeScale(None)
        if not np.isfinite(table[:, 1]).all():
            raise InputError("the times hold NaN or infinite values")
    laid = lay_out(table, [], scale, facts.rate(channel), request, converted.divisor)
    return Recording(
        laid.mv,
        laid.fs,
        channel=names[index] or "ECG",
        gain=request.gain or 0,
        unit=converted.unit,
        source_unit=converted.source_unit,
        channels=tuple(names),
    )


def _unit_in_name(channel: _Channel) -> str | None:
    """As in `ecg_mV`. A `_V` may be the lead."""
    match = re.search(r"(?i)[_ (\[]([muµ]v)[)\]]?$", "".join(channel.place[-1:]))
    return match and known_unit(match[1])


class _Facts:
    """Tells signals from what is said about them. What another signal's struct or name holds is not borrowed."""

    def __init__(self, variables: Variables) -> None:
        self._said: dict[str, list[tuple[Place, str, NDArray[Any]]]] = {kind: [] for kind in _FACTS}
        signals = {}
        for place, array in variables.items():
            if fact := _fact(place[-1] if place else "", array):
                self._said[fact[0]].append((place[:-1], fact[1], array))
            elif array.dtype.kind in "fiu" and np.squeeze(array).ndim in (1, 2) and array.size:
                signals[place] = np.squeeze(array)
        self.channels = list(_channels(signals))
        self._scopes = {channel.place[:depth] for channel in self.channels for depth in range(len(channel.place) + 1)}

    def find(self, kind: str, channel: _Channel) -> NDArray[Any] | None:
        """What is said nearest to the channel. A list of one item a channel gives this channel's."""
        words, found = "_".join(channel.place).lower(), []
        for scope, owner, array in self._said[kind]:
            while scope not in self._scopes:  # a struct without signals, such as a header, speaks for its parent
                scope, owner = scope[:-1], owner or scope[-1].lower() * is_not_the_heart(scope[-1])
            if channel.place[: len(scope)] == scope and owner in words:
                found.append((len(scope), len(owner), scope, array))
        if not found:
            return None
        *rank, scope, array = max(found, key=lambda each: each[:2])
        if any(list(each[:2]) == rank and not np.array_equal(each[3], array) for each in found):
            return None
        if kind == "time":
            return array
        fellows = [each for each in self.channels if each.place[: len(scope)] == scope]
        if array.size == channel.rows > 1:
            return array.ravel()[channel.row :][:1]
        if array.size == len(fellows):
            return array.ravel()[[each is channel for each in fellows]]
        return array if array.size == 1 and (kind != "name" or rank[1]) else None

    def text(self, kind: str, channel: _Channel) -> str | None:
        array = self.find(kind, channel)
        return None if array is None else str(array.astype(str).item()).strip()

    def name(self, channel: _Channel) -> str:
        stated, path = self.text("name", channel), ".".join(channel.place)
        own = channel.place[-1] if channel.place else ""
        if stated and (channel.rows > 1 or is_ecg(stated) or not is_ecg(path)):
            return stated
        if channel.rows > 1:
            return f"{path} {channel.row}" if is_ecg(path) else ""
        twins = sum(each.place[-1:] == (own,) for each in self.channels) > 1
        return path if twins or is_other(path) or (is_ecg(path) and not is_ecg(own)) else own

    def rate(self, channel: _Channel) -> float | None:
        rate, period = self.find("rate", channel), self.find("period", channel)
        if rate is not None:
            return float(rate.item()) if rate.dtype.kind in "fiu" else stated_rate(str(rate.item()), "")
        unit = time_unit(self.text("period unit", channel))
        if period is not None and period.dtype.kind in "fiu" and (unit or 0 < period.item() < 0.05):
            return of_period(period.item() * (unit or 1))  # without a unit, only seconds can be this few
        return None


def _fact(name: str, array: NDArray[Any]) -> tuple[str, str] | None:
    """The kind of fact that a variable is, and whose it is if its name says so, as `resp_fs` and `fsEcg` do."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|[ -]", "_", name[:100]).lower()
    for form in ("{}()", "(?P<owner>.+)_(?:{})", "(?:{})_(?P<owner>.+)"):
        for kind, pattern in _FACTS.items():
            numbers = array.dtype.kind in "fiu"
            fits = array.size > 1 and numbers if kind == "time" else array.size <= MOST_CHANNELS
            if kind in ("name", "unit"):
                fits = array.dtype.kind in "US"
            if fits and (match := re.fullmatch(form.format(f"(?:{pattern})"), name)):
                owner = match.groupdict().get("owner", "")
                return kind, "" if owner in ("signal", "data", "adc", "physical", "amplitude", "voltage") else owner
    return None


def _channels(signals: Variables) -> Iterator[_Channel]:
    """Every signal among the longest arrays. In a matrix, time runs along the longer side."""
    if not signals:
        raise InputError("the file holds no samples: it has no row or matrix of real numbers")
    longest, count = max(max(array.shape) for array in signals.values()), 0
    for place, array in signals.items():
        if max(array.shape) >= longest / 10 or (max(array.shape) > MOST_CHANNELS and is_ecg(".".join(place))):
            rows = np.atleast_2d(array if array.shape[0] < array.shape[-1] else array.T)
            count += len(rows)
            if count > MOST_CHANNELS:
                raise InputError(
                    f"with its array of shape {array.shape}, the file has more than {MOST_CHANNELS} channels"
                )
            yield from (_Channel(place, values, row, len(rows)) for row, values in enumerate(rows))
