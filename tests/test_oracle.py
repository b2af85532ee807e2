"""`assert_solved` must judge the answer itself, whatever the result says of it."""

import dataclasses

import numpy as np
import pytest
from oracle import assert_solved, optimum, regression

import hessdamp as hd


@pytest.fixture(scope="module")
def solved():
    """The last column is zero, so only its bound can tell that its coefficient has moved."""
    A, y = regression(30, 8)
    A[:, -1] = 0
    parts = hd.L1(2.0, np.r_[np.ones(7), 0]), hd.Box(0)
    result, best = hd.solve(A, y + 3, sum(parts), intercept=True), optimum(A, y + 3, *parts, intercept=True)
    assert_solved(result, best)
    return result, best


@pytest.mark.parametrize("field", ["x", "intercept", "objective"])
def test_a_result_that_was_tampered_with_is_caught(solved, field):
    result, best = solved
    with pytest.raises(AssertionError, match="another objective"):
        assert_solved(dataclasses.replace(result, **{field: 1.001 * getattr(result, field)}), best)


def test_a_broken_bound_is_caught_whether_or_not_it_is_reported(solved):
    result, best = solved
    outside = dataclasses.replace(result, x=np.r_[result.x[:-1], -0.01])
    with pytest.raises(AssertionError, match="another violation"):
        assert_solved(outside, best)
    with pytest.raises(AssertionError, match="breaks a constraint"):
        assert_solved(dataclasses.replace(outside, violation=0.01), best)


def test_a_plain_number_is_refused(solved):
    result, best = solved
    with pytest.raises(TypeError, match="cannot evaluate x"):
        assert_solved(result, float(best))
