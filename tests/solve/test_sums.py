"""Every sum of penalties is solved to Clarabel's optimum, without splitting if it has a prox."""

import itertools

import numpy as np
import pytest
from oracle import assert_solved, optimum, regression

import hessdamp as hd

SHAPE = (4, 6)
NORMS = {
    "no norm": None,
    "GroupL1": hd.GroupL1(2.0, np.arange(24) // 4),
    "L2": hd.L2(5.0),
    "Nuclear": hd.Nuclear(2.0),
    "WaveletL1": hd.WaveletL1(1.0, "haar", level=1),
}
BOXES = {"free": None, "positive": hd.Box(0), "box": hd.Box(-0.2, 0.5)}
VARIATIONS = {"no tv": None, "lines": hd.TV(0.7, axes=1), "image": hd.TV(0.7)}


@pytest.mark.parametrize("variation", VARIATIONS)
@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("norm", NORMS)
def test_every_sum(norm, box, variation):
    A, y = regression(30, 24)
    for l1, ridge in itertools.product([None, hd.L1(0.5)], [None, hd.SquaredL2(1.0)]):
        parts = [part for part in (ridge, VARIATIONS[variation], l1, NORMS[norm], BOXES[box]) if part]
        penalty = sum(parts) if parts else None
        result = hd.solve(A, y, penalty, shape=SHAPE, tol=1e-6)
        assert_solved(result, optimum(A, y, *parts, shape=SHAPE))
        assert result.gap is not None
        if norm == "no norm" or (box != "box" if norm in ("GroupL1", "L2") else box == "free" and not l1):
            assert result.solver not in ("splitting", "interior point", "multipliers")


def test_a_penalty_added_to_its_own_kind():
    A, y = regression(30, 24)
    parts = (
        hd.L1(1.0),
        hd.SquaredL2(1.0),
        hd.Box(-0.1),
        hd.L1(0.5, np.arange(24.0)),
        hd.SquaredL2(2.0),
        hd.Box(upper=0.3),
    )
    assert_solved(hd.solve(A, y, sum(parts)), optimum(A, y, *parts))
    for part in (hd.TV(1.0), hd.L2(1.0)):
        assert_solved(hd.solve(A, y, part + part, tol=1e-6), optimum(A, y, part, part))
