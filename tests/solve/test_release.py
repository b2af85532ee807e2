"""Once a call returns, nothing holds on to the user's arrays: `del` frees them without the collector."""

import gc
import weakref

import numpy as np
import pytest

import hessdamp as hd
from hessdamp import estimators

GROUPS = np.arange(40) // 4
CALLS = {
    "lasso": lambda A, y: hd.solve(A, y, hd.L1(5), intercept=True),
    "ridge": lambda A, y: hd.solve(A, y, hd.SquaredL2(5)),
    "bounds": lambda A, y: hd.solve(A, y, hd.Box(0, 1)),
    "path": lambda A, y: hd.path(A, y, hd.L1(1), n_lams=6),
    "group path": lambda A, y: hd.path(A, y, hd.GroupL1(1, GROUPS), n_lams=6),
    "logistic path": lambda A, y: hd.path(A, y > 0, hd.L1(1), loss="logistic", intercept=True, n_lams=6),
    "quantile": lambda A, y: hd.solve(A, y, hd.L1(5), loss=hd.Quantile(0.3), intercept=True),
    "constrained sum": lambda A, y: hd.solve(A, y, hd.L1(5) + hd.Box(0), loss="absolute"),
    "cross-validation": lambda A, y: estimators.LassoCV(alphas=6).fit(A, y),
    "denoise": lambda A, y: hd.denoise(A, 0.5),
    "deblur": lambda A, y: hd.deblur(A, np.ones((3, 3)) / 9, 0.5, "zero"),
    "complete": lambda A, y: hd.complete(A, 5.0),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_matrix_is_freed(call):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 40))
    y = A[:, 0] + rng.standard_normal(300)
    call(A.copy(), y)  # Compiling leaves cycles of its own.
    gc.disable()
    try:
        watched = weakref.ref(A)
        call(A, y)
        del A
        assert watched() is None
    finally:
        gc.enable()
