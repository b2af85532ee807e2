"""A dense matrix whose columns mostly repeat one value each, as dummy variables do, even if standardised."""

from typing import Any

import numpy as np

from .._core.arrays import Array
from .._jit import kernel

_SAMPLE = 63  # Rows.
_FEWEST_ENTRIES = 2**16


class Repeats:
    """The matrix is `usual` in every row, plus full columns and a sparse rest. It multiplies vectors."""

    def __init__(self, matrix: Array, usual: Array, is_full: Array) -> None:
        self.shape, self._usual = matrix.shape, np.where(is_full, 0.0, usual)
        self._full, self._thin = np.flatnonzero(is_full), np.flatnonzero(~is_full)
        self._block = np.ones((len(matrix), self._full.size + 1))  # The last column carries `usual`.
        self._pointers = np.zeros(len(matrix) + 1, np.uint64)
        places, values = np.empty(matrix.size + 1, np.uint32), np.empty(matrix.size + 1)
        _take_apart(matrix, usual, self._full, self._thin, self._block, self._pointers, places, values)
        self._rest = self._pointers, places[: self._pointers[-1]].copy(), values[: self._pointers[-1]].copy()
        self._is_transposed = False
        self._work: tuple[Array, Array, Array] | None = None
        lengths = np.diff(self._pointers).astype(float)
        width = self._block.shape[1]
        self.cost = 5e-4 * lengths @ lengths + 4e-4 * width * lengths.sum() + self._block.size * width / 3e4

    @classmethod
    def of(cls, matrix: Array) -> "Repeats | None":
        if matrix.size <= _FEWEST_ENTRIES:
            return None
        sample = np.sort(matrix[np.random.default_rng(0).integers(len(matrix), size=_SAMPLE)], axis=0)
        usual = sample[_SAMPLE // 2]
        is_full = (sample != usual).mean(axis=0) > 0.3
        return cls(np.ascontiguousarray(matrix), usual, is_full) if is_full.mean() < 0.5 else None

    @property
    def T(self) -> Any:
        other = object.__new__(Repeats)
        vars(other).update(vars(self), _is_transposed=not self._is_transposed)
        return other

    def __matmul__(self, v: Array) -> Array:
        if not self._is_transposed:
            out = self._block @ np.append(v[self._full], self._usual @ v)
            _add_product(*self._rest, v[self._thin], out)
            return out
        sums, rest = v @ self._block, np.zeros(self._thin.size)
        _add_adjoint(*self._rest, np.ascontiguousarray(v), rest)
        out = sums[-1] * self._usual
        out[self._full] = sums[:-1]
        out[self._thin] += rest
        return out

    def gram(self, weights: Array) -> Array:
        """Only the upper half is right, and the next call overwrites it."""
        count, width = self._thin.size, self._block.shape[1]
        if self._work is None:  # Fresh memory would cost as much as the arithmetic.
            self._work = np.empty_like(self._block), np.empty((count, count)), np.zeros((self.shape[1],) * 2)
        (rooted, thin, gram), cross = self._work, np.zeros((count, width))
        np.multiply(self._block, np.sqrt(weights)[:, None], out=rooted)
        thin.fill(0.0)
        _add_gram(*self._rest, self._block, weights, thin, cross)
        _assemble(thin, cross, rooted.T @ rooted, self._usual[self._thin], self._thin, self._full, gram)
        return gram


@kernel
def _take_apart(
    matrix: Array,
    usual: Array,
    full: Array,
    thin: Array,
    block: Array,
    pointers: Array,
    places: Array,
    values: Array,
) -> None:
    count = np.uint64(0)
    for i in range(matrix.shape[0]):
        for k in range(full.size):
            block[i, k] = matrix[i, np.uint64(full[k])]
        for k in range(thin.size):
            j = np.uint64(thin[k])
            places[count], values[count] = k, matrix[i, j] - usual[j]
            count += np.uint64(matrix[i, j] != usual[j])
        pointers[i + 1] = count


@kernel
def _add_product(pointers: Array, places: Array, values: Array, v: Array, out: Array) -> None:
    for i in range(out.size):
        total = 0.0
        for at in range(pointers[i], pointers[i + 1]):
            total += values[at] * v[places[at]]
        out[i] += total


@kernel
def _add_adjoint(pointers: Array, places: Array, values: Array, u: Array, out: Array) -> None:
    for i in range(u.size):
        for at in range(pointers[i], pointers[i + 1]):
            out[places[at]] += values[at] * u[i]


@kernel
def _add_gram(
    pointers: Array, places: Array, values: Array, block: Array, weights: Array, thin: Array, cross: Array
) -> None:
    """Of `thin`, only the upper half."""
    for i in range(weights.size):
        for at in range(pointers[i], pointers[i + 1]):
            j, weighted = places[at], weights[i] * values[at]
            row, source, target = thin[j], block[i], cross[j]
            for other in range(at, pointers[i + 1]):
                row[places[other]] += weighted * values[other]
            for k in range(np.uint64(source.size)):
                target[k] += weighted * source[k]


@kernel
def _assemble(
    inner: Array, cross: Array, outer: Array, usual: Array, thin: Array, full: Array, gram: Array
) -> None:
    last = np.uint64(full.size)
    for a in range(np.uint64(thin.size)):
        total, row = cross[a, last] + usual[a] * outer[last, last], gram[thin[a]]
        for b in range(a, np.uint64(thin.size)):
            row[np.uint64(thin[b])] = inner[a, b] + usual[a] * cross[b, last] + total * usual[b]
        for k in range(last):
            gram[thin[a], full[k]] = gram[full[k], thin[a]] = cross[a, k] + usual[a] * outer[last, k]
    for j in range(last):
        for k in range(last):
            gram[full[j], full[k]] = outer[j, k]
