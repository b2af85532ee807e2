# The formulas of `_core/gap.py` and `_core/rounding.py`, for the loops. A test holds the two equal.

from libc.float cimport DBL_EPSILON
from libc.math cimport isnan


cdef inline double tighter(double gap, double loss_slack, double penalty_slack) noexcept nogil:
    """The gap, or that of a dual point with these slacks if it is smaller."""
    cdef double total = max(loss_slack, 0.0) + max(penalty_slack, 0.0)
    return total if total < gap and not isnan(loss_slack + penalty_slack) else gap


cdef inline double allowance(double terms, double size, double slope, double curvature) noexcept nogil:
    """The rounding of a sum of `terms`, whose argument would have this `size` if nothing in it cancelled."""
    cdef double shift = 2 * DBL_EPSILON * size
    return 4 * DBL_EPSILON * terms + shift * (slope + shift * curvature)
