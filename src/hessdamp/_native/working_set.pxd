from .hessian cimport Hessian
from .model cimport ModelSolver
from .newton cimport Newton
from .penalty cimport Penalty
from .point cimport Point
from .resources cimport Meter, Owner
from .restricted cimport WorkingSet
from .selection cimport Selector


cdef class WorkingSetSolver(Owner):
    cdef WorkingSet working_set
    cdef Penalty penalty
    cdef readonly Hessian hessian
    cdef readonly ModelSolver model
    cdef Newton newton
    cdef Selector selector
    cdef readonly Point point
    cdef readonly Meter meter  # It adds up the estimated nanoseconds of all the work.

    # A subproblem's gap can be far below the true gap. This factor, at most 1, then lowers its target.
    cdef double target_factor
    cdef double max_products  # For a subproblem of a single fit, while the gap is large.
    cdef double old_hessian_rate  # The factor by which the last step with an old Hessian reduced the gap.

    # Along a path:
    cdef readonly Py_ssize_t solved  # The number of weights that have their answers.
    cdef Py_ssize_t rounds  # The rounds so far at the present weight.
    cdef double work_at_weight_start
    cdef double* expected_gradient  # The gradient extrapolated to the present weight. NULL outside a path.
    cdef double* previous_gradient  # The gradient at the answer before the last.

    cdef int check_path_arrays(
        self, const double[:, ::1] weights, double[:, :, ::1] answers, double[:, ::1] intercepts,
        double[:, ::1] figures,
    ) except -1
    cdef void write_answer(self, double* x, double* intercepts) noexcept nogil
    cdef int begin(self, const double* x0) except -1 nogil
    cdef bint is_in_first_set(self, Py_ssize_t block, const double* x0) noexcept nogil
    cdef int fit_free_coefficients(self) except -1 nogil
    cdef double begin_weight(self, double lam, double ridge, double trend) except -1 nogil
    cdef int grow_for_fit(self) except -1 nogil
    cdef int descend(self, double tol, bint is_provisional, double trend) except -1 nogil
    cdef double subproblem_target(self, double target, bint is_provisional) noexcept nogil
    cdef void adapt(
        self, double gap_before, double inner_target, double target, bint is_solved
    ) noexcept nogil
    cdef int polish(self, double tol) except -1 nogil
