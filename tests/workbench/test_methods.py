import json

import numpy as np
import pytest
from PIL import Image

import pulsetrain
from pulsetrain import workbench
from pulsetrain_recordings.synthetic import synthesize
from pulsetrain_workbench import catalogue, problem, registry, sources
from pulsetrain_workbench.convex.norms import L1, Term
from pulsetrain_workbench.convex.solver import objective
from pulsetrain_workbench.measures import errors, gini
from pulsetrain_workbench.sensing import random_samples
from pulsetrain_workbench.transforms import FOR_IMAGES, ORTHOGONAL, domain_for
from tests.commands import refused, succeed
from tests.workbench.references import problem_for

ECG = synthesize(2).mv[130:258]
IMAGE = sources.resized(sources.load("mri").values, 16, 16)
STEPS = np.repeat([0, 2, 0, 0, -1, 0, 0, 0], 32).astype(float)
SQUARE = np.pad(np.ones((12, 20)), ((8, 12), (6, 6)))
INPUTS = {"signal": ECG, "image": IMAGE, "channels": sources.load("synthetic-leads").values[:3, 150:190]}
GREEDY = ("omp", "sira", "gdbra", "gradient")
CONVEX = [(method.name, method.kind) for method in catalogue.methods() if method.name not in GREEDY]


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [(*method, {"epsilon": epsilon}) for method in CONVEX for epsilon in (0, 0.05)]
    + [("basis-pursuit", "signal", {"transform": name}) for name in ("dft", "hermite", "db4", "hats")]
    + [("l1-tv1-tv2", "signal", {"sensing": name}) for name in ("gaussian", "bernoulli", "fourier", "pulse-train")]
    + [("multi-structure", "signal", dict.fromkeys(("tv2", "group", "time", "frequency"), 0.5))]
    + [("reshaped-tv", "signal", options) for options in ({"low": 0}, {"measure": "samples"})]
    + [("l1-nuclear", "channels", {"sensing": "gaussian", "transform": "db4"})]
    + [("multi-structure", "image", dict.fromkeys(("tv2", "group", "nuclear"), 0.5))],
)
def test_within_a_thousandth_of_cvxpy_and_feasible(monkeypatch, name, kind, options):
    solve, solved = problem.solve, []

    def watched(*given, **more):
        solved.append((given, solve(*given, **more)))
        return solved[-1][1]

    monkeypatch.setattr(problem, "solve", watched)
    assert workbench.analyze(INPUTS[kind], name, multichannel=kind == "channels", **options).converged
    (((terms, sensing, y, epsilon), solution),) = solved
    assert objective(terms, solution.x)[0] == pytest.approx(
        problem_for(terms, sensing, y, epsilon).solve("CLARABEL"), rel=1e-3
    )
    assert np.linalg.norm(sensing.forward(solution.x) - y) <= epsilon + 1e-6 * np.linalg.norm(y)


@pytest.mark.parametrize(("x", "transform"), [(ECG, "dct"), (ECG, "dft"), (IMAGE, "block-dct")])
def test_the_gradient_algorithm_reaches_the_least_l1(x, transform):
    sensing = random_samples(x.shape, 0.5, np.random.default_rng(0))
    least = problem_for([Term(1, L1(), domain_for(transform, x).frame)], sensing, sensing.forward(x[None]), 0).solve(
        "CLARABEL"
    )
    assert workbench.analyze(x, "gradient", transform=transform).measures["l1"] == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(
    ("method", "transform", "options"),
    [(method, name, {}) for method in ("basis-pursuit", "gradient", "omp", "sira") for name in ("dct", "dft")]
    + [
        (method, "hermite", {"sigma": (256 / 2 / np.pi) ** 0.5})
        for method in ("basis-pursuit", "gradient", "omp", "sira")
    ]
    + [("gdbra", "dft", {}), ("gdbra", "dft", {"norm": 1, "reference": "max"})]
    + [
        ("gradient", "dft", {"form": "printed"}),
        ("omp", "hats", {}),
        ("basis-pursuit", "db4", {"sensing": "gaussian"}),
    ],
)
def test_a_sparse_signal_is_recovered(method, transform, options):
    found = workbench.analyze(
        sources.sparse_signal(256, 3, transform, 1).values, method, transform=transform, share=0.7, **options
    )
    assert (found.measures["prd"] < 0.5, found.converged) == (True, True), found


