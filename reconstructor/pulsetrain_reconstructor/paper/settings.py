"""The paper profile's settings, as a user gives them and as a node is told them."""

from numbers import Integral
from typing import Literal, NamedTuple, get_args

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.frames import MAX_RATIO, MIN_RATIO

Profile = Literal["stream", "paper"]
Psi = Literal["psi1", "psi2", "psi3"]
Decoder = Literal["plain", "improved"]


class Paper(NamedTuple):
    ratio: int = 8
    dictionary: Psi = "psi2"
    decoder: Decoder = "improved"


class Recipe(NamedTuple):
    """What SETTINGS tells a node. Its messages repeat this, so each is rebuilt alike whenever it arrives."""

    ratio: int
    improved: int
    dictionary: int

    def pack(self) -> bytes:
        return bytes(wire.varints(*self))


def recipe_for(paper: Paper, dictionary: int) -> Recipe:
    return Recipe(paper.ratio, int(paper.decoder == "improved"), dictionary)


def chosen(
    profile: Profile,
    quality: int,
    ratio: int | None = None,
    dictionary: Psi | None = None,
    decoder: Decoder | None = None,
) -> Paper | None:
    """None stands for the stream profile. `quality` is the wire's."""
    given = {"ratio": ratio, "dictionary": dictionary, "decoder": decoder}
    paper = Paper()._replace(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]
    for name, value, kind in (
        ("profile", profile, Profile),
        ("dictionary", paper[1], Psi),
        ("decoder", paper[2], Decoder),
    ):
        if value not in get_args(kind):
            raise InputError(f"the {name} is one of {', '.join(get_args(kind))}, not {value!r}")
    if not isinstance(paper.ratio, Integral) or not MIN_RATIO <= paper.ratio <= MAX_RATIO:
        raise InputError(f"the nominal ratio is a whole number from {MIN_RATIO} to {MAX_RATIO}, not {ratio!r}")
    if profile == "stream":
        if any(value is not None for value in given.values()):
            raise InputError("a nominal ratio, dictionary or decoder goes with the paper profile")
        return None
    if quality == wire.LOSSLESS:
        raise InputError("the paper profile cannot be lossless: choose another quality, or the stream profile")
    return paper._replace(ratio=int(paper.ratio))
