"""One way in for a message of either profile."""

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.decoding import decoder
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.paper import rebuilding
from pulsetrain_reconstructor.paper.learned import PaperDictionary
from pulsetrain_reconstructor.paper.parsing import parse
from pulsetrain_reconstructor.paper.settings import Decoder

AnyDictionary = Dictionary | PaperDictionary
FIRST_SENT = (wire.SIGNAL, wire.FRAMES)
WITH_SAMPLES = (*FIRST_SENT, wire.REFINED)


def decode(
    message: wire.Message, signal: wire.SignalFormat, dictionary: AnyDictionary | None, rebuilt: bytes | None = None
) -> tuple[list[decoder.Piece], bytes | None]:
    """Its pieces; and for FRAMES, what to keep and pass as `rebuilt` the next time."""
    if (dictionary.signal if dictionary else message.signal) not in (signal, None):
        raise InputError("a message is at another rate or gain than those before it")
    if message.kind != wire.FRAMES:
        return decoder.decode(message, dictionary if isinstance(dictionary, Dictionary) else None), None
    rebuilt = rebuilt or rebuilding.rebuild(message, signal, for_frames(dictionary))
    return rebuilding.pieces_of(message, signal, rebuilt), rebuilt


def whole_frames(
    message: wire.Message, signal: wire.SignalFormat, dictionary: AnyDictionary | None, by: Decoder
) -> list[tuple[int, Floats]]:
    """Where each frame of a FRAMES message starts, and its mV before stitching: what the paper's PRD is taken on."""
    sensed = parse(message, signal).sensed
    mv = rebuilding.solve(sensed, for_frames(dictionary), by == "improved").mv
    return list(zip(sensed.starts.tolist(), mv, strict=True))


def for_frames(dictionary: AnyDictionary | None) -> PaperDictionary | None:
    return dictionary if isinstance(dictionary, PaperDictionary) else None
