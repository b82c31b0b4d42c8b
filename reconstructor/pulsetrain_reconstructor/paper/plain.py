"""Plain OMP, as published."""

from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.pursuit.omp import omp


def plain_omp(atoms: Floats, matrix: Floats, y: Floats) -> Floats:
    """Atoms keep their unit norm. Normalising ΦΨ instead would inflate the narrow ones, which Φ hardly sees.

    It stops at M/2 atoms, past which a sparse solution is no longer unique.
    """
    return atoms @ omp(matrix @ atoms, y, max(len(y) // 2, 1), threads=1)
