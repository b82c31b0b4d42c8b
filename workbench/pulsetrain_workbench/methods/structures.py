"""Recovery with several structures at once (Liu et al., IEEE Trans. Biomed. Eng. 60(10), 2013).

As there, TV2 is the ℓ2 norm of the first differences. Unlike there, differences do not count the last sample
as a step down to zero.
"""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from pulsetrain_errors import InputError
from pulsetrain_workbench.arrays import Shape, lengths, part_of
from pulsetrain_workbench.convex.norms import L1, L2, Groups, Isotropic, Norm, Nuclear, Term
from pulsetrain_workbench.convex.solver import MAX_ITERATIONS
from pulsetrain_workbench.convex.tuning import cross_validate
from pulsetrain_workbench.operators import Differences
from pulsetrain_workbench.problem import Problem, Recovery, noting
from pulsetrain_workbench.registry import IMAGE_SENSING, SPARSE, Iterations, method
from pulsetrain_workbench.transforms import FAST, FOR_IMAGES, fast_frame

GROUP_SIZE = 10
_WAVELETS_FIRST = tuple(dict.fromkeys(("db10", *FAST)))
_SAMPLES_FIRST = tuple(dict.fromkeys(("identity", *FAST)))
_MATRICES_FIRST = tuple(dict.fromkeys(("gaussian", *IMAGE_SENSING)))
_SPARSE_AND_SMOOTH = f"{SPARSE}, and the signal is smooth between a few steps"

Size = Annotated[int, Field(ge=1, le=4096, description="Coefficients in a group")]
Tune = Annotated[bool, Field(description="Choose the weights by 10-fold cross-validation on other stretches")]
L1Weight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of ℓ1 in the transform")]
GroupWeight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of ℓ2/ℓ1 in the transform")]
TV1Weight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of TV1, the ℓ1 norm of the differences")]
TV2Weight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of TV2, the ℓ2 norm of the differences")]
TimeWeight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of ℓ1 in time")]
FrequencyWeight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of ℓ1 in the unitary DFT")]
NuclearWeight = Annotated[float, Field(ge=0, le=1e6, description="Weight λ of the nuclear norm")]


def terms_for(structures: Mapping[str, float], shape: Shape, group_size: int = GROUP_SIZE) -> list[Term]:
    """Terms from names such as "tv1" and "l1:db10". Those of zero weight are left out."""
    image = len(shape) == 2
    terms = []
    for structure, weight in structures.items():
        name, _, transform = structure.partition(":")
        on_differences: dict[str, Norm] = {"tv1": Isotropic() if image else L1(), "tv2": L2()}
        on_transform: dict[str, Norm] = {"l1": L1(), "l2": L2(), "group": Groups(group_size)}
        if image:
            on_transform["nuclear"] = Nuclear()
        if name in on_transform:
            terms.append(Term(weight, on_transform[name], fast_frame(transform or "identity", shape)))
        elif structure in on_differences:
            terms.append(Term(weight, on_differences[name], Differences((-2, -1) if image else (-1,))))
        else:
            known = ", ".join([*on_transform, *on_differences])
            raise InputError(f"no structure {structure!r} for {'an image' if image else 'a signal'}; use {known}")
    return [term for term in terms if term.weight > 0]


def _recover(
    problem: Problem,
    structures: list[tuple[str, float]],
    iterations: int,
    tune: bool = False,
    size: int = GROUP_SIZE,
) -> Recovery:
    weights: dict[str, float] = {}
    for name, weight in structures:
        if weight > 0:
            weights[name] = weights.get(name, 0) + weight
    terms, measured = terms_for(weights, problem.shape, size), problem.measure()
    if not tune or len(terms) < 2:
        return problem.minimise(terms, measured, iterations)
    signals, whole = problem.training(), problem.progress
    y = problem.sense(measured.sensing, signals)
    tuning = cross_validate(terms, measured.sensing, signals, y, problem.allowance * lengths(y), progress=whole)
    problem.progress = part_of(whole, 99, 100)
    chosen = ", ".join(f"{name} {term.weight:.3g}" for name, term in zip(weights, tuning.terms, strict=True))
    return noting(
        problem.minimise(tuning.terms, measured, iterations),
        f"cross-validation chose {chosen}, with a PRD of {100 * tuning.training_error:.3g}% in training"
        f" and {100 * tuning.held_out_error:.3g}% held out",
    )


