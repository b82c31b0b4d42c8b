"""Plain OMP, as published. docs/paper.md says how the settings that the paper leaves open were chosen."""

from fractions import Fraction

import numpy as np

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.paper.sensing import Sensed, measure, running_sums
from pulsetrain_reconstructor.pursuit.omp import omp

STOP = Fraction(2, 3)  # atoms chosen, for each measurement; nearer to 1 the fit becomes ill-conditioned


def plain_atom_count(measurements: int) -> int:
    """How many of M-OMP's atoms, best first, plain OMP chooses from: the fewest that the paper allows."""
    return measurements


def plain_omp(atoms: Floats, matrix: Floats, y: Floats) -> Floats:
    """The frame's coefficients over `atoms`, zero for those not chosen.

    Atoms keep their unit norm. Normalising ΦΨ instead would inflate the narrow ones, which Φ hardly sees.
    """
    return _pursue(matrix @ atoms, y, STOP)


def plain_frames(atoms: Floats, sensed: Sensed, stop: Fraction = STOP) -> Floats:
    """Every frame as `plain_omp` rebuilds it, one a row."""
    sums, pairs = running_sums(atoms), zip(sensed.pulses, sensed.y, strict=True)
    return np.array([_pursue(measure(p, sensed.ratio, sums), y, stop) for p, y in pairs]) @ atoms.T


def _pursue(seen: Floats, y: Floats, stop: Fraction) -> Floats:
    return omp(seen, y, max(int(stop * len(y)), 1), threads=1)
