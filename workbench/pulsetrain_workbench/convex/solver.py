"""min Σ λᵢ·fᵢ(Ψᵢx) subject to ‖y − Φx‖ ≤ ε, by relaxed Douglas–Rachford splitting (ADMM).

An exact step meets the constraint and yields a dual point, so the solver stops on the duality gap and not on a
small step, which can also mean a stall. Between those checks it takes rough steps, on which no result rests.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_workbench import kernels
from pulsetrain_workbench.arrays import Array, Floats, Progress, dots, each, flat, lengths, no_progress, reals
from pulsetrain_workbench.convex.norms import Nuclear, Runs, Term
from pulsetrain_workbench.convex.projection import FactorisedStep, Metric, data_step, has_exact_step
from pulsetrain_workbench.operators import IDENTITY, Differences
from pulsetrain_workbench.sensing import Sensing

TOLERANCE = 1e-3
MAX_ITERATIONS = 5000
RELAXATION = 1.6
_ROUGH_UNTIL = 1000  # in case it is single precision that holds a problem back
_RETUNE_AT = (10, 30, 100, 300, 600, 1000, 2000, 4000, 8000, 16_000, 32_000, 64_000)
_HALPERN_FROM = 100  # a problem that takes longer is mostly circling its solution, which that iteration damps
_THRESHOLD, _NUCLEAR_THRESHOLD = 2.0, 0.6  # in mean sizes


@dataclass(frozen=True)
class Solution:
    """One entry a problem. `gap` is how far above its minimum the objective may be, as a share of it."""

    x: Floats
    gap: Floats
    iterations: NDArray[np.int64]
    converged: NDArray[np.bool_]


def objective(terms: Sequence[Term], x: Floats) -> Floats:
    total: Floats = np.sum([t.weight * t.norm.sizes(t.operator.forward(x)).sum(axis=1) for t in terms], axis=0)
    return total


def duality_gap(terms: Sequence[Term], images: Sequence[Array], duals: Sequence[Array]) -> Floats:
    """The relative gap, given Ψᵢx and points uᵢ for which x minimises Σ⟨uᵢ, Ψᵢx⟩ under the constraint.

    That sum is a lower bound once every uᵢ is within its dual ball. Scaling them all into it is exact, but
    one stray entry in 65,536 then holds an image back. The other bound charges the excess by Cauchy–Schwarz,
    with the present ‖Ψᵢx‖ standing in for that of the minimiser.
    """
    value, pairing, charge = np.zeros((3, len(images[0])))
    overshoot = np.ones(len(value))
    for term, image, dual in zip(terms, images, duals, strict=True):
        sizes = term.norm.sizes(dual)
        value += term.weight * term.norm.sizes(image).sum(axis=1)
        pairing += dots(dual, image)
        overshoot = np.maximum(overshoot, sizes.max(axis=1) / term.weight)
        charge += lengths(np.maximum(sizes - term.weight, 0)) * lengths(image)
    bound = np.maximum(np.maximum(pairing / overshoot, pairing - charge), 0)
    # Signals are scaled to unit measurements, so an objective this small is zero.
    negligible = 1e-5 * max(term.weight for term in terms)
    gap: Floats = np.maximum(value - bound, 0) / np.maximum(bound, negligible)
    return gap


def closeness(gap: float, tolerance: float = TOLERANCE) -> float:
    """A guess at the share of the work that is done, for progress bars."""
    return float(np.clip(np.log(gap) / np.log(tolerance), 0, 1) ** 3)


def _steps_to_next_check(count: int, gap: float, tolerance: float) -> int:
    """Those that are left if the gap goes on falling at its mean rate. It mostly slows, so few are wasted."""
    left = count * math.log(gap / tolerance) / -math.log(min(gap, 0.5))
    return int(min(left, 50))


class _Splitting:
    """The iteration. Term i has the state sᵢ and the penalty ρᵢ = ratioᵢ·scale, with a scale for each problem."""

    def __init__(self, terms: Sequence[Term], sensing: Sensing, y: Floats, epsilon: Floats) -> None:
        self.terms, self.sensing, self.y, self.epsilon = terms, sensing, y, epsilon
        start = sensing.adjoint(y)
        self.x = start * each(dots(start, start) / np.maximum(lengths(sensing.forward(start)) ** 2, 1e-300), start)
        self.anchor = self.x
        self.images = [term.operator.forward(self.x) for term in terms]
        self.states = [image.copy(order="C") for image in self.images]
        self.ratios = np.zeros(len(terms))
        self.origins: list[Floats] = []
        self.age = 0
        self._set_penalties()

    def _set_penalties(self) -> None:
        """Put each term's threshold λ/ρ near the mean size of its coefficients."""
        floor = 1e-6 * np.abs(flat(self.x)).mean(axis=1) + 1e-30
        sizes = [t.norm.sizes(image).mean(axis=1) + floor for t, image in zip(self.terms, self.images, strict=True)]
        thresholds = [
            size * (_NUCLEAR_THRESHOLD if isinstance(term.norm, Nuclear) else _THRESHOLD)
            for term, size in zip(self.terms, sizes, strict=True)
        ]
        wanted = np.log([term.weight / threshold for term, threshold in zip(self.terms, thresholds, strict=True)])
        ratios = np.exp((wanted - wanted[0]).mean(axis=1))
        if not self.ratios.any() or np.abs(np.log(ratios / self.ratios)).max() > np.log(2):
            self._factorise(ratios)
        self.scale = np.exp((wanted - np.log(self.ratios)[:, None]).mean(axis=0))
        self.thresholds = [t.weight / (ratio * self.scale) for t, ratio in zip(self.terms, self.ratios, strict=True)]

    def _factorise(self, ratios: Floats) -> None:
        smooth = np.array([isinstance(term.operator, Differences) for term in self.terms])
        differences = [term.operator for term in self.terms if isinstance(term.operator, Differences)]
        metric = Metric(ratios[~smooth].sum(), ratios[smooth].sum(), *differences[:1])
        self.linearised = not has_exact_step(self.sensing, metric)
        if self.linearised:
            gram = metric.eigenvalues(self.sensing.shape)
            self.basis, metric = metric.differences.eigenbasis, Metric(gram.max())
            self.stretch = metric.identity / np.where(gram > 0, gram, np.inf)
        self.metric, self.ratios = metric, ratios
        self.step = data_step(self.sensing, metric, self.y, self.epsilon)

    def retune(self) -> None:
        before = self.thresholds
        self._set_penalties()
        for term, state, old, new in zip(self.terms, self.states, before, self.thresholds, strict=True):
            state += term.norm.clip(state, old) * each(new / old - 1, state)

    def advance(self, count: int, relaxation: float, rough: bool) -> Floats:
        """Take some steps, and give the duality gap. The last is always exact."""
        if self.origins:
            relaxation = 2.0
        if self.origins or not (rough and self._advance_compiled(count - 1, relaxation)):
            for _ in range(count - 1):
                self._iterate(relaxation, exact=not rough)
        anchor, targets = self.anchor, list[Array]()
        self._iterate(relaxation, True, targets)
        return self._gap(targets, anchor)

    def head_start(self, relaxation: float, limit: int) -> int:
        """A check costs a dozen compiled steps, so the first of those go unchecked. Gives how many were taken."""
        count = 0
        for until in _RETUNE_AT[:2]:
            if until >= limit or not self._advance_compiled(until - count, relaxation):
                break
            count, self.images = until, [term.operator.forward(self.x) for term in self.terms]
            self.retune()
        return count

    def _advance_compiled(self, count: int, relaxation: float) -> bool:
        """Rough steps with no return to Python between them, if a kernel can take this problem."""
        step = self.step
        if self.x.shape[:-1] != (1,) or not isinstance(step, FactorisedStep) or step.rough_rows is None:
            return False
        table = []
        for term, threshold, ratio in zip(self.terms, self.thresholds, self.ratios, strict=True):
            if not isinstance(term.norm, Runs) or term.operator not in (IDENTITY, Differences()):
                return False
            table.append((term.operator is not IDENTITY, term.norm.size, threshold[0], ratio))
        states = np.array([reals(state) for state in self.states])
        self.x = kernels.rough_steps(count, relaxation, self.x, states, np.array(table), step.parts)
        self.states = [new.reshape(old.shape) for new, old in zip(states, self.states, strict=True)]
        return True

    def _iterate(self, relaxation: float, exact: bool, targets: list[Array] | None = None) -> None:
        anchor, b = self.anchor, None
        for term, state, radius, ratio in zip(self.terms, self.states, self.thresholds, self.ratios, strict=True):
            target = term.norm.clip(state, radius)
            kernels.reflect(reals(state), reals(target), ratio, relaxation)
            if targets is not None:
                targets.append(target.copy())
            if self.linearised:
                kernels.add_scaled(reals(target), reals(term.operator.forward(anchor)), -ratio)
            part = term.operator.adjoint(target)
            b = part if b is None else np.add(b, part, out=b)
        assert b is not None
        if self.linearised:
            b += self.metric.identity * anchor
        self.x = self.step(b, self.x, exact)
        self.images = [term.operator.forward(self.x) for term in self.terms]
        for state, image in zip(self.states, self.images, strict=True):
            kernels.add_scaled(reals(state), reals(image), relaxation)
        if self.linearised:
            self.anchor = anchor + relaxation * (self.x - anchor)
        if self.origins:
            self.age += 1
            for state, origin in zip(self.states, self.origins, strict=True):
                kernels.draw_towards(reals(state), origin, 1 / (self.age + 1))

    def restart(self) -> None:
        """Go on by Halpern's iteration: full reflections, each drawn back towards here by 1/(age + 1).

        It takes a third of the steps on ℓ1 in a transform, but more where there are differences.
        """
        if not any(isinstance(term.operator, Differences) for term in self.terms):
            self.origins, self.age = [reals(state).copy() for state in self.states], 0

    def _gap(self, targets: list[Array], anchor: Floats) -> Floats:
        images = self.images
        if self.linearised:  # move what the linearisation left over into the dual points
            point = anchor + self.basis.adjoint(self.basis.forward(self.x - anchor) * self.stretch)
            images = [term.operator.forward(point) for term in self.terms]
        duals = [
            (ratio * image - target) * each(self.scale, image)
            for image, target, ratio in zip(images, targets, self.ratios, strict=True)
        ]
        return duality_gap(self.terms, self.images, duals)

    def keep(self, rows: Array) -> None:
        self.step.keep(rows)
        self.x, self.anchor, self.scale = self.x[rows], self.anchor[rows], self.scale[rows]
        self.y, self.epsilon = self.y[rows], self.epsilon[rows]
        for arrays in (self.states, self.images, self.thresholds, self.origins):
            arrays[:] = [array[rows] for array in arrays]


