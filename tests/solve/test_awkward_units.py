"""The random problems of benchmarks/random_problems.py: no gap and no status may be false."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hessdamp as hd
from benchmarks import conic
from benchmarks.random_problems import draw, verdicts


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_gap_and_status_are_true(seed):
    assert verdicts(seed)[0] <= {"unconverged", "no minimiser", "unchecked"}, draw(seed).label


def test_nearly_all_converge_and_can_be_checked():
    found = [verdicts(seed)[0] for seed in range(150)]
    assert sum("unconverged" in names for names in found) <= 1
    assert sum(map(bool, found)) <= 8


def test_the_check_notices_a_wrong_answer(monkeypatch):
    solve = hd.solve

    def overconfident(*arguments, **options):
        return dataclasses.replace(
            solve(*arguments, **options | {"max_iter": 1, "method": hd.FISTA()}), gap=0.0, converged=True
        )

    monkeypatch.setattr(hd, "solve", overconfident)
    assert sum({"false gap", "false convergence"} <= verdicts(seed)[0] for seed in range(10)) >= 7


@pytest.mark.parametrize("seed", [108377, 116572])
def test_a_second_solver_checks_what_clarabel_cannot(seed, monkeypatch):
    monkeypatch.setitem(conic.SETTINGS, "CLARABEL", {"max_iter": 1})
    assert verdicts(seed)[0] == set()


@pytest.mark.parametrize("seed", [100304, 100351, 101046])
def test_neither_a_handover_nor_hidden_data_ends_a_run_early(seed):
    assert verdicts(seed)[0] == set()


@pytest.mark.parametrize("seed", [422, 6887])
def test_the_gap_allows_for_a_large_intercept(seed):
    assert "false gap" not in verdicts(seed)[0]


def test_the_gap_allows_for_its_own_rounding():
    assert not verdicts(12416)[0]


def test_an_operator_keeps_its_weakest_direction_when_y_is_float32():
    assert verdicts(19801)[0] <= {"unconverged"}


def test_bounds_that_make_the_loss_overflow_are_refused():
    """Every x within them predicts a count above exp(2054)."""
    assert verdicts(101586)[0] == {"overflow"}


@pytest.mark.parametrize("seed", [108377, 116572])
def test_the_gap_allows_for_rounding_y_over_a_ridge(seed):
    assert verdicts(seed)[0] == set()


def test_a_loss_that_overflows_only_at_the_bound_is_not_refused():
    assert verdicts(113378)[0] == set()


def test_a_start_is_found_away_from_the_bound():
    """At x = (1, 1) the first mean is exp(999). Both counts can be met exactly."""
    A, y = np.array([[1000.0, -1.0], [1.0, 0.0]]), np.array([3.0, 4.0])
    result = hd.solve(A, y, hd.Box(1), loss="poisson")
    np.testing.assert_allclose(np.exp(A @ result.x), y, rtol=1e-3)
