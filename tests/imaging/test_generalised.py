"""TGV behind an operator, and Huber's loss beside TV, against Clarabel and the easier problems."""

import cvxpy as cp
import numpy as np
import pytest
import skimage

import hessdamp as hd
from benchmarks import conic
from examples import unknowns as jobs
from hessdamp._native import second_order
from hessdamp.operators import Convolution, Fourier, Radon
from hessdamp.operators._gradient import SymmetricGradient

RNG = np.random.default_rng(0)


def photograph(shape):
    return skimage.transform.resize(skimage.data.astronaut()[..., 1] / 255, shape)


@pytest.mark.parametrize(
    ("A", "g", "weights"),
    [
        (Convolution(np.ones((3, 3)) / 9, (14, 20), "zero"), hd.TGV(0.01), None),
        (Convolution(np.ones((3, 3)) / 9, (18, 16)), hd.TGV(0.05, 0.7), RNG.choice([0, 1, 3], (18, 16))),
        (Convolution([[1, 2]], (12, 2, 12), axes=(0, 2)), hd.TGV(0.05, axes=(0, 2)), None),
        (Fourier(RNG.random((16, 16)) < 0.6), hd.TGV(0.02), None),
    ],
    ids=["zero borders", "weights", "channels", "complex data"],
)
def test_tgv_behind_an_operator_has_a_true_gap(A, g, weights):
    shape = A.input_shape
    y = A(photograph(shape)) + 0.03 * RNG.standard_normal(shape)
    x, matrix = (
        cp.Variable(y.size),
        np.column_stack([A(unit.reshape(shape)).ravel() for unit in np.eye(y.size)]),
    )
    loss = conic.loss(
        "squared", matrix @ x, y.ravel(), np.ones(y.size) if weights is None else weights.ravel()
    )
    best = conic.minimised([loss, conic.penalty(g, x, shape)])[1]
    result, early = (
        hd.solve(A, y, g, sample_weight=weights, real=True, **options)
        for options in ({}, {"tol": 0, "max_iter": 3})
    )
    assert result.converged and result.solver == "primal-dual"
    for run in (result, early):
        assert -1e-7 * best <= run.objective - best <= run.gap + 1e-7 * best


def test_super_resolution_by_tgv_takes_a_few_times_the_products_of_tv():
    y, psf = jobs.coarse(photograph((64, 64)))
    by_tv, by_tgv = (jobs.super_resolution(y, psf, g) for g in (hd.TV(0.002), hd.TGV(0.002)))
    assert by_tgv.converged and by_tgv.n_products <= 5 * by_tv.n_products


def test_huber_tomography_has_the_optimum_of_splitting_in_few_products():
    A = Radon((40, 40), np.arange(0, 180, 8))
    y = A(photograph(A.input_shape)) + 0.1 * RNG.standard_t(2, A.output_shape)
    squared, robust = (
        hd.solve(A, y, hd.TV(0.3) + hd.Box(0), loss=loss) for loss in ("squared", hd.Huber(0.15))
    )
    assert robust.converged and robust.n_products <= 2 * squared.n_products
    other = hd.solve(
        A, y, hd.TV(0.3) + hd.Box(0) @ (1 * hd.operators.Mask(np.ones((40, 40)))), loss=hd.Huber(0.15)
    )
    assert other.solver != robust.solver and -other.gap <= robust.objective - other.objective <= robust.gap


@pytest.mark.parametrize("shape", [(1, 3, 3), (2, 5, 300), (3, 9, 4)])
def test_the_compiled_step_is_the_projected_gradient_step(shape):
    E = SymmetricGradient(shape, {1: 1.0, 2: 1.0})
    q = E(RNG.standard_normal(E.input_shape))
    p = -E.adjoint(q)
    lengths = np.linalg.norm(p, axis=0)
    moved = q + E(p * (1 - 1 / np.maximum(lengths, 1))) / 8
    moved /= np.maximum(np.linalg.norm(moved, axis=0) / 2, 1)
    field, excess = q.reshape(3, -1, shape[2]), np.empty((2, shape[0] * shape[1], shape[2]))
    assert second_order.excess(excess, field) == pytest.approx(lengths.max())
    second_order.descend(field, excess, shape[1], 2.0)
    np.testing.assert_allclose(q, moved, atol=1e-13)
    with pytest.raises(ValueError, match="layers of one shape"):
        second_order.excess(excess[:, 1:].copy(), field)
