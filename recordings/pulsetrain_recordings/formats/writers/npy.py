"""One float array. It holds no rate, so it has one value for each sample of the original input."""

from pathlib import Path

import numpy as np

from pulsetrain_recordings.formats.resampling import at_source_rate
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import blocks


def write(recording: Recording, path: Path) -> None:
    mv = at_source_rate(recording).mv
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(mv))
        for _, block in blocks(mv):
            file.write(block.tobytes())
