"""What a method is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pulsetrain_workbench.arrays import Array, Floats, Progress, Shape, each, lengths, no_progress
from pulsetrain_workbench.convex.norms import Term
from pulsetrain_workbench.convex.solver import MAX_ITERATIONS, RELAXATION, Solution, solve
from pulsetrain_workbench.sensing import Sensing, named_sensing
from pulsetrain_workbench.transforms import Domain


@dataclass(frozen=True, eq=False)
class Recovery:
    """A signal or image recovered from measurements.

    Attributes:
        x: The recovered values.
        converged: False if the method stopped short of its goal; `note` then says how.
        iterations: The steps that it took.
        note: What a reader of the result should know, or "".
    """

    x: Floats
    converged: bool = True
    iterations: int = 1
    note: str = ""


def noting(found: Recovery, note: str) -> Recovery:
    return replace(found, note="; ".join(filter(None, (found.note, note))))


def unconverged(iterations: int, gap: float) -> str:
    distance = f"up to {100 * gap:.2g}%" if gap < 0.99 else "far"
    return f"not converged after {iterations} iterations: the objective may be {distance} above its minimum"


def recovery_of(solution: Solution) -> Recovery:
    converged, iterations = bool(solution.converged[0]), int(solution.iterations[0])
    return Recovery(solution.x[0], converged, iterations, "" if converged else unconverged(iterations, solution.gap[0]))


@dataclass(frozen=True)
class Measurements:
    """y = Φx + noise, as a batch of one, and the misfit ε that a solution is allowed."""

    sensing: Sensing
    y: Floats
    epsilon: float

    def misfit(self, x: Array) -> float:
        """‖y − Φx‖ / ‖y‖."""
        return float(lengths(self.sensing.forward(x[None]) - self.y)[0] / max(lengths(self.y)[0], 1e-300))


class Problem:
    """One recovery task. A method sees the signal only through `measure`."""

    def __init__(
        self,
        domain: Domain,
        sensing: str,
        share: float,
        seed: int,
        noise: float,
        epsilon: float,
        training: Callable[[], Floats],
        progress: Progress = no_progress,
    ) -> None:
        self.domain, self.share, self.training, self.progress = domain, share, training, progress
        self.shape: Shape = domain.signal.shape
        self.rng = np.random.default_rng(seed)
        self.allowance = max(epsilon, noise)  # ε as a share of ‖y‖
        self._sensing_name, self._noise = sensing, noise
        self.measured: Measurements | None = None

    def sense(self, sensing: Sensing, signals: Floats) -> Floats:
        y = sensing.forward(signals)
        if self._noise:
            noise = self.rng.standard_normal(y.shape)
            y = y + noise * each(self._noise * lengths(y) / lengths(noise), y)
        return y

    def measure(self, sensing: Sensing | None = None) -> Measurements:
        """Measure as the user chose, or with the method's own Φ."""
        sensing = sensing or named_sensing(self._sensing_name, self.domain.signal, self.share, self.rng)
        y = self.sense(sensing, as_shape(self.domain.signal, sensing.shape)[None])
        self.measured = Measurements(sensing, y, self.allowance * float(lengths(y)[0]))
        return self.measured

    def minimise(
        self,
        terms: Sequence[Term],
        measured: Measurements | None = None,
        iterations: int = MAX_ITERATIONS,
        relaxation: float = RELAXATION,
    ) -> Recovery:
        measured = measured or self.measure()
        return recovery_of(
            solve(
                terms,
                measured.sensing,
                measured.y,
                measured.epsilon,
                max_iterations=iterations,
                relaxation=relaxation,
                progress=self.progress,
            )
        )


def as_shape(x: Array, shape: Shape) -> Array:
    """Fill a matrix with a signal column by column, padding with zeros, or read the signal back out."""
    if x.shape == shape:
        return x
    if x.ndim == 2:
        return x.ravel(order="F")[: shape[0]]
    return np.pad(x, (0, shape[0] * shape[1] - len(x))).reshape(shape, order="F")
