"""The linear maps of a lifted problem. All act on flat real arrays, with complex entries as pairs."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy

from ..._core.arrays import Array, Product, Sparse, Values, double, inner, is_complex, norm, zero_like
from ..._core.rounding import EPS
from ..._core.vectors import real_view
from ..._linalg.sparse import identity, mapped, weighted_squares
from ...operators._base import Operator, Structure, entries_of, products_of, structure_of
from ...operators._support import on_axis
from ..linear_map import LinearMap

_PROBES = 4
_MOST_REMEMBERED = 2**14  # Rows. For longer ones, making the bumps costs little beside a run.
_LONG = 100  # Rows. Fewer cannot hide much.


class Link:
    """From the `columns` of the unknown, which hold an array like `like`, to `rows` numbers.

    Attributes:
        is_identity: Then `forward` gives a view of its argument.
    """

    def __init__(
        self,
        start: int,
        likes: tuple[Array, Array],
        products: tuple[Product, Product] | None = None,
        structure: Structure | None = None,
        entries: Callable[[], Sparse | None] = lambda: None,
    ) -> None:
        (self.like, self._out), self._products, self._entries = likes, products, entries
        self.structure, self.is_identity = structure or Structure(), products is None
        self.width, self.rows = (real_size(like) for like in likes)
        self.columns = slice(start, start + self.width)

    @classmethod
    def of_operator(cls, start: int, K: Operator | None, like: Array, out: Array) -> "Link":
        if K is None:
            return cls(start, (like, out))
        return cls(start, (like, out), products_of(K), structure_of(K), partial(entries_of, K))

    @classmethod
    def of_map(cls, A: LinearMap) -> "Link":
        likes = A.zero, A.zero_image
        if A.is_identity and A.zero.dtype == A.zero_image.dtype:
            return cls(0, likes)
        link = cls(0, likes, (A.forward, A.adjoint), Structure(mask=A.mask, blur=A.blur), A.entries)
        if A.is_dense and A.matrix is not None and A.matrix.shape == (link.rows, link.width):
            link.squares = A.column_squares  # The check of A has found them.
        return link

    @classmethod
    def of_intercept(cls, start: int, sides: int, rows: int) -> "Link":
        products = (lambda b: np.tile(b, rows // sides)), lambda u: u.reshape(-1, sides).sum(axis=0)
        return cls(
            start,
            (np.empty(sides), zero_like((rows,), float)),
            products,
            None,
            lambda: np.ones((rows // sides, 1)),
        )

    def forward(self, w: Array) -> Array:
        if self._products:
            return _through(self._products[0], w[self.columns], self.like, self._out)
        return w[self.columns]

    def adjoint(self, u: Array) -> Array:
        return _through(self._products[1], u, self._out, self.like) if self._products else u

    @cached_property
    def diagonal(self) -> Values | None:
        """Its entries, if it keeps some and zeroes the others."""
        if (mask := self.structure.mask) is None or mask.size != self.like.size or self.width != self.rows:
            return 1.0 if self.is_identity else None
        return np.repeat(mask.reshape(-1), self.width // mask.size).astype(float)

    @cached_property
    def matrix(self) -> Sparse | None:
        """In real numbers, dense or CSR, if it is known without products."""
        if self.diagonal is not None:
            matrix = identity(self.width)
            matrix.data *= self.diagonal
            return matrix
        matrix = self._entries()
        if (
            matrix is None
            or matrix.dtype.kind == "c"
            or matrix.shape[0] * self.width != matrix.shape[1] * self.rows
        ):
            return None
        if (sides := self.width // matrix.shape[1]) > 1:
            return on_axis(matrix, (0, sides), 0).astype(float) if matrix.size * sides <= 2**24 else None
        if isinstance(matrix, np.ndarray):
            return double(matrix)
        is_ready = isinstance(matrix, scipy.sparse.csr_array) and matrix.dtype == float
        return matrix if is_ready else scipy.sparse.csr_array(matrix, dtype=float)

    @property
    def known_matrix(self) -> Sparse | None:
        """The same, if that takes no work."""
        return None if self.is_structured or self.diagonal is not None else self.matrix

    @property
    def has_moduli(self) -> bool:
        return self.is_identity or scipy.sparse.issparse(self.known_matrix)

    def moduli(self, w: Array) -> Array:
        """|K||w|, the size of each row if nothing in it cancelled. It needs `has_moduli`."""
        sizes = np.abs(w[self.columns])
        return sizes if self.is_identity else self._absolute @ sizes

    @cached_property
    def _absolute(self) -> Sparse:
        assert self.matrix is not None
        return mapped(np.abs, self.matrix)

    @cached_property
    def smooth_gain(self) -> float:
        """What its adjoint leaves of a smooth bump, beside what it leaves of noise; at most 1.

        Differences of order k along n points leave about (π/n)^k. A constraint behind them has multipliers
        that much larger than usual, and a violation of it stands for a distance that much larger.
        """
        if steps := self.structure.differences:
            return min(1.0, *((math.pi / self.like.shape[axis]) ** steps.order for axis in steps.factors))
        if self.diagonal is not None or self.rows < _LONG:
            return 1.0
        bump, noise = (_bumps if self.rows <= _MOST_REMEMBERED else _bumps.__wrapped__)(self.rows)
        return min(1.0, max(norm(self.adjoint(bump)) / (norm(self.adjoint(noise)) or 1.0), EPS))

    @property
    def is_along_lines(self) -> bool:
        """Whether it may be differences along one axis, whose factor has next to no fill."""
        if steps := self.structure.differences:
            return len(steps.factors) == 1
        return scipy.sparse.issparse(self.known_matrix) and self.rows < self.width

    @property
    def is_structured(self) -> bool:
        """Whether its columns all have about one norm, and a transform makes K*K nearly diagonal."""
        return self.structure.differences is not None or self.structure.blur is not None

    @cached_property
    def squares(self) -> Values:
        """The squared norm of each column: exact for a matrix, and else about right."""
        steps, blur = self.structure.differences, self.structure.blur
        if steps:
            return sum(steps.factors.values()) * math.comb(2 * steps.order, steps.order)
        if blur:
            return inner(blur.kernel, blur.kernel)
        if self.diagonal is not None:
            return self.diagonal
        if self.structure.column_square:
            return self.structure.column_square
        if self.matrix is not None:
            return weighted_squares(self.matrix, 1.0)
        noise = np.random.default_rng(0).standard_normal
        squares = sum(self.adjoint(noise(self.rows)) ** 2 for _ in range(_PROBES)) / _PROBES
        # The probes' own scatter must not pass for a difference between columns.
        return squares if np.max(squares) > 1e3 * np.quantile(squares, 0.25) else float(np.mean(squares))


@lru_cache(8)
def _bumps(size: int) -> tuple[Array, Array]:
    """A smooth one, which is lopsided so that no symmetry cancels it; and the same times noise."""
    places = np.linspace(0, 1, size)
    bump = places**6 * (1 - places) ** 7
    return bump, bump * np.random.default_rng(0).standard_normal(size)


def real_size(like: Array) -> int:
    return like.size * (2 if is_complex(like) else 1)


def shaped(v: Array, like: Array) -> Array:
    """A flat real array as a view like `like`."""
    return v.view(like.dtype).reshape(like.shape)


def _through(product: Product, v: Array, like: Array, out: Array) -> Array:
    result = product(shaped(v, like))
    return real_view(np.ascontiguousarray(result if is_complex(out) else result.real, out.dtype))
