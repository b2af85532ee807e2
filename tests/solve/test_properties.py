"""What holds for every input: a prox minimises its objective, and a gap is never below the error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracle import optimum
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd

SHAPE = (2, 3)
LABELS = [0, 1, 0, 2, 2, 0]


def grids(shape):
    """Quarters, so that ties, zeros and dependent columns are common."""
    return arrays(float, shape, elements=st.integers(-12, 12).map(lambda n: n / 4), fill=st.nothing())


def weights(count):
    return st.lists(st.sampled_from([0, 0.5, 1, 3, np.inf]), min_size=count, max_size=count)


lams = st.sampled_from([0, 0.01, 0.25, 1, 20])
l1 = st.builds(hd.L1, lams, st.none() | weights(6))
groups = st.builds(hd.GroupL1, lams, st.just(LABELS), st.none() | weights(3))
line = st.builds(hd.TV, lams, axes=st.sampled_from([(0,), (1,)]))
cone = st.sampled_from([hd.Box(0), hd.Box(upper=0)])
box = cone | st.just(hd.Box(-0.5, 1))
ridge = st.builds(hd.SquaredL2, lams)
norms = st.one_of(l1, groups, line, st.builds(hd.Nuclear, lams))
sums = st.one_of(
    st.tuples(norms),
    st.tuples(norms, ridge),
    st.tuples(l1, box, ridge),
    st.tuples(groups, l1),
    st.tuples(groups, l1, cone),
    st.tuples(line, l1, box),
)


@given(sums, grids(SHAPE), st.sampled_from([0.1, 1, 8]))
def test_prox_is_the_minimiser(parts, v, step):
    z = sum(parts).prox(v, step)
    value = np.sum((z - v) ** 2) / (2 * step) + sum(parts)(z)
    best = optimum(None, v, *parts, shape=SHAPE, sample_weight=np.full(6, 1 / step))
    assert value == pytest.approx(best, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("loss", ["squared", "logistic", "huber"])
@given(sums, grids((5, 6)), grids(5), grids(SHAPE), st.integers(1, 30), st.booleans())
def test_gap_is_never_below_the_error(loss, parts, A, y, x0, steps, intercept):
    y = np.r_[1, -1, np.where(y[2:] > 0, 1, -1)] if loss == "logistic" else y
    options = {"loss": loss, "intercept": intercept, "shape": SHAPE}
    best = optimum(A, y, *parts, **options)
    for wrap in (np.asarray, aslinearoperator):
        result = hd.solve(wrap(A), y, sum(parts), x0=x0, tol=0, max_iter=steps, **options)
        assert result.objective >= best - 1e-6
        assert result.gap is None or result.objective - best <= result.gap + 1e-6
