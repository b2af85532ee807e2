"""A linear map whose products are the user's code: guarded, and with its adjoint and its precision tested."""

import math
from collections.abc import Sequence

import numpy as np

from .._core import checks
from .._core.arrays import Array, Product, Shape, inner, is_complex, is_single, norm, random_like, size
from .._core.rounding import EPS
from .._problem.linear_map import LinearMap, MatrixFree


def users_map(
    functions: Sequence[Product | None],
    names: tuple[str, str],
    shapes: tuple[Shape, Shape],
    zero: Array,
    y: Array,
    is_real: bool,
) -> MatrixFree:
    forward, adjoint = (
        _guarded(function, name, is_real, is_single(y))
        for function, name in zip(functions, names, strict=True)
    )
    A = MatrixFree((forward, adjoint), shapes, zero, y)
    wide = A.widened()
    A.eps = _test_adjoint(wide, names[1], y.dtype)
    A.products = wide.products
    return A


def _guarded(function: Product | None, name: str, is_real: bool, single: bool) -> Product:
    """With copies in and out: it may work in place or reuse its buffer."""

    def call(v: Array) -> Array:
        try:
            if function is None:
                raise NotImplementedError
            return np.array(function(v.copy()))
        except NotImplementedError:
            raise TypeError(f"A has no {name}, but both it and its adjoint are needed") from None
        except (TypeError, ValueError, RuntimeError):
            if is_single(v) or not single:
                raise
            return call(
                v.astype(np.complex64 if is_complex(v) else np.float32)
            )  # It takes only the data's type.

    def apply(v: Array) -> Array:
        if is_real and v.dtype.kind == "c":
            return apply(v.real) + 1j * apply(v.imag)
        result = call(v)
        if is_real and result.dtype.kind == "c" and norm(result.imag) > 1e-5 * norm(result.real):
            raise TypeError(f"A.{name} returned complex numbers, but A's dtype is real")
        if not np.isfinite(result.sum()) and np.abs(v).max() < np.finfo(v.dtype).max ** 0.5:
            raise ValueError(f"A.{name} returned NaN or inf")
        return result

    return apply


def _test_adjoint(A: LinearMap, name: str, dtype: np.dtype) -> float:
    """Refuse a wrong one. What a right one misses by shows the rounding unit of the products."""
    x, r = random_like(A.zero), random_like(A.y, seed=1)
    image = A.forward(x)
    checks.squarable("A times a random vector", image, dtype)
    # Part of r along Ax makes the products large, so that a wrong factor shows at any size.
    r = r + image * (norm(r) / norm(image) / math.sqrt(size(r))) if norm(image) else r
    back = A.adjoint(r)
    left, right = inner(image, r), inner(x, back)
    usual = norm(image) * norm(r) / math.sqrt(size(r)) + norm(x) * norm(back) / math.sqrt(size(x))
    # Only single precision excuses more than 1e-5, and it shows in products that are not quite linear.
    missed = abs(left - right) / (usual or 1.0)
    rough = missed > 1e-12 and norm(A.forward(3 * x) - 3 * image) > 1e-11 * norm(image)
    if missed > (1e-3 if rough else 1e-5):
        raise ValueError(
            f"A's adjoint ({name}) is wrong: ⟨Ax, r⟩ = {left:.6g} but ⟨x, A*r⟩ = {right:.6g} for random x, r"
        )
    return float(np.finfo(np.float32).eps) if rough else max(EPS, missed if missed > 1e-12 else 0.0)
