import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import orthogonal_mp

import pulsetrain
from pulsetrain_reconstructor.atoms import HatBank, mexican_hats


def problem(rows, atoms, frames, seed=0):
    rng = np.random.default_rng(seed)
    dictionary = rng.standard_normal((rows, atoms))
    return dictionary / np.linalg.norm(dictionary, axis=0), rng.standard_normal((rows, frames))


@given(st.integers(4, 70), st.integers(4, 130), st.sampled_from([2, 3, 9, 40, 150]), st.integers(0, 99))
def test_equal_to_scikit_learn(rows, atoms, frames, seed):
    dictionary, y = problem(rows, atoms, frames, seed)
    count = min(rows, atoms) // 2
    expected = orthogonal_mp(dictionary, y, n_nonzero_coefs=count)
    np.testing.assert_allclose(pulsetrain.omp(dictionary, y, count), expected, atol=1e-8)
    np.testing.assert_allclose(pulsetrain.omp(dictionary, y[:, 0], count), expected[:, 0], atol=1e-8)


def test_threads_and_layout_change_nothing():
    dictionary, y = problem(64, 96, 3000)
    alone = pulsetrain.omp(dictionary, y, 32, threads=1)
    np.testing.assert_array_equal(
        pulsetrain.omp(np.asfortranarray(dictionary), y[:, ::-1], 32, threads=2)[:, ::-1], alone
    )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("atoms", [64, 70])
def test_an_earlier_call_changes_nothing(order, atoms):
    dictionary, y = problem(20, atoms, 8)
    dictionary = np.array(dictionary, order=order)
    first = pulsetrain.omp(dictionary, y, 10)
    np.testing.assert_array_equal(pulsetrain.omp(dictionary, y[:, ::-1], 10)[:, ::-1], first)
    for atom in range(atoms):
        dictionary[atom % 20, atom] *= -1  # in place, and no norm changes
        expected = orthogonal_mp(dictionary, y, n_nonzero_coefs=10)
        np.testing.assert_allclose(pulsetrain.omp(dictionary, y, 10), expected, atol=1e-8)
    for _ in range(2):
        with pytest.raises(pulsetrain.InputError, match="scaled down"):
            pulsetrain.omp(dictionary * 1e120, y, 10)
    np.testing.assert_allclose(pulsetrain.omp(dictionary, y, 10), expected, atol=1e-8)


def test_a_tie_goes_to_the_first_atom():
    for first in range(130):
        y = np.r_[np.zeros(first), np.ones(130 - first)]
        assert np.flatnonzero(pulsetrain.omp(np.eye(130), y, 3)).tolist() == list(range(first, 130))[:3]


@pytest.mark.parametrize("frames", [1, 100])
def test_dependent_and_zero_atoms(frames):
    base, amounts = problem(20, 5, frames)
    dictionary, y = np.hstack([base, base, np.zeros((20, 3))]), base @ amounts[:5]
    found = pulsetrain.omp(dictionary, y, 13)
    np.testing.assert_allclose(dictionary @ found, y, atol=1e-9)
    assert np.count_nonzero(found, axis=0).max() == 5
    assert not pulsetrain.omp(dictionary, 0 * y, 3).any()
    assert not pulsetrain.omp(0 * dictionary, y, 3).any()


@pytest.mark.parametrize("function", [pulsetrain.omp, pulsetrain.momp])
@pytest.mark.parametrize(
    ("dictionary", "y", "count", "cause"),
    [
        (np.eye(3), [1, np.nan, 0], 1, "NaN"),
        (np.full((3, 3), np.inf), np.ones(3), 1, "infinite"),
        (np.eye(3), np.ones(4), 1, "shape"),
        (np.ones(3), np.ones(3), 1, "matrix"),
        (np.eye(3), np.ones(3), 0, "n_atoms"),
        (np.eye(3), np.ones(3) * 1j, 1, "real|complex"),
    ],
)
def test_bad_input_is_named(function, dictionary, y, count, cause):
    with pytest.raises(pulsetrain.InputError, match=cause):
        function(dictionary, y, count)


def test_momp_follows_the_papers_steps():
    dictionary, frames = problem(30, 80, 12)
    chosen, residual = [], frames
    for _ in range(10):
        chosen.append(np.linalg.norm(residual.T @ dictionary, axis=0).argmax())
        residual = frames - dictionary[:, chosen] @ np.linalg.lstsq(dictionary[:, chosen], frames)[0]
    found = pulsetrain.momp(dictionary, frames, 10)
    assert found.indices.tolist() == chosen
    np.testing.assert_allclose(frames - found.atoms @ found.coefficients, residual, atol=1e-10)


@pytest.mark.parametrize("pursuit", ["omp", "gomp", "ols"])
def test_both_stop_rules(pursuit):
    dictionary, frames = problem(40, 60, 9)
    assert len(pulsetrain.momp(dictionary, frames, pursuit=pursuit).indices) == 40
    found = pulsetrain.momp(dictionary, frames, tolerance=0.5, pursuit=pursuit)
    assert len(found.indices) < 30
    assert np.linalg.norm(frames - found.atoms @ found.coefficients) <= 0.5 * np.linalg.norm(frames)


def test_the_fft_bank_is_the_matrix():
    scales, vectors = np.arange(1, 65), problem(64, 1, 3)[1].T
    matrix = mexican_hats(64, scales.repeat(64), np.tile(np.arange(64), 64))
    np.testing.assert_allclose(HatBank(64, scales).correlate(vectors), vectors @ matrix, atol=1e-9)
