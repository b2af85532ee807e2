"""The few array operations that are not plain arithmetic, for NumPy and for array-API libraries."""

import functools
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import numpy.typing as npt
from numpy.typing import DTypeLike

# Arrays of other libraries pass as these: only what `namespace` gives is used on them.
Array = npt.NDArray[Any]
Shape = tuple[int, ...]
Factors = dict[int, float]  # Of the differences along some axes, by axis.
Sizes = int | Iterable[int]  # A shape or axes, as users give them.
Values = Any  # One number, or an array with one for each entry.
Sparse = Any  # A SciPy sparse array; SciPy ships no types.
Product = Callable[[Array], Array]  # Of a linear map with its argument.

_PIECE = 8192
_DOUBLE = np.dtype(float)


def is_foreign(x: object) -> bool:
    """Whether x belongs to an array-API library other than NumPy."""
    if x is None or isinstance(x, np.ndarray | np.generic | list | tuple | float | int):
        return False
    from array_api_compat import is_array_api_obj

    return bool(is_array_api_obj(x))


def is_immutable(x: object) -> bool:
    """JAX's arrays cannot be written to, so NumPy's stand in for them. On the CPU that copies nothing."""
    return "jax" in sys.modules and isinstance(x, sys.modules["jax"].Array)


def namespace(x: Array) -> Any:
    if isinstance(x, np.ndarray | np.generic):
        return np
    from array_api_compat import array_namespace

    return array_namespace(x)


def is_complex(x: Array) -> bool:
    if isinstance(x, np.ndarray):
        return x.dtype.kind == "c"
    return bool(namespace(x).isdtype(x.dtype, "complex floating"))


def inner(a: Array, b: Array) -> float:
    """The real inner product Re⟨a, b⟩."""
    if type(a) is np.ndarray and a.ndim == 1 and a.dtype is b.dtype is _DOUBLE and a.size <= _PIECE:
        return float(np.vdot(a, b))
    if isinstance(a, np.ndarray | np.generic):
        product = _dot(a, b)
        if product.itemsize < 8 and not 1e-25 < abs(product) < 1e38:  # Out of single precision's range.
            product = _dot(double(a), double(b))
        return float(product)
    xp = namespace(a)
    return float(xp.sum(xp.real(xp.conj(a) * b) if is_complex(a) else a * b))


def exact_inner(a: Array, b: Array) -> float:
    """`inner`, summed in double precision."""
    if isinstance(a, np.ndarray) and a.dtype == b.dtype == np.float32:
        return float(np.einsum("i,i", a.reshape(-1), b.reshape(-1), dtype=np.float64))  # It makes no copy.
    if isinstance(a, np.ndarray) and a.dtype == b.dtype == np.complex64:
        return exact_inner(*(np.ascontiguousarray(v).view(np.float32) for v in (a, b)))
    return inner(double(a), double(b))


def _dot(a: Array, b: Array) -> Any:
    """In pieces too short for BLAS to wake its threads, which would then spin on the cores that ours need."""
    if a.size > _PIECE and a.dtype.kind == "c" and a.dtype == b.dtype:
        a, b = (np.ascontiguousarray(v).view(v.real.dtype) for v in (a, b))
    if a.size <= _PIECE or a.dtype.kind != "f":
        return np.vdot(a, b).real
    a, b, whole = a.reshape(-1), b.reshape(-1), a.size - a.size % _PIECE
    with np.errstate(all="ignore"):
        pieces = a[:whole].reshape(-1, 1, _PIECE) @ b[:whole].reshape(-1, _PIECE, 1)
        return (pieces.sum() + np.vdot(a[whole:], b[whole:])).real


def norm(a: Array) -> float:
    return math.sqrt(inner(a, a))


def spread(x: Array) -> float:
    """The distance of x from its mean."""
    return norm(x - namespace(x).sum(x) / size(x))


