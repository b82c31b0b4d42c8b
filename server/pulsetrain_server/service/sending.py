"""How a beat was sent, in either profile."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.paper.explaining import explain
from pulsetrain_reconstructor.paper.profiles import decode
from pulsetrain_reconstructor.paper.settings import Profile
from pulsetrain_server.runtime.errors import NotFoundError
from pulsetrain_server.service import models, signals
from pulsetrain_server.service.context import Context
from pulsetrain_server.service.monitoring import require_patient
from pulsetrain_server.service.timeline import timeline


class Shape(BaseModel):
    name: str
    uv: list[float]


class Sending(BaseModel):
    """One frame. Places count samples from its start."""

    profile: Profile | None = Field(description="null if it was sent exactly, as in either profile it may be")
    method: str
    start_ms: float
    fs: float
    uv: list[int | None] = Field(description="the trace")
    beat: int | None
    pulses: list[tuple[int, int]] = Field(description="the runs of ones: of p, or in the stream profile of each row")
    y_mv: list[float] = Field(
        description="sums in the paper profile; otherwise means, less the template and their own mean"
    )
    atoms: list[Shape] = Field(description="those that OMP chose, times their coefficients, the largest first")
    bits: dict[str, int] = Field(description="what this frame took, by purpose")
    message_bits: int = Field(description="of the whole message, with its envelope and tag")
    message_s: float
    message_cr: float = Field(description="in real bits")
    dictionary: int = Field(description="its number; 0 for none")
    dictionary_name: str
    dictionary_shapes: list[Shape] = Field(description="its first few")
    window: models.Score


def of_moment(context: Context, patient_id: int, ms: float) -> Sending:
    """The frame of the beat that is nearest, in the finest message that holds this moment."""
    with context.db.read() as connection:
        require_patient(connection, patient_id)
        for span in timeline(connection, patient_id, ms, ms + 1):
            sample = span.clock.sample(ms)
            stored = list(context.rebuilder.stored(connection, span.boot, sample, sample + 1))
            if not stored or not span.first <= sample < span.stop:
                continue
            message, dictionary, rebuilt = min(stored, key=lambda each: each[0].quality)
            pieces = decode(message, span.signal, dictionary, rebuilt)[0]
            found = explain(message, span.signal, dictionary, pieces, sample)
            stop = found.first + found.count
            scored = next(signals.scored_windows(connection, span, sample, sample + 1), None)
            if not scored or (span.boot.owned is not None and not span.first <= found.first < stop <= span.stop):
                raise NotFoundError("that frame or its window reaches into ECG that is not this patient's")
            mv = signals.rebuild(context, connection, span, found.first, stop)[0]
            bits = 8 * (len(wire.pack(message)) + wire.TAG_BYTES)
            return Sending(
                **found._asdict()
                | {
                    "y_mv": found.y_mv.round(4).tolist(),
                    "atoms": _shapes(found.atoms),
                    "dictionary_shapes": _shapes(found.dictionary_shapes),
                },
                start_ms=span.clock.time(found.first),
                fs=span.clock.fs,
                uv=[None if np.isnan(value) else round(1000 * value) for value in mv.tolist()],
                message_bits=bits,
                message_s=message.count / span.clock.fs,
                message_cr=message.count * span.signal.bits / bits,
                dictionary=message.dictionary if dictionary and found.profile else 0,
                window=models.Score(**scored.score),
            )
    raise NotFoundError("no ECG is stored for that moment")


def _shapes(named: list[tuple[str, NDArray[np.float64]]]) -> list[Shape]:
    return [Shape(name=name, uv=(1000 * mv).round(1).tolist()) for name, mv in named]