def solve(
    terms: Sequence[Term],
    sensing: Sensing,
    y: Floats,
    epsilon: Floats | float = 0.0,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    relaxation: float = RELAXATION,
    progress: Progress = no_progress,
) -> Solution:
    """Solve one problem for each row of `y`. Terms of zero weight are left out."""
    terms = [term for term in terms if term.weight > 0]
    if not terms:
        raise InputError("at least one structure needs a weight above zero")
    size = np.where(lengths(y) > 0, lengths(y), 1)
    splitting = _Splitting(terms, sensing, y / each(size, y), epsilon / size)
    x, gaps = np.zeros((len(y), *sensing.shape)), np.ones(len(y))
    iterations, active = np.zeros(len(y), dtype=np.int64), np.arange(len(y))
    count = splitting.head_start(relaxation, max_iterations)
    stride, shortest = (count + 5, 12) if count else (_RETUNE_AT[0], 5)
    while count < max_iterations:
        stride = min(stride, max_iterations - count, *(at - count for at in _RETUNE_AT if at > count))
        gap = splitting.advance(stride, relaxation, rough=count < _ROUGH_UNTIL)
        count += stride
        x[active], gaps[active], iterations[active] = splitting.x, gap, count
        unfinished = gap > tolerance
        if not unfinished.any():
            break
        if not unfinished.all():
            active = active[unfinished]
            splitting.keep(unfinished)
        progress(max(count / max_iterations, closeness(gap.max(), tolerance)))
        if count in _RETUNE_AT:
            splitting.retune()
            if count >= _HALPERN_FROM:
                splitting.restart()
        stride = max(_steps_to_next_check(count, float(gap[unfinished].min()), tolerance), shortest)
    return Solution(x * each(size, x), gaps, iterations, gaps <= tolerance)
