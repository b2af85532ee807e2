"""Several measurements of one unknown."""

import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Array
from ._any import operator_from
from ._base import Operator, checked, joint_structure, products_of, reshaped, shapes_fit


class Stack(Operator):
    """Apply several operators, matrices or LinearOperators to the same x.

    Outputs of one shape are stacked along a new first axis; otherwise they are flattened and put end to end.
    `join` and `split` convert between that layout and a list of arrays.
    """

    def __init__(self, operators: Iterable[Any]) -> None:
        if not isinstance(operators, Iterable):
            raise TypeError(f"operators must be a list of operators, not {type(operators).__name__}")
        parts = [operator_from(part, f"operators[{index}]") for index, part in enumerate(operators)]
        if not parts:
            raise ValueError("operators is empty")
        lead = max(range(len(parts)), key=lambda index: len(parts[index].input_shape))
        shape = parts[lead].input_shape
        for index, part in enumerate(parts):
            if not shapes_fit(part.input_shape, shape):
                raise ValueError(
                    f"operators[{index}] takes shape {part.input_shape}, but operators[{lead}] takes {shape}"
                )
        self._parts = tuple(reshaped(part, shape, part.output_shape) for part in parts)
        first = self._parts[0]
        self._ends = np.cumsum([math.prod(part.output_shape) for part in self._parts])
        alike = all(part.output_shape == first.output_shape for part in self._parts)
        self.input_shape = first.input_shape
        self.output_shape = (len(self._parts), *first.output_shape) if alike else (int(self._ends[-1]),)
        self._structure = joint_structure(self._parts)

    def join(self, pieces: Iterable[ArrayLike]) -> Array:
        """Lay out one array per operator as an output of the stack."""
        pieces = list(pieces)
        if len(pieces) != len(self._parts):
            raise ValueError(f"pieces must hold {len(self._parts)} arrays, not {len(pieces)}")
        return self._join(
            [checked(f"pieces[{i}]", pieces[i], part.output_shape) for i, part in enumerate(self._parts)]
        )

    def split(self, y: ArrayLike) -> list[Array]:
        """Cut an output of the stack into one array per operator."""
        return self._split(checked("y", y, self.output_shape).copy())

    def _join(self, pieces: list[Array]) -> Array:
        return np.concatenate(pieces, axis=None).reshape(self.output_shape)

    def _split(self, y: Array) -> list[Array]:
        pieces = np.split(y.ravel(), self._ends[:-1])
        return [piece.reshape(part.output_shape) for piece, part in zip(pieces, self._parts, strict=True)]

    def _forward(self, x: Array) -> Array:
        return self._join([products_of(part)[0](x) for part in self._parts])

    def _adjoint(self, y: Array) -> Array:
        terms = (products_of(part)[1](piece) for part, piece in zip(self._parts, self._split(y), strict=True))
        return functools.reduce(np.add, terms)

    def _bound_norm(self) -> float | None:
        known = [part.norm for part in self._parts if part.norm is not None]
        return math.hypot(*known) if len(known) == len(self._parts) else None
