"""The pieces of a printed formula."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._penalties.base import composition_of, parts_of
from ..._penalties.misfit import Fit, Misfit
from ...operators import Operator

SUM, PRODUCT, ATOM = range(3)  # How tightly a formula binds.
_LONGEST = 400  # Characters. A loop can double the length of a formula at each turn.


class Formula(NamedTuple):
    text: str
    binding: int

    def abridged(self) -> "Formula":
        if len(self.text) <= _LONGEST:
            return self
        return self._replace(text=f"{self.text[: _LONGEST // 2]} … {self.text[-_LONGEST // 4 :]}")


def within(formula: Formula, binding: int) -> str:
    """In parentheses, unless it binds at least so tightly."""
    return formula.text if formula.binding >= binding else f"({formula.text})"


def of_array(values: Array) -> str:
    return f"<array {values.shape}>" if values.ndim else f"{values.item():g}"


def of_map(A: Any) -> str:
    if not isinstance(A, Operator):
        return f"<{type(A).__name__.lstrip('_') if hasattr(A, 'matvec') else 'matrix'} {tuple(A.shape)}>"
    text = repr(A)
    return (
        f"<{type(A).__name__.lstrip('_')}>" if text.count("<") == 1 and text.startswith("<") else f"({text})"
    )


def of_index(key: tuple[Any, ...]) -> str:
    def written(part: Any) -> str:
        if isinstance(part, slice):
            ends = [part.start, part.stop] + [part.step] * (part.step is not None)
            return ":".join("" if end is None else str(end) for end in ends)
        return "..." if part is Ellipsis else of_array(part) if isinstance(part, np.ndarray) else str(part)

    return ", ".join(map(written, key))


def of_term(term: Any) -> Formula:
    """Without the settings that have their default values."""
    if len(parts := parts_of(term)) != 1:
        return Formula(" + ".join(of_term(part).text for part in parts), SUM)
    outer, K = (term.misfit, term.A) if isinstance(term, Fit) else composition_of(term)
    if K is not None:
        return Formula(f"{within(of_term(outer), PRODUCT)} @ {of_map(K)}", PRODUCT)
    if not dataclasses.is_dataclass(term) or isinstance(term, type):
        return Formula(repr(term), ATOM)
    settings = []
    for field in dataclasses.fields(term):
        value = getattr(term, field.name)
        if field.default is dataclasses.MISSING:
            settings.append("y" if isinstance(term, Misfit) else _of_setting(value))
        elif _of_setting(value) != _of_setting(field.default):
            settings.append(f"{field.name}={_of_setting(value)}")
    return Formula(f"{type(term).__name__}({', '.join(settings)})", ATOM)


def _of_setting(value: Any) -> str:
    if shape := getattr(value, "shape", ()) or (isinstance(value, list) and (len(value),)):
        return f"<array {tuple(shape)}>"
    return f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", None) or repr(value)
