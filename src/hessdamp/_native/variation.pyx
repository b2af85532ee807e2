# build: avx2
"""Denoising by total variation in 2-D and 3-D: the primal-dual iteration, and its duality gap.

For ½‖x − v‖² + lam·TV(x) + strength·‖x‖₁ within bounds, Chambolle and Pock's (2011) iteration is

    x′ = prox(x + τ·lam·div p),    ahead = x′ + θ(x′ − x),    p′ = projection(p + σ·∇ahead).

Arrays are flat: a stack of slabs, each a row (2-D) or a plane (3-D). A complex row holds its real parts and
then its imaginary ones. `known` is 1 where there is data, or None if there are no holes.

The components of the field p are `down`, `middle` (None in 2-D) and `across`. Each is zero at the last index
of its axis and is preceded by one slab of zeros, so the divergence needs no border cases. Behind the entry
points, pointers skip that slab.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int16_t, int32_t, uint8_t

from .balls cimport PIECE, ball_factor, move_complex_field_by_eights, move_field_by_eights, require_ranges
from .common cimport clip, real, require, soft_threshold

# The precision of the user's data, where `real` is that of the iteration.
ctypedef fused given:
    float
    double

# Each of these tags selects a copy of a loop at compile time, so that the loop holds no test and vectorises.
cdef enum Image:
    IMAGE
cdef enum Volume:
    VOLUME
ctypedef fused dimension:
    Image
    Volume

cdef enum Isotropic:
    ISOTROPIC
cdef enum Anisotropic:
    ANISOTROPIC
ctypedef fused norm:
    Isotropic
    Anisotropic

cdef enum Complete:
    COMPLETE
cdef enum Holed:
    HOLED
ctypedef fused coverage:
    Complete
    Holed


# The radius of the field's ball. Against a literal, GCC compares and blends where one `max` would do.
cdef double RADIUS = 1

# A number for each axis.
cdef struct PerAxis:
    double down
    double middle
    double across

cdef struct Grid:
    Py_ssize_t depth  # Slabs in one image or volume.
    Py_ssize_t height  # Rows in a slab.
    Py_ssize_t width  # Real numbers in a row.
    bint is_complex
    bint isotropic
    PerAxis factors  # Of the differences.

cdef struct Penalty:
    double lam
    double strength
    double lower
    double upper

# The two parts of the objective, and their shares of the duality gap.
cdef struct Sums:
    double misfit
    double penalty
    double loss_slack
    double penalty_slack


cdef Py_ssize_t count_slabs(
    const Grid* grid, Py_ssize_t size, const real[::1] down, const real[::1] middle, const real[::1] across
) except -1:
    """In an x of this size, after checking that the grid and the field fit it."""
    cdef Py_ssize_t slab = grid.height * grid.width
    require(min(grid.depth, grid.height, grid.width, size) > 0, "a grid that is not empty")
    require(size % (grid.depth * slab) == 0, "whole images or volumes")
    require(not grid.is_complex or grid.width % 2 == 0, "complex rows of even width")
    require(down.shape[0] == across.shape[0] == size + slab, "a field one slab longer than x")
    require(grid.height == 1 if middle is None else middle.shape[0] == size + slab, "a part for each axis")
    return size // slab


cdef inline const uint8_t* mask_of(const uint8_t[::1] known, Py_ssize_t size) except? NULL:
    if known is None:
        return NULL
    require(known.shape[0] == size, "a mask as long as x")
    return &known[0]


cdef inline real prox(real v, real threshold, real lower, real upper) noexcept nogil:
    """Of threshold·|x| within the bounds."""
    return clip(soft_threshold(v, threshold), lower, upper)


# The iteration.

def sweep(
    real[::1] x not None,
    real[::1] ahead not None,
    const real[::1] v not None,
    const uint8_t[::1] known,
    real[::1] down not None,
    real[::1] middle,
    real[::1] across not None,
    const real[::1] edge not None,
    Grid grid,
    Penalty penalty,
    double theta,
    const double[:, :] steps not None,
    const Py_ssize_t[:, :] ranges not None,
):
    """Several iterations as one wave: each trails the one before by a slab, so the slabs stay in cache.

    Iteration t has (τ, σ) = steps[t]. It moves x on the slabs ranges[t, 0:2], and p on ranges[t, 2:4].
    `edge` is a row of ones, with zero wherever the next entry is no neighbour. `ahead` ends in a spare slab.
    """
    cdef Py_ssize_t size = x.shape[0], slab = grid.height * grid.width, count = steps.shape[0]
    cdef Py_ssize_t wave, first, last, t, i
    require_ranges(ranges, count, count_slabs[real](&grid, size, down, middle, across))
    require(count > 0 and steps.shape[1] == 2, "pairs of steps")
    require(v.shape[0] == size and ahead.shape[0] == size + slab, "arrays that fit x")
    require(edge.shape[0] == grid.width, "an edge as long as a row")
    cdef const uint8_t* mask = mask_of(known, size)
    cdef real* p_down = &down[slab]
    cdef real* p_middle = NULL if middle is None else &middle[slab]
    cdef real* p_across = &across[slab]
    with nogil:
        first = min(ranges[0, 2], ranges[count - 1, 2])
        last = max(ranges[0, 1], ranges[count - 1, 1])
        for wave in range(first, last + count):
            for t in range(count):
                i = wave - t
                if ranges[t, 0] <= i < ranges[t, 1]:
                    primal_step(
                        &x[0], &ahead[0], &v[0], mask, p_down, p_middle, p_across,
                        &grid, &penalty, theta, steps[t, 0], i,
                    )
                if ranges[t, 2] <= i - 1 < ranges[t, 3]:
                    dual_step(p_down, p_middle, p_across, &ahead[0], &edge[0], &grid, steps[t, 1], i - 1)


cdef void primal_step(
    real* x, real* ahead, const real* v, const uint8_t* known, real* down, real* middle, real* across,
    const Grid* grid, const Penalty* penalty, double theta, double tau, Py_ssize_t i,
) noexcept nogil:
    """Move x and `ahead` on slab i."""
    if middle and known:
        move_x(x, ahead, v, known, down, middle, across, grid, penalty, theta, tau, i, VOLUME, HOLED)
    elif middle:
        move_x(x, ahead, v, known, down, middle, across, grid, penalty, theta, tau, i, VOLUME, COMPLETE)
    elif known:
        move_x(x, ahead, v, known, down, middle, across, grid, penalty, theta, tau, i, IMAGE, HOLED)
    else:
        move_x(x, ahead, v, known, down, middle, across, grid, penalty, theta, tau, i, IMAGE, COMPLETE)


cdef void move_x(
    real* x, real* ahead, const real* v, const uint8_t* known, real* down, real* middle, real* across,
    const Grid* grid, const Penalty* penalty, double extrapolation, double primal_tau, Py_ssize_t i,
    dimension _dimension, coverage _coverage,
) noexcept nogil:
    cdef Py_ssize_t k, width = grid.width, slab = grid.height * grid.width
    cdef real theta = extrapolation, tau = primal_tau
    cdef real blend = primal_tau / (1 + primal_tau)
    cdef real threshold = blend * penalty.strength, lower = penalty.lower, upper = penalty.upper
    cdef real on_down = penalty.lam * grid.factors.down
    cdef real on_middle = penalty.lam * grid.factors.middle
    cdef real on_across = penalty.lam * grid.factors.across
    cdef real flow, old, new, move
    for k in range(i * slab, (i + 1) * slab):
        flow = on_down * (down[k] - down[k - slab]) + on_across * (across[k] - across[k - 1])
        if dimension is Volume:
            flow += on_middle * (middle[k] - middle[k - width])
        old = x[k]
        move = blend * (v[k] + flow - old)
        if coverage is Holed:
            move = move if known[k] else tau * flow
        new = prox(old + move, threshold, lower, upper)
        x[k] = new
        ahead[k] = new + theta * (new - old)


cdef void dual_step(
    real* down, real* middle, real* across, const real* ahead, const real* edge,
    const Grid* grid, double sigma, Py_ssize_t i,
) noexcept nogil:
    """Move the field on slab i. At the last index of an axis the step is zero, so p stays zero there."""
    cdef Py_ssize_t row, at
    cdef PerAxis steps
    steps.down = sigma * grid.factors.down if (i + 1) % grid.depth else 0
    steps.across = sigma * grid.factors.across
    for row in range(grid.height):
        steps.middle = sigma * grid.factors.middle if row < grid.height - 1 else 0
        at = (i * grid.height + row) * grid.width
        if middle and grid.isotropic:
            move_row(down + at, middle + at, across + at, ahead + at, edge, grid, &steps, VOLUME, ISOTROPIC)
        elif middle:
            move_row(down + at, middle + at, across + at, ahead + at, edge, grid, &steps, VOLUME, ANISOTROPIC)
        elif grid.isotropic:
            move_row(down + at, middle, across + at, ahead + at, edge, grid, &steps, IMAGE, ISOTROPIC)
        else:
            move_row(down + at, middle, across + at, ahead + at, edge, grid, &steps, IMAGE, ANISOTROPIC)


cdef inline void move_row(
    real* down, real* middle, real* across, const real* ahead, const real* edge,
    const Grid* grid, const PerAxis* steps, dimension _dimension, norm _norm,
) noexcept nogil:
    if grid.is_complex:
        move_complex_field(down, middle, across, ahead, edge, grid, steps, _dimension, _norm)
    else:
        move_field(down, middle, across, ahead, edge, grid, steps, _dimension, _norm)


cdef void move_field(
    real* down, real* middle, real* across, const real* ahead, const real* edge,
    const Grid* grid, const PerAxis* steps, dimension _dimension, norm _norm,
) noexcept nogil:
    """p = projection(p + steps·∇ahead) on one row, onto the unit ball or, if anisotropic, the unit cube."""
    cdef Py_ssize_t j, done = 0, width = grid.width, slab = grid.height * grid.width
    cdef real on_down = steps.down, on_middle = steps.middle, on_across = steps.across
    cdef real radius = RADIUS, a, b = 0, c, square, factor
    if real is float and norm is Isotropic:
        done = move_field_by_eights(
            down, middle, across, ahead, edge, width, slab, on_down, on_middle, on_across
        )
    for j in range(done, width):
        a = down[j] + on_down * (ahead[j + slab] - ahead[j])
        if dimension is Volume:
            b = middle[j] + on_middle * (ahead[j + width] - ahead[j])
        c = across[j] + on_across * edge[j] * (ahead[j + 1] - ahead[j])
        if norm is Isotropic:
            square = a * a + c * c
            if dimension is Volume:
                square += b * b
            factor = ball_factor(square, radius)
            a, b, c = a * factor, b * factor, c * factor
        else:
            a, b, c = clip(a, -radius, radius), clip(b, -radius, radius), clip(c, -radius, radius)
        down[j] = a
        if dimension is Volume:
            middle[j] = b
        across[j] = c


cdef void move_complex_field(
    real* down, real* middle, real* across, const real* ahead, const real* edge,
    const Grid* grid, const PerAxis* steps, dimension _dimension, norm _norm,
) noexcept nogil:
    """`move_field` with moduli for absolute values. Entry j has its imaginary part at m."""
    cdef Py_ssize_t j, m, done = 0
    cdef Py_ssize_t width = grid.width, slab = grid.height * grid.width, length = grid.width // 2
    cdef real on_down = steps.down, on_middle = steps.middle, on_across = steps.across
    cdef real radius = RADIUS
    cdef real a, a_imag, a_square, a_factor
    cdef real b = 0, b_imag = 0, b_square = 0, b_factor
    cdef real c, c_imag, c_square, c_factor
    if real is float:
        done = move_complex_field_by_eights(
            down, middle, across, ahead, edge, width, slab, on_down, on_middle, on_across, norm is Isotropic
        )
    for j in range(done, length):
        m = j + length
        a = down[j] + on_down * (ahead[j + slab] - ahead[j])
        a_imag = down[m] + on_down * (ahead[m + slab] - ahead[m])
        a_square = a * a + a_imag * a_imag
        if dimension is Volume:
            b = middle[j] + on_middle * (ahead[j + width] - ahead[j])
            b_imag = middle[m] + on_middle * (ahead[m + width] - ahead[m])
            b_square = b * b + b_imag * b_imag
        c = across[j] + on_across * edge[j] * (ahead[j + 1] - ahead[j])
        c_imag = across[m] + on_across * edge[j] * (ahead[m + 1] - ahead[m])
        c_square = c * c + c_imag * c_imag
        if norm is Isotropic:
            a_factor = b_factor = c_factor = ball_factor(a_square + b_square + c_square, radius)
        else:
            a_factor = ball_factor(a_square, radius)
            b_factor = ball_factor(b_square, radius)
            c_factor = ball_factor(c_square, radius)
        down[j], down[m] = a_factor * a, a_factor * a_imag
        if dimension is Volume:
            middle[j], middle[m] = b_factor * b, b_factor * b_imag
        across[j], across[m] = c_factor * c, c_factor * c_imag


# Into working units, and back.

def begin(
    real[::1] x not None,
    real[::1] v not None,
    const given[::1] data not None,
    const real[::1] down not None,
    const real[::1] middle,
    const real[::1] across not None,
    Grid grid,
    Penalty penalty,
    double offset,
    double scale,
):
    """v = (data − offset)/scale, and x = prox(v + lam·div p), the point that the field implies."""
    cdef Py_ssize_t size = x.shape[0], width = grid.width, slab = grid.height * grid.width, k
    count_slabs[real](&grid, size, down, middle, across)
    require(v.shape[0] == data.shape[0] == size, "arrays that fit x")
    # An image runs the same loop, with a factor of zero on a stand-in for the middle component.
    cdef const real[::1] between = down if middle is None else middle
    cdef double on_middle = 0 if middle is None else penalty.lam * grid.factors.middle
    cdef double on_down = penalty.lam * grid.factors.down, on_across = penalty.lam * grid.factors.across
    cdef double strength = penalty.strength, lower = penalty.lower, upper = penalty.upper
    cdef double shrink = 1 / scale, value, flow
    with nogil:
        for k in range(size):
            flow = on_down * (down[k + slab] - down[k])
            flow += on_middle * (between[k + slab] - between[k + slab - width])
            flow += on_across * (across[k + slab] - across[k + slab - 1])
            value = (data[k] - offset) * shrink
            v[k] = <real>value
            x[k] = <real>prox(value + flow, strength, lower, upper)


def finish(
    given[::1] out not None,
    const real[::1] x not None,
    Penalty working,
    double offset,
    double scale,
    double lower,
    double upper,
):
    """out = offset + scale·x within the bounds. What is at a bound of `working` lands on its own exactly."""
    cdef Py_ssize_t k, size = x.shape[0]
    cdef double low = <real>working.lower, high = <real>working.upper, here, value
    require(out.shape[0] == size, "arrays that fit x")
    with nogil:
        for k in range(size):
            here = x[k]
            value = clip(offset + scale * here, lower, upper)
            value = upper if here >= high else value
            out[k] = <given>(lower if here <= low else value)


# The duality gap.

def measure(
    const given[::1] x not None,
    const given[::1] data not None,
    const uint8_t[::1] known,
    const real[::1] down not None,
    const real[::1] middle,
    const real[::1] across not None,
    Grid grid,
    Penalty penalty,
    double inside,
    Py_ssize_t first,
    Py_ssize_t last,
):
    """The misfit, the penalty and their slacks on the slabs first:last, in float64 and the data's units.

    Each slack is a sum of non-negative terms, so it does not cancel. The dual point is inside·p, where
    `inside` shrinks the field by more than its rounding error, which makes it feasible.
    """
    cdef Py_ssize_t size = x.shape[0], slab = grid.height * grid.width, row
    require(0 <= first <= last <= count_slabs[real](&grid, size, down, middle, across), "slabs within x")
    require(data.shape[0] == size, "arrays that fit x")
    cdef const uint8_t* mask = mask_of(known, size)
    cdef const real* p_down = &down[slab]
    cdef const real* p_middle = NULL
    cdef const real* p_across = &across[slab]
    if middle is not None:
        p_middle = &middle[slab]
    cdef Sums sums = Sums(0, 0, 0, 0)
    with nogil:
        for row in range(first * grid.height, last * grid.height):
            if p_middle:
                measure_row(
                    &sums, &x[0], &data[0], mask, p_down, p_middle, p_across,
                    &grid, &penalty, inside, row, VOLUME,
                )
            else:
                measure_row(
                    &sums, &x[0], &data[0], mask, p_down, p_middle, p_across,
                    &grid, &penalty, inside, row, IMAGE,
                )
    return sums.misfit, sums.penalty, sums.loss_slack, sums.penalty_slack


# Where the next entry along each axis lies. At the last index it is the entry itself, so the difference is 0.
cdef struct Neighbours:
    Py_ssize_t down
    Py_ssize_t middle
    Py_ssize_t across


cdef void measure_row(
    Sums* sums, const given* x, const given* data, const uint8_t* known,
    const real* down, const real* middle, const real* across,
    const Grid* grid, const Penalty* penalty, double inside, Py_ssize_t row, dimension _dimension,
) noexcept nogil:
    cdef Py_ssize_t start = row * grid.width, stop, piece
    cdef Py_ssize_t end = start + (grid.width // 2 if grid.is_complex else grid.width)
    cdef Neighbours to
    if known:
        add_holed_fit(sums, x, data, known, down, middle, across, grid, penalty, inside, start, _dimension)
    else:
        add_fit(
            sums, x, data, <double*>NULL, down, middle, across, grid, penalty, inside, start, grid.width,
            _dimension, COMPLETE,
        )
    to.down = grid.height * grid.width if (row // grid.height + 1) % grid.depth else 0
    to.middle = grid.width if (row + 1) % grid.height else 0
    for piece in range(2):  # All but the last entry, and then that.
        to.across = 1 - piece
        stop = end - to.across
        if grid.is_complex and grid.isotropic:
            add_complex_variation(
                sums, x, down, middle, across, grid, penalty.lam, inside, start, stop, to, ISOTROPIC
            )
        elif grid.is_complex:
            add_complex_variation(
                sums, x, down, middle, across, grid, penalty.lam, inside, start, stop, to, ANISOTROPIC
            )
        elif grid.isotropic:
            add_variation(
                sums, x, down, middle, across, grid, penalty.lam, inside, start, stop, to,
                _dimension, ISOTROPIC,
            )
        else:
            add_variation(
                sums, x, down, middle, across, grid, penalty.lam, inside, start, stop, to,
                _dimension, ANISOTROPIC,
            )
        start = stop


cdef void add_holed_fit(
    Sums* sums, const given* x, const given* data, const uint8_t* known,
    const real* down, const real* middle, const real* across,
    const Grid* grid, const Penalty* penalty, double inside, Py_ssize_t start, dimension _dimension,
) noexcept nogil:
    """`add_fit` on a row. The mask is widened first, or that loop would take 32 entries at a time."""
    cdef Py_ssize_t j, count, end = start + grid.width
    cdef double[PIECE] weights
    while start < end:
        count = min(<Py_ssize_t>PIECE, end - start)
        for j in range(count):
            weights[j] = min(known[start + j], <uint8_t>1)
        add_fit(
            sums, x, data, &weights[0], down, middle, across, grid, penalty, inside, start, count,
            _dimension, HOLED,
        )
        start += count


cdef void add_fit(
    Sums* sums, const given* x, const given* data, const double* weights,
    const real* down, const real* middle, const real* across,
    const Grid* grid, const Penalty* penalty, double inside, Py_ssize_t start, Py_ssize_t count,
    dimension _dimension, coverage _coverage,
) noexcept nogil:
    """Add the terms of the loss, the ℓ₁ norm and the bounds, on `count` entries from `start`.

    With w = data + lam·div p and z = prox(w), the loss's slack is ½(x − z)².
    The other is (x − z)(z − w) + strength·(|x| − |z|).
    In a hole, where the weight is 0, only the bounds hold x against the flow. They must be finite.
    """
    cdef Py_ssize_t k, width = grid.width, slab = grid.height * grid.width
    cdef double strength = penalty.strength, lower = penalty.lower, upper = penalty.upper
    cdef double on_down = penalty.lam * inside * grid.factors.down
    cdef double on_middle = penalty.lam * inside * grid.factors.middle
    cdef double on_across = penalty.lam * inside * grid.factors.across
    cdef double here, flow, residual, shifted, implied, miss, slack, weight
    cdef double residuals = 0, magnitudes = 0, misses = 0, slacks = 0
    for k in range(start, start + count):
        here = x[k]
        flow = on_down * (<double>down[k] - down[k - slab]) + on_across * (<double>across[k] - across[k - 1])
        if dimension is Volume:
            flow += on_middle * (<double>middle[k] - middle[k - width])
        residual = here - data[k]
        shifted = data[k] + flow
        implied = prox(shifted, strength, lower, upper)
        miss = here - implied
        slack = miss * (implied - shifted) + strength * (fabs(here) - fabs(implied))
        if coverage is Holed:
            weight = weights[k - start]
            residual *= weight
            miss *= weight
            slack = weight * slack + (1 - weight) * max(flow * (upper - here), flow * (lower - here))
        residuals += residual * residual
        magnitudes += fabs(here)
        misses += miss * miss
        slacks += slack
    sums.misfit += residuals / 2
    sums.penalty += strength * magnitudes
    sums.loss_slack += misses / 2
    sums.penalty_slack += slacks


cdef void add_variation(
    Sums* sums, const given* x, const real* down, const real* middle, const real* across,
    const Grid* grid, double lam, double inside, Py_ssize_t start, Py_ssize_t stop, Neighbours to,
    dimension _dimension, norm _norm,
) noexcept nogil:
    """Add lam·|∇x| and its slack, lam·(|∇x| − ⟨∇x, inside·p⟩), on the entries start:stop of a row."""
    cdef Py_ssize_t k
    cdef PerAxis on = grid.factors
    cdef double a, b = 0, c, paired, length, lengths = 0, slacks = 0
    for k in range(start, stop):
        a = on.down * jump(x, k, to.down)
        c = on.across * jump(x, k, to.across)
        paired = a * down[k] + c * across[k]
        if dimension is Volume:
            b = on.middle * jump(x, k, to.middle)
            paired += b * middle[k]
        length = sqrt(a * a + b * b + c * c) if norm is Isotropic else fabs(a) + fabs(b) + fabs(c)
        lengths += length
        slacks += length - inside * paired
    sums.penalty += lam * lengths
    sums.penalty_slack += lam * slacks


cdef void add_complex_variation(
    Sums* sums, const given* x, const real* down, const real* middle, const real* across,
    const Grid* grid, double lam, double inside, Py_ssize_t start, Py_ssize_t stop, Neighbours to, norm _norm,
) noexcept nogil:
    """`add_variation` with moduli for absolute values. Entry k has its imaginary part at m.

    The square roots set the pace, so an image runs the same loop. Its middle jumps are zero.
    """
    cdef Py_ssize_t k, m, imaginary = grid.width // 2
    cdef PerAxis on = grid.factors
    cdef const real* between = middle if middle else down
    cdef double a, b, c, a_imag, b_imag, c_imag, paired, length, lengths = 0, slacks = 0
    for k in range(start, stop):
        m = k + imaginary
        a, a_imag = on.down * jump(x, k, to.down), on.down * jump(x, m, to.down)
        b, b_imag = on.middle * jump(x, k, to.middle), on.middle * jump(x, m, to.middle)
        c, c_imag = on.across * jump(x, k, to.across), on.across * jump(x, m, to.across)
        paired = a * down[k] + b * between[k] + c * across[k]
        paired += a_imag * down[m] + b_imag * between[m] + c_imag * across[m]
        if norm is Isotropic:
            length = sqrt(a * a + a_imag * a_imag + b * b + b_imag * b_imag + c * c + c_imag * c_imag)
        else:
            length = sqrt(a * a + a_imag * a_imag) + sqrt(c * c + c_imag * c_imag)
            length += sqrt(b * b + b_imag * b_imag)
        lengths += length
        slacks += length - inside * paired
    sums.penalty += lam * lengths
    sums.penalty_slack += lam * slacks


cdef inline double jump(const given* x, Py_ssize_t k, Py_ssize_t stride) noexcept nogil:
    return <double>x[k + stride] - x[k]


# The levels of an image, for anisotropic TV.

cdef enum:
    LAST_LEVEL = 32767  # The largest int16. As a mask, it keeps any level within a table.

LEVELS = LAST_LEVEL + 1


def quantise(int16_t[::1] levels not None, const real[::1] x not None, real low, real density):
    """levels = ⌊(x − low)·density⌋, which must be below LEVELS."""
    cdef Py_ssize_t k, size = x.shape[0]
    require(levels.shape[0] == size, "a level for each entry")
    with nogil:
        for k in range(size):
            levels[k] = <int16_t><int32_t>((x[k] - low) * density)


def look_up(real[::1] out not None, const real[::1] heights not None, const int16_t[::1] levels not None):
    """out = heights[levels]."""
    cdef Py_ssize_t k, size = out.shape[0]
    require(levels.shape[0] == size, "a level for each entry")
    require(heights.shape[0] == LAST_LEVEL + 1, "a height for each level")
    with nogil:
        for k in range(size):
            out[k] = heights[levels[k] & LAST_LEVEL]


def tally(
    double[:, ::1] totals not None,
    const int16_t[::1] levels not None,
    const real[::1] v not None,
    Grid grid,
    double lam,
):
    """Add to each level's totals its count, and the sum of the places to which its entries are drawn.

    An entry is drawn to v + lam·Σ factor·sign(neighbour's level − own level).
    """
    cdef Py_ssize_t size = v.shape[0], width = grid.width, slab = grid.height * grid.width
    cdef Py_ssize_t row, i, start, count, j, level
    require(min(grid.depth, grid.height, width) > 0, "a grid that is not empty")
    require(size % (grid.depth * slab) == 0, "whole images or volumes")
    require(levels.shape[0] == size, "a level for each entry")
    require(totals.shape[0] == LAST_LEVEL + 1 and totals.shape[1] == 2, "two totals for each level")
    cdef real on_down = lam * grid.factors.down
    cdef real on_middle = lam * grid.factors.middle
    cdef real on_across = lam * grid.factors.across
    cdef real[PIECE] targets
    cdef const int16_t* own
    cdef bint is_first, is_last
    with nogil:
        for row in range(size // width):
            i = row // grid.height % grid.depth
            start = 0
            while start < width:
                count = min(<Py_ssize_t>PIECE, width - start)
                own = &levels[row * width + start]
                for j in range(count):
                    targets[j] = v[row * width + start + j]
                if i > 0:
                    pull[real](targets, own, -slab, count, on_down)
                if i < grid.depth - 1:
                    pull[real](targets, own, slab, count, on_down)
                if row % grid.height > 0:
                    pull[real](targets, own, -width, count, on_middle)
                if row % grid.height < grid.height - 1:
                    pull[real](targets, own, width, count, on_middle)
                is_first, is_last = start == 0, start + count == width
                pull[real](&targets[is_first], own + is_first, -1, count - is_first, on_across)
                pull[real](targets, own, 1, count - is_last, on_across)
                for j in range(count):
                    level = own[j] & LAST_LEVEL
                    totals[level, 0] += 1
                    totals[level, 1] += targets[j]
                start += count


cdef void pull(
    real* targets, const int16_t* levels, Py_ssize_t neighbour, Py_ssize_t count, real weight
) noexcept nogil:
    """targets += weight·sign(neighbour's level − own level)."""
    cdef Py_ssize_t j
    cdef int16_t sign
    for j in range(count):
        sign = (levels[j + neighbour] > levels[j]) - (levels[j + neighbour] < levels[j])
        targets[j] += weight * sign
