"""The paper profile's frames as a server stored them, rebuilt where the paper does it: at the reader."""

from dataclasses import replace
from typing import Any

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_firmware.paper import FRAME, OPENING_S, unpack_frame
from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.paper.profile import Trained, frame_prds
from pulsetrain_reconstructor.paper.sensing import Sensed, cut_frames
from pulsetrain_recordings.recording import WINDOW_S, Recording, Window
from pulsetrain_sim import measures
from pulsetrain_sim.replay.play import Replayed


def rebuild(original: Recording, replayed: Replayed, ratio: int) -> tuple[Recording, dict[str, Any]]:
    """The recording by the improved decoder, and the report. Only scoring sees the original."""
    stored, fs = replayed.rebuilt, original.fs
    messages = [message for message in map(wire.unpack, replayed.stored) if message.kind == wire.PAPER]
    training = cut_frames(stored.mv, np.zeros(0, np.int64) if stored.beats is None else stored.beats)
    if not messages or not len(training.mv):
        raise InputError("the paper profile needs beats both in the first 3 minutes and after them")
    _, pulses, y = zip(*(unpack_frame(message.body) for message in messages), strict=True)
    starts = np.array([message.first for message in messages])
    sensed = Sensed(starts, np.array(pulses, bool), np.array(y) / stored.gain, ratio)
    trained = Trained(training.mv, least_ratio=ratio)
    plain, improved = trained.plain(sensed), trained.improved(sensed)[1]

    places = starts[:, None] + np.arange(FRAME)
    mv = np.array(stored.mv)
    mv[places] = np.where(np.isnan(mv[places]), improved, mv[places])
    # Nothing measures these windows' quality, so each is flagged.
    unchecked = (
        Window(start, np.nan, np.nan, True) for start in np.arange(OPENING_S, original.seconds, WINDOW_S).tolist()
    )
    rebuilt = replace(stored, mv=mv, windows=(*stored.windows, *unchecked))

    first = round(OPENING_S * fs)
    kinds = [wire.unpack(data).kind for data in replayed.messages]
    size = sum(len(data) + wire.TAG_BYTES for data in replayed.messages[kinds.index(wire.PAPER) :])
    return rebuilt, {
        "record": original.name,
        "profile": "paper",
        "nominal_cr": ratio,
        "cr": (len(mv) - first) * original.bits / (8 * size),
        "frames": len(messages),
        "frame_prd": {
            name: float(frame_prds(original.mv[places], values).mean())
            for name, values in (("plain", plain), ("improved", improved))
        },
        "prd": measures.prd(original.mv[first:], mv[first:]),
        "prdn": measures.prdn(original.mv[first:], mv[first:]),
        "samples_in_no_frame": int((np.isnan(mv) & ~np.isnan(original.mv)).sum()),
    }


def describe(figures: dict[str, Any]) -> str:
    return (
        "Record       {record}, paper profile: {frames:,} frames after 3 lossless minutes\n"
        "CR           nominal {nominal_cr}, in real bits {cr:.2f}\n"
        "Frame PRD    plain OMP {frame_prd[plain]:.2f}, improved {frame_prd[improved]:.2f}\n"
        "Whole trace  PRD {prd:.2f}, PRDN {prdn:.2f} (improved, after 3 minutes)\n"
        "Gaps         {samples_in_no_frame:,} samples lie in no frame"
    ).format(**figures)
