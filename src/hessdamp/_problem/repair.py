"""Make a dual point blind to the directions in which the penalty is constant, as the dual problem demands."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy

from .._core import clock
from .._core.arrays import Array, double, is_complex, is_single, norm, random_like
from .._core.rounding import EPS
from .._core.vectors import real_view
from .._linalg.pseudoinverse import Pseudoinverse, least_squares_cost
from .._linalg.rank import significant_svd
from .._penalties.term import Directions, Near
from .constant_fit import ConstantFit
from .data_term import DataTerm, Evaluation
from .linear_map import LinearMap

_MAX_ENTRIES = 2**26  # Of the images of the directions, which then take 500 MB.
_MAX_CACHED_ENTRIES = 2**22
_MAX_PRODUCTS = 600
_FEW = 32  # Directions. For so few, an orthonormal basis of their images is kept.
_AT_ONCE = 0.02 * clock.SECOND  # A factorisation of this cost is not worth trying to avoid.
_MOST_ROUNDS, _MOST_PASSES = 8, 3
_WEIGHTED_NOISE = 1e-7  # The weighted pass need not be exact, since an unweighted one follows.

Dual = tuple[Array, Array]  # A dual point u, and its correlation v = −A*u.


class Repair:
    """Complex arrays count as real ones of twice the size."""

    def __init__(self, data: DataTerm, directions: Directions) -> None:
        self._data, self._directions, self._basis = data, directions, directions.basis
        self._is_plain = data.A.is_identity and data.is_plain
        is_sparse = scipy.sparse.issparse(self._basis)
        is_one = data.A.columns == 1 or data.loss.couples
        self._is_direct = (
            data.A.matrix is not None and is_one and is_sparse and not is_complex(data.A.zero_image)
        )
        self._range: tuple[bytes, Array, Pseudoinverse | None] | None = None
        self._failed_at = 0
        count = self._basis.shape[1]
        is_quick = self._factor_cost(count) <= max(_AT_ONCE, 10 * data.A.product_cost)
        self.is_cheap = self._is_plain or (
            directions.are_free and self.is_affordable(count, _FEW) and is_quick
        )
        self.constants = None if self.is_cheap else ConstantFit.of(data, directions.axis)
        self.move: Array | None = None  # The change of x that the latest repair by `constants` stands for.

    def duals(self, at: Evaluation, near: Near) -> Iterator[Dual]:
        """Feasible points near `at.dual`, the cheapest first."""
        directions, dual, correlation = self._directions, at.dual, -at.gradient
        if self._is_plain:
            correlation = directions.admitted(correlation)
            yield -correlation.reshape(dual.shape), correlation
            return
        if directions.are_free:
            held = directions.rises
        else:
            held = (directions.rises & directions.falls) | directions.refused(self._amounts(correlation))
            if self._translation is not None:
                yield self._translated(dual, correlation, *self._translation)
            if near.correlation is None and near.share is None:
                held = held | directions.is_inside(near.x)
        for _ in range(_MOST_ROUNDS):
            found = self._projected(at, held, near) if held.any() else (dual, correlation)
            if found is None:
                return
            amounts = self._amounts(found[1])
            if not (entering := directions.refused(amounts) & ~held).any():
                # What is left along the held directions is rounding.
                yield found[0], found[1] - self._expanded(amounts * held, correlation)
                return
            held = held | entering

    def _amounts(self, v: Array) -> Array:
        return self._basis.T @ v.reshape(-1)

    def _expanded(self, amounts: Array, like: Array) -> Array:
        return (self._basis @ amounts).reshape(like.shape).astype(like.dtype, copy=False)

    def _correlation(self, dual: Array) -> Array:
        A = self._data.A
        return -A.adjoint(dual.reshape(A.zero_image.shape).astype(A.zero_image.dtype, copy=False))

    def is_affordable(self, count: int, most_products: int = _MAX_PRODUCTS) -> bool:
        rows = self._data.A.zero_image.size
        if self._is_direct:
            return rows * count <= _MAX_ENTRIES
        most = _MAX_PRODUCTS if rows < 10**4 else most_products
        return count <= 4 or (rows * count <= _MAX_ENTRIES and count <= most)

    def _factor_cost(self, count: int) -> float:
        """With weights that vary, it takes a second factorisation."""
        return least_squares_cost(self._data.A.zero_image.size, count) * (
            1 if self._data.loss.quadratic else 2
        )

    @cached_property
    def _translation(self) -> Dual | None:
        """A dual direction that moves every one-sided correlation inward, as for a positive A."""
        A, weights, (_, rises, falls, *_) = self._data.A, self._data.loss.weights, self._directions
        if self._data.intercept or self._data.loss.couples or (rises & falls).any():
            return None
        signs = rises.astype(float) - falls
        dual = A.forward(self._expanded(signs, A.zero))
        dual = dual if weights is None else dual * weights
        correlation = self._correlation(dual)
        return (dual, correlation) if (signs * self._amounts(correlation) < 0)[signs != 0].all() else None

    def _translated(self, dual: Array, correlation: Array, step: Array, change: Array) -> Dual:
        amounts = self._amounts(correlation)
        wrong = self._directions.refused(amounts)
        length = float((-amounts[wrong] / self._amounts(change)[wrong]).max(initial=0.0))
        return dual + length * step, self._directions.admitted(correlation + length * change)

    def _projected(self, at: Evaluation, held: Array, near: Near) -> Dual | None:
        """The point with no correlation along the held directions that costs the gap least."""
        if self.constants:
            found = self._by_frames(self.constants, at, near)
            if found or not self.is_affordable(held.size):
                return found
        loss = self._data.loss
        weights = loss.weights if loss.quadratic else loss.curvature(at.image)
        if weights is not None:
            weights = np.repeat(weights.reshape(-1), 2 if is_complex(at.dual) else 1)
        count, by_entry = int(held.sum()), None if loss.couples else weights
        is_known = self._range is not None and self._range[0] == held.tobytes()
        cost = 0.0 if is_known and weights is None else self._factor_cost(count)
        if not self.is_affordable(count, max(_FEW, min(near.steps, _MAX_PRODUCTS))):
            return self._iterated(at.dual, by_entry, held, near, 400 + 16 * near.steps)
        if cost > _AT_ONCE and not self.is_cheap:  # Products may be quicker, so they get as long first.
            products = 2 * cost / self._data.A.product_cost
            found = None if self._failed_at else self._iterated(at.dual, by_entry, held, near, products)
            if found or not (self._failed_at and clock.allows(cost)):
                return found
        span, inverse = self._span(held)
        dual = real_view(at.dual)
        if inverse:
            return self._by_least_squares(at.dual, weights, span, inverse)
        if weights is not None and span.size:
            # The second pass, which has no weights, mends what a loss that has gone flat leaves of the first.
            weighted = weights[:, None] * span
            if loss.couples:  # Only a change that its Hessian can make stays in the domain of its conjugate.
                product = loss.hessian(at.image)
                moves = (
                    np.array(part, float).view(double(at.image).dtype).reshape(at.image.shape)
                    for part in span.T
                )
                weighted = np.array([real_view(np.ascontiguousarray(product(move))) for move in moves]).T
            dual = dual - weighted @ np.linalg.lstsq(span.T @ weighted, span.T @ dual, rcond=1e-13)[0]
        amounts = span.T @ dual
        repaired = (dual - (span @ amounts).astype(dual.dtype, copy=False)).astype(
            at.dual.real.dtype, copy=False
        )
        repaired = repaired.view(at.dual.dtype).reshape(at.dual.shape)
        if weights is None and self.is_cheap and self._changes is not None:
            return repaired, -at.gradient - (self._changes @ amounts).reshape(at.gradient.shape).astype(
                at.gradient.dtype
            )
        return repaired, self._correlation(repaired)

    def _by_frames(self, constants: ConstantFit, at: Evaluation, near: Near) -> Dual | None:
        """The same for arrays constant along an axis. Each pass takes out the last one's rounding."""
        A, dual, gradient = self._data.A, at.dual, at.gradient
        allowed, self.move = 32 * self._data.eps * norm(dual) * float(self._lengths[0]), None
        for _ in range(_MOST_PASSES):
            move = constants.move(gradient, allowed / math.sqrt(constants.length), _FEW + near.steps / 2)
            self.move = move if self.move is None else self.move + move
            dual = dual + A.forward(np.ascontiguousarray(move))
            gradient = A.adjoint(dual)
            if np.abs(self._amounts(gradient)).max() <= allowed:
                return dual, -gradient
        return None

    def _by_least_squares(
        self, start: Array, weights: Array | None, images: Array, inverse: Pseudoinverse
    ) -> Dual | None:
        """The same for many directions, whose images are not orthonormal."""
        dual = double(real_view(start))
        if weights is not None:
            roots = np.sqrt(weights)
            weighted = images * roots[:, None]
            amounts = Pseudoinverse(weighted, 0.0, _WEIGHTED_NOISE)(dual / np.where(roots > 0, roots, np.inf))
            dual = dual - roots * (weighted @ amounts)
        for _ in range(2):  # The second pass takes out the rounding of the first.
            dual = dual - images @ inverse(dual)
        repaired = dual.astype(start.real.dtype, copy=False).view(start.dtype).reshape(start.shape)
        return (repaired, self._correlation(repaired)) if inverse.is_sound else None

    @cached_property
    def _changes(self) -> Array | None:
        """The correlations of the span's columns, which spare each later gap its product."""
        A, (span, _) = self._data.A, self._span(self._directions.rises)
        if (
            not 0 < span.shape[1] <= _FEW
            or span.shape[1] * A.zero.size > _MAX_CACHED_ENTRIES
            or is_single(A.zero_image)
        ):
            return None
        return np.column_stack(
            [
                self._correlation(np.ascontiguousarray(column).view(A.zero_image.dtype)).reshape(-1)
                for column in span.T
            ]
        )

    def _span(self, held: Array) -> tuple[Array, Pseudoinverse | None]:
        """Columns that span what the held directions and the intercept can add to a prediction.

        They are orthonormal, or else they come with their pseudoinverse.
        """
        if self._range is None or self._range[0] != held.tobytes():
            self._range = None
            self._range = held.tobytes(), *_spanning(self._data, *self.images(np.flatnonzero(held)))
        return self._range[1:]

    def images(self, chosen: Array) -> tuple[Array, Array]:
        """A times those directions, and the size of each product if nothing in it cancelled."""
        A = self._data.A
        if self._is_direct:
            basis = self._basis.tocsc()[:, chosen]
            if A.is_dense and A.columns == 1 and basis.nnz == chosen.size:
                images = A.matrix.take(basis.indices, axis=1) * basis.data
            else:
                images = A.matrix @ basis.reshape(A.matrix.shape[1], -1)
            images = np.asarray(images if A.is_dense else images.toarray(), np.float64)
            return images.reshape(-1, chosen.size), self._lengths[chosen]
        phases = (1, 1j) if is_complex(A.zero) else (1,)
        units = (self._expanded(np.eye(1, self._basis.shape[1], i)[0], A.zero) for i in chosen)
        images, sizes = [], []
        for unit in units:
            usual = norm(A.forward(unit * random_like(unit))) if np.count_nonzero(unit) > 1 else 0.0
            for phase in phases:
                images.append(real_view(A.forward(phase * unit)))
                sizes.append(usual)
        return np.column_stack(images), np.array(sizes)

    @cached_property
    def _lengths(self) -> Array:
        """For each direction, the size of its image if nothing cancelled."""
        squares = self._data.entry_squares.reshape(-1)
        if scipy.sparse.issparse(self._basis):
            return np.sqrt(self._basis.multiply(self._basis).T @ squares)
        return np.full(self._basis.shape[1], math.sqrt(squares.mean()))

    def _iterated(
        self, start: Array, weights: Array | None, held: Array, near: Near, products: float
    ) -> Dual | None:
        """By least squares with products alone, until the correlation left is rounding, column by column."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        if not (near.is_final or near.is_close) or near.steps < 2 * self._failed_at:
            return None
        data, A = self._data, self._data.A
        wide_x, wide_y = (np.result_type(like.dtype, float) for like in (A.zero, A.zero_image))
        scales = held / self._lengths
        roots = 1.0 if weights is None else np.sqrt(weights)
        mass = None if not data.intercept else _by_side(A, np.broadcast_to(roots, real_view(start).shape))

        def centred(v: Array) -> Array:
            """Without what the intercept absorbs."""
            if mass is None:
                return v
            sides = _by_side(A, v)
            return (sides - mass * ((mass * sides).sum(axis=0) / (mass * mass).sum(axis=0))).reshape(-1)

        def forward(c: Array) -> Array:
            amounts = scales * np.ascontiguousarray(c).view(wide_x)
            return centred(roots * real_view(A.forward(self._expanded(amounts, A.zero))))

        def adjoint(r: Array) -> Array:
            dual = (roots * centred(r)).view(wide_y)
            return -real_view(scales * self._amounts(self._correlation(dual)))

        shape = real_view(start).size, held.size * (2 if is_complex(A.zero) else 1)
        system = LinearOperator(shape, forward, adjoint, dtype=float)
        residual = centred(double(real_view(start)) / np.where(roots > 0, roots, np.inf))
        products = min(products, 2 * clock.SECOND * max(clock.seconds_left(), 0.02) / A.product_cost)
        last = A.products + int(products)
        while A.products < last:
            most = (last - A.products) // 2 + 1
            move = lsqr(system, residual, atol=data.eps, btol=data.eps, conlim=0, iter_lim=most)[0]
            residual = residual - forward(move)
            dual = (roots * residual).view(wide_y).reshape(start.shape).astype(start.dtype)
            correlation = self._correlation(dual)
            if np.abs(scales * self._amounts(correlation)).max() <= 32 * data.eps * norm(dual):
                return dual, correlation
        self._failed_at = max(near.steps, 1)
        return None


def _by_side(A: LinearMap, values: Array) -> Array:
    return values.reshape(-1, A.columns * (2 if is_complex(A.zero_image) else 1))


def _spanning(data: DataTerm, images: Array, uncancelled: Array) -> tuple[Array, Pseudoinverse | None]:
    """Columns that depend on each other to within the rounding of the data count as dependent."""
    A, weights = data.A, data.loss.weights
    counted = (
        np.ones(len(images), bool)
        if weights is None
        else np.repeat(weights.reshape(-1) > 0, len(images) // A.zero_image.size)
    )
    images, ones = images * counted[:, None], np.zeros((len(images), 0))
    uncancelled = np.maximum(uncancelled, np.linalg.norm(images, axis=0))
    if data.intercept:
        ones = (
            np.tile(np.eye(_by_side(A, counted).shape[1]), (len(_by_side(A, counted)), 1)) * counted[:, None]
        )
        ones /= np.linalg.norm(ones, axis=0)
        for _ in range(2):
            images = images - ones @ (ones.T @ images)
    lengths = np.linalg.norm(images, axis=0)
    kept = lengths > 16 * data.eps * uncancelled
    images = images[:, kept] / lengths[kept]
    noise = max(4 * data.resolution, EPS * math.sqrt(max(images.shape)))
    if images.shape[1] > _FEW and not data.loss.couples:
        images = np.hstack([ones, images]) if data.intercept else images
        return images, Pseudoinverse(images, 0.0, noise, kept_as="free directions")
    if images.shape[1] > 1:
        images = significant_svd(images, noise)[0]
    return np.hstack([ones, images]) if data.intercept else np.ascontiguousarray(images), None
