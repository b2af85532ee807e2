from typing import Any

from .._core.arrays import Array

def differences(out: Array, x: Array, stride: int, factor: float, periodic: bool, add: bool) -> None: ...
def add_adjoint_differences(out: Array, y: Array, stride: int, factor: float, periodic: bool) -> None: ...
def convolve(
    x: Array,
    out: Array,
    line: Array,
    total: Array,
    mixes: Any,
    filters: Any,
    outside: Array,
    inside: Array,
    before: int,
    is_complex: bool,
    adjoint: bool,
) -> None: ...
def filter_bank(
    lines: Array, bank: Array, reads: Array, writes: Array, copies: Array, first: int, last: int
) -> None: ...
