"""The methods against each other on least squares with the paper's four regularisers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._api.solve import solve
from ..._core.arrays import Array
from ..._core.driver import State
from ..._methods.fista import FISTA
from ..._methods.igahd import IGAHD
from ..._penalties.group import GroupL1
from ..._penalties.l1 import L1
from ..._penalties.nuclear import Nuclear
from ..._penalties.tv import TV

FLOOR = 1e-11  # A run ends at this relative error.
_MOST_STEPS = 3000

METHODS = {
    "IGAHD, β = 0 (the paper's FISTA)": IGAHD(beta=0.0),
    "IGAHD, β = 1.9": IGAHD(beta=1.9),
    "FISTA": FISTA(),
    "FISTA, restarted": FISTA(restart=True),
    "default": None,
}


class Problem(NamedTuple):
    name: str
    A: Array
    y: Array
    penalty: Any
    shape: tuple[int, ...]


class Course(NamedTuple):
    """One entry per step."""

    error: Array  # (objective − optimum) / optimum
    products: Array  # With A or its adjoint, so far.


def problems() -> Iterator[Problem]:
    """The paper gives no sizes and no weights. These have a Gaussian A and noise of deviation 0.01."""
    rng = np.random.default_rng(0)

    def observed(name: str, rows: int, x: Array, penalty: Any) -> Problem:
        A = rng.standard_normal((rows, x.size)) / np.sqrt(rows)
        return Problem(name, A, A @ x.ravel() + 0.01 * rng.standard_normal(rows), penalty, x.shape)

    def spikes(size: int, count: int) -> Array:
        return rng.permutation(size) < count

    yield observed("ℓ1", 128, spikes(512, 20) * rng.standard_normal(512), L1(0.02))
    blocks = np.repeat(spikes(64, 5), 8) * rng.standard_normal(512)
    yield observed("ℓ1–ℓ2", 128, blocks, GroupL1(0.05, np.arange(512) // 8))
    yield observed("total variation", 128, np.cumsum(spikes(512, 12) * rng.standard_normal(512)), TV(0.02))
    low_rank = rng.standard_normal((24, 3)) @ rng.standard_normal((3, 24))
    yield observed("nuclear norm", 300, low_rank, Nuclear(0.05))


def race(problem: Problem) -> dict[str, Course]:
    _, A, y, penalty, shape = problem
    optimum = solve(A, y, penalty, shape=shape, tol=0, max_iter=1000, progress=False).objective
    lipschitz = 1.001 * np.linalg.norm(A, 2) ** 2  # The envelope needs a step below 1/‖A‖².
    return {name: _course(problem, method, lipschitz, optimum) for name, method in METHODS.items()}


def _course(problem: Problem, method: Any, lipschitz: float, optimum: float) -> Course:
    _, A, y, penalty, shape = problem
    products = 0
    rows: list[tuple[float, int]] = []

    def times(matrix: Array, x: Array) -> Array:
        nonlocal products
        products += 1
        return matrix @ x

    def record(state: State) -> bool:
        """Products that only measure the objective are not the method's, so they are taken off again."""
        nonlocal products
        own = products
        assert state.objective is not None
        rows.append((state.objective / optimum - 1, own))
        products = own
        return rows[-1][0] < FLOOR

    # An operator hides the columns, so that the default cannot use working sets.
    operator = LinearOperator(A.shape, lambda x: times(A, x), lambda r: times(A.T, r), dtype=A.dtype)
    limits: dict[str, Any] = {"tol": 0, "max_iter": _MOST_STEPS, "callback": record, "progress": False}
    solve(operator, y, penalty, shape=shape, method=method, lipschitz=lipschitz, **limits)
    return Course(*map(np.array, zip(*rows, strict=True)))
