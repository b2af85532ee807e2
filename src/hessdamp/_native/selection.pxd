from .duplicates cimport DuplicateFilter
from .hessian cimport Hessian
from .newton cimport Newton
from .penalty cimport Penalty
from .point cimport Point
from .resources cimport Owner
from .restricted cimport WorkingSet


cdef class Selector(Owner):
    cdef WorkingSet working_set
    cdef Penalty penalty
    cdef Point point
    cdef Hessian hessian
    cdef DuplicateFilter duplicates  # None where several copies of a column may be needed.

    # Scratch space:
    cdef Py_ssize_t* candidates  # Blocks that may be added.
    cdef double* priorities  # Their priorities, and then a copy that is reordered.
    cdef char* is_idle  # For each block in the working set.
    cdef Py_ssize_t* old_positions  # For each coefficient that stays in it.

    cdef int grow(self, Newton newton, double candidate_score, double violator_score) except -1 nogil
    cdef Py_ssize_t list_candidates(self, double candidate_score) except -1 nogil
    cdef Py_ssize_t quota(self, Py_ssize_t violators, double support) noexcept nogil
    cdef Py_ssize_t keep_most_urgent(self, Py_ssize_t count, Py_ssize_t quota) noexcept nogil
    cdef double score_sensitivity(self, Py_ssize_t block) noexcept nogil
    cdef void remove_idle(self, Newton newton, double candidate_score, double support) noexcept nogil
