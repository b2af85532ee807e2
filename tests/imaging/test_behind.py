"""TV behind an operator, at sizes that get the metric and the search for a dual point, against Clarabel."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import assert_solved, known_optimum, optimum
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd
from hessdamp.operators import Convolution, Fourier, Nufft, Radon

SHAPE = (32, 33)
V, U = np.mgrid[-1:1:32j, -1:1:33j]
IMAGE = (np.hypot(U / 0.8, V / 0.6) < 1) - 0.5 * (np.maximum(abs(U - 0.2), abs(V)) < 0.2)
SHAKE = np.array([[3, 0, 0], [1, 2, 0], [0, 1, 4]]) / 11
CASES = {
    "parallel": (Radon(SHAPE, np.arange(0, 180, 15)), [hd.TV(0.05), hd.Box(0)]),
    "fan": (Radon(SHAPE, np.arange(0, 360, 40), source=50), [hd.TV(0.05, False)]),
    "zero borders": (Convolution(SHAKE, SHAPE, "zero"), [hd.TV(0.01), hd.Box(0, 1)]),
    "sparse too": (Convolution(SHAKE, SHAPE), [hd.TV(0.01), hd.L1(0.01)]),
}


@cache
def posed(name):
    A, parts = CASES[name]
    matrix = sp.csr_array(np.column_stack([A(e.reshape(SHAPE)).ravel() for e in np.eye(IMAGE.size)]))
    y = np.random.default_rng(0).normal(A(IMAGE), 0.03)
    return A, matrix, y, sum(parts[1:], parts[0]), optimum(matrix, y.ravel(), *parts, shape=SHAPE)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("tol", [1e-3, 1e-5])
def test_against_clarabel(name, tol):
    A, _, y, penalty, best = posed(name)
    result = hd.solve(A, y, penalty, tol=tol)
    assert result.solver == "tv behind an operator"
    assert_solved(result, best, tol)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("steps", [1, 4, 9])
def test_the_gap_is_true_long_before_convergence(name, steps):
    A, _, y, penalty, best = posed(name)
    with pytest.warns(hd.ConvergenceWarning):
        result = hd.solve(A, y, penalty, max_iter=steps, tol=1e-7)
    assert -1e-7 * best <= result.objective - best <= result.gap


@pytest.mark.parametrize(
    ("scale", "dtype"), [(1e-9, float), (1e9, float), (1e-3, np.float32), (1e4, np.float32)]
)
def test_any_units(scale, dtype):
    A, matrix, y, _, best = posed("parallel")
    y, parts = (scale * y).astype(dtype), (hd.TV(0.05 * scale), hd.Box(0))
    result = hd.solve(A, y, sum(parts))
    assert result.x.dtype == dtype
    assert_solved(result, known_optimum(best * scale**2, matrix, y.ravel(), *parts, shape=SHAPE), 1e-3)


def test_a_users_operator_a_matrix_and_weights_reach_the_same_optimum():
    A, matrix, y, penalty, best = posed("parallel")
    for given in (aslinearoperator(matrix), matrix):
        assert_solved(hd.solve(given, y.ravel(), penalty, shape=SHAPE), best, 1e-3)
    assert_solved(hd.solve(A, y, hd.TV(0.2) + hd.Box(0), sample_weight=4.0), best.times(4), 1e-3)


def test_the_metric_and_the_search_save_products():
    x = np.kron(IMAGE, np.ones((3, 3)))
    A = Radon(x.shape, np.arange(0, 180, 2))
    result = hd.solve(A, np.random.default_rng(0).normal(A(x), 0.3), hd.TV(1) + hd.Box(0))
    assert result.converged and result.n_products < 500


@pytest.mark.parametrize("kind", ["grid", "off the grid", "transmission", "spacing"])
def test_other_instruments_agree_with_the_general_method(kind):
    rng, options, penalty = np.random.default_rng(0), {}, hd.TV(0.02)
    if kind == "transmission":
        A, options = -0.05 * Radon(SHAPE, np.arange(0, 180, 6)), {"loss": "poisson", "offset": np.log(100)}
        y, penalty = rng.poisson(100 * np.exp(A(IMAGE))), hd.TV(1) + hd.Box(0)
    elif kind == "spacing":
        A, penalty = Convolution(SHAKE, SHAPE), hd.TV(0.02, spacing=(3, 0.5))
        y = rng.normal(A(IMAGE), 0.03)
    else:
        coils = np.array([np.exp(1j * U - V**2), 1 + U])
        points = rng.normal(0, 0.8, (400, 2)).clip(-np.pi, np.pi)
        A = Fourier(rng.random(SHAPE) < 0.4, coils) if kind == "grid" else Nufft(points, SHAPE, coils)
        y = A(IMAGE * np.exp(2j * V) + rng.normal(0, 0.05, SHAPE))
    # A penalty behind the identity matrix goes to splitting, which has a certificate of its own.
    general = hd.solve(A, y, penalty + hd.L1(1e-12) @ sp.eye(IMAGE.size), tol=1e-3, **options)
    result = hd.solve(A, y, penalty, **options)
    assert result.converged and general.solver != result.solver
    assert -result.gap <= general.objective - result.objective <= general.gap


@pytest.mark.parametrize("shape", [(67, 45), (33, 32, 35)], ids=str)
@pytest.mark.parametrize("isotropic", [True, False])
def test_coarse_grids_and_levels_keep_the_answer(shape, isotropic):
    y = np.random.default_rng(0).normal(np.indices(shape).sum(axis=0) // 20 % 2, 0.2)
    spacing = (2, 1, 1.5)[: y.ndim]
    penalty = hd.TV(1, isotropic, spacing=spacing) + hd.Box(0.1)
    fast = hd.solve(None, y, penalty)
    # Uneven bounds take the portable iteration, from a cold start.
    plain = hd.solve(None, y, penalty + hd.Box(upper=np.full(shape, 9)), tol=1e-3)
    jumps = [np.diff(fast.x, axis=a, append=fast.x.take([-1], a)) / step for a, step in enumerate(spacing)]
    variation = np.linalg.norm(jumps, 2 if isotropic else 1, axis=0).sum()
    assert fast.objective == pytest.approx(((fast.x - y) ** 2).sum() / 2 + variation, rel=1e-10)
    assert -fast.gap <= plain.objective - fast.objective <= plain.gap
