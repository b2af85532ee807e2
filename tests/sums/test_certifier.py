"""The multipliers that a run of a sum reports are those that prove its gap."""

import math

import numpy as np
from numpy.testing import assert_allclose

import hessdamp as hd
from hessdamp._api.inputs import data_term
from hessdamp._problem.lifted.bound import Duals
from hessdamp._problem.lifted.majoriser import Majoriser
from hessdamp._problem.problem import Problem
from hessdamp._solvers.base import Request
from hessdamp._solvers.choose import start
from hessdamp._solvers.splitting.candidate import Candidate
from hessdamp._solvers.splitting.run import SumRun, result_with_duals


def test_a_point_proved_by_an_earlier_step_gets_that_steps_multipliers():
    y = np.array([3.0, -0.5, -2.0, 0.25])
    minimiser = np.array([2.0, 0.0, -1.0, 0.0])  # y, soft-thresholded by 1.
    optimal = [minimiser - y, y - minimiser]

    def method(task):
        metric = Majoriser(task.form, transforms=False)
        yield Candidate(np.zeros(4), Duals(optimal, [1.0, 1.0], metric), error=0.0)
        yield Candidate(minimiser, Duals([np.ones(4), np.ones(4)], [1.0, 1.0], metric), error=math.inf)

    problem = Problem(data_term(np.eye(4), y, "squared", None, None, False), hd.L1(1.0))
    result, duals = result_with_duals(SumRun(method, problem, Request(1e-6, start)), 1e-6, 2)
    assert result.converged and result.n_iter == 2
    assert_allclose(duals.values, optimal)
