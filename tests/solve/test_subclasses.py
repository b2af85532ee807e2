"""A subclass of a public class works as its parent does, but for what it overrides."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import assert_solved, optimum, regression

import hessdamp as hd
from hessdamp import estimators, operators

A, Y = regression(30, 16)


def child(kind):
    return type("Child", (kind,), {})


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        *((kind, (1.0,)) for kind in (hd.L1, hd.L2, hd.SquaredL2, hd.TV, hd.Nuclear)),
        (hd.Box, (-0.1, 0.2)),
        (hd.GroupL1, (1.0, np.arange(16) // 4)),
        (hd.WaveletL1, (1.0, "haar", 1)),
    ],
)
def test_a_penalty(kind, arguments):
    ours, theirs = (
        hd.solve(A, Y, k(*arguments) + hd.SquaredL2(0.1), shape=(4, 4)) for k in (kind, child(kind))
    )
    assert (ours.solver, ours.gap) == (theirs.solver, theirs.gap)
    assert_array_equal(ours.x, theirs.x)


def test_a_penalty_with_its_own_constructor_follows_a_path():
    class Sparsity(hd.L1):
        def __init__(self):
            super().__init__(1.0)

    assert_array_equal(*(hd.path(A, Y, penalty, n_lams=3).x for penalty in (Sparsity(), hd.L1(1))))


def test_a_penalty_that_overrides_its_prox_is_the_users_own():
    class Positive(hd.L1):
        def prox(self, v, step=1.0):
            return super().prox(v, step).clip(0)

    result = hd.solve(A, Y, Positive(2.0))
    assert_solved(result, optimum(A, Y, hd.L1(2.0), hd.Box(0)))
    assert result.gap is None


def test_an_operator_that_overrides_its_products_loses_its_parents_structure():
    class Doubled(operators.Mask):
        def _forward(self, x):
            return 2 * super()._forward(x)

    known, y = A[:4, :4] > -0.5, A[4:8, :4]
    best = optimum(np.diag(2.0 * known.ravel()), y.ravel(), hd.Nuclear(1.0), shape=(4, 4))
    assert_solved(hd.solve(Doubled(known), y, hd.Nuclear(1.0)), best)
    assert hd.solve(child(operators.Mask)(known), y, hd.Nuclear(1.0)).solver == "completion"


def test_a_loss():
    assert_array_equal(*(hd.solve(A, Y, hd.L1(1), loss=kind(0.3)).x for kind in (hd.Huber, child(hd.Huber))))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["FISTA", "IGAHD", "IGAHD_SC", "IPAHD", "IPAHD_SC", "IPAHD_NS", "IPAHD_NS_SC"]
)
def test_a_method_and_a_function(name):
    f = child(hd.Function)(lambda x: (x - 1) @ (x - 1) + 1, lambda x: 2 * (x - 1), None, 4.0, 2.0)
    assert_allclose(hd.minimize(f, np.zeros(2), method=child(getattr(hd, name))()).x, 1, atol=1e-2)


@pytest.mark.parametrize("kind", [estimators.Lasso, estimators.LassoCV, estimators.SparseRegression])
def test_an_estimator(kind):
    assert_array_equal(child(kind)().fit(A, Y).coef_, kind().fit(A, Y).coef_)
