from .._core.arrays import Array

LANES: int

def project(
    parts: tuple[Array, ...],
    strides: Array,
    factors: Array,
    total: Array,
    highest: Array,
    *,
    is_complex: bool,
    isotropic: bool,
    radius: float,
    relaxation: float,
    reflection: float,
) -> None: ...
def add_differences(part: Array, w: Array, stride: int, factor: float) -> None: ...
def add_divergence(total: Array, part: Array, stride: int, factor: float) -> None: ...
def norms(out: Array, v: Array, run: int) -> None: ...
def shrink(v: Array, run: int, threshold: float, least: float) -> None: ...
