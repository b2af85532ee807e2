"""Photon counts with TV, at a size that takes the scaled primal-dual steps, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import hessdamp as hd
from benchmarks import conic
from hessdamp.operators import Convolution

SHAPE = (32, 33)
BELL = np.outer([1, 2, 1], [1, 3, 2]) / 24


def sky(shape=SHAPE):
    rng = np.random.default_rng(0)
    return 1 + 3.0 * (np.indices(shape)[0] > 6) + 100 * (rng.random(shape) < 0.01)


def optimum(A, y, parts, loss, weights):
    x = cp.Variable(y.size)
    units = np.eye(y.size).reshape(-1, *y.shape)
    z = x if A is None else sp.csr_array(np.column_stack([A(unit).ravel() for unit in units])) @ x
    written = [
        conic.loss(loss, z, y.ravel(), weights.ravel()),
        *(conic.penalty(g, x, y.shape) for g in parts),
    ]
    status, best = conic.minimised(written)
    assert status.startswith("optimal")
    return best


CASES = {
    "periodic": (Convolution(BELL, SHAPE, "periodic"), [hd.TV(0.1), hd.Box(0)]),
    "zero": (Convolution(7 * BELL, SHAPE, "zero"), [hd.TV(0.5, False), hd.Box(0.5, 100)]),
    "no bounds": (Convolution(BELL, SHAPE), [hd.TV(0.2, spacing=(1, 3))]),
    "no blur": (None, [hd.TV(0.3), hd.Box(0)]),
    "volume": (Convolution(BELL, (11, 10, 10), axes=(0, 2)), [hd.TV(0.1), hd.Box(0)]),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_against_clarabel(case, weighted):
    (A, parts), rng, loss = CASES[case], np.random.default_rng(1), hd.Counts(0.1)
    y = rng.poisson(A(sky(A.input_shape)) if A else sky()).astype(float)
    weights = rng.choice([0, 1, 2.5], y.shape, p=[0.05, 0.5, 0.45]) if weighted else np.ones(y.shape)
    result = hd.solve(A, y, sum(parts), loss=loss, sample_weight=weights if weighted else None, tol=1e-3)
    best = optimum(A, y, parts, loss, weights)
    assert result.converged and result.solver == "primal-dual"
    assert result.objective - result.gap <= best * (1 + 1e-6) and result.objective >= best * (1 - 1e-6)


@pytest.mark.parametrize(("gain", "dtype"), [(1e-9, float), (1e9, float), (1, np.float32)])
def test_the_units_of_x_do_not_matter(gain, dtype):
    A = Convolution(BELL, SHAPE)
    y = np.random.default_rng(1).poisson(A(sky())).astype(dtype)
    plain = hd.solve(A, y.astype(float), hd.TV(0.1) + hd.Box(0), loss=hd.Counts())
    result = hd.solve(Convolution(gain * BELL, SHAPE), y, hd.TV(0.1 * gain) + hd.Box(0), loss=hd.Counts())
    assert result.converged and result.solver == "primal-dual" and result.x.dtype == dtype
    assert result.objective == pytest.approx(plain.objective, rel=1e-4)


def test_a_kernel_with_negative_taps_takes_the_general_method():
    A = Convolution(np.array([[-0.05, 1.1, -0.05]]), SHAPE)
    y = np.random.default_rng(1).poisson(sky()).astype(float)
    result = hd.solve(A, y, hd.TV(0.3) + hd.Box(0), loss=hd.Counts(0.1), tol=1e-2)
    assert result.converged and result.solver != "primal-dual"
