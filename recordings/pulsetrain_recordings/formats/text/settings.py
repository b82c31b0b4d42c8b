"""Lines above a table that give its rate, unit, lead or start, in a language that we know or in any other."""

import re
from datetime import datetime
from typing import NamedTuple

from pulsetrain_recordings.formats import rates
from pulsetrain_recordings.formats.channels import is_ecg, is_not_the_heart, is_other
from pulsetrain_recordings.formats.text import cells
from pulsetrain_recordings.formats.units import PER_MV, is_other_unit, known_unit, time_unit

_KEYS = {
    "period": r"(sampl\w*[ _]*)?(interval|period)|dt|delta[ _]?[tx]|abtastintervall",
    "rate": r"sampl\w*[ _]*(rate|freq\w*)|samples per second|fs|sfreq|srate|rate|freq(uency)?"
    r"|(mess|abtast)(rate|frequenz)|samplefrequentie"
    r"|fr[ée\W]+quence d.+chantillonnage|frecuencia de muest\w+|frequenza di campionamento",
    "unit": r"units?|unit ?name|y_unit_label|einheit|unit[éà]|unidade?|eenheid",
    "lead": r"lead|ableitung|d[ée]rivation|derivaci[óo]n|derivazione|afleiding|channel",
    "names": r"labels?|channel ?(titles?|names?)|columns",
    "start": r"recorded date|aufzeichnungsdatum|aufnahmedatum|start([ _]?time)?|date d.enregistrement",
}
_SETTING = re.compile(
    r'[#%/\s"]*+(?:(?P<owner>[^\W_]+)[ _.])??(?:'
    + "|".join(f"(?P<{key}>{words})" for key, words in _KEYS.items())
    + r')(?:[ _]*[(\[]?(?:in )?(?P<per>k?hz|[mu]?s|sps)[)\]]?)?["\s]*[,;:=|\t ][\s",;:=|>+]*+(?P<value>.*)',
    re.IGNORECASE,
)
_VAGUE = re.compile(r"(?i)rate|freq\w*|interval|period")  # may be a heart's or a filter's
_PER_SAMPLE = re.compile(rf"({rates.NUMBER} *\w+) ?/ ?sample", re.IGNORECASE)
_SAYS_SAMPLING = re.compile(r"(?i)sampl|abtast|\bfs\b|@|(recorded|e[ck]g) at")
_SAYS_FILTER = re.compile(r"(?i)filt|notch|pass|mains|band|cut|power|netz|[lh]pf?\b|фильтр")
_ROMAN_LEAD = re.compile(r"(?<![A-Za-z])I{1,3}(?![A-Za-z])")
_LIKELY_WATCH_HZ = (100, 2100)
_LONGEST_LINE = 400


class Settings(NamedTuple):
    fs: float | None
    unclear_rate: str  # the lines that give a rate, if they do not settle it
    units: list[str]  # one for the file, or one a channel
    column_units: dict[str, str]  # as in "EMG unit: V", by the column's name in lower case
    names: list[str]
    lead: str | None
    start: datetime | None
    notices: list[str]


def is_setting(line: str) -> bool:
    return setting(line) is not None


def setting(line: str) -> tuple[str, re.Match[str]] | None:
    if len(line) > _LONGEST_LINE or not (match := _SETTING.fullmatch(cells.tidy(line))):
        return None
    key, value = next(key for key in _KEYS if match[key]), _value(match)
    if match["owner"] and (key not in ("rate", "period", "unit") or _SAYS_FILTER.search(match["owner"])):
        return None
    named = re.search(r"[:=]", line)
    sound = {
        "period": re.match(r"[\d.]", value),
        "rate": re.match(r"[\d.]", value),
        "unit": any(known_unit(item) or is_other_unit(item) for item in _items(value)),
        "lead": re.search(r"[,;:=|\t]|\s\w+\s", line) and not re.search(r"[,;|\t(\[]|^\d", value),
        "names": named and value,
        "start": cells.is_moment(value),
    }
    return (key, match) if sound[key] else None


def foreign_unit(line: str) -> str | None:
    """The unit in a line such as `Enhet,µV`. Only a rate above it tells that from the names of two columns."""
    items = _items(cells.tidy(line[:_LONGEST_LINE]))
    return items[1] if len(items) == 2 and known_unit(items[1]) in PER_MV and not time_unit(items[0]) else None


