"""Choosing one channel of a file."""

import re
from collections.abc import Sequence

from pulsetrain_errors import InputError
from pulsetrain_recordings.formats.request import Request
from pulsetrain_recordings.formats.units import PER_MV, is_other_unit, known_unit

_ECG_WORD = re.compile(r"(?<![a-z])(e[ck]g|[ée]le[ck]tro[ck]ardio)|экг|心电|心電|심전도", re.IGNORECASE)
_LEAD = re.compile(
    r"(lead|ableitung|d[ée]rivation)?[ _-]*(ml ?(i{1,3}|[123])|i{1,3}|av[rlf]|v([1-9]r?|[xyz])?"
    r"|mcl[1-6]?|c[cms][1-6]|di{1,3})|lead[ _-]*\d+",
    re.IGNORECASE,
)
# What is recorded beside an ECG or derived from it, and may borrow its name, as "ECG_HR" and "ECG impedance" do.
_OTHER = re.compile(
    r"(?<![a-z])((imped|resp|breath|pleth|accel|gyro|qualit|batt|trigger|marker|annot|artifact|artefact|satur)[a-z]*"
    r"|hrv?|bpm|rri?|ibi|rate|heartrate|status|state|r?peaks?|beats?|time(stamp)?s?|labels?|flags?|index|idx|ids?|seq"
    r"|counter|events?|valid|mask|sqi|snr|rssi|gain|noise|contact|imp|bioz|resistance|rsp|edr|ppg|spo2|temp(erature)?"
    r"|lo|loff|lod|leads?[ _-]?(off|on)|eda|gsr|abp|acc|phase|onsets|offsets)(?![a-z])",
    re.IGNORECASE,
)
_GUIDE_LINE = re.compile(r"(min|max)(imum)?|upper|lower|thresh(old)?", re.IGNORECASE)  # drawn to steady a plotter
_NOT_THE_HEART = re.compile(r"(?<![a-z])e[emo]g", re.IGNORECASE)
_PLAIN_WORD = re.compile(r"lead|ch(an(nel)?)?|raw|filt(ered)?|clean|sig(nal)?|data|values?|chest|[lr][al]|[mu]v", re.I)
_MAX_LISTED = 20


class UnknownChannelError(InputError):
    """The file has no channel of that name or number."""


def is_ecg(name: str) -> bool:
    return bool(_ECG_WORD.search(_words(name)) or _LEAD.fullmatch(name.strip())) and not is_other(name)


def is_other(name: str) -> bool:
    return bool(_OTHER.search(_words(name)) or _GUIDE_LINE.fullmatch(name))


def is_not_the_heart(name: str) -> bool:
    return is_other(name) or bool(_NOT_THE_HEART.search(name))


def _is_qualified(name: str) -> bool:
    """Whether a word that we do not know may make it something else, as in "ECG_Z" or "ECG ref". "V" may be volts."""
    if name.strip().upper() == "V":
        return True
    words = re.findall(r"[^\W\d_]+", _words(name))
    return not _LEAD.fullmatch(name.strip()) and not all(is_ecg(word) or _PLAIN_WORD.fullmatch(word) for word in words)


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name)


def choose(names: Sequence[str], request: Request, units: Sequence[str | None] = ()) -> int:
    """The channel that was asked for by name or number, else the first ECG, else the only one that could be."""
    if not names:
        raise InputError("the file holds no signal")
    listing = ", ".join(f"{index} {name[:60]}".strip() for index, name in enumerate(names[:_MAX_LISTED]))
    listing += ", ..." * (len(names) > _MAX_LISTED)
    if request.channel is None:
        if len(names) == 1:
            return 0
        likely = _likely(names, units or [None] * len(names), request)
        if not likely:
            raise InputError(f"no channel is named as an ECG; choose one with --channel: {listing}")
        chosen, *request.spare_channels = likely[request.channels_tried :]
        request.had_choice = listing
        request.notice(f"using channel {names[chosen] or chosen}; --channel chooses among {listing}")
        return chosen
    wanted = str(request.channel).strip()
    if isinstance(request.channel, str):
        folded = wanted.casefold()
        matches = (
            [index for index, name in enumerate(names) if name == wanted]
            or [index for index, name in enumerate(names) if name.casefold() == folded]
            or [
                index
                for index, name in enumerate(names)
                if folded in name.casefold().split(".") and not folded.isdecimal()
            ]
        )
        if len(matches) > 1:
            raise InputError(f"several channels are named {wanted}; give --channel a number: {listing}")
        if matches:
            return matches[0]
    if wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise UnknownChannelError(f"there is no channel {wanted!r}; --channel chooses among {listing}")


def _likely(names: Sequence[str], units: Sequence[str | None], request: Request) -> list[int]:
    possible = [index for index, unit in enumerate(units) if not is_other_unit(unit or "")]
    if named := [index for index in possible if is_ecg(names[index])]:
        flagged = request.unit or request.gain  # else one that needs no flag comes first
        needs_flag = [not flagged and known_unit(unit or "") not in PER_MV for unit in units]
        return sorted(named, key=lambda index: (needs_flag[index], _is_qualified(names[index])))
    left = [index for index in possible if not is_other(names[index])]
    return left if len(left) == 1 and not _NOT_THE_HEART.search(names[left[0]]) else []
