"""Monte Carlo trials with Gaussian measurements, scored as Liu et al. do (equations 29 and 30)."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pulsetrain_workbench.arrays import Floats, each, flat, lengths
from pulsetrain_workbench.convex.norms import Term
from pulsetrain_workbench.convex.solver import solve
from pulsetrain_workbench.convex.tuning import cross_validate
from pulsetrain_workbench.reproduce.report import listed
from pulsetrain_workbench.sensing import Dense, gaussian

Curves = dict[str, Floats]  # by method, a value for each number of measurements
Statistic = Callable[..., Any]
MEAN: Statistic = np.mean
SD: Statistic = partial(np.std, ddof=1)
NORMS = ("ℓ1", "ℓ2")
_RESAMPLES, _SURE = 1000, 0.95
_TOLERANCE = 3e-3  # far below the differences between methods
_FACTORS = (1 / 32, 1 / 8, 1 / 2, 2, 8)


@dataclass(frozen=True)
class Outcome:
    """`errors` holds, by norm and then by method, a row of trials for each number of measurements."""

    counts: Sequence[int]
    errors: dict[str, dict[str, Floats]]

    def curves(self, statistic: Statistic, norm: str) -> Curves:
        return {name: statistic(trials, axis=1) for name, trials in self.errors[norm].items()}

    def above(self, count: int) -> "Outcome":
        kept = [at for at, measured in enumerate(self.counts) if measured > count]
        errors = {norm: {name: rows[kept] for name, rows in some.items()} for norm, some in self.errors.items()}
        return Outcome([self.counts[at] for at in kept], errors)

    @property
    def trials(self) -> int:
        return int(next(iter(self.errors["ℓ2"].values())).shape[1])

    def tables(self, subject: str) -> dict[str, Curves]:
        return {
            f"{title.format(norm)}, {subject}, {self.trials} trials": self.curves(statistic, norm)
            for title, statistic in (("Mean {} error", MEAN), ("SD of the {} error", SD))
            for norm in NORMS
        }

    def ordered(
        self, statistic: Statistic, *ranks: Collection[str], norms: Sequence[str] = NORMS
    ) -> tuple[bool | None, str]:
        """Whether each rank's curves lie below the next's, on average over the counts; and those averages.

        The trials are resampled, and an order that comes and goes with them is left open.
        """
        draws = np.random.default_rng(0).integers(self.trials, size=(_RESAMPLES, self.trials))
        holds, figures = np.ones(_RESAMPLES, bool), []
        for norm in norms:
            errors = [np.array([self.errors[norm][name] for name in rank]) for rank in ranks]
            levels = [statistic(rank[:, :, draws], axis=-1).mean(axis=1) for rank in errors]
            for lower, higher in pairwise(levels):
                holds &= lower.max(axis=0) < higher.min(axis=0)
            curves = self.curves(statistic, norm)
            figures.append(f"{norm}: {listed({name: curves[name].mean() for rank in ranks for name in rank})}")
        share = holds.mean()
        return True if share >= _SURE else False if share <= 1 - _SURE else None, "; ".join(figures)


def simulate(
    methods: Mapping[str, list[Term]],
    batches: Sequence[Floats] | Floats,
    counts: Sequence[int],
    training: Floats | None = None,
    noise: float = 0,
    epsilon: float = 0,
) -> Outcome:
    """Each batch of signals gets a new Φ. With `training`, weights are cross-validated for each count."""
    rng, shape = np.random.default_rng(0), batches[0].shape[1:]

    def measure(signals: Floats, count: int) -> tuple[Dense, Floats, Floats]:
        sensing = gaussian(shape, count / shape[-1], rng)
        y = sensing.forward(signals)
        disturbance = rng.standard_normal(y.shape)
        y += disturbance * each(noise * lengths(y) / lengths(disturbance), y)
        return sensing, y, max(noise, epsilon) * lengths(y)

    misses: dict[str, list[Floats]] = {name: [] for name in methods}
    for count in counts:
        tuned = dict(methods)
        if training is not None:
            sensing, y, allowed = measure(training, count)
            for name, terms in methods.items():
                if len(terms) > 1:
                    tuned[name] = cross_validate(terms, sensing, training, y, allowed, _FACTORS).terms
        for signals in batches:
            measured = measure(signals, count)
            for name, terms in tuned.items():
                miss = flat(solve(terms, *measured, tolerance=_TOLERANCE).x - signals)
                misses[name].append(np.array([np.abs(miss).sum(axis=1), lengths(miss)]))
    both = {name: np.hstack(some).reshape(2, len(counts), -1) for name, some in misses.items()}
    return Outcome(counts, {norm: {name: both[name][at] for name in both} for at, norm in enumerate(NORMS)})