def deviation(x: Array) -> float:
    """The usual distance of an entry from the mean; from zero if all are equal."""
    distance = spread(x)
    return (distance if distance > 4 * epsilon(x) * norm(x) else norm(x)) / math.sqrt(size(x))


def extremes(x: Array) -> tuple[float, float]:
    if isinstance(x, np.ndarray):
        return float(x.min()), float(x.max())
    return float(namespace(x).min(x)), float(namespace(x).max(x))


def copy(x: Array) -> Array:
    return x.copy() if isinstance(x, np.ndarray | np.generic) else namespace(x).asarray(x, copy=True)


def epsilon(x: Array) -> float:
    """The rounding unit of x's number type."""
    return _epsilon(x.dtype) if isinstance(x, np.ndarray) else float(namespace(x).finfo(x.dtype).eps)


@functools.cache
def _epsilon(dtype: np.dtype) -> float:
    return float(np.finfo(dtype).eps)


def is_single(x: Array) -> bool:
    """Whether x is in single precision, or less."""
    return epsilon(x) > 1e-10


def usual_tol(like: Array) -> float:
    return 1e-4 if is_single(like) else 1e-6


def zero_like(shape: Shape, dtype: DTypeLike) -> Array:
    """A read-only array of zeros that takes no memory, to stand for a shape and a type."""
    return np.ndarray(shape, dtype, bytes(16), strides=(0,) * len(shape))


def double(x: Array) -> Array:
    """x in double precision; x itself if it is already."""
    if x.dtype is _DOUBLE:
        return x
    xp = namespace(x)
    wide = xp.complex128 if is_complex(x) else xp.float64
    return x.astype(wide, copy=False) if xp is np else xp.astype(x, wide, copy=False)


def single(x: Array) -> Array:
    """A NumPy array in single precision."""
    return x.astype(np.complex64 if x.dtype.kind == "c" else np.float32, copy=False)


def size(x: Array) -> int:
    return math.prod(x.shape)


def along(axis: int, part: slice) -> tuple[Any, ...]:
    """The index that takes `part` of one axis."""
    return (*[slice(None)] * axis, part, ...)


def detached(x: Any) -> Array:
    """x without its history: PyTorch would record every step."""
    return x.detach() if getattr(x, "requires_grad", False) else x


def constant(values: Array, like: Array) -> Array:
    """Real NumPy values in the library, device and precision of `like`. Python numbers pass unchanged."""
    if not isinstance(values, np.ndarray):
        return values
    if isinstance(like, np.ndarray):
        return values.astype(like.real.dtype, copy=False)
    from array_api_compat import device

    xp = namespace(like)
    return xp.asarray(values.copy(), dtype=xp.float32 if is_single(like) else xp.float64, device=device(like))


def on_host(x: Any) -> Any:
    """A NumPy copy of a small argument that may live on a device; anything else passes unchanged."""
    if not is_foreign(x) or not hasattr(x, "__dlpack__"):
        return x
    x = detached(x)
    try:
        return np.asarray(x)
    except (RuntimeError, TypeError, BufferError):  # Off the CPU a transfer must be asked for.
        if np.lib.NumpyVersion(np.__version__) >= "2.1.0":
            return np.from_dlpack(x, device="cpu")
        from array_api_compat import to_device

        return np.asarray(to_device(x, "cpu"))


def random_like(like: Array, seed: int = 0) -> Array:
    """A reproducible random array of the shape, type and library of `like`."""
    generator = np.random.default_rng(seed)
    values: Array = generator.standard_normal(tuple(like.shape))
    if is_complex(like):
        values = values + 1j * generator.standard_normal(tuple(like.shape))
    return values.astype(like.dtype) if isinstance(like, np.ndarray) else from_host(values, like)


def from_host(values: Array, like: Array) -> Array:
    """NumPy values in the library, device and type of `like`."""
    if namespace(like) is np:  # NumPy 1 takes no device.
        return np.asarray(values, dtype=like.dtype)
    from array_api_compat import device

    return namespace(like).asarray(values, dtype=like.dtype, device=device(like))
