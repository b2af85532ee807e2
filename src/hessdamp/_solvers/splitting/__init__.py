"""First-order methods for a sum of terms composed with linear maps, and the run that certifies their answers.

The problem is a `LiftedProblem`, called `form` in the code:

    minimise over w   Σᵢ hᵢ(Kᵢw).

The unknown w is x, followed by any intercepts and auxiliary fields. A term hᵢ with its map Kᵢ is a *part*,
and part 0 is the loss. The dual problem has a multiplier uᵢ for each part:

    maximise  −Σᵢ hᵢ*(uᵢ)   subject to   Σᵢ Kᵢ*uᵢ = 0.

A *primal block* is a part whose Kᵢ merely selects an unknown, such as x. Its prox can be applied to that
unknown directly, which gives the answer exact zeros and bounds.

Each method is a generator of *candidates*: pairs (w, u) that are close to optimal, but not known to be
feasible. No method decides that it has converged. `start` chooses the first point, `run` evaluates each
candidate, and `certifier` bounds its error.

    solvers                 the rows of the chooser's table
    admm                    the general method, built on `douglas_rachford`, `anderson` and `polish`
    stencil_tv, stencil_tgv Chambolle and Pock's method for denoising and inpainting, built on `stencil`
    proximal_gradient_tgv   TGV with a forward operator
    photons                 TV with Poisson counts
    hildreth                dual coordinate ascent, for denoising on graphs
    pareto                  basis pursuit and the square-root Lasso, by root finding
    pivoting                a quadratic programme that is solved again with other data
    threshold               the weight at which a regularisation path begins
"""