def foreign_rates(lines: list[str]) -> list[float]:
    """Rates in lines of a key and a value, whatever the key's language."""
    found = []
    for line in lines:
        if match := re.fullmatch(r'([^\d,;\t:=]+)[,;\t:=]["\s]*(\d.*)', cells.tidy(line[:_LONGEST_LINE])):
            spelled = re.fullmatch(rf'({rates.NUMBER}) ?[^\W\d][^\d,;]*[\s",;]*', match[2])
            found += [(rates.frequencies(match[2]), spelled and rates.stated_rate(spelled[1], ""))] * (
                not _SAYS_FILTER.search(line)
            )
    in_hertz = [each[0] for each, _ in found if len(each) == 1]
    in_other_words = [rate for _, rate in found] if foreign_unit(lines[-1]) else []
    return [rate for rate in in_hertz or in_other_words if rate and _LIKELY_WATCH_HZ[0] <= rate <= _LIKELY_WATCH_HZ[1]]


def read_settings(lines: list[str], one_column: bool) -> Settings:
    columns = {item.lower() for item in _items(lines[-1])} if lines else set()
    if any(map(is_ecg, columns)):
        lines = [line for line in lines if not _is_anothers_rate(line)]
    found = [each for line in lines if (each := setting(line))]
    owned = [match for key, match in found if key == "unit" and (match["owner"] or "?").lower() in columns]

    def values(*keys: str) -> list[re.Match[str]]:
        """Those that are said of the ECG, or else those that are not said of something else."""
        matches = [match for key, match in found if key in keys and match not in owned]
        matches = [match for match in matches if not is_other(match["owner"] or "")]
        return [match for match in matches if is_ecg(match["owner"] or "")] or matches

    fs, unclear_rate, notices = _settle_rate(values("rate", "period"), lines)
    units = [item for match in values("unit") for item in _items(_value(match))]
    leads = [_value(match) for match in values("lead")]
    lead = re.sub(r"(?i)^(lead|ableitung) ", "", leads[-1]) if len(set(leads)) == 1 else None
    starts = [cells.moment(_value(match)) for match in values("start")]
    if one_column and fs and not units and (unit := foreign_unit(lines[-1])):  # a watch's export
        units = [unit]
        roman = _ROMAN_LEAD.findall(lines[-2].replace("Ⅰ", "I")) if len(lines) > 1 else []
        lead = lead or (roman[-1] if roman else "ECG")
        starts = starts or [moment for line in lines if (moment := cells.moment(_items(line)[-1]))]
    names = [item for match in values("names") for item in _items(_value(match))] or leads * (len(leads) > 1)
    column_units = {match["owner"].lower(): _value(match) for match in owned}
    start = starts[0] if len(starts) == 1 else None
    return Settings(fs, unclear_rate, units, column_units, names, lead, start, notices)


def _is_anothers_rate(line: str) -> bool:
    key, match = setting(line) or ("", None)
    return bool(match and key in ("rate", "period") and is_not_the_heart(match["owner"] or ""))


def _settle_rate(stated: list[re.Match[str]], lines: list[str]) -> tuple[float | None, str, list[str]]:
    """The rate, or else the lines that leave it unclear; and any notice."""
    plain = [match for match in stated if not _VAGUE.fullmatch(match["rate"] or match["period"])]
    if found := {_rate(match) for match in plain} or _in_titles(lines):
        fs = found.pop() if len(found) == 1 else None
        return fs, "" if fs else " and ".join(repr(match.string[:60]) for match in plain[:2]), []
    vague = {rate for match in stated if (rate := _rate(match)) and rate >= _LIKELY_WATCH_HZ[0]}
    if len(guesses := vague or set(foreign_rates(lines or [""]))) == 1:
        return (fs := guesses.pop()), "", [f"taking the {fs:g} Hz above the samples for their rate"]
    return None, "", []


def _value(match: re.Match[str]) -> str:
    return match["value"].rstrip(' \t",;|')


def _items(value: str) -> list[str]:
    return [item.strip(" \"'[]") for item in re.split(r"[,;|\t:]", value.strip(",;|\t"))]


def _rate(match: re.Match[str]) -> float | None:
    return (rates.stated_rate if match["rate"] else rates.stated_period)(_value(match), match["per"] or "")


def _in_titles(lines: list[str]) -> set[float | None]:
    """A frequency in free text is the rate only if the text says so: it may be a filter's."""
    found = set()
    for line in (line[:_LONGEST_LINE] for line in lines):
        if match := _PER_SAMPLE.search(line):
            found.add(rates.stated_period(match[1], ""))
        for phrase in re.split(r"[,;] ", line):
            if (
                _SAYS_SAMPLING.search(phrase)
                and len(hertz := rates.frequencies(phrase)) == 1
                and not is_other(phrase.lower().replace("rate", ""))
            ):
                found.add(hertz[0])
    return found
