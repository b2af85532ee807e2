cdef struct Subproblem:
    # Minimise ⟨gradient, d⟩ + ½ dᵀHd + penalty(x + d) over the members. Both arrays are updated.
    double* x
    double* gradient
    double loss  # Its value, on which the gap depends.
    double target  # For that gap.
