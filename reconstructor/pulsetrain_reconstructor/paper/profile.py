"""Training on a patient's frames, and each way of rebuilding later ones."""

from functools import cached_property

import numpy as np

from pulsetrain_firmware.protocol.frames import FRAME
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.paper.improved import ATOMS, RegularisedOmp, learn_prior, reconcile
from pulsetrain_reconstructor.paper.plain import plain_frames
from pulsetrain_reconstructor.paper.sensing import Sensed
from pulsetrain_reconstructor.pursuit.dictionaries import geometric_hats
from pulsetrain_reconstructor.pursuit.momp import momp


def frame_prds(original: Floats, rebuilt: Floats) -> Floats:
    return np.asarray(100 * np.linalg.norm(original - rebuilt, axis=1) / np.linalg.norm(original, axis=1).clip(1e-12))


def untrained(sensed: Sensed) -> Floats:
    """The paper's baseline: plain OMP over the whole of Ψ1."""
    return plain_frames(geometric_hats(FRAME, per_octave=1), sensed)


class Trained:
    """The atoms that M-OMP picks, best first, so that each ratio takes as many as it needs."""

    def __init__(self, frames: Floats, dictionary: str = "psi2", pursuit: str = "omp", least_ratio: int = 2) -> None:
        most = max(ATOMS, FRAME // least_ratio)
        self._frames = frames
        self._atoms = momp(dictionary, frames.T, most, pursuit=pursuit).atoms

    def plain(self, sensed: Sensed) -> Floats:
        return plain_frames(self._atoms[:, : sensed.y.shape[1]], sensed)

    def improved(self, sensed: Sensed) -> tuple[Floats, Floats]:
        """Regularised OMP on each frame alone, and then with the overlapping frames made to agree."""
        pairs = zip(sensed.pulses, sensed.y, strict=True)
        alone = np.array([self._regularised(p, sensed.ratio, y)[0] for p, y in pairs])
        return alone, reconcile(sensed, alone)

    @cached_property
    def _regularised(self) -> RegularisedOmp:
        return RegularisedOmp(learn_prior(self._atoms, self._frames))
