"""Products with chosen columns, dense or sparse. Numba keeps only one side of each test of `index`."""

import numpy as np

from ..._core.arrays import Array
from ..._jit import exact_inlined, inlined, subroutine, view
from .space import CORRELATION, DUAL, MEMBERS, OFFSET, PREDICTION, Index, Space, X


@inlined
def locate(space: Space, id_: int) -> tuple[int, int]:
    """A coefficient's class and column, which for an intercept is −1."""
    if id_ < space.width:
        return 0, id_
    if id_ >= space.width * space.classes:
        return id_ - space.width * space.classes, -1
    return id_ // space.width, id_ % space.width


@view
def dense_column(space: Space, j: int) -> Array:
    n = space.ones.size
    return (space.ones, space.matrix)[int(j >= 0)][max(j, 0) * n : (max(j, 0) + 1) * n]


@view
def block(space: Space, v: Array, k: int) -> Array:
    return v[k * space.ones.size : (k + 1) * space.ones.size]


@exact_inlined  # Reordered sums would use vector gathers, which are slower than plain loads.
def sparse_dot(matrix: Array, rows: Array, first: int, last: int, v: Array) -> float:
    a = b = c = d = 0.0
    entry, one, two, three = np.uint64(first), np.uint64(1), np.uint64(2), np.uint64(3)
    while entry + three < last:
        a += matrix[entry] * v[rows[entry]]
        b += matrix[entry + one] * v[rows[entry + one]]
        c += matrix[entry + two] * v[rows[entry + two]]
        d += matrix[entry + three] * v[rows[entry + three]]
        entry += two + two
    for rest in range(entry, last):
        a += matrix[rest] * v[rows[rest]]
    return (a + b) + (c + d)


@subroutine
def add_column(space: Space, index: Index, id_: int, factor: float, out: Array) -> None:
    k, j = locate(space, id_)
    part = block(space, out, k)
    if index is not None:  # noqa: SIM102
        if j >= 0:
            rows, starts = index
            for entry in range(starts[j], starts[j + 1]):
                part[rows[entry]] += factor * space.matrix[entry]
            return
    column = dense_column(space, j)
    for i in range(part.size):
        part[i] += factor * column[i]


@subroutine
def predict(space: Space, index: Index) -> None:
    z, x, offset = space.rows[PREDICTION], space.entries[X], space.rows[OFFSET]
    for i in range(z.size):
        z[i] = offset[i]
    if index is not None:
        for id_ in space.ids[: space.counts[MEMBERS]]:
            if x[id_]:
                add_column(space, index, id_, x[id_], z)
        return
    for k in range(space.classes):
        part, waiting = block(space, z, k), 0
        a = b = c = d = space.ones[:]
        by_a = by_b = by_c = by_d = 0.0
        for place in range(space.counts[MEMBERS] + 1):
            is_last = place == space.counts[MEMBERS]
            if not is_last:
                own, j = locate(space, space.ids[place])
                if own == k and x[space.ids[place]]:
                    a, b, c, d, waiting = dense_column(space, j), a, b, c, waiting + 1
                    by_a, by_b, by_c, by_d = x[space.ids[place]], by_a, by_b, by_c
            if waiting == 4 or (is_last and waiting):
                for i in range(part.size):
                    part[i] += by_a * a[i] + by_b * b[i] + by_c * c[i] + by_d * d[i]
                waiting, by_a, by_b, by_c, by_d = 0, 0.0, 0.0, 0.0, 0.0


@subroutine
def correlate(space: Space, index: Index, ids: Array) -> None:
    """The dual point's correlation with these coefficients' columns."""
    dual, out = space.rows[DUAL], space.entries[CORRELATION]
    if index is not None:
        rows, starts = index
        for id_ in ids:
            k, j = locate(space, id_)
            part = block(space, dual, k)
            out[id_] = (
                sparse_dot(space.matrix, rows, starts[j], starts[j + 1], part) if j >= 0 else total(part)
            )
        return
    for place in range(0, ids.size, 4):
        last = ids.size - 1
        four = ids[place], ids[min(place + 1, last)], ids[min(place + 2, last)], ids[min(place + 3, last)]
        (p, a), (q, b) = _sides(space, four[0], dual), _sides(space, four[1], dual)
        (r, c), (s, d) = _sides(space, four[2], dual), _sides(space, four[3], dual)
        with_a = with_b = with_c = with_d = 0.0
        for i in range(a.size):
            with_a += a[i] * p[i]
            with_b += b[i] * q[i]
            with_c += c[i] * r[i]
            with_d += d[i] * s[i]
        out[four[0]], out[four[1]], out[four[2]], out[four[3]] = with_a, with_b, with_c, with_d


@view
def _sides(space: Space, id_: int, v: Array) -> tuple[Array, Array]:
    k, j = locate(space, id_)
    return block(space, v, k), dense_column(space, j)


@subroutine
def total(v: Array) -> float:
    result = 0.0
    for i in range(v.size):
        result += v[i]
    return result


@subroutine
def dot(u: Array, v: Array) -> float:
    result = 0.0
    for i in range(u.size):
        result += u[i] * v[i]
    return result


@subroutine
def assign(out: Array, v: Array) -> None:
    for i in range(v.size):
        out[i] = v[i]
