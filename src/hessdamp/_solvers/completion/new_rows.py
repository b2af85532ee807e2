"""Extend a completion to rows that it has not seen."""

import numpy as np

from ..._core.arrays import Array

_BATCH_ENTRIES = 1 << 21


def fill_rows(rows: Array, s: Array, vt: Array, lam: float) -> Array:
    """The model's values for rows in which NaN marks a gap.

    ‖X‖_* is the least (‖A‖² + ‖B‖²) / 2 over X = A Bᵀ, reached at B = V √s. So each row of the optimum is a
    ridge regression of its observed cells on B, and a new row is treated alike.
    """
    basis = vt.T * np.sqrt(s, dtype=float)
    # A ridge lost in rounding would leave rows with few cells singular.
    ridge = max(lam, 1e-14 * float(s.max(initial=0))) * np.eye(s.size)
    filled = np.empty(rows.shape)
    count = max(1, _BATCH_ENTRIES // max(basis.size, len(basis)))
    for first in range(0, len(rows), count):
        batch = rows[first : first + count]
        known = ~np.isnan(batch)
        grams = (basis.T * known[:, None, :]) @ basis + ridge
        loadings = np.linalg.solve(grams, (np.where(known, batch, 0) @ basis)[..., None])
        filled[first : first + count] = loadings[..., 0] @ basis.T
    return filled
