"""Plain OMP, as published. docs/paper.md says how the settings that the paper leaves open were chosen."""

from fractions import Fraction

import numpy as np

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.paper.sensing import Sensed, measure, running_sums
from pulsetrain_reconstructor.pursuit.omp import omp

STOP = Fraction(2, 3)  # atoms chosen, for each measurement; nearer to 1 the fit becomes ill-conditioned


def plain_omp(atoms: Floats, sensed: Sensed, stop: Fraction = STOP) -> Floats:
    """Each frame's coefficients over `atoms`, one a row, zero for those not chosen.

    Atoms keep their unit norm. Normalising ΦΨ instead would inflate the narrow ones, which Φ hardly sees.
    Of M-OMP's atoms, callers give one for each measurement: the fewest that the paper allows.
    """
    sums, count = running_sums(atoms), max(int(stop * sensed.y.shape[1]), 1)
    pairs = zip(sensed.pulses, sensed.y, strict=True)
    return np.array([omp(measure(p, sensed.ratio, sums), y, count, threads=1) for p, y in pairs])


def plain_frames(atoms: Floats, sensed: Sensed, stop: Fraction = STOP) -> Floats:
    return plain_omp(atoms, sensed, stop) @ atoms.T