@pytest.mark.parametrize(
    ("x", "method", "options"),
    [(STEPS, name, {"sensing": "gaussian"}) for name in ("tv", "group", "group-tv")]
    + [
        (STEPS, name, {"sensing": "gaussian", "transform": "haar"})
        for name in ("l1-tv", "l1-tv1-tv2", "multi-structure")
    ]
    + [
        (np.tile(np.eye(16)[0], 16), "l1-l1", {"sensing": "gaussian"}),
        (STEPS, "reshaped-tv", {}),
        (STEPS, "least-squares", {"share": 1}),
    ]
    + [(SQUARE, name, {}) for name in ("radial-tv", "dct-tv", "l1-nuclear")]
    + [
        (np.cos(np.pi * 3 * (np.indices((32, 32))[0] + 0.5) / 32), name, {"transform": "dct"})
        for name in ("gradient", "douglas-rachford")
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_signal_with_the_methods_structure_is_recovered(x, method, options):
    assert workbench.analyze(x, method, **{"share": 0.7} | options).measures["prd"] < 1


@pytest.mark.parametrize(
    ("method", "options"),
    [("tv", {"iterations": 3}), ("gradient", {"iterations": 3}), ("omp", {"components": 2}), ("sira", {})],
)
def test_a_method_that_has_not_converged_says_so(method, options):
    found = workbench.analyze(ECG, method, **options)
    assert (found.converged, found.note[:13]) == (False, "not converged")


@pytest.mark.parametrize(("shape", "transform"), [((40, 27), "block-dct"), ((20, 24), "dct"), ((16, 16), "dft")])
def test_the_printed_gradient_fills_an_image_as_the_fast_one_does(shape, transform):
    image = sources.resized(sources.load("ct").values, *shape)
    fast, printed = (
        workbench.analyze(image, "gradient", transform=transform, form=form) for form in ("fast", "printed")
    )
    known = random_samples(shape, 0.5, np.random.default_rng(0)).mask
    np.testing.assert_array_equal(printed.rebuilt[known], image[known])
    assert printed.measures["l1"] == pytest.approx(fast.measures["l1"], rel=0.01)
    assert printed.measures["psnr"] == pytest.approx(fast.measures["psnr"], abs=1)


def test_reshaped_tv_can_sample_the_signals_own_values():
    found = workbench.analyze(ECG, "reshaped-tv", measure="samples", share=0.25)  # 128 samples leave padding
    known = random_samples(ECG.shape, 0.25, np.random.default_rng(0)).mask
    np.testing.assert_allclose(found.rebuilt[known], ECG[known], atol=1e-9)
    assert (found.share, found.sensing) == (0.25, "Random samples")


def test_tv_cannot_see_an_unmeasured_mean():
    found = workbench.analyze(STEPS + 5, "reshaped-tv", mean=False)
    assert (abs(found.rebuilt.mean()) < 1e-6, "mean" in found.note) == (True, True)


@pytest.mark.parametrize(
    ("name", "x"), [(name, ECG[:101]) for name in ORTHOGONAL] + [(name, IMAGE[:13]) for name in FOR_IMAGES]
)
def test_transforms_keep_energy_and_invert(name, x):
    domain = domain_for(name, x)
    coefficients = domain.frame.forward(domain.signal[None])
    assert np.linalg.norm(coefficients) == pytest.approx(np.linalg.norm(domain.signal))
    np.testing.assert_allclose(domain.frame.adjoint(coefficients)[0], domain.signal, atol=1e-7 * np.abs(x).max())


def test_measures():
    assert errors(np.array([0.0, 2]), np.array([0.0, 1])) == pytest.approx((0.5, 50, 70.711, 6.0206, 9.0309), rel=1e-4)
    assert (gini(np.ones(9)), gini(np.eye(100)[0])) == pytest.approx((0, 0.99))


def test_own_measurements():
    matrix = np.random.default_rng(0).standard_normal((60, 256))
    np.testing.assert_allclose(workbench.solve(matrix, matrix @ STEPS, {"tv1": 1}).x, STEPS, atol=0.01)
    np.testing.assert_allclose(
        workbench.solve(matrix[:24, :32], matrix[:24, :32] @ SQUARE, {"tv1": 1, "nuclear": 1}).x, SQUARE, atol=0.01
    )


def test_a_new_method_is_one_function(request):
    request.addfinalizer(lambda: registry.METHODS.pop(("signal", "scaled")))

    @registry.method("scaled", "Scaled")
    def scaled(task, gain: float = 1.0):
        measured = task.measure()
        return problem.Recovery(gain * measured.sensing.adjoint(measured.y)[0])

    assert workbench.analyze(ECG, "scaled", share=1, gain=0.5).measures["prd"] == pytest.approx(50)
    assert (
        next(each for each in catalogue.catalogue()["methods"] if each["name"] == "scaled")["parameters"][0]["name"]
        == "gain"
    )


@pytest.mark.parametrize(
    ("x", "method", "options", "cause"),
    [
        (ECG * np.nan, "tv", {}, "NaN"), (ECG[:3], "tv", {}, "8 to"), (ECG, "magic", {}, "choose from"),
        (ECG, "tv", {"share": 2}, "share"), (ECG, "tv", {"steps": 2}, "takes iterations"),
        (ECG, "gdbra", {"transform": "dct"}, "takes the transform dft"),
        (np.ones((80, 80)), "gradient", {"form": "printed", "transform": "dct"}, "at most 4,096 values"),
        (ECG, "l1-tv", {"tune": True}, "10 more stretches"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_bad_input_is_named(x, method, options, cause):
    with pytest.raises(pulsetrain.InputError, match=cause):
        workbench.analyze(x, method, **options)


@pytest.mark.parametrize("method", catalogue.methods(), ids=lambda method: f"{method.name} {method.kind}")
def test_all_zeros_come_back_as_zeros(method):
    assert not workbench.analyze(
        0 * INPUTS[method.kind], method.name, multichannel=method.kind == "channels"
    ).rebuilt.any()


def test_the_sweep_finds_the_transform_that_a_signal_is_sparse_in():
    best = workbench.sweep(sources.sparse_signal(128, 3, "dct").values).best
    assert (best.transform, best.share < 0.35, best.measures["prd"] < 1) == ("dct", True, True)


@pytest.mark.parametrize(("fs", "notes"), [(None, ("the file gives no sampling rate",)), (50.0, ())])
def test_a_file_needs_neither_a_rate_nor_a_voltage(tmp_path, fs, notes):
    (path := tmp_path / "pressure.csv").write_text("ABP (mmHg)\n" + "80.5\n120.5\n" * 20)
    source = sources.load(str(path), fs=fs)
    assert (source.fs, source.notes, source.values.tolist()) == (fs, notes, [80.5, 120.5] * 20)


def test_the_command(tmp_path):
    flags = (
        "--length",
        128,
        "--method",
        "l1-tv:tune=true",
        "--method",
        "omp:components=9",
        "--json",
        "--plot",
        tmp_path / "a.png",
    )
    tuned, greedy = json.loads(succeed("analyze", "ecg", *flags))["trials"]
    assert ("cross-validation chose" in tuned["note"], "components: 9" in greedy["note"]) == (True, True)
    assert "σ = " in succeed("analyze", "ecg", "--qrs", 3, "--transform", "hermite")
    Image.open(tmp_path / "a.png").resize((40, 30)).save(tmp_path / "small.png")
    assert json.loads(succeed("analyze", tmp_path / "small.png", "--json"))["shape"] == [30, 40]
    (tmp_path / "cut.png").write_bytes((tmp_path / "a.png").read_bytes()[:300])
    assert "cut short" in refused("analyze", tmp_path / "cut.png")
