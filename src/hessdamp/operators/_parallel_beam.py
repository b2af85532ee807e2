"""Joseph's method for parallel rays, eight samples at a time.

Along a row of the image, or of the sinogram, the places that are read advance by nearly one entry a sample.
So eight samples need only a few shifted loads, each weighted by a hat, where a gather would need sixteen.
"""

import math
from typing import Any

import numpy as np

from .._core.arrays import Array, Shape
from .._core.threads import Team, threads_for
from .._jit import intrinsic, kernel, subroutine

_LANES = 8
_SAMPLES_PER_THREAD = 1_000_000


class ParallelBeam:
    """Pixel (i, j) lands on the detector corner + i down + j across.

    A steep ray is sampled once in every row, and the others in every column: in rows of the transposed image.
    """

    def __init__(self, shape: Shape, radians: Array, detectors: int, center: float, spacing: float) -> None:
        self._shape, self._output_shape = shape, (radians.size, detectors)
        across, down = np.cos(radians) / spacing, -np.sin(radians) / spacing
        corner = center - across * (shape[1] - 1) / 2 - down * (shape[0] - 1) / 2
        self._is_steep = np.abs(across) >= np.abs(down)
        down, across = np.where(self._is_steep, (down, across), (across, down))
        self._is_reversed, signs = across < 0, np.sign(across)  # So that `across` is positive.
        corner = np.where(self._is_reversed, detectors - 1 - corner, corner)
        self._geometry = np.column_stack([corner, signs * down, signs * across, signs / (across * spacing)])
        self._margin = math.ceil(2 * _LANES * max(spacing * math.sqrt(2), 1 / spacing)) + _LANES

    def _team(self) -> Team:
        return Team(threads_for(math.prod(self._shape) * self._output_shape[0], _SAMPLES_PER_THREAD))

    def _framed(self, lines: Array) -> Array:
        framed = np.zeros((len(lines), lines.shape[1] + 2 * self._margin), lines.dtype)
        framed[:, self._margin : -self._margin] = lines
        return framed

    def forward(self, x: Array) -> Array:
        angles, detectors = self._output_shape
        out = np.zeros((angles, detectors + _LANES), x.dtype)
        arrays = self._framed(x), self._framed(x.T), self._is_steep, self._geometry, self._margin, out
        self._team().over(angles, lambda *cut: _project(*arrays, *cut))
        return np.where(self._is_reversed[:, None], out[:, detectors - 1 :: -1], out[:, :detectors])

    def adjoint(self, y: Array) -> Array:
        sinogram, team = self._framed(np.where(self._is_reversed[:, None], y[:, ::-1], y)), self._team()
        rows, columns = self._shape
        by_rows, by_columns = (np.zeros((a, b + _LANES), y.dtype) for a, b in (self._shape, (columns, rows)))

        def work(share: int) -> None:
            for out, chosen in ((by_rows, self._is_steep), (by_columns, ~self._is_steep)):
                cut = len(out) * share // team.size, len(out) * (share + 1) // team.size
                _back_project(sinogram, chosen, self._geometry, self._margin, out, *cut)

        team.map(work, range(team.size))
        return np.add(by_rows[:, :columns], by_columns[:, :rows].T, order="C")


@intrinsic
def _add_hats(typing: Any, out: Any, at: Any, source: Any, start: Any, offset: Any, shape: Any) -> Any:
    """out[at + k] += weight Σ max(0, 1 − gain |d − m|) source[start + m + k] in each lane k.

    `shape` is (unit, lag, drift, gain, weight, terms); d is offset·unit + lag + k·drift; m is below `terms`.
    """
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        real, integer = context.get_value_type(out.dtype), ir.IntType(32)
        vector, fast = ir.VectorType(real, _LANES), ("contract", "nsz")

        def spread(value: Any, kind: Any = types.float64) -> Any:
            value = context.cast(builder, value, kind, out.dtype)
            first = builder.insert_element(vector(None), value, integer(0))
            return builder.shuffle_vector(first, first, ir.VectorType(integer, _LANES)(None))

        def address(which: int, index: Any) -> Any:
            array = context.make_array(signature.args[which])(context, builder, arguments[which])
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        name = f"llvm.fabs.v{_LANES}f{out.dtype.bitwidth}"
        modulus = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector]), name)
        *numbers, terms = cgutils.unpack_tuple(builder, arguments[5])
        unit, lag, drift, gain, weight = map(spread, numbers)
        zero = vector(None)
        one = vector([1.0] * _LANES)
        lanes = vector(list(map(float, range(_LANES))))
        first = builder.fmul(spread(arguments[4], types.int64), unit, flags=fast)
        first = builder.fadd(first, builder.fadd(lag, builder.fmul(drift, lanes)), flags=fast)
        distance, total = cgutils.alloca_once_value(builder, first), cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, terms) as loop:
            now = builder.load(distance)
            hat = builder.fsub(one, builder.fmul(gain, builder.call(modulus, [now]), flags=fast), flags=fast)
            hat = builder.select(builder.fcmp_ordered(">", hat, zero), hat, zero)
            values = builder.load(address(2, builder.add(arguments[3], loop.index)), align=1)
            term = builder.fmul(hat, values, flags=fast)
            builder.store(builder.fadd(builder.load(total), term, flags=fast), total)
            builder.store(builder.fsub(now, one), distance)
        target, change = address(0, arguments[1]), builder.fmul(weight, builder.load(total), flags=fast)
        builder.store(builder.fadd(builder.load(target, align=1), change, flags=fast), target, align=1)

    return types.void(out, at, source, start, offset, shape), write


@subroutine
def _resample(
    out: Array, source: Array, margin: int, first: float, step: float, reach: float, weight: float
) -> None:
    """out[k] += weight · the source's entries within `reach` of first + k step, each under its hat."""
    span = (_LANES - 1) * (step - 1)
    size = float(out.size - _LANES)
    lead = 1 + min(span, 0.0) - reach
    bits = 50 if source.size < 4096 else 40
    one = 1 << bits
    shape = 1 / one, -lead, step - 1, 1 / reach, weight, math.ceil(abs(span) + 2 * reach)
    low = int(min(max((-reach - first) / step, 0.0), size))
    high = int(min(max((source.size - 2 * margin + reach - first) / step + 1, 0.0), size))
    # In fixed point, since the conversions of a float would take longer than the sums.
    place, stride = int((margin + first + low * step + lead) * one), int(_LANES * step * one)
    for k in range(low, high, _LANES):
        _add_hats(out, k, source, place >> bits, place & (one - 1), shape)
        place += stride


@kernel
def _project(
    image: Array,
    turned: Array,
    is_steep: Array,
    geometry: Array,
    margin: int,
    out: Array,
    first: int,
    last: int,
) -> None:
    for angle in range(first, last):
        corner, down, step = geometry[angle, 0], geometry[angle, 1], 1 / geometry[angle, 2]
        rows = image if is_steep[angle] else turned
        for i in range(len(rows)):
            _resample(out[angle], rows[i], margin, -(corner + i * down) * step, step, 1.0, geometry[angle, 3])


@kernel
def _back_project(
    sinogram: Array, chosen: Array, geometry: Array, margin: int, out: Array, first: int, last: int
) -> None:
    for i in range(first, last):
        for angle in range(len(sinogram)):
            if chosen[angle]:
                place, across = geometry[angle, 0] + i * geometry[angle, 1], geometry[angle, 2]
                _resample(out[i], sinogram[angle], margin, place, across, across, geometry[angle, 3])
