# build: exact
"""The exact prox of total variation along the middle of three axes, in linear time, and its certificate."""

from libc.math cimport INFINITY, fabs

from .common cimport clip, real, require

# The precision of the data, where `real` is that of the answer.
ctypedef fused given:
    float
    double

cdef enum:
    STEPS_PER_ENTRY = 8  # The taut string gives up once it has read each finished entry so often.

# How many entries are finished, and what their residuals sum to.
cdef struct Progress:
    Py_ssize_t done
    double carried

# Where a piecewise linear function bends, and by how much its slope and offset change there.
cdef struct Knot:
    double place
    double slope
    double offset

cdef struct Interval:
    double low
    double high


def denoise_lines(
    real[:, :, ::1] v not None, double lam, double[:, ::1] knots not None, double[:, ::1] limits not None
):
    """Replace each line by the minimiser of ½‖x − v‖² + lam·Σ|x[k+1] − x[k]|.

    The taut string is quicker, but on a smooth signal quadratic; the dynamic programme then takes over.
    For lines of length n, `knots` and `limits` are scratch of the shapes (2n, 3) and (n, 2).
    """
    cdef Py_ssize_t outer, inner, n = v.shape[1], stride = v.shape[2]
    cdef Progress progress
    require(knots.shape[0] >= 2 * n and knots.shape[1] == 3, "room for two knots an entry")
    require(limits.shape[0] >= n and limits.shape[1] == 2, "room for two limits an entry")
    if n == 0:
        return
    with nogil:
        for outer in range(v.shape[0]):
            for inner in range(stride):
                progress = pull_taut(&v[outer, 0, inner], n, stride, lam)
                if progress.done < n:
                    programme(
                        &v[outer, progress.done, inner], n - progress.done, stride, progress.carried, lam,
                        <Knot*>&knots[0, 0], <Interval*>&limits[0, 0],
                    )


cdef Progress pull_taut(real* v, Py_ssize_t n, Py_ssize_t stride, double lam) noexcept nogil:
    """The taut string, one constant piece at a time.

    The running sum of the residuals must stay within ±lam and end at zero. So each further entry narrows the
    range of the current piece's level. When none is left, the piece ends where the limit that was crossed had
    been set. Levels are measured from the piece's first entry, so that an offset costs no digits.
    """
    cdef Py_ssize_t start = 0, steps = 0, stop, low_at, high_at, k, i
    cdef double carried = 0, origin, total, length, room, share, low, high, least, most, level
    while start < n and steps < STEPS_PER_ENTRY * start + n:
        origin = v[start * stride]
        total = carried
        length = 0
        low, high = -INFINITY, INFINITY
        k = low_at = high_at = start
        while True:
            total += v[k * stride] - origin
            length += 1
            k += 1
            room = lam if k < n else 0
            share = 1 / length
            least = (total - room) * share
            most = (total + room) * share
            if most < low or least > high or k == n:
                break
            # These tests go either way at random, so masks are quicker than branches.
            low_at += (k - low_at) & -<Py_ssize_t>(least >= low)
            high_at += (k - high_at) & -<Py_ssize_t>(most <= high)
            low = max(low, least)
            high = min(high, most)
        if most < low:
            level, stop, carried = low, low_at, lam
        elif least > high:
            level, stop, carried = high, high_at, -lam
        else:
            level, stop = least, n
        for i in range(start, stop):
            v[i * stride] = <real>(origin + level)
        steps += k - start
        start = stop
    return Progress(start, carried)


cdef void programme(
    real* v, Py_ssize_t n, Py_ssize_t stride, double carried, double lam, Knot* knots, Interval* limits
) noexcept nogil:
    """Johnson's dynamic programme (2013, doi:10.1080/10618600.2012.681238), with `carried` added to v[0].

    The derivative of the best cost so far, as a function of the latest value, is piecewise linear. Its knots
    sit in a double-ended queue; each entry adds two and each is removed once, so the time is linear whatever
    the signal.
    """
    cdef Py_ssize_t k, first = n, last = n - 1
    cdef double mean = 0, spread = 2 * fabs(carried), bound = 0
    cdef double weight, value, target, slope, offset, high_slope, high_offset, level
    for k in range(n):
        mean += v[k * stride]
    mean /= n
    for k in range(n):
        spread += fabs(v[k * stride] - mean)
    # Beyond this the answer is constant anyway, and a larger weight would only swamp the data.
    weight = min(lam, spread)

    for k in range(n):
        value = v[k * stride] - mean + (0 if k else carried)
        # From the left, find where the derivative is −weight. For the last entry, find its root.
        target = -weight if k < n - 1 else 0
        slope, offset = 1, -value - bound
        while first <= last and slope * knots[first].place + offset <= target:
            slope += knots[first].slope
            offset += knots[first].offset
            first += 1
        limits[k].low = (target - offset) / slope
        if k == n - 1:
            break
        # From the right, find where it is +weight.
        high_slope, high_offset = 1, bound - value
        while first <= last and high_slope * knots[last].place + high_offset >= weight:
            high_slope -= knots[last].slope
            high_offset -= knots[last].offset
            last -= 1
        limits[k].high = (weight - high_offset) / high_slope
        # Beyond those two places the derivative is now constant.
        first -= 1
        last += 1
        knots[first] = Knot(limits[k].low, slope, offset + weight)
        knots[last] = Knot(limits[k].high, -high_slope, weight - high_offset)
        bound = weight

    level = limits[n - 1].low
    v[(n - 1) * stride] = <real>(level + mean)
    for k in range(n - 2, -1, -1):
        level = clip(level, limits[k].low, limits[k].high)
        v[k * stride] = <real>(level + mean)


def judge_lines(const real[:, :, :] x not None, const given[:, :, :] v not None, double lam):
    """½‖x − v‖², the variation of x, and the loss's slack at a dual point that leaves the penalty none.

    That point is the differences of a field within ±lam, which is at its limit wherever x jumps.
    """
    cdef Py_ssize_t outer, inner, k, n = x.shape[1]
    cdef double loss = 0, variation = 0, slack = 0, field, before, residual, jump, miss
    cdef real here
    cdef given datum
    cdef double[2] limit = [-lam, lam]  # A table, since a branch on the sign of a jump is hard to predict.
    require(v.shape[0] == x.shape[0] and v.shape[1] == n and v.shape[2] == x.shape[2], "arrays of one shape")
    with nogil:
        for outer in range(x.shape[0]):
            for inner in range(x.shape[2]):
                field = 0
                for k in range(n):
                    here, datum = x[outer, k, inner], v[outer, k, inner]
                    residual = here - datum
                    before = field
                    if k < n - 1:
                        jump = x[outer, k + 1, inner] - here
                        field = clip(field + residual, limit[jump > 0], limit[jump >= 0])
                        variation += fabs(jump)
                    else:
                        field = 0
                    miss = residual - (field - before)
                    loss += (here - datum) * (here - datum)
                    slack += miss * miss
    return loss / 2, variation, slack / 2