@method(
    "group",
    "L2/L1 (block sparse)",
    transforms=_SAMPLES_FIRST,
    assumes="the large coefficients in this transform come in a few runs",
)
def group(problem: Problem, size: Size = GROUP_SIZE, iterations: Iterations = MAX_ITERATIONS) -> Recovery:
    """The least sum of the ℓ2 norms of blocks, for coefficients that come in runs."""
    return _recover(problem, [(f"group:{problem.domain.name}", 1)], iterations, size=size)


@method("l1-tv", "L1-TV", transforms=_WAVELETS_FIRST, assumes=_SPARSE_AND_SMOOTH)
def l1_tv(
    problem: Problem, l1: L1Weight = 1.0, tune: Tune = False, iterations: Iterations = MAX_ITERATIONS
) -> Recovery:
    """TV1 plus ℓ1 in a transform, for a signal that is both sparse and piecewise smooth."""
    return _recover(problem, [("tv1", 1), (f"l1:{problem.domain.name}", l1)], iterations, tune)


@method("group-tv", "L2/L1-TV", transforms=_SAMPLES_FIRST, assumes="the signal is a few smooth blocks")
def group_tv(
    problem: Problem,
    group: GroupWeight = 1.0,
    size: Size = GROUP_SIZE,
    tune: Tune = False,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """TV1 plus ℓ2/ℓ1, for smooth blocks."""
    return _recover(problem, [("tv1", 1), (f"group:{problem.domain.name}", group)], iterations, tune, size)


@method("l1-tv1-tv2", "L1-TV1-TV2", transforms=_WAVELETS_FIRST, assumes=_SPARSE_AND_SMOOTH)
def l1_tv1_tv2(
    problem: Problem,
    l1: L1Weight = 0.5,
    tv2: TV2Weight = 2.0,
    tune: Tune = False,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """TV1, TV2 and ℓ1 in a transform, the mix proposed for ECG."""
    return _recover(problem, [("tv1", 1), (f"l1:{problem.domain.name}", l1), ("tv2", tv2)], iterations, tune)


@method("l1-l1", "L1-L1", assumes="the signal is sparse both in time and in frequency")
def l1_l1(
    problem: Problem,
    frequency: FrequencyWeight = 1.0,
    tune: Tune = False,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """ℓ1 in time plus ℓ1 in frequency, the mix proposed for EMG."""
    return _recover(problem, [("l1:identity", 1), ("l1:dft", frequency)], iterations, tune)


@method("multi-structure", "Any mix of structures", transforms=_WAVELETS_FIRST, swept=False)
def any_mix(
    problem: Problem,
    tv1: TV1Weight = 1.0,
    tv2: TV2Weight = 0.0,
    l1: L1Weight = 1.0,
    group: GroupWeight = 0.0,
    time: TimeWeight = 0.0,
    frequency: FrequencyWeight = 0.0,
    size: Size = GROUP_SIZE,
    tune: Tune = False,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """The least weighted sum of any of the norms. A weight of zero leaves one out."""
    name = problem.domain.name
    structures = [("tv1", tv1), ("tv2", tv2), (f"l1:{name}", l1), (f"group:{name}", group)]
    return _recover(problem, [*structures, ("l1:identity", time), ("l1:dft", frequency)], iterations, tune, size)


@method(
    "l1-nuclear", "L1-nuclear", "image", sensing=_MATRICES_FIRST, assumes="the image has flat regions and a low rank"
)
def l1_nuclear(problem: Problem, nuclear: NuclearWeight = 3.0, iterations: Iterations = MAX_ITERATIONS) -> Recovery:
    """ℓ1 of the differences along each row plus the nuclear norm, the mix proposed for MRI."""
    terms = [Term(1, L1(), Differences()), *terms_for({"nuclear": nuclear}, problem.shape)]
    return problem.minimise(terms, iterations=iterations)


@method("multi-structure", "Any mix of structures", "image", transforms=FOR_IMAGES, sensing=IMAGE_SENSING, swept=False)
def any_image_mix(
    problem: Problem,
    tv1: TV1Weight = 1.0,
    tv2: TV2Weight = 0.0,
    l1: L1Weight = 1.0,
    group: GroupWeight = 0.0,
    nuclear: NuclearWeight = 0.0,
    size: Size = 8,
    iterations: Iterations = MAX_ITERATIONS,
) -> Recovery:
    """The least weighted sum of any of the norms. A weight of zero leaves one out."""
    name = problem.domain.name
    structures = [
        ("tv1", tv1),
        ("tv2", tv2),
        (f"l1:{name}", l1),
        (f"group:{name}", group),
        ("nuclear", nuclear),
    ]
    return _recover(problem, structures, iterations, size=size)
