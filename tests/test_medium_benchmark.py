"""The medium benchmark's verdicts, and the formulations that PIQP is given."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks import medium, medium_cases, piqp_peer
from benchmarks.harness import FOUND_FAULTS


def small_case(name):
    return medium_cases.Case(name, *medium_cases.spectra(0, "nnls", 30, 12))


def test_a_case_that_fails_does_not_stop_the_others(capsys):
    good = small_case("good")
    result = good.ours()
    wrong = {
        "max_time": lambda **_: replace(result, status="max_time"),
        "objective": lambda **_: replace(result, x=result.x + 0.01),
        "infeasible": lambda **_: replace(result, x=result.x - 1),
        "ZeroDivisionError": lambda **_: 1 / 0,
    }
    assert medium.medium([*(good._replace(ours=call) for call in wrong.values()), good]) == FOUND_FAULTS
    printed = capsys.readouterr().out
    assert all(f"failed: {cause}" in printed for cause in wrong)
    assert "worst of 1" in printed
    assert medium.medium([good]) == 0


def test_a_peer_is_ended_at_its_limit(monkeypatch):
    monkeypatch.setattr(medium, "PEER_LIMIT", 1e-4)
    assert medium.run_peer(medium_cases.square_ridge(0, 200).build(), "Clarabel").seconds == math.inf


def test_a_case_has_one_seed_whatever_the_filter():
    def data(words, offset):
        return list(medium_cases.cases(words, offset))[-1].ours.args[1]

    np.testing.assert_array_equal(data(["transport 30"], 0), data(["slope", "transport 30"], 0))
    assert not np.array_equal(data(["transport 30"], 0), data(["transport 30"], 1))


def assert_all_reach(solvers, objective, x, rules=()):
    best = cp.Problem(cp.Minimize(objective), list(rules)).solve(cp.CLARABEL)
    assert solvers
    for solver in solvers:
        x.value = solver.run(1e-9)
        assert objective.value == pytest.approx(best, rel=1e-6)
        assert all(np.max(rule.violation()) < 1e-6 for rule in rules)


@pytest.mark.parametrize("rising", [False, True])
def test_piqp_on_a_trend_with_gaps(rising):
    pytest.importorskip("piqp")
    y, x = np.random.default_rng(0).standard_normal(60).cumsum(), cp.Variable(60)
    y[20:25] = np.nan
    seen, slopes, bends = np.isfinite(y), piqp_peer.differences(60), piqp_peer.differences(60, 2)
    objective = cp.sum_squares(x[seen] - y[seen]) / 2 + 2 * cp.norm1(bends @ x)
    solvers = piqp_peer.generalised_lasso(y, bends, 2, slopes if rising else None)
    assert_all_reach(solvers, objective, x, [slopes @ x >= 0] if rising else [])


def test_piqp_on_the_quantile_lasso():
    pytest.importorskip("piqp")
    rng, x = np.random.default_rng(0), cp.Variable(6)
    X = rng.standard_normal((40, 5))
    y = X[:, 0] + rng.standard_normal(40)
    residual = y - X @ x[:-1] - x[-1]
    objective = cp.sum(cp.maximum(0.9 * residual, -0.1 * residual)) + cp.norm1(x[:-1])
    assert_all_reach(piqp_peer.quantile_lasso(sp.csc_array(X), y, 0.9, 1), objective, x)
