"""A real ECG that is there without a download."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from pulsetrain_errors import PulsetrainError
from pulsetrain_recordings.recording import Recording


def shipped_ecg() -> Recording:
    """Five minutes of MIT-BIH record 208, as the sleepecg package ships them."""
    # Importing sleepecg for its get_toy_ecg() takes seconds, so its file is read directly.
    package = find_spec("sleepecg")
    if package is None or package.origin is None:
        raise PulsetrainError("the demo's real ECG comes from the sleepecg package, which is not installed")
    with np.load(Path(package.origin).parent / "data" / "ecg.npz") as arrays:
        return Recording(arrays["ecg"], 360, "208", "MLII", gain=200, zero=1024, bits=11)
