"""The workbench's solver beside CVXPY and PyProximal, and its image methods. Run: python -m benchmarks.workbench"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pylops
import pyproximal
from threadpoolctl import threadpool_limits

from pulsetrain import workbench
from pulsetrain_workbench import catalogue, sources
from pulsetrain_workbench.convex.solver import TOLERANCE, objective, solve
from pulsetrain_workbench.methods.structures import terms_for
from pulsetrain_workbench.sensing import gaussian, random_samples
from tests.workbench.references import problem_for

PROBLEMS = {
    "basis pursuit": {"l1:dct": 1},
    "TV": {"tv1": 1},
    "L2/L1-TV": {"tv1": 1, "group": 1},
    "L1-TV1-TV2": {"tv1": 1, "l1:db10": 0.5, "tv2": 2},
    "L1-L1": {"l1": 1, "l1:dft": 1},
}
STRETCHES = 3


def cpu_seconds(*tasks: Callable[[], object], rounds: int = 5) -> np.ndarray:
    """Each task's best round. Its rounds follow one another, so that no other task empties the cache for it."""
    times = np.empty((len(tasks), rounds))
    for index, turn in np.ndindex(times.shape):
        began = time.process_time()
        tasks[index]()
        times[index, turn] = time.process_time() - began
    return times.min(axis=1)


def against_cvxpy(structures: dict[str, float], x: np.ndarray, seed: int) -> tuple[float, float, float]:
    """Our seconds, theirs on a problem already compiled and to our gap, and how far we end above the optimum."""
    sensing, terms = gaussian(x.shape, 0.4, np.random.default_rng(seed)), terms_for(structures, x.shape)
    y = sensing.forward(x[None])
    epsilon = 0.01 * np.linalg.norm(y)
    reference = problem_for(terms, sensing, y, epsilon)
    least = reference.solve("CLARABEL", tol_gap_rel=1e-8)
    ours = partial(solve, terms, sensing, y, epsilon)
    theirs = partial(reference.solve, "CLARABEL", tol_gap_rel=TOLERANCE, warm_start=False)
    return *cpu_seconds(ours, theirs, rounds=3), objective(terms, ours().x)[0] / least - 1


def against_pyproximal(x: np.ndarray, seed: int) -> tuple[float, float, float]:
    """Inpainting by least ℓ1 in the DCT. PyProximal gets the best of four step sizes, and is told when to stop."""
    sensing, terms = random_samples(x.shape, 0.5, np.random.default_rng(seed)), terms_for({"l1:dct": 1}, x.shape)
    y, dct = sensing.forward(x[None]), pylops.signalprocessing.DCT(x.shape)
    ours = partial(solve, terms, sensing, y)
    reached = objective(terms, ours().x)[0]
    known = pyproximal.Box(np.where(sensing.mask, x, -np.inf), np.where(sensing.mask, x, np.inf))
    sparse = pyproximal.Orthogonal(pyproximal.L1(), dct)
    admm, theirs = partial(pyproximal.optimization.primal.ADMM, known, sparse, sensing.adjoint(y)[0]), []
    for tau in (0.003, 0.01, 0.03, 0.1):
        values: list[float] = []
        admm(tau, 2000, callback=lambda point, seen=values: seen.append(np.abs(dct @ known.prox(point, 1)).sum()))
        if steps := next((at + 1 for at, value in enumerate(values) if value <= reached), 0):
            theirs.append(partial(admm, tau, steps))
    times = cpu_seconds(ours, *theirs)
    return times[0], times[1:].min(), reached / problem_for(terms, sensing, y, 0).solve("CLARABEL") - 1


def main() -> None:
    stretches = sources.load("ecg").values[: 512 * STRETCHES].reshape(-1, 512)
    contests = {name: ("CVXPY", partial(against_cvxpy, structures)) for name, structures in PROBLEMS.items()}
    for name, (peer, contest) in (contests | {"inpainting": ("PyProximal", against_pyproximal)}).items():
        ours, theirs, excess = np.array([contest(x, seed) for seed, x in enumerate(stretches)]).T
        print(
            f"{name:14} {1000 * ours.mean():5.1f} ms, {theirs.sum() / ours.sum():5.1f}× {peer}"
            f" (least {min(theirs / ours):.1f}×), at most {excess.max():.3%} above the optimum",
            flush=True,
        )
    for name in ("mri", "phantom"):
        image, methods = sources.load(name).values, [method.name for method in catalogue.methods("image")]
        times = cpu_seconds(*(partial(workbench.analyze, image, method) for method in methods), rounds=2)
        print(f"{name}, 256×256:", ", ".join(f"{method} {s:.2f} s" for method, s in zip(methods, times, strict=True)))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
