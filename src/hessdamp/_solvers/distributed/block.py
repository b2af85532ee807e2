"""The rows that one task sees, and the checks of their entries."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core import checks
from ..._core.arrays import Array, Sparse

_SLICE_ENTRIES = 2**20


@dataclass(frozen=True)
class Block:
    """Rows of A, dense or CSR, with their y and weights, in double precision. Never write to them."""

    A: Sparse
    y: Array
    weights: Array
    rows: slice
    offset: Array | None

    @classmethod
    def of(
        cls, A: Sparse, rows: slice, y: Array, weights: Array | None = None, offset: Array | None = None
    ) -> "Block":
        checks.sparse("a block of A", A)
        A = A.tocsr() if hasattr(A, "tocsr") else checks.numeric("A", A)
        A, y = (side.astype(complex if side.dtype.kind == "c" else float, copy=False) for side in (A, y))
        return cls(
            A, y, np.ones(len(y)) if weights is None else weights.astype(float, copy=False), rows, offset
        )

    def check(self) -> None:
        """Refuse bad entries by their place in the whole array."""
        first = self.rows.start
        named = {"A": self.A, "y": self.y, "sample_weight": self.weights}
        for name, values in (named if self.offset is None else named | {"offset": self.offset}).items():
            if isinstance(values, np.ndarray):
                checks.numeric(name, values)
                bad: Any = [] if _sums_finite(values) else np.argwhere(~np.isfinite(values))
            else:
                entries = values.tocoo()
                bad = np.column_stack([entries.row, entries.col])[~np.isfinite(entries.data)]
            if len(bad):
                place = ", ".join(map(str, (bad[0][0] + first, *bad[0][1:])))
                raise ValueError(f"{name} must be finite, but {name}[{place}] is NaN or inf")
        if self.weights.min() < 0:
            row = first + np.argwhere(self.weights < 0)[0][0]
            raise ValueError(f"sample_weight must be non-negative, but it is negative in row {row}")

    def slices(self, columns: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Dense slices of some columns of A, small enough that copies of them do not count."""
        width = self.A.shape[1] if columns is None else len(columns)
        height = max(_SLICE_ENTRIES // max(width, 1), 2 * width)
        for start in range(0, self.A.shape[0], height):
            rows = slice(start, start + height)
            part = self.A[rows] if columns is None or width == self.A.shape[1] else self.A[rows][:, columns]
            yield rows, part if isinstance(part, np.ndarray) else part.toarray()


def _sums_finite(values: Array) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()))
