"""Several channels of one recording, recovered together (Liu et al., 2013, equation 27).

A matrix Φ measures every channel alike, as there. Random samples fall at other times in each channel, so that
one channel sees what another missed.
"""

from typing import Annotated

from pydantic import Field

from pulsetrain_workbench.convex.norms import L1, Nuclear, Term
from pulsetrain_workbench.convex.solver import MAX_ITERATIONS
from pulsetrain_workbench.methods.structures import L1Weight, TV1Weight
from pulsetrain_workbench.operators import IDENTITY, Differences
from pulsetrain_workbench.problem import Problem, Recovery
from pulsetrain_workbench.registry import CHANNEL_SENSING, Iterations, method
from pulsetrain_workbench.transforms import FAST

# The fewer the channels, the less a low rank says, and the more the norm merely shrinks what is missing.
NuclearWeight = Annotated[
    float | None, Field(ge=0, le=1e6, description="Weight λ of the nuclear norm; by default a quarter for each channel")
]
_APART = "few of each channel's coefficients in this transform are large"
_TOGETHER = f"{_APART}, and the channels are mixtures of a few sources"


@method("basis-pursuit", "Basis pursuit", "channels", transforms=FAST, sensing=CHANNEL_SENSING, assumes=_APART)
def basis_pursuit(problem: Problem, iterations: Iterations = MAX_ITERATIONS) -> Recovery:
    """Least ℓ1 in a transform of each channel, with no help from the others."""
    return any_mix(problem, 0, 1, 0, iterations)


@method("l1-nuclear", "L1-nuclear", "channels", transforms=FAST, sensing=CHANNEL_SENSING, assumes=_TOGETHER)
def l1_nuclear(problem: Problem, nuclear: NuclearWeight = None, iterations: Iterations = MAX_ITERATIONS) -> Recovery:
    """ℓ1 in a transform of each channel, plus the nuclear norm of them all."""
    return any_mix(problem, 0, 1, nuclear, iterations)


@method("multi-structure", "Any mix of structures", "channels", transforms=FAST, sensing=CHANNEL_SENSING)
def any_mix(
    problem: Problem,
    tv1: TV1Weight = 1.0,
    l1: L1Weight = 1.0,
    nuclear: NuclearWeight = None,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """The least weighted sum of TV1 and ℓ1 along each channel, and the nuclear norm of them all."""
    nuclear = problem.shape[0] / 4 if nuclear is None else nuclear
    terms = [Term(l1, L1(), problem.domain.frame), Term(tv1, L1(), Differences()), Term(nuclear, Nuclear(), IDENTITY)]
    return problem.minimise(terms, iterations=iterations)
