"""The convex problems again, in CVXPY, from explicit matrices."""

import cvxpy as cp
import numpy as np

from pulsetrain_workbench.convex import norms


def matrix_of(forward, shape):
    size = int(np.prod(shape))
    return forward(np.eye(size).reshape(size, *shape)).reshape(size, -1).T


def problem_for(terms, sensing, y, epsilon):
    from scipy import sparse

    shape = sensing.shape
    x, objective = cp.Variable(int(np.prod(shape))), 0
    for term in terms:
        matrix = matrix_of(term.operator.forward, shape)
        parts = [
            sparse.csr_array(part) @ x for part in ([matrix.real, matrix.imag] if np.iscomplexobj(matrix) else [matrix])
        ]
        objective += term.weight * _norm(term.norm, parts, shape)
    misfit = matrix_of(sensing.forward, shape) @ x - y.ravel()
    return cp.Problem(cp.Minimize(objective), [cp.norm(misfit) <= epsilon if epsilon else misfit == 0])


def _norm(norm, parts, shape):
    c = parts[0]
    if isinstance(norm, norms.L1):
        return cp.sum(cp.norm(cp.vstack(parts), axis=0)) if len(parts) > 1 else cp.norm1(c)
    if isinstance(norm, norms.L2):
        return cp.norm(cp.hstack(parts))
    if isinstance(norm, norms.Isotropic):
        return cp.sum(cp.norm(cp.reshape(c, (2, c.size // 2), "C"), axis=0))
    if isinstance(norm, norms.Groups):
        return sum(
            cp.norm(cp.hstack([part[at : at + norm.size] for part in parts])) for at in range(0, c.size, norm.size)
        )
    return cp.normNuc(cp.reshape(c, shape, "C"))
