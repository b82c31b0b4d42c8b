"""A recording as a node's front end would deliver it."""

from array import array
from collections.abc import Iterator

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import wire
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import BLOCK, release


def signal_format(recording: Recording) -> wire.SignalFormat:
    try:
        return wire.SignalFormat(
            round(recording.fs * 1000), round(recording.gain * 1000), recording.zero, recording.bits
        )
    except wire.WireError as error:
        raise InputError(f"a node cannot take {recording.name}: {error}") from error


def lead_of(recording: Recording) -> int:
    """The wire's number for the recording's lead; 0 is plain "ECG"."""
    name = "synthetic" if recording.synthetic else recording.channel.lower().removeprefix("ecg ").strip()
    leads = [lead.lower() for lead in wire.LEADS]
    return leads.index(name) if name in leads else 0


def stretches(recording: Recording, most: int) -> Iterator[tuple[int, "array[int] | None", int]]:
    """(count, samples, cause) in order, at most `most` long. A gap has no samples, and the wire's cause."""
    position = 0
    batch = max(1, BLOCK // most) * most
    for first, count, cause in (*recording.gaps, (len(recording.mv), 0, "")):
        for start in range(position, first, batch):
            counts = recording.counts(start, min(batch, first - start))
            biased = array("H", (counts.astype(np.int32) + wire.SAMPLE_BIAS).astype(np.uint16).tobytes())
            release(recording.mv)
            for at in range(0, len(biased), most):
                samples = biased[at : at + most]
                yield len(samples), samples, wire.NO_DATA
        position = first + count
        number = wire.GAP_CAUSES.index(cause) if cause in wire.GAP_CAUSES else wire.NO_DATA
        for start in range(first, position, most):
            yield min(most, position - start), None, number
