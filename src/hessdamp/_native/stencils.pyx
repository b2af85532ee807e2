# build: avx2
"""Sweeps of the relaxed primal-dual method (Chambolle and Pock, 2011) over rows, in single precision.

    x′ = prox(x − τK*p),    bar = 2x′ − x,    p′ = projection(p + σK·bar),    (x, p) += α((x′, p′) − (x, p))

Sweep t has α = relaxations[t]. It moves x on the slabs ranges[t, 0:2] and p on ranges[t, 2:4], as `Strips`
lays them out. The dual step trails by the slab that it looks ahead.

Arrays are stacks of layers, each of rows. A part of p is zero at the last index of its axis. That index comes
just before the next first one, so the divergence needs no border cases. The first rows use the very last.

The loss's slope is (x − centre)/softness, kept within two limits. `table` holds the lower limits, the upper
ones and the softness. In it and in `centre`, a single row may stand for all.
"""

from libc.math cimport INFINITY

from .balls cimport ball_factors, require_ranges
from .common cimport clip, require

cdef float ROOT_HALF = 0.5**0.5  # The weight of the mixed derivative in a symmetric gradient.

cdef struct Layers:
    float* first
    Py_ssize_t rows
    Py_ssize_t width

cdef struct State:
    Layers x
    Layers bar
    Layers p
    Layers work  # Scratch, of one row a layer.
    Layers centre
    Layers table
    Py_ssize_t channels  # The layers of x that the loss sees.
    Py_ssize_t rows
    Py_ssize_t width
    float relaxation

# The differences of total variation. The last axis runs along the rows; the others' strides count rows.
cdef struct Differences:
    Py_ssize_t axes
    const Py_ssize_t* strides
    const Py_ssize_t* lengths
    const float* factors


cdef inline float* row_of(Layers layers, Py_ssize_t layer, Py_ssize_t row) noexcept nogil:
    return layers.first + (layer * layers.rows + min(row, layers.rows - 1)) * layers.width


cdef Layers layers_of(
    const float[:, :, ::1] array, Py_ssize_t count, Py_ssize_t rows, Py_ssize_t width
) except *:
    require(min(count, rows, width) > 0, "arrays that are not empty")
    require(array.shape[0] == count and array.shape[1] == rows and array.shape[2] == width, "shapes that fit")
    return Layers(<float*>&array[0, 0, 0], rows, width)


cdef State state_of(
    float[:, :, ::1] x,
    float[:, :, ::1] bar,
    float[:, :, ::1] p,
    const float[:, :, ::1] centre,
    const float[:, :, ::1] table,
    float[:, :, ::1] work,
    Py_ssize_t channels,
    Py_ssize_t duals,
) except *:
    """Check the shapes. p has `duals` layers, and `work` one more."""
    cdef Py_ssize_t rows = x.shape[1], width = x.shape[2]
    return State(
        x=layers_of(x, x.shape[0], rows, width),
        bar=layers_of(bar, x.shape[0], rows, width),
        p=layers_of(p, duals, rows, width),
        work=layers_of(work, duals + 1, 1, width),
        centre=layers_of(centre, channels, 1 if centre.shape[1] == 1 else rows, width),
        table=layers_of(table, 3 * channels, 1 if table.shape[1] == 1 else rows, width),
        channels=channels,
        rows=rows,
        width=width,
        relaxation=1,
    )


cdef void add_across(
    float* out, const float* start, const float* p, float step, Py_ssize_t width
) noexcept nogil:
    """out = start + step·div p, for the part of p along the row."""
    cdef Py_ssize_t j
    out[0] = start[0] + step * p[0]
    for j in range(1, width):
        out[j] = start[j] + step * (p[j] - p[j - 1])


cdef void add_down(
    float* out, const State* s, Py_ssize_t layer, Py_ssize_t row, Py_ssize_t stride, float step
) noexcept nogil:
    """out += step·div p, for a layer of p whose neighbours are `stride` rows apart."""
    cdef Py_ssize_t j
    cdef const float* here = row_of(s.p, layer, row)
    cdef const float* back = row_of(s.p, layer, row - stride if row >= stride else s.rows - 1)
    for j in range(s.width):
        out[j] += step * (here[j] - back[j])


