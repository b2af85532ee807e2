"""The gamma, multinomial and Cox losses, and offsets, against Clarabel and statsmodels."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
import statsmodels.api as sm
from families import LOSSES, draw, model
from hypothesis import given, settings
from hypothesis import strategies as st

import hessdamp as hd
from hessdamp._api.inputs import data_term

PENALTIES = {
    "none": (None, lambda x: 0, False),
    "l1": (hd.L1(2.0), lambda x: 2 * cp.sum(cp.abs(x)), False),
    "elastic": (hd.L1(1.0) + hd.SquaredL2(3.0), lambda x: cp.sum(cp.abs(x)) + 1.5 * cp.sum_squares(x), False),
    "free": (hd.L1(2.0, [0, 0, 1, 1, 1, 1, 1, 1]), lambda x: 2 * cp.sum(cp.abs(x[2:])), False),
    "positive": (hd.L1(1.0) + hd.Box(0), lambda x: cp.sum(x), True),
    "cone": (hd.Box(0), lambda x: 0, True),
    "groups": (
        hd.GroupL1(2.0, np.arange(8)),
        lambda x: 2 * cp.sum(cp.norm(cp.reshape(x, (8, -1), "C"), axis=1)),
        False,
    ),
    "fused": (hd.TV(1.0, axes=(0,)), lambda x: cp.sum(cp.abs(x[1:] - x[:-1])), False),
}


def extras(loss, rows, seed=1):
    rng = np.random.default_rng(seed)
    weights = rng.choice([0, 0.5, 1, 3], rows, p=[0.1, 0.3, 0.3, 0.3])
    return weights, 0.3 * rng.standard_normal((rows, 3) if loss == "multinomial" else rows)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.float32])
@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("loss", ["poisson", *LOSSES[3:]], ids=str)
def test_objective_and_gap_agree_with_clarabel(loss, name, form):
    X, y = draw(loss, rows=70)
    X, y = (v.astype(np.float32).astype(float) if v.dtype.kind == "f" else v for v in (X, y))
    penalty, value, positive = PENALTIES[name]
    weights, offset = extras(loss, len(X))
    intercept = form is not sp.csr_array
    x, b, total = model(loss, X, y, weights, offset, intercept)
    problem = cp.Problem(cp.Minimize(total + value(x)), [x >= 0] * positive)
    best = problem.solve(cp.CLARABEL)
    y = y.astype(np.float32) if form is np.float32 else y
    options = {"loss": loss, "sample_weight": weights, "offset": offset, "intercept": intercept}
    result = hd.solve(form(X), y, penalty, **options)
    assert result.converged
    assert result.x.dtype == form(X).dtype
    with pytest.warns(hd.ConvergenceWarning):
        early = hd.solve(form(X), y, penalty, max_iter=2, tol=1e-300, **options)
    for found in (result, early):
        x.value, b.value = found.x.astype(float), np.broadcast_to(found.intercept, b.shape).astype(float)
        assert problem.objective.value == pytest.approx(found.objective, rel=1e-6)
        assert problem.objective.value - best <= found.gap + 1e-7 * best


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_cox_has_the_coefficients_of_statsmodels(ties):
    X, y = draw(hd.Cox(), rows=300)
    X[:, 0] = 1e9 + 1e3 * X[:, 0]
    expected = sm.PHReg(y[:, 0], X - X[0], y[:, 1], ties=ties).fit().params
    result = hd.solve(X, y, loss=hd.Cox(ties), tol=1e-13, intercept=True)
    assert result.intercept == 0
    np.testing.assert_allclose(result.x, expected, rtol=1e-3)


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_an_offset_gives_the_coefficients_of_statsmodels(loss):
    X, y = draw(loss, rows=300)
    offset = extras(loss, 300)[1]
    family = getattr(sm.families, loss.title())(sm.families.links.Log())
    expected = sm.GLM(y, sm.add_constant(X), family, offset=offset).fit(tol=1e-13).params
    result = hd.solve(X, y, loss=loss, offset=offset, intercept=True, tol=1e-13)
    np.testing.assert_allclose([result.intercept, *result.x], expected, atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("penalty", [None, hd.L1(2.0), hd.Box(0), hd.TV(1.0)])
def test_an_offset_beside_the_squared_loss_moves_y(penalty, dtype):
    X, y = (side.astype(dtype) for side in draw("squared"))
    offset = extras("squared", len(y))[1]
    for A, intercept in ((X, False), (X, True), (None, False)):
        expected = hd.solve(A, y - offset, penalty, intercept=intercept).objective
        result = hd.solve(A, y, penalty, offset=offset, intercept=intercept)
        assert result.x.dtype == dtype
        assert result.objective == pytest.approx(expected, rel=2e-4)


@settings(max_examples=60)
@given(st.sampled_from(LOSSES), st.integers(0, 10**6), st.floats(0, 1), st.sampled_from([1e-3, 0.3, 5]))
def test_slack_and_hessian_follow_from_the_value(loss, seed, scale, distance):
    X, y = draw(loss, seed, rows=15)
    bound = data_term(X, y, loss, sample_weight=1 + extras(loss, 15, seed)[0]).loss
    rng = np.random.default_rng(seed)
    z, move = rng.standard_normal((2, *bound.y.shape))
    other = z + distance * move
    dual = bound.gradient(other)
    # At a gradient, the slack is the Bregman divergence.
    exact = bound.value(z) - bound.value(other) - np.vdot(dual, z - other)
    noise = 1e-11 * (bound.value(other) + bound.value(z))
    assert exact - noise <= bound.slack(z, dual) <= 1.3 * exact + noise
    assert bound.slack(z, scale * dual) <= 1.3 * (scale * exact + (1 - scale) * bound.value(z)) + noise
    change = (bound.gradient(z + 1e-6 * move) - bound.gradient(z - 1e-6 * move)) / 2e-6
    np.testing.assert_allclose(bound.hessian(z)(move), change, atol=1e-6 * np.abs(change).max())


def test_cox_takes_scores_far_apart_and_record_arrays():
    X, y = draw(hd.Cox())
    y[0], X[0, 0] = (0.5, 1), 1e4
    records = np.rec.fromarrays([y[:, 1] > 0, y[:, 0]], names=["dead", "days"])
    result = hd.solve(X, records, hd.L1(1.0), loss=hd.Cox())
    assert result.converged
    assert result.objective == pytest.approx(hd.solve(X[1:], y[1:], hd.L1(1.0), loss=hd.Cox()).objective)


def test_multinomial_columns_follow_the_sorted_labels():
    X, y = draw("multinomial")
    named = hd.solve(X, np.array(["pear", "fig", "apple"])[y], hd.L1(2.0), loss="multinomial", tol=1e-12)
    numbered = hd.solve(X, y, hd.L1(2.0), loss="multinomial", tol=1e-12)
    np.testing.assert_allclose(named.x, numbered.x[:, ::-1], atol=1e-5)


@pytest.mark.parametrize("loss", ["multinomial", hd.Cox()], ids=str)
def test_separable_data_says_so(loss):
    X, y = draw(loss)
    X[:, 0] = y == 1 if loss == "multinomial" else -y[:, 0]
    with pytest.warns(hd.ConvergenceWarning, match="separable"):
        assert hd.solve(X, y, hd.L1(1.0, [0] + [1] * 7), loss=loss, intercept=True).status == "unbounded"


@pytest.mark.parametrize(
    ("loss", "y", "options", "message"),
    [
        ("poisson", [1, -2, 0], {}, "negative"),
        ("gamma", [1, 0, 2], {}, "positive"),
        ("multinomial", [1, 1, 1], {}, "two classes"),
        ("multinomial", [0.5, 1, 2], {}, "fractions"),
        ("multinomial", [np.nan, 1, 2], {}, "finite"),
        ("multinomial", [0, 1, 2], {"sample_weight": [1, 1, 0], "intercept": True}, "class number 2"),
        (hd.Cox(), [[1, 0], [2, 0], [3, 0]], {}, "no event"),
        (hd.Cox(), [[1, 4], [0, 5], [1, 6]], {}, "not 0 or 1"),
        (hd.Cox(), [1, 2, 3], {}, "time and event"),
        ("poisson", [1, 2, 0], {"offset": [1, 2]}, "offset has shape"),
        ("poisson", [1, 2, 0], {"offset": [1, 2, -np.inf]}, "offset must be finite"),
    ],
)
def test_bad_data_is_named(loss, y, options, message):
    with pytest.raises(ValueError, match=message):
        hd.solve(np.eye(3), y, hd.L1(1.0), loss=loss, **options)


@pytest.mark.parametrize("loss", LOSSES[:5])
def test_sums_over_rows_run_on_dask(loss):
    import dask
    import dask.array as da

    X, y = draw(loss)
    weights, offset = extras(loss, len(y))
    options = {"loss": loss, "sample_weight": weights, "offset": offset, "intercept": True}
    with dask.config.set(scheduler="synchronous"):
        result = hd.solve(da.from_array(X, (15, -1)), da.from_array(y, 20), hd.L1(2.0), **options)
    assert result.converged
    assert result.objective == pytest.approx(hd.solve(X, y, hd.L1(2.0), **options).objective, rel=2e-6)


def test_cox_is_refused_on_dask():
    import dask.array as da

    X, y = draw(hd.Cox())
    with pytest.raises(TypeError, match="not a sum over rows"):
        hd.solve(da.from_array(X), y, hd.L1(1.0), loss=hd.Cox())
