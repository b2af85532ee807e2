"""A matrix whose product has several axes is the same problem as the flat one, for every loss and solver."""

import numpy as np
import pytest
import scipy.sparse as sp

import hessdamp as hd
from hessdamp.operators import as_operator

RNG = np.random.default_rng(0)
M, COUNTS, WEIGHTS = RNG.standard_normal((60, 8)), RNG.integers(1, 9, (20, 3)), 0.5 + RNG.random((20, 3))
PENALTIES = None, hd.L1(1), hd.SquaredL2(1), hd.Box(0), hd.SortedL1(np.linspace(2, 1, 8)), hd.TV(1)


@pytest.mark.parametrize("g", PENALTIES, ids=repr)
@pytest.mark.parametrize(
    "loss", ["squared", "poisson", "gamma", "logistic", "hinge", "absolute", hd.Huber(1)]
)
def test_losses_on_entries(loss, g):
    y = COUNTS > 4 if loss in ("logistic", "hinge") else COUNTS
    for matrix, arrays, intercept in (
        (M, {}, False),
        (M, {"sample_weight": WEIGHTS}, True),
        (sp.csr_array(M), {"sample_weight": WEIGHTS[:, 0], "offset": WEIGHTS}, False),
    ):
        flat = {name: np.broadcast_to(v.reshape(20, -1), y.shape).ravel() for name, v in arrays.items()}
        plain = hd.solve(matrix, y.ravel(), g, loss=loss, intercept=intercept, **flat)
        shaped = hd.solve(
            as_operator(matrix, output_shape=y.shape), y, g, loss=loss, intercept=intercept, **arrays
        )
        assert shaped.converged and shaped.objective == pytest.approx(plain.objective, rel=2e-4)
        np.testing.assert_allclose(shaped.x, plain.x, atol=0.05)


@pytest.mark.parametrize("g", PENALTIES[1:], ids=repr)
def test_scores_of_classes_from_one_matrix(g):
    pair = as_operator((lambda x: M @ x, lambda r: M.T @ r), 8, (20, 3))
    plain, shaped = (
        hd.solve(A, COUNTS[:, 0] % 3, g, loss="multinomial") for A in (pair, as_operator(M, 8, (20, 3)))
    )
    assert shaped.converged and shaped.objective == pytest.approx(plain.objective, rel=2e-4)


@pytest.mark.parametrize("box", [None, hd.Box(0.3, 0.7)], ids=repr)
@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_the_multipliers_of_a_smoothed_image_balance(loss, box):
    y = np.kron(np.random.default_rng(1).random((4, 4, 2)), np.ones((8, 8, 1)))
    y += 0.1 * np.random.default_rng(2).standard_normal(y.shape)
    terms = [hd.Misfit(y, loss), hd.TV(0.5, coupled=2), *([box] if box else [])]
    result = hd.minimize(sum(terms))
    duals = [result.dual(term) for term in terms]
    assert result.solver == "primal-dual" and np.linalg.norm(sum(duals)) < 0.01 * np.linalg.norm(duals[0])
    slopes = np.sign(result.x - y) if loss == "absolute" else result.x - y
    assert np.mean(np.abs(duals[0] - slopes)[np.abs(result.x - y) > 0.01]) < 0.01


@pytest.mark.parametrize("loss", ["multinomial", hd.Cox(), "poisson", "gamma", "logistic"])
@pytest.mark.parametrize("g", [hd.L1(1), hd.SquaredL2(1), hd.L1(1) + hd.Box(0)], ids=repr)
def test_two_variables_are_one_whose_matrix_is_joined(loss, g):
    A, labels = M[:20], COUNTS[:, 0] % 3
    y = {"multinomial": labels, "logistic": COUNTS > 4}.get(loss, COUNTS)
    y = np.c_[WEIGHTS[:, 0], labels > 0] if isinstance(loss, hd.Cox) else y
    plain = hd.solve(A, y, g, loss=loss)
    u, v = (hd.Variable(part.shape) for part in (plain.x[:5], plain.x[5:]))
    written = hd.minimize(hd.Misfit(y, loss) @ (A[:, :5] @ u + A[:, 5:] @ v) + g @ u + g @ v)
    assert written.converged and written.objective == pytest.approx(plain.objective, rel=2e-4)
