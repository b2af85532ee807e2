"""Expressions have NumPy's shapes and values, refuse a mismatch at once, and print as formulas."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import hessdamp as hd
from benchmarks import random_unknowns
from hessdamp.operators import Difference, Wavelet, as_operator

RNG = np.random.default_rng(0)
M, B, W, b = (RNG.standard_normal(shape) for shape in ((5, 4), (6, 3), (4, 6), (4, 6)))
WRITTEN = {
    "matrix": lambda u: M @ u,
    "vector": lambda u: M[0] @ u,
    "from the right": lambda u: u @ B,
    "vector from the right": lambda u: u @ B[:, 0],
    "constant": lambda u: b - u + 1,
    "weights": lambda u: W * u * 2 / 4,
    "row of weights": lambda u: W[0] * u,
    "complex weights": lambda u: (1 + 2j) * u - 1j * b,
    "slices": lambda u: u[::2, 1:-1],
    "one entry": lambda u: u[1, 2] + u,
    "repeats": lambda u: u[[0, 0, 3], None],
    "mask": lambda u: u[W > 0],
    "reshape": lambda u: u.reshape(-1)[3:15].reshape((3, 4)),
    "broadcast": lambda u: u - u[0] + u[:, :1],
    "built-in sum": lambda u: sum(u[k] for k in range(4)),
}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("write", WRITTEN.values(), ids=WRITTEN)
def test_a_ridge_on_any_expression_has_its_closed_form(write, dtype):
    """NumPy alone gives the expression's matrix, and least squares the answer."""
    u, y = hd.Variable((4, 6), dtype), b + 1j * W if dtype is complex else b
    result = hd.minimize(hd.Misfit(y) @ u + hd.SquaredL2(0.7) @ write(u), tol=1e-10)
    offset = np.ravel(write(np.zeros(u.shape)))
    K = np.column_stack([np.ravel(write(unit.reshape(u.shape))) - offset for unit in np.eye(24)])
    normal, right = np.eye(24) + 0.7 * K.conj().T @ K, y.ravel() - 0.7 * K.conj().T @ offset
    best = np.linalg.solve(*((normal, right) if dtype is complex else (normal.real, right.real)))
    assert result.converged and result.x.dtype == dtype
    np.testing.assert_allclose(result[u].ravel(), best, atol=1e-4)
    assert write(u).shape == np.shape(write(y)) == result[write(u)].shape
    np.testing.assert_allclose(result[write(u)], write(result.x), atol=1e-13)


@given(st.integers(0, 10**6))
def test_random_expressions_have_the_values_of_their_matrices(seed):
    case, rng = random_unknowns.draw(seed), np.random.default_rng(seed)
    points = {u: rng.standard_normal(u.shape).astype(u.dtype) for u in case.variables}
    result = hd.minimize(sum(hd.Misfit(x) @ u for u, x in points.items()), max_iter=1, tol=0)
    for _, e in case.terms:
        wanted = e.at({u: result[u].ravel() for u in case.variables})
        np.testing.assert_allclose(result[e.expression].ravel(), wanted, atol=1e-11)


def test_a_recursion_does_not_blow_up():
    """Each turn uses the state twice, so the tree has 2^1500 paths."""
    u = hd.Variable(2)
    x, turn = u, np.array([[0, 1e-3], [-1e-3, 0]])
    for _ in range(1500):
        x = x + turn @ x
    result = hd.minimize(hd.Misfit([1.0, 2.0]) @ x + hd.SquaredL2(1e-9) @ u)
    np.testing.assert_allclose(np.linalg.matrix_power(np.eye(2) + turn, 1500) @ result.x, [1, 2], atol=1e-6)
    assert len(repr(x)) < 500


@pytest.mark.parametrize(
    "make",
    [sp.csr_array, sp.coo_matrix, aslinearoperator, pylops.MatrixMult, pd.DataFrame, np.ndarray.tolist],
)
def test_the_maps_of_other_libraries_apply_to_a_variable(make):
    u, y = hd.Variable(4), np.arange(5.0)
    result = hd.minimize(hd.Misfit(y) @ (make(M) @ u), tol=1e-12)
    np.testing.assert_allclose(result[u], np.linalg.lstsq(M, y, rcond=None)[0], atol=1e-5)


