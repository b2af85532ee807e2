import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from oracle import assert_solved, optimum

import hessdamp as hd


def gappy(shape, rank=2, share=0.6, noise=0.1, seed=0):
    """A low-rank matrix, and a noisy copy with gaps but no empty row or column."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    known = rng.random(shape) < share
    steps = np.arange(max(shape))
    known[steps % shape[0], steps % shape[1]] = True
    return truth, np.where(known, truth + noise * rng.standard_normal(shape), np.nan)


def objective(Y, x, lam):
    x = np.asarray(x, float)
    return np.nansum((Y - x) ** 2) / 2 + lam * np.linalg.norm(x, "nuc")


def by_clarabel(Y, lam):
    known = ~np.isnan(Y)
    return optimum(sp.eye(Y.size).tocsr()[known.ravel()], Y[known], hd.Nuclear(lam), shape=Y.shape)


def triplets(Y):
    rows, cols = np.nonzero(~np.isnan(Y))
    return rows, cols, Y[rows, cols]


@pytest.mark.parametrize("lam", [0.01, 0.5, 3, 100])
@pytest.mark.parametrize("shape", [(7, 10), (10, 6), (1, 5)], ids=str)
def test_against_clarabel_also_when_stopped_early(shape, lam):
    Y = gappy(shape)[1]
    best = by_clarabel(Y, lam)
    assert_solved(hd.complete(Y, lam), best)
    for steps in (1, 2, 5, 20):
        result = hd.complete(Y, lam, tol=0, max_iter=steps)
        assert result.objective == pytest.approx(objective(Y, result.x, lam), rel=1e-9)
        assert result.objective - best <= result.gap + 1e-7 * best


@given(st.integers(1, 30), st.integers(1, 30), st.floats(-3, 1), st.integers(-30, 30), st.integers(0, 99))
def test_any_shape_and_unit_reaches_a_fixed_point_of_thresholding(m, n, level, power, seed):
    Y, lam, unit = gappy((m, n), seed=seed)[1], 10**level, 10.0**power
    result = hd.complete(Y * unit, lam * unit)
    x = result.x / unit
    u, s, vt = np.linalg.svd(np.where(np.isnan(Y), x, Y), full_matrices=False)
    move = x - (u * np.maximum(s - lam, 0)) @ vt
    assert result.converged
    assert result.objective / unit**2 == pytest.approx(objective(Y, x, lam), rel=1e-8)
    # A proximal gradient step gains at least half its squared length, and the gap bounds any gain.
    assert np.sum(move**2) / 2 <= result.gap / unit**2


def test_an_empty_column_is_zero_and_reported():
    with pytest.warns(UserWarning, match=r"1 empty column \(1\)"):
        result = hd.complete([[3, np.nan], [4, np.nan]], 1)
    np.testing.assert_allclose(result.x, [[2.4, 0], [3.2, 0]])
    assert list(result.empty_columns) == [1]


def test_one_warning_when_capped():
    with pytest.warns(hd.ConvergenceWarning, match="gap is .* threshold") as caught:
        result = hd.complete(gappy((20, 30))[1], 0.1, max_iter=1)
    assert (len(caught), result.converged, result.status) == (1, False, "max_iter")


def test_a_frame_keeps_its_labels():
    Y = gappy((8, 3))[1]
    frame = pd.DataFrame(Y, index=list("abcdefgh"), columns=["x", 2, "z"]).astype({"z": "Float64"})
    x = hd.complete(frame, 0.5).x
    pd.testing.assert_frame_equal(x, pd.DataFrame(hd.complete(Y, 0.5).x, frame.index, frame.columns))


@pytest.mark.parametrize("layout", ["triplets", "coo", "csr", "csc", "lil", "masked"])
def test_an_observed_zero_is_an_observation(layout):
    Y = np.array([[0, 4, 4], [4, 4, np.nan], [4, 4, 4]])
    rows, cols, values = data = triplets(Y)
    if layout == "masked":
        data = np.ma.masked_equal(np.nan_to_num(Y, nan=9).astype(int), 9)
    elif layout != "triplets":
        data = sp.coo_array((values, (rows, cols))).asformat(layout)
    result = hd.complete(data, 0.5)
    assert_solved(result, by_clarabel(Y, 0.5))
    assert result.factors.at(0, 0) == pytest.approx(np.asarray(result.x)[0, 0])
    assert result.factors.at(0, 0) < 1


def test_float32_stays_and_its_gap_covers_the_rounding():
    Y = gappy((8, 9))[1].astype(np.float32)
    Y.flags.writeable = False
    result = hd.complete(Y, 0.5)
    assert result.converged and result.x.dtype == result.factors.dtype == np.float32
    with pytest.warns(hd.ConvergenceWarning, match="out of reach"):
        result = hd.complete(Y, 0.5, tol=1e-12)
    assert result.n_iter < 300
    assert objective(Y, result.x, 0.5) - by_clarabel(Y.astype(float), 0.5) <= result.gap


def test_the_chosen_weight_predicts_about_as_well_as_the_best():
    truth, Y = gappy((60, 40), noise=1.0)
    chosen = hd.complete(Y)
    best = min(np.linalg.norm(hd.complete(Y, lam).x - truth) for lam in np.geomspace(1, 30, 10))
    assert np.linalg.norm(chosen.x - truth) < 1.15 * best
    assert chosen.objective == pytest.approx(hd.complete(Y, chosen.lam).objective, rel=2e-6)
    assert hd.complete(1000 * Y).lam == pytest.approx(1000 * chosen.lam)


def test_going_on_from_a_stopped_run():
    Y = gappy((40, 30))[1]
    whole, seen = hd.complete(Y, 1.0), []
    part = hd.complete(Y, 1.0, callback=lambda state: seen.append(state.x) or state.k == whole.n_iter - 3)
    np.testing.assert_allclose(seen[-1], part.x, atol=1e-2)
    assert part.status == "callback"
    assert hd.complete(Y, 1.0, x0=part.x).n_iter < whole.n_iter / 2


def test_ctrl_c_hands_over_a_matrix():
    def press(state):
        if state.k == 3:
            raise KeyboardInterrupt

    Y = gappy((9, 5))[1]
    with pytest.raises(hd.Interrupted) as caught:
        hd.complete(Y, 0.1, callback=press)
    assert caught.value.result.objective == pytest.approx(objective(Y, caught.value.result.x, 0.1))


@pytest.mark.parametrize(
    ("Y", "arguments", "message"),
    [
        ([[1, np.inf]], {}, r"Y\[0, 1\] is inf"),
        ([[np.nan]], {}, "no observed entry"),
        ([1, 2], {}, "must be a matrix"),
        ([[1j]], {}, "must be real"),
        ([[1]], {"lam": 0}, "lam must be positive"),
        ([[1]], {"lam": None}, "at least 10 observed"),
        ([[1]], {"x0": [[1, 2]]}, "x0 must have the shape"),
        (pd.DataFrame({"a": ["text"]}), {}, "column 'a'"),
        (([0, 0], [1, 1], [2, 3]), {}, r"\(0, 1\) more than once"),
        (([0], [5], [2]), {"shape": (2, 2)}, "between 0 and 1"),
        (([0.5], [0], [2]), {}, "must hold integers"),
        (([0], [10**12], [2]), {}, "renumber"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(Y, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hd.complete(Y, **{"lam": 1} | arguments)
