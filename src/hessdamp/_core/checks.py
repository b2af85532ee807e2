"""Checks of single arguments. Every message names the argument and the cause."""

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .arrays import Array, Shape, Sizes


def number(name: str, value: object, *, minimum: float = 0.0, strict: bool = False) -> float:
    """A finite real number that is at least `minimum`, or above it if `strict`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    real = float(value)
    if not math.isfinite(real):
        raise ValueError(f"{name} must be finite, not {real}")
    if real < minimum or (strict and real == minimum):
        if minimum == 0:
            raise ValueError(f"{name} must be {'positive' if strict else 'non-negative'}, not {value}")
        raise ValueError(f"{name} must be {'above' if strict else 'at least'} {minimum:g}, not {value}")
    return real


def integer(name: str, value: object, *, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def shape(name: str, value: Sizes) -> Shape:
    sizes = tuple(value) if np.iterable(value) else (value,)
    if not sizes:
        raise ValueError(f"{name} is empty")
    return tuple(integer(f"each size in {name}", size) for size in sizes)


def floating_type(dtype: DTypeLike) -> np.dtype:
    """The type in which data of this type is solved: single precision stays, integers become float64."""
    dtype = np.dtype(dtype)
    if dtype.kind == "c":
        return np.dtype(np.complex64 if dtype.itemsize <= 8 else np.complex128)
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def _is_masked(value: object) -> bool:
    """Also within lists. Lists of plain numbers, which may be long, are told by the types that they hold."""
    if isinstance(value, list | tuple):
        kinds = set(map(type, value))
        return any(issubclass(kind, np.ndarray | list | tuple) for kind in kinds) and any(
            map(_is_masked, value)
        )
    return type(value) is not np.ndarray and isinstance(value, np.ndarray) and bool(np.ma.is_masked(value))


def unmasked(name: str, value: object) -> None:
    if _is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them or leave them out")


def without_mask(value: Any) -> tuple[Any, Array | None]:
    """The values, with zeros for the masked ones; and True where they are not masked, if any is."""
    if not _is_masked(value):
        return value, None
    if not isinstance(value, list | tuple):
        return value.filled(0), ~np.ma.getmaskarray(value)
    values, masks = zip(*map(without_mask, value), strict=True)
    known = [
        np.ones(np.shape(v), bool) if mask is None else mask for v, mask in zip(values, masks, strict=True)
    ]
    return np.array(values), np.array(known)


def numeric(name: str, value: ArrayLike) -> Array:
    """A non-empty NumPy array of numbers, not copied if it is one already."""
    unmasked(name, value)
    try:
        result = np.asarray(value)
        if result.dtype == object and result.ndim and not any(isinstance(v, str) for v in result.flat):
            result = result.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if result.dtype.kind not in "biufc":
        found = f"entries of type {result.dtype}" if result.ndim else type(value).__name__
        raise TypeError(f"{name} must be an array of numbers, not {found}")
    if result.size == 0:
        raise ValueError(f"{name} is empty: its shape is {result.shape}")
    return result


def array(name: str, value: ArrayLike, *, require_finite: bool = True) -> Array:
    """A non-empty floating-point NumPy array. It may be the caller's own memory: never write to it."""
    result = numeric(name, value)
    result = result.astype(floating_type(result.dtype), copy=False)
    if require_finite:
        finite(name, result)
    return result


def finite(name: str, values: Array, place: Callable[[int], Shape] | None = None) -> None:
    """Refuse NaN and infinity, naming the first; `place` maps its flat position to the index to show."""
    with np.errstate(all="ignore"):
        if np.isfinite(values.sum()):  # One pass and no temporary, in the usual case.
            return
    bad = ~np.isfinite(values)
    if bad.any():
        first = int(bad.argmax())
        index = place(first) if place else np.unravel_index(first, values.shape)
        kind = "NaN" if np.isnan(values.flat[first]) else "inf"
        raise ValueError(
            f"{name} must be finite, but {name}[{', '.join(str(int(i)) for i in index)}] is {kind} "
            f"({int(bad.sum())} of {values.size} entries are NaN or inf)"
        )


def squarable(name: str, values: Array, dtype: np.dtype, *, allow_tiny: bool = False) -> None:
    """Refuse finite values so large or small that sums of their squares leave the range of `dtype`."""
    with np.errstate(over="ignore"):
        largest = float(
            np.abs(values).max() if values.dtype.kind == "c" else max(values.max(), -values.min())
        )
    high = 1e15 if np.finfo(dtype).bits < 64 else 1e140
    if largest >= high or (0 < largest <= 1 / high and not allow_tiny):
        raise ValueError(
            f"{name} reaches {largest:.1e}, whose square is out of range for {dtype}; rescale it"
        )


def weights(name: str, value: ArrayLike, *, allow_inf: bool = True) -> Array:
    """A read-only float64 copy of non-negative weights."""
    given = numeric(name, value)
    if given.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    result = np.array(given, dtype=np.float64)
    bad = ~(result >= 0) if allow_inf else ~(result >= 0) | np.isinf(result)
    if bad.any():
        first = int(bad.argmax())
        rule = "non-negative" if allow_inf else "finite and non-negative"
        raise ValueError(f"{name} must be {rule}, but entry {first} is {result.flat[first]}")
    result.flags.writeable = False
    return result
