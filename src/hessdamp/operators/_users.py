"""Products that are the user's code: guarded, and with the adjoint and the precision tested."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Product, Shape, inner, is_complex, is_single, norm, random_like, size
from .._core.rounding import EPS


def shapes_of(A: Any) -> tuple[Shape, Shape]:
    """Of a LinearOperator's input and output. Those of PyLops need not be flat."""
    rows, columns = A.shape
    return tuple(map(int, getattr(A, "dims", [columns]))), tuple(map(int, getattr(A, "dimsd", [rows])))


def guarded(function: Product | None, label: str, name: str, is_real: bool, single: bool) -> Product:
    """With copies in and out: it may work in place or reuse its buffer."""

    def call(v: Array) -> Array:
        try:
            if function is None:
                raise NotImplementedError
            return np.array(function(v.copy()))
        except NotImplementedError:
            raise TypeError(f"{label} has no {name}, but both it and its adjoint are needed") from None
        except (TypeError, ValueError, RuntimeError):
            if is_single(v) or not single:
                raise
            # It takes only the data's type.
            return call(v.astype(np.complex64 if is_complex(v) else np.float32))

    def apply(v: Array) -> Array:
        if is_real and v.dtype.kind == "c":
            return apply(v.real) + 1j * apply(v.imag)
        result = call(v)
        if is_real and result.dtype.kind == "c" and norm(result.imag) > 1e-5 * norm(result.real):
            raise TypeError(f"{label}.{name} returned complex numbers, but {label}'s dtype is real")
        if not np.isfinite(result.sum()) and np.abs(v).max() < np.finfo(v.dtype).max ** 0.5:
            raise ValueError(f"{label}.{name} returned NaN or inf")
        return result

    return apply


def check_adjoint(
    products: Sequence[Product], likes: tuple[Array, Array], label: str, name: str, dtype: np.dtype
) -> float:
    """Refuse a wrong one. What a right one misses by shows the rounding unit of the products."""
    (forward, adjoint), x, r = products, random_like(likes[0]), random_like(likes[1], seed=1)
    image = forward(x)
    checks.squarable(f"{label} times a random vector", image, dtype)
    # Part of r along Ax makes the products large, so that a wrong factor shows at any size.
    r = r + image * (norm(r) / norm(image) / math.sqrt(size(r))) if norm(image) else r
    back = adjoint(r)
    left, right = inner(image, r), inner(x, back)
    usual = norm(image) * norm(r) / math.sqrt(size(r)) + norm(x) * norm(back) / math.sqrt(size(x))
    # Only single precision excuses more than 1e-5, and it shows in products that are not quite linear.
    missed = abs(left - right) / (usual or 1.0)
    rough = missed > 1e-12 and norm(forward(3 * x) - 3 * image) > 1e-11 * norm(image)
    if missed > (1e-3 if rough else 1e-5):
        raise ValueError(
            f"{label}'s adjoint ({name}) is wrong: ⟨{label}x, r⟩ = {left:.6g} "
            f"but ⟨x, {label}*r⟩ = {right:.6g} for random x, r"
        )
    return float(np.finfo(np.float32).eps) if rough else max(EPS, missed if missed > 1e-12 else 0.0)


def check_stored(name: str, operator: object) -> None:
    """Check the sparse matrices in a LinearOperator. SciPy keeps operands in `args`, and PyLops in `A`."""
    checks.sparse(name, operator)
    if hasattr(operator, "matvec"):
        stored = getattr(operator, "__dict__", {})
        operands = stored.get("args")
        for operand in operands if isinstance(operands, tuple) else [stored.get("A")]:
            check_stored(name, operand)
