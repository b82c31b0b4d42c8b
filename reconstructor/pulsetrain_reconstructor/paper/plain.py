"""Plain OMP, as published."""

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.pursuit.omp import omp

_ATOMS_A_MEASUREMENT = 1.5  # the paper asks only for at least one


def plain_atom_count(measurements: int) -> int:
    """How many of M-OMP's atoms, best first, plain OMP chooses from."""
    return round(_ATOMS_A_MEASUREMENT * measurements)


def plain_omp(atoms: Floats, matrix: Floats, y: Floats) -> Floats:
    """The frame's coefficients over `atoms`, zero for those not chosen.

    Atoms keep their unit norm. Normalising ΦΨ instead would inflate the narrow ones, which Φ hardly sees.
    It stops at M/2 atoms, past which a sparse solution is no longer unique.
    """
    return omp(matrix @ atoms, y, max(len(y) // 2, 1), threads=1)
