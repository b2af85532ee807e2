"""The surveys of benchmarks/ must notice each kind of false claim, and must not rest on Clarabel alone."""

import dataclasses

import numpy as np
import pytest

import hessdamp as hd
from benchmarks import conic, random_problems, random_sums

SURVEYS = pytest.mark.parametrize("survey", [random_problems, random_sums], ids=["problems", "sums"])


def pose(monkeypatch, y, *penalties, loss="squared", dtype=float):
    """Make every seed draw this problem, in which A is the identity."""
    y, n = np.array(y, dtype), len(y)
    parts = [random_sums.Summand(g, None, np.eye(n), (n,), 1.0) for g in penalties]
    options = {"loss": loss, "intercept": False, "shape": (n,)}
    case = random_sums.Case({"loss": loss}, None, np.eye(n), y, parts, options, np.ones(n), 1.0)
    monkeypatch.setattr(random_sums, "draw", lambda seed, tier: case)
    return case


def claim(monkeypatch, **fields):
    """Make every result say this."""
    solve = hd.solve
    monkeypatch.setattr(
        hd, "solve", lambda *given, **options: dataclasses.replace(solve(*given, **options), **fields)
    )


@pytest.mark.parametrize(
    ("penalty", "verdict"),
    [
        (hd.Box(0), "no minimiser"),
        (hd.TV(1), "false status"),
        (hd.TGV(1), "no minimiser"),
        (hd.L1(1), "false status"),
    ],
    ids=repr,
)
def test_unbounded_needs_a_direction_of_recession(penalty, verdict, monkeypatch):
    """A ramp separates the classes, and so does a vector that is nowhere negative."""
    pose(monkeypatch, [-1, -1, 1, 1], penalty, loss="logistic")
    claim(monkeypatch, status="unbounded", converged=False)
    assert verdict in random_sums.verdicts(0)[0]


def test_infeasible_needs_constraints_that_contradict(monkeypatch):
    pose(monkeypatch, [1, 2], hd.Simplex(1), hd.Box(0, 0.4))
    claim(monkeypatch, status="infeasible", converged=False)
    assert random_sums.verdicts(0)[0] == {"infeasible"}
    pose(monkeypatch, [1, 2], hd.Simplex(1), hd.Box(0, 0.5))
    assert random_sums.verdicts(0)[0] == {"false status"}


@pytest.mark.parametrize(("upper", "verdict"), [(0, "infeasible"), (1, "refused")])
def test_a_refusal_is_verified(upper, verdict, monkeypatch):
    def refuse(*given, **options):
        raise ValueError("loss allows no x")

    pose(monkeypatch, [1, 2], hd.Box(0, upper), loss=hd.Counts(0))
    monkeypatch.setattr(hd, "solve", refuse)
    assert random_sums.verdicts(0)[0] == {verdict}


@pytest.mark.parametrize("error", [2e-6, -2e-6], ids=["above", "below"])
def test_twice_the_tolerance_on_either_side_is_false_convergence(error, monkeypatch):
    """The optimum is 1/2 at the bound, so the objective's relative error is twice the first entry."""
    pose(monkeypatch, [-1, 2], hd.Box(0))
    assert random_sums.verdicts(0)[0] == set()
    x = np.array([error / 2, 2])
    claim(monkeypatch, x=x, objective=(1 + x[0]) ** 2 / 2, gap=1e-5, solver="damped")
    assert random_sums.verdicts(0)[0] == {"false convergence"}


def test_a_reference_pays_for_its_violation():
    """Clarabel's point breaks a bound by 2e-10, and so lies below the optimum by a relative 2e-5."""
    assert "false gap" not in random_sums.verdicts(104861)[0]


def test_a_message_earns_no_allowance(monkeypatch):
    pose(monkeypatch, [1, 2], hd.Box(0), dtype=np.float32)
    x = np.float32([1 + 2**-10, 2])
    claim(monkeypatch, x=x, objective=2.0**-21, gap=2.0**-21, message="The objective is zero to rounding.")
    assert random_sums.verdicts(0)[0] == {"false convergence"}


@SURVEYS
def test_a_case_is_unchecked_only_if_every_reference_falls_short(survey, monkeypatch):
    monkeypatch.setitem(conic.SETTINGS, "CLARABEL", {"max_iter": 1})
    assert survey.verdicts(0)[0] == set()
    monkeypatch.setattr(conic, "other_solvers", lambda problem: [])
    assert survey.verdicts(0)[0] == {"unchecked"}


@SURVEYS
def test_clarabel_is_not_its_own_only_judge(survey, monkeypatch):
    asked, solved = [], conic.solved
    monkeypatch.setattr(
        conic,
        "solved",
        lambda problem, solver, **changes: asked.append(solver) or solved(problem, solver, **changes),
    )
    claim(monkeypatch, solver="interior point (Clarabel)")
    assert survey.verdicts(0)[0] == set()
    assert {"HIGHS", "SCS"} & set(asked)


@SURVEYS
def test_the_medium_tier_has_rows_on_both_sides_of_its_unknowns(survey):
    shapes = [survey.draw(seed, "medium").matrix.shape for seed in range(20)]
    assert all(100 <= columns <= 1000 for _, columns in shapes)
    assert {np.sign(rows - columns) for rows, columns in shapes} == {-1, 0, 1}
