import dataclasses

import array_api_strict as xp
import numpy as np
import pytest
import scipy.optimize
from functions import kinked, log_cosh, quadratic, quartic
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracle import assert_solved, optimum, regression

import hessdamp as hd

METHODS = [hd.IGAHD(), hd.IGAHD_SC(), hd.IPAHD(), hd.IPAHD_SC(), hd.IPAHD_NS(), hd.IPAHD_NS_SC(), hd.FISTA()]
each_method = pytest.mark.parametrize("method", [None, *METHODS], ids=lambda m: type(m).__name__)


@each_method
@pytest.mark.parametrize(
    "missing", [(), ("prox",), ("lipschitz",), ("value",), ("prox", "lipschitz")], ids=str
)
@pytest.mark.parametrize("offset", [0.0, -3.0])
def test_every_method_converges_from_what_is_offered(method, missing, offset):
    case = quadratic((1, 4, 20), offset).without(*missing)
    result = hd.minimize(case.f, case.x0, method=method)
    assert result.converged
    assert_allclose(result.x, case.best, atol=3e-3 if offset and case.f.value else 1e-5)
    assert (result.gap is None) == (case.f.value is None)
    assert result.gap is None or result.objective - offset <= result.gap


@pytest.mark.parametrize(
    "case",
    [
        log_cosh(),
        log_cosh().without("lipschitz"),
        quartic().without("lipschitz"),
        kinked(),
        kinked(0.5),
        kinked(0.5).without("strong_convexity"),
        quadratic((1e-4, 0.1, 10), 1.0).without("strong_convexity", "lipschitz"),
        quadratic((1e-4, 0.1, 10), 1.0).without("strong_convexity", "grad"),
    ],
)
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_default_is_honest_at_any_scale(case, scale):
    f = case.f
    scaled = hd.Function(
        lambda x: scale * f.value(x),
        f.grad and (lambda x: scale * f.grad(x)),
        f.prox and (lambda v, step: f.prox(v, scale * step)),
        f.lipschitz and scale * f.lipschitz,
        f.strong_convexity and scale * f.strong_convexity,
    )
    result, lowest = hd.minimize(scaled, case.x0), f.value(case.best)
    assert result.converged
    assert f.value(result.x) - lowest <= 1e-5 * lowest + 1e-15


@given(st.integers(0, 10**6), st.floats(0, 4), st.floats(0, 1))
def test_backtracking_finds_the_minimum_of_any_quadratic(seed, decades, warmth):
    case = quadratic(tuple(10 ** (decades * np.random.default_rng(seed).random(5))), offset=1.0)
    result = hd.minimize(hd.Function(case.f.value, case.f.grad), warmth * case.best + (1 - warmth) * case.x0)
    assert result.converged and result.objective - 1 <= 1e-5


def test_a_steep_start_and_a_domain():
    result = hd.minimize(hd.Function(lambda x: np.cosh(x).sum(), np.sinh), [60.0])
    assert result.converged and abs(result.x[0]) < 1e-3
    barrier = hd.Function(lambda x: (x - np.log(x)).sum(), lambda x: np.where(x > 0, 1 - 1 / x, np.nan))
    assert_allclose(hd.minimize(barrier, [30.0, 1e-3]).x, 1, atol=1e-3)


def test_a_steep_start_does_not_make_a_small_optimum_count_as_zero():
    f = hd.Function(
        lambda x: np.cosh(x[0]) - 1 + 1e-3 * (x[1] - 0.01) ** 2 + 1e-6,
        lambda x: np.r_[np.sinh(x[0]), 2e-3 * (x[1] - 0.01)],
    )
    result = hd.minimize(f, [45.0, 0])
    assert result.converged and result.objective == pytest.approx(1e-6, rel=1e-5)


@each_method
@pytest.mark.parametrize("missing", [(), ("value",), ("grad",), ("lipschitz",)], ids=str)
def test_a_start_at_the_minimiser_converges_at_once(method, missing):
    case = quadratic().without(*missing)
    if case.f.grad or type(method) in (type(None), hd.IGAHD, hd.IPAHD_NS, hd.IPAHD_NS_SC):
        result = hd.minimize(case.f, case.best, method=method)
        assert result.converged and result.n_iter < 20
    else:
        with pytest.raises(ValueError, match="grad"):
            hd.minimize(case.f, case.best, method=method)