@pytest.mark.parametrize("make", [aslinearoperator, pylops.MatrixMult, pd.DataFrame])
def test_their_own_products_stay_as_they_were(make):
    hd.Variable(1)
    np.testing.assert_allclose(make(M) @ b[:, 0], M @ b[:, 0])


U, V = hd.Variable((4, 6)), hd.Variable(5)


@pytest.mark.parametrize(
    ("write", "shapes"),
    [
        (lambda: U + V, ["(4, 6)", "(5,)"]),
        (lambda: V - np.ones((5, 1)), ["(5,)", "(5, 1)"]),
        (lambda: np.ones(4) * U, ["(4, 6)", "(4,)"]),
        (lambda: M @ V, ["(5, 4)", "(5,)"]),
        (lambda: aslinearoperator(M) @ V, ["(5, 4)", "(5,)"]),
        (lambda: V @ B, ["(5,)", "(6, 3)"]),
        (lambda: Wavelet((8, 8)) @ U, ["(8, 8)", "(4, 6)"]),
        (lambda: U.reshape(5, 5), ["(4, 6)", "(5, 5)"]),
        (lambda: hd.Misfit(b.T) @ U, ["(6, 4)", "(4, 6)"]),
        (lambda: hd.L1(1, np.ones(3)) @ V, ["(3,)", "(5,)"]),
        (lambda: hd.Box(np.zeros(7)) @ U, ["(7,)", "(4, 6)"]),
        (lambda: hd.L1(1) @ M @ V, ["(5, 4)", "(5,)"]),
        (lambda: hd.Quadratic(np.eye(3)) @ V, ["(3,)", "(5,)"]),
    ],
)
def test_a_mismatch_is_refused_where_it_is_written_and_names_both_shapes(write, shapes):
    with pytest.raises(ValueError, match="shape") as caught:
        write()
    assert all(shape in str(caught.value) for shape in shapes)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: hd.Variable((3, 0)), ValueError, "shape"),
        (lambda: hd.Variable(3, int), TypeError, "dtype"),
        (lambda: U * U, TypeError, "not affine"),
        (lambda: V @ V, TypeError, "not affine"),
        (lambda: V / np.arange(5), ZeroDivisionError, "zero"),
        (lambda: V + np.full(5, np.nan), ValueError, "finite"),
        (lambda: V[7], IndexError, r"shape \(5,\)"),
        (lambda: V[3:3], ValueError, "selects nothing"),
        (lambda: np.sin @ V, TypeError, "as_operator"),
        (lambda: hd.L1(1) @ V + V, TypeError, "not a term"),
        (lambda: hd.Nuclear(1) @ V, ValueError, "needs a matrix"),
        (lambda: hd.Box(0) @ hd.Variable(2, complex), TypeError, "real"),
        (lambda: hd.minimize(V), TypeError, "not a term"),
        (lambda: hd.minimize(hd.L1(1) @ U + hd.L1(1) @ V + hd.L2(1)), ValueError, "several variables"),
        (lambda: hd.minimize(hd.L1(1) @ V, shape=5), ValueError, "shape must be left out"),
        (lambda: hd.minimize(hd.L1(1) @ V, {U: b}), ValueError, "no variable of the objective"),
        (lambda: hd.minimize(hd.L1(1) @ V, {V: b}), ValueError, r"x0 for x\d+ has shape"),
        (lambda: hd.minimize(hd.L1(1) @ V + hd.L1(1) @ U, b), ValueError, "dict by variable"),
        (lambda: hd.solve(M, b[0, :5], hd.L1(1) @ hd.Variable(4)), TypeError, "minimize"),
        (lambda: hd.solve(None, b, hd.L1(1))[U], TypeError, "Variables"),
        (lambda: hd.minimize(hd.Misfit(b) @ U)[V], KeyError, "no variable"),
        (lambda: hd.minimize(hd.Misfit(b) @ U).dual(hd.L1(1) @ U), ValueError, "not a term"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_expressions_and_sums_print_as_formulas():
    u, v = hd.Variable((4, 6)), hd.Variable((4, 6))
    objective = hd.Misfit(b, "huber") @ (u - 2 * v - b) + hd.TV(0.05, axes=0) @ u[::2, 1:]
    objective += hd.L1(0.08) @ (Wavelet(v.shape) @ (M.T @ M @ v)).reshape(-1)
    text = re.sub(rf"\b{v!r}\b", "v", re.sub(rf"\b{u!r}\b", "u", repr(objective)))
    assert text == (
        "Misfit(y, loss='huber') @ (u - 2 * v - <array (4, 6)>) + TV(0.05, axes=(0,)) @ u[::2, 1:]"
        " + L1(0.08) @ (<Wavelet> @ (<matrix (4, 4)> @ v)).reshape(24)"
    )


def test_x_is_a_tuple_in_the_order_of_creation_and_survives_pickling():
    first, second, seen = hd.Variable(()), hd.Variable((4, 6)), []
    objective = hd.Misfit(b) @ second + hd.Misfit([3.0]) @ first
    result = hd.minimize(objective, {second: W}, callback=lambda state: seen.append(state.x))
    assert [np.shape(part) for part in result.x] == [np.shape(part) for part in seen[-1]] == [(), (4, 6)]
    for kept, variable in (pickle.loads(pickle.dumps((result, second))), copy.deepcopy((result, second))):
        np.testing.assert_array_equal(kept[variable - first], result.x[1] - result.x[0])
    np.testing.assert_allclose(result[second - first], b - 3, atol=1e-6)


def test_arrays_are_read_at_each_solve_and_never_changed():
    u, A, shift, y = hd.Variable(4), M.copy(), np.zeros(4), np.arange(5.0)
    objective, result = hd.Misfit(y) @ (A @ (u - shift)) + hd.SquaredL2(1) @ (A[:2] @ u + u[:2]), None
    for _ in range(3):
        A *= 2
        shift += 1
        before = A.copy(), shift.copy()
        result, K = hd.minimize(objective, result, tol=1e-10), A[:2] + np.eye(2, 4)
        np.testing.assert_allclose(
            result.x, np.linalg.solve(A.T @ A + K.T @ K, A.T @ (y + A @ shift)), atol=1e-4
        )
        np.testing.assert_equal((A, shift), before)


def test_operators_of_all_libraries_combine():
    D, dense = Difference((4, 6), axis=0), np.kron(np.diff(np.eye(4), axis=0), np.eye(6))
    S, T = sp.random(24, 24, 0.3, random_state=0).tocsr(), RNG.standard_normal((18, 24))
    pair = as_operator((lambda x: T @ x.ravel(), lambda r: T.T @ r.ravel()), (4, 6), (3, 6))
    cases = [
        (D @ S + pair, dense @ S + T),
        (pylops.MatrixMult(T.T) @ D - S, T.T @ dense - S),
        (aslinearoperator(T) - 2 * D + T, 2 * T - 2 * dense),
        (S @ pair.H @ aslinearoperator(T), S @ T.T @ T),
        (sum([D, D, as_operator(1j * T)]), 2 * dense + 1j * T),
        (hd.operators.Stack([D, S]), np.vstack([dense, S.toarray()])),
    ]
    for operator, matrix in cases:
        x, r = (
            RNG.standard_normal(shape) * (1 + 2j) for shape in (operator.input_shape, operator.output_shape)
        )
        np.testing.assert_allclose(operator(x).ravel(), np.asarray(matrix) @ x.ravel(), atol=1e-12)
        np.testing.assert_allclose(
            operator.adjoint(r).ravel(), np.asarray(matrix).conj().T @ r.ravel(), atol=1e-12
        )
        assert operator(x.astype(np.complex64)).dtype == np.complex64


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: as_operator((np.cumsum, np.cumsum), 5), ValueError, "adjoint .* is wrong"),
        (lambda: as_operator((np.cumsum, np.cumsum)), ValueError, "input_shape is needed"),
        (lambda: as_operator((np.diff, np.diff), 5), ValueError, r"returned shape \(3,\)"),
        (lambda: as_operator((np.diff, None), 5), TypeError, "pair of two functions"),
        (lambda: as_operator(M, (2, 3)), ValueError, r"input_shape is \(2, 3\), but that of A is \(4,\)"),
        (lambda: Difference(5) + M, ValueError, r"\(5,\) to \(4,\), but B maps shape \(4,\) to \(5,\)"),
    ],
)
def test_a_bad_operator_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("A", [M, M * (1 + 2j)])
def test_a_complex_offset_keeps_its_imaginary_part(A):
    y, offset = B[:5, 0] + 1j * B[:5, 1], 1j * B[:5, 2]
    result = hd.solve(A, y, offset=offset)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, y - offset, rcond=None)[0], atol=1e-9)
