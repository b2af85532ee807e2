"""How operators and expressions meet the linear maps of other libraries in `A @ B`."""

import functools
import sys
from collections.abc import Callable
from typing import Any

# Their `@` treats any right operand as an array, where Python expects NotImplemented for an unknown type.
_GREEDY_CLASSES = (
    ("scipy.sparse.linalg", "LinearOperator"),
    ("pylops", "LinearOperator"),
    ("pandas", "DataFrame"),
)
_taught: set[type] = set()

_convert: Callable[[Any, str], Any] = NotImplemented


def converts_by(function: Callable[[Any, str], Any]) -> None:
    """`_any`, which lies above the Operator class, gives the function behind `converted`."""
    global _convert
    _convert = function


def converted(A: Any, name: str) -> Any:
    """An Operator for a matrix or a LinearOperator. The name is for its errors."""
    return _convert(A, name)


class Operand:
    """Whatever of ours handles `other @ self` itself."""

    __array_ufunc__ = None  # NumPy and Dask then hand their arithmetic over,
    __pandas_priority__ = 5000  # and so does pandas.

    def __new__(cls, *arguments: Any, **settings: Any) -> Any:
        _teach_deference()
        return super().__new__(cls)


class Symbolic(Operand):
    """An expression in unknowns. Operators and penalties leave `@` to it."""


def _teach_deference() -> None:
    """Make `@` of those classes that are loaded return NotImplemented for an `Operand`.

    It would raise an error otherwise, and nothing else changes. None of them has a hook for this.
    """
    for module, name in _GREEDY_CLASSES:
        kind = getattr(sys.modules.get(module), name, None)
        if kind is not None and kind not in _taught:
            _taught.add(kind)
            kind.__matmul__ = _deferring(kind.__matmul__)


def _deferring(multiply: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @functools.wraps(multiply)
    def wrapped(self: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, Operand) else multiply(self, other)

    return wrapped