def test_without_a_value_the_modulus_bounds_the_distance():
    case = quadratic((1e-8, 1, 2)).without("value")
    with pytest.warns(hd.ConvergenceWarning):
        assert not hd.minimize(case.f, case.x0, method=hd.IGAHD_SC(), max_iter=200).converged
    assert_allclose(hd.minimize(case.f, case.x0).x, case.best, atol=1e-5)


def test_what_cannot_converge_says_so():
    case = quadratic(offset=1.0).without("strong_convexity")
    runs = {
        "max_iter": (hd.Function(lambda x: x.sum(), np.ones_like, lipschitz=1), None),
        "precision": (case.f, hd.IGAHD(step=1e-30)),
        "diverged": (dataclasses.replace(case.f, lipschitz=5), hd.FISTA()),
    }
    for status, (f, method) in runs.items():
        with pytest.warns(hd.ConvergenceWarning):
            result = hd.minimize(f, case.x0, method=method, max_iter=2000)
        assert (result.status, result.converged) == (status, False) and np.isfinite(result.x).all()


def test_a_false_modulus_gives_no_false_gap():
    case = quadratic((0.01, 1, 10), offset=1.0)
    with pytest.warns(UserWarning, match="strong_convexity is too high"):
        result = hd.minimize(dataclasses.replace(case.f, strong_convexity=2), case.x0)
    assert result.gap is None and result.objective - 1 < 1e-5


@pytest.mark.parametrize(
    ("method", "missing", "named"),
    [
        (None, ("grad", "prox"), "grad or a prox"),
        (hd.FISTA(), ("grad",), "grad"),
        (hd.IPAHD(), ("grad",), "IPAHD_NS"),
        (hd.IGAHD(smoothing=1), ("prox",), "prox"),
        *((method, ("strong_convexity",), "strong_convexity") for method in METHODS[1::2]),
    ],
)
def test_a_missing_capability_is_named(method, missing, named):
    case = quadratic().without(*missing)
    with pytest.raises(ValueError, match=named):
        hd.minimize(case.f, case.x0, method=method)


@each_method
@pytest.mark.parametrize("start", [np.ones((2, 2), "f"), np.full(3, 1j), xp.ones(3), np.array(2.0)], ids=str)
def test_shape_type_and_library_are_kept(method, start):
    f = hd.Function(
        grad=lambda x: 2 * (x - 3), prox=lambda v, t: (v + 6 * t) / (1 + 2 * t), strong_convexity=1
    )
    x = hd.minimize(f, start, method=method).x
    assert (type(x), x.dtype, x.shape) == (type(start), start.dtype, start.shape)
    assert_allclose(np.asarray(x), 3, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)
def test_every_method_is_accepted_by_solve(method):
    A, y = regression(30, 8)
    assert_solved(hd.solve(A, y, hd.L1(3.0), method=method), optimum(A, y, hd.L1(3.0)))


@pytest.mark.parametrize("jac", ["given", "joint", None])
def test_scipy_minimize(jac):
    case, seen = log_cosh(), []
    fun, grad = (lambda x, c: case.f.value(x - c)), (lambda x, c: case.f.grad(x - c))
    if jac == "joint":
        fun = lambda x, c: (case.f.value(x - c), grad(x, c))  # noqa: E731
    jac = {"given": grad, "joint": True, None: None}[jac]
    result = scipy.optimize.minimize(fun, case.x0, (2.0,), hd.IGAHD(restart=True), jac, callback=seen.append)
    assert result.success and result.nit == len(seen) and result.nfev >= result.nit
    assert_allclose(result.x, 2, atol=1e-4)


def test_scipy_options_and_refusals():
    case = quadratic()

    def run(**options):
        return scipy.optimize.minimize(
            case.f.value, case.x0, jac=case.f.grad, method=hd.IGAHD_SC(), **options
        )

    def stop(intermediate_result):
        if intermediate_result.fun < 1:
            raise StopIteration

    known = {"strong_convexity": 1, "lipschitz": 100}
    assert (run(options=known | {"maxiter": 2}).status, run(options=known, callback=stop).status) == (1, 99)
    with pytest.raises(ValueError, match="bounds"):
        run(bounds=[(0, 1)] * 5)