cdef void fit(
    const State* s, Py_ssize_t channel, Py_ssize_t row, const float* v, float tau, float least, float most
) noexcept nogil:
    """The primal step on one row, to x′ = the loss's prox at v, kept within [least, most]."""
    cdef Py_ssize_t j
    cdef float* x = row_of(s.x, channel, row)
    cdef float* bar = row_of(s.bar, channel, row)
    cdef const float* centre = row_of(s.centre, channel, row)
    cdef const float* lower = row_of(s.table, channel, row)
    cdef const float* upper = row_of(s.table, s.channels + channel, row)
    cdef const float* softness = row_of(s.table, 2 * s.channels + channel, row)
    cdef float relaxation = s.relaxation, slope, new, move
    for j in range(s.width):
        slope = clip((v[j] - centre[j]) / (tau + softness[j]), lower[j], upper[j])
        new = clip(v[j] - tau * slope, least, most)
        move = new - x[j]
        bar[j] = new + move
        x[j] += relaxation * move


cdef void project(
    const State* s, Py_ssize_t first, Py_ssize_t stop, Py_ssize_t row, float* squares, float radius
) noexcept nogil:
    """The dual step on one row of the layers first:stop, to the projection of the same layers of `work`.

    It overwrites `squares`, their squared norms.
    """
    cdef Py_ssize_t layer, j
    cdef float relaxation = s.relaxation, kept = 1 - s.relaxation
    cdef float* p
    cdef const float* trial
    ball_factors(squares, s.width, radius)
    for layer in range(first, stop):
        p = row_of(s.p, layer, row)
        trial = row_of(s.work, layer, 0)
        for j in range(s.width):
            p[j] = kept * p[j] + relaxation * squares[j] * trial[j]


# Total variation.

