"""The demo's patients: one real ECG, looped, beside synthetic ones that each show something to look at."""

from collections.abc import Iterator
from typing import NamedTuple

from pulsetrain_firmware.protocol.bodies import TRAINING_S
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.shipped import shipped_ecg
from pulsetrain_recordings.synthetic import Event, synthesize

HEAD_START_S = TRAINING_S + 35  # training and the first compressed message are sent at once
_LOOP_S = 600
_NOW = HEAD_START_S

_SYNTHETIC = (  # each one's story, rate, events and presses of the button
    ("a run of VT, and a symptom", 68, [Event("ventricular_tachycardia", _NOW + 45, 4)], (_NOW + 51,)),
    ("atrial fibrillation", 74, [Event("atrial_fibrillation", _NOW - 15, 270, 115)], ()),
    (
        "ectopic beats and pauses",
        58,
        [Event("ectopic", 0, size=0.1), Event("pause", _NOW + 20, 3.5), Event("pause", _NOW + 300, 4.5)],
        (),
    ),
    (
        "noise and lead-off",
        84,
        [Event("wander", 0, size=0.15), Event("noise", _NOW + 40, 20, 0.06), Event("lead_off", _NOW + 80, 20)],
        (),
    ),
)


class Bed(NamedTuple):
    name: str
    reference: str
    recording: Recording
    presses_s: tuple[float, ...] = ()


def looped(recording: Recording) -> Bed:
    """A bed for a recording, named so that nobody takes it for a live patient."""
    return Bed(f"{recording.name[:60]} (recorded, looped)", recording.channel[:60], recording)


def default_beds() -> Iterator[Bed]:
    yield Bed("Real ECG (looped)", "MIT-BIH 208, 5 min", shipped_ecg())
    for number, (story, bpm, events, presses_s) in enumerate(_SYNTHETIC, 1):
        recording = synthesize(_LOOP_S, events, bpm=bpm, seed=number)
        yield Bed(f"Synthetic {number}", story, recording, presses_s)
