"""Norms with their corners rounded by a logarithmic barrier.

c‖r‖ becomes the least of c·t − mu·log(t² − ‖r‖²) over t. With s = √(mu² + c²‖r‖²) its gradient is
c²r/(mu + s), which is shorter than c, and so a feasible dual point. Each function returns the gradient in r,
and the symmetric root of the Hessian in r, as a map of columns.
"""

import numpy as np

from ..._core.arrays import Array, Product
from ..._core.vectors import real_view
from ..._penalties.term import Norms


def smoothed_norms(piece: Norms, w: Array, mu: float) -> tuple[Array, Product]:
    K, labels, strengths = piece
    r = K @ w
    length, c = np.sqrt(np.bincount(labels, r * r))[labels], strengths[labels]
    s = np.hypot(mu, c * length)
    across = c * c / (mu + s)

    def root(rows: Array) -> Array:
        unit = (r / np.where(length > 0, length, 1.0))[:, None]
        along_r = np.zeros((strengths.size, rows.shape[1]))
        np.add.at(along_r, labels, unit * rows)
        along_r = unit * along_r[labels]
        return np.sqrt(across)[:, None] * (rows - along_r + np.sqrt(mu / s)[:, None] * along_r)

    return across * r, root


def smoothed_nuclear(c: float, x: Array, mu: float) -> tuple[Array, Product]:
    """The same for each singular value of x. The root acts on columns that are real views of matrices."""
    wide = x.shape[0] <= x.shape[1]
    left, values, right = np.linalg.svd(x if wide else x.T)
    count, s = values.size, np.hypot(mu, c * values)
    slopes, half = c * c * values / (mu + s), np.arctan2(c * values, mu) / 2
    gradient = (left * slopes) @ right[:count]

    def root(rows: Array) -> Array:
        # Divided differences of the slopes, which are c·tan(half), in forms that do not cancel.
        cosines = np.sqrt((mu + s) / (2 * s))
        symmetric = c * c * mu / (2 * np.outer(s * cosines, s * cosines) * np.cos(half[:, None] - half))
        ratios, sums = c * c / (mu + s), values[:, None] + values
        skew = np.where(sums > 0, (slopes[:, None] + slopes) / np.where(sums > 0, sums, 1.0), ratios)
        moves = np.ascontiguousarray(rows.T).view(x.dtype).reshape(-1, *x.shape)
        moves = left.conj().T @ (moves if wide else moves.swapaxes(1, 2)) @ right.conj().T
        square = moves[:, :, :count]
        even = (square + square.conj().swapaxes(1, 2)) / 2
        moves[:, :, :count] = np.sqrt(symmetric) * even + np.sqrt(skew) * (square - even)
        moves[:, :, count:] *= np.sqrt(ratios)[:, None]
        moves = left @ moves @ right
        return (
            real_view(np.ascontiguousarray(moves if wide else moves.swapaxes(1, 2))).reshape(len(moves), -1).T
        )

    return real_view(np.ascontiguousarray(gradient if wide else gradient.T)), root