def sweep_variation(
    float[:, :, ::1] x not None,
    float[:, :, ::1] bar not None,
    float[:, :, ::1] p not None,
    const float[:, :, ::1] centre not None,
    const float[:, :, ::1] table not None,
    float[:, :, ::1] work not None,
    const float[::1] relaxations not None,
    const Py_ssize_t[:, :] ranges not None,
    *,
    const Py_ssize_t[::1] strides not None,
    const Py_ssize_t[::1] lengths not None,
    const float[::1] factors not None,
    bint isotropic,
    float tau,
    float sigma,
    float huber,
):
    """K is the gradient, and x stays within [0, 1]. The layers of x are channels that share a norm.

    p has those layers for each axis in turn. `strides` and `lengths` are those of all axes but the last.
    """
    cdef Py_ssize_t axes = factors.shape[0], channels = x.shape[0], axis, slab, t, i, row
    require(axes > 1 and strides.shape[0] == lengths.shape[0] == axes - 1, "two axes or more")
    cdef State s = state_of(x, bar, p, centre, table, work, channels, axes * channels)
    for axis in range(axes - 1):
        require(strides[axis] > 0 and lengths[axis] > 0, "axes that are not empty")
        require(s.rows % (strides[axis] * lengths[axis]) == 0, "whole images or volumes")
    cdef Differences differences = Differences(axes, &strides[0], &lengths[0], &factors[0])
    slab = strides[0]
    require_ranges(ranges, relaxations.shape[0], s.rows // slab)
    with nogil:
        for t in range(relaxations.shape[0]):
            s.relaxation = relaxations[t]
            for i in range(ranges[t, 2], ranges[t, 1] + 1):
                if ranges[t, 0] <= i < ranges[t, 1]:
                    for row in range(i * slab, (i + 1) * slab):
                        descend_variation(&s, &differences, row, tau)
                if ranges[t, 2] <= i - 1 < ranges[t, 3]:
                    for row in range((i - 1) * slab, i * slab):
                        ascend_variation(&s, &differences, row, sigma, huber, isotropic)


cdef void descend_variation(const State* s, const Differences* d, Py_ssize_t row, float tau) noexcept nogil:
    cdef Py_ssize_t channel, axis, last = d.axes - 1
    cdef float* v = row_of(s.work, 0, 0)
    cdef const float* across
    for channel in range(s.channels):
        across = row_of(s.p, last * s.channels + channel, row)
        add_across(v, row_of(s.x, channel, row), across, tau * d.factors[last], s.width)
        for axis in range(last):
            add_down(v, s, axis * s.channels + channel, row, d.strides[axis], tau * d.factors[axis])
        fit(s, channel, row, v, tau, 0, 1)


cdef void ascend_variation(
    const State* s, const Differences* d, Py_ssize_t row, float sigma, float huber, bint isotropic
) noexcept nogil:
    """Huber's smoothing adds huber·‖p‖²/2 to the conjugate, which shrinks p before its projection."""
    cdef Py_ssize_t axis, channel, layer, j, count, neighbour, first = 0, width = s.width
    cdef float share = 1 / (1 + sigma * huber), step, value
    cdef float* squares = row_of(s.work, d.axes * s.channels, 0)
    cdef float* trial
    cdef const float* p
    cdef const float* bar
    for axis in range(d.axes):
        if axis == first:
            for j in range(width):
                squares[j] = 0
        if axis == d.axes - 1:
            neighbour, count = 1, width - 1
        elif (row // d.strides[axis] + 1) % d.lengths[axis]:
            neighbour, count = d.strides[axis] * width, width
        else:
            neighbour, count = 0, width
        step = sigma * d.factors[axis]
        for channel in range(s.channels):
            layer = axis * s.channels + channel
            p = row_of(s.p, layer, row)
            bar = row_of(s.bar, channel, row)
            trial = row_of(s.work, layer, 0)
            trial[width - 1] = 0
            for j in range(count):
                value = share * (p[j] + step * (bar[j + neighbour] - bar[j]))
                trial[j] = value
                squares[j] += value * value
        if not isotropic or axis == d.axes - 1:
            project(s, first * s.channels, (axis + 1) * s.channels, row, squares, 1)
            first = axis + 1


# Total generalised variation (Bredies, Kunisch and Pock, 2010).

# The layers of x: the image u, and a field w.
cdef enum:
    IMAGE, FIELD_DOWN, FIELD_ACROSS, PRIMALS

# The layers of p: the duals of ∇u + w, and those of the symmetric gradient of w.
cdef enum:
    DOWN, ACROSS, TWICE_DOWN, TWICE_ACROSS, MIXED, DUALS


def sweep_generalised(
    float[:, :, ::1] x not None,
    float[:, :, ::1] bar not None,
    float[:, :, ::1] p not None,
    const float[:, :, ::1] centre not None,
    const float[:, :, ::1] table not None,
    float[:, :, ::1] work not None,
    const float[::1] relaxations not None,
    const Py_ssize_t[:, :] ranges not None,
    *,
    Py_ssize_t height,
    float tau,
    float field_tau,
    float sigma,
    float second_sigma,
    float ratio,
):
    """For ‖∇u + w‖ + ratio·‖symmetric gradient of w‖, on images of this height. A slab is a row."""
    cdef Py_ssize_t t, row, below
    cdef State s = state_of(x, bar, p, centre, table, work, 1, DUALS)
    require(x.shape[0] == PRIMALS, "an image and a field")
    require(height > 0 and s.rows % height == 0, "whole images")
    require_ranges(ranges, relaxations.shape[0], s.rows)
    with nogil:
        for t in range(relaxations.shape[0]):
            s.relaxation = relaxations[t]
            for row in range(ranges[t, 2], ranges[t, 1] + 1):
                if ranges[t, 0] <= row < ranges[t, 1]:
                    descend_generalised(&s, row, tau, field_tau)
                if ranges[t, 2] <= row - 1 < ranges[t, 3]:
                    below = height - 1 - (row - 1) % height
                    ascend_first_order(&s, row - 1, below, sigma)
                    ascend_second_order(&s, row - 1, below, second_sigma, ratio)


cdef void descend_generalised(const State* s, Py_ssize_t row, float tau, float field_tau) noexcept nogil:
    cdef float* v = row_of(s.work, 0, 0)
    add_across(v, row_of(s.x, IMAGE, row), row_of(s.p, ACROSS, row), tau, s.width)
    add_down(v, s, DOWN, row, 1, tau)
    fit(s, IMAGE, row, v, tau, -INFINITY, INFINITY)

    add_across(v, row_of(s.x, FIELD_DOWN, row), row_of(s.p, MIXED, row), field_tau * ROOT_HALF, s.width)
    add_down(v, s, TWICE_DOWN, row, 1, field_tau)
    move_field(s, FIELD_DOWN, row, v, row_of(s.p, DOWN, row), field_tau)

    add_across(v, row_of(s.x, FIELD_ACROSS, row), row_of(s.p, TWICE_ACROSS, row), field_tau, s.width)
    add_down(v, s, MIXED, row, 1, field_tau * ROOT_HALF)
    move_field(s, FIELD_ACROSS, row, v, row_of(s.p, ACROSS, row), field_tau)


cdef void move_field(
    const State* s, Py_ssize_t layer, Py_ssize_t row, const float* v, const float* p, float tau
) noexcept nogil:
    """The primal step on one row of the field, to w′ = v − τp."""
    cdef Py_ssize_t j
    cdef float* w = row_of(s.x, layer, row)
    cdef float* bar = row_of(s.bar, layer, row)
    cdef float relaxation = s.relaxation, new, move
    for j in range(s.width):
        new = v[j] - tau * p[j]
        move = new - w[j]
        bar[j] = new + move
        w[j] += relaxation * move


cdef void ascend_first_order(const State* s, Py_ssize_t row, Py_ssize_t below, float sigma) noexcept nogil:
    """The dual step for ∇u + w, on a row with so many rows of its image below it."""
    cdef Py_ssize_t j, last = s.width - 1, next_row = s.width if below else 0
    cdef float on_down = sigma if below else 0
    cdef const float* u = row_of(s.bar, IMAGE, row)
    cdef const float* w_down = row_of(s.bar, FIELD_DOWN, row)
    cdef const float* w_across = row_of(s.bar, FIELD_ACROSS, row)
    cdef const float* p_down = row_of(s.p, DOWN, row)
    cdef const float* p_across = row_of(s.p, ACROSS, row)
    cdef float* down = row_of(s.work, DOWN, 0)
    cdef float* across = row_of(s.work, ACROSS, 0)
    cdef float* squares = row_of(s.work, DUALS, 0)
    for j in range(s.width):
        down[j] = p_down[j] + on_down * (u[j + next_row] - u[j] + w_down[j])
    for j in range(last):
        across[j] = p_across[j] + sigma * (u[j + 1] - u[j] + w_across[j])
    across[last] = 0
    for j in range(s.width):
        squares[j] = down[j] * down[j] + across[j] * across[j]
    project(s, DOWN, ACROSS + 1, row, squares, 1)


cdef void ascend_second_order(
    const State* s, Py_ssize_t row, Py_ssize_t below, float sigma, float radius
) noexcept nogil:
    """The dual step for the symmetric gradient of w. A second difference needs two further entries."""
    cdef Py_ssize_t j, last = s.width - 1, next_row = s.width if below else 0
    cdef float on_down = sigma if below > 1 else 0
    cdef float on_mixed = sigma * ROOT_HALF if below else 0
    cdef const float* w_down = row_of(s.bar, FIELD_DOWN, row)
    cdef const float* w_across = row_of(s.bar, FIELD_ACROSS, row)
    cdef const float* p_down = row_of(s.p, TWICE_DOWN, row)
    cdef const float* p_across = row_of(s.p, TWICE_ACROSS, row)
    cdef const float* p_mixed = row_of(s.p, MIXED, row)
    cdef float* down = row_of(s.work, TWICE_DOWN, 0)
    cdef float* across = row_of(s.work, TWICE_ACROSS, 0)
    cdef float* mixed = row_of(s.work, MIXED, 0)
    cdef float* squares = row_of(s.work, DUALS, 0)
    for j in range(s.width):
        down[j] = p_down[j] + on_down * (w_down[j + next_row] - w_down[j])
    for j in range(last):
        across[j] = p_across[j] + sigma * (w_across[j + 1] - w_across[j])
    for j in range(last):
        mixed[j] = p_mixed[j] + on_mixed * (w_down[j + 1] - w_down[j] + w_across[j + next_row] - w_across[j])
    across[max(last - 1, 0)] = across[last] = mixed[last] = 0
    for j in range(s.width):
        squares[j] = down[j] * down[j] + across[j] * across[j] + mixed[j] * mixed[j]
    project(s, TWICE_DOWN, MIXED + 1, row, squares, radius)
