"""Stopping, watching and interrupting a run, and running several at once."""

import multiprocessing
import pickle
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracle import regression
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hessdamp as hd

A, Y = regression(40, 120)
SMALL = hd.L1(0.05)
each_route = pytest.mark.parametrize(
    ("matrix", "method"),
    [(A, None), (aslinearoperator(A), None), (A, hd.IGAHD())],
    ids=["array", "operator", "IGAHD"],
)


def objective(x):
    return np.sum((A @ x - Y) ** 2) / 2 + 0.05 * np.abs(x).sum()


def watched(on_product):
    def product(matrix):
        return lambda v: on_product() or matrix @ v

    return LinearOperator(A.shape, product(A), product(A.T), dtype=float)


@each_route
def test_a_capped_run_warns_once_in_the_users_units(matrix, method):
    with pytest.warns(hd.ConvergenceWarning) as caught:
        result = hd.solve(matrix, Y, SMALL, method=method, max_iter=1)
    assert (result.converged, result.status, result.n_iter) == (False, "max_iter", 1)
    assert result.objective == pytest.approx(objective(result.x))
    (warning,) = caught
    assert f"gap is {result.gap:.3g} and the threshold {1e-6 * result.objective:.3g}" in str(warning.message)
    assert warning.filename == __file__


@each_route
def test_callback_sees_every_step_and_can_stop(matrix, method):
    seen = []

    def callback(state):
        seen.append((state.k, state.x, state.objective))
        return state.k == 3 or 17  # Only True stops.

    result = hd.solve(matrix, Y, SMALL, method=method, callback=callback)
    steps, points, values = zip(*seen, strict=True)
    assert steps == (1, 2, 3) and result.status == "callback" and not result.converged
    assert_allclose(values, [objective(x) for x in points])
    assert result.objective == min(values)


@each_route
def test_a_callback_cannot_spoil_the_answer(matrix, method):
    result = hd.solve(matrix, Y, hd.L1(5), method=method, callback=lambda state: state.x.fill(9))
    assert_allclose(result.x, hd.solve(matrix, Y, hd.L1(5), method=method).x, atol=1e-3)


@each_route
def test_time_limit(matrix, method):
    with pytest.warns(hd.ConvergenceWarning, match="max_time"):
        result = hd.solve(matrix, Y, SMALL, method=method, max_time=1e-3, callback=lambda _: time.sleep(2e-3))
    assert (result.status, result.n_iter) == ("max_time", 1)


def test_history_counts_the_true_products():
    calls = []
    result = hd.solve(watched(lambda: calls.append(1)), Y, SMALL, history=True)
    history = result.history
    assert len(history.objective) == result.n_iter
    assert history.products[-1] == result.n_products == len(calls)
    # Beside two a step: one for each column, to write A out for an interior-point method, and a few probes.
    assert len(calls) <= 2 * result.n_iter + A.shape[1] + 30
    assert (np.diff(history.time) > 0).all() and (np.diff(history.objective) <= 1e-12).all()
    assert (history.objective[-1], history.gap[-1]) == (result.objective, result.gap)


@each_route
def test_a_start_at_the_answer_ends_at_once(matrix, method):
    x0 = hd.solve(A, Y, hd.L1(5), tol=1e-12).x
    assert hd.solve(matrix, Y, hd.L1(5), method=method, x0=x0).n_iter == 1


@each_route
def test_ctrl_c_keeps_the_best_point(matrix, method):
    with pytest.raises(KeyboardInterrupt) as caught:
        hd.solve(matrix, Y, SMALL, method=method, callback=lambda s: s.k == 3 and signal.raise_signal(2))
    result = caught.value.result
    assert result.status == "interrupted" and not result.converged
    assert result.objective == pytest.approx(objective(result.x)) and result.objective < objective(0 * A[0])
    assert_array_equal(pickle.loads(pickle.dumps(caught.value)).result.x, result.x)


@pytest.mark.parametrize("count", [50, 51])
def test_ctrl_c_inside_a_product(count):
    calls = iter(range(1000))
    with pytest.raises(hd.Interrupted) as caught:
        hd.solve(
            watched(lambda: (next(calls) == count and signal.raise_signal(signal.SIGINT)) or None), Y, SMALL
        )
    assert caught.value.result.objective == pytest.approx(objective(caught.value.result.x))


@pytest.mark.parametrize(
    ("progress", "terminal", "delay", "shown"),
    [(True, 0, 9, True), (None, 1, 0, True), (None, 1, 99, False), (None, 0, 0, False), (False, 1, 0, False)],
)
def test_progress_bar(capsys, monkeypatch, progress, terminal, delay, shown):
    monkeypatch.setattr("hessdamp._core.progress._DELAY_SECONDS", delay)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    hd.solve(A, Y, SMALL, progress=progress)
    out, err = capsys.readouterr()
    assert not out and ("relative error" in err) == shown


# The same objects serve every worker, so any state kept in them would show.
SHARED = [hd.L1(3), hd.GroupL1(3, np.arange(120) // 4), hd.TV(3), hd.TV(3, axes=1), hd.Nuclear(9)]


def job(i):
    return hd.solve(A, np.roll(Y, i), SHARED[i % len(SHARED)], shape=(10, 12)).x


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("workers", ["threads", "fork"])
def test_concurrent_solves_give_the_serial_answers(workers):
    serial = [job(i) for i in range(10)]
    if workers == "threads":
        pool = ThreadPoolExecutor(10)
    elif "fork" in multiprocessing.get_all_start_methods():
        pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
    else:
        pytest.skip("this system cannot fork")
    with pool:
        assert_allclose(list(pool.map(job, range(10), timeout=300)), serial, atol=1e-9)
