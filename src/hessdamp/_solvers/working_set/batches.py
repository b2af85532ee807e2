"""A path for the squared loss: solve ahead on the working set, then check many answers in one product."""

import time
from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array, double
from ..._core.driver import Effort, Stopping, conclude
from ..._core.result import Result
from ..._core.run import Assessment
from .run import NAME
from .shrinkage import Shrinkage
from .workspace import Workspace

_MAX_BATCH_ENTRIES = 2**21
_LONGEST_BATCH = 16
_MOST_TRIES = 4


def solve_ahead(
    space: Workspace, penalties: Sequence[Shrinkage], stopping: Stopping, guess: Array | None
) -> list[Result]:
    """Certified answers for the first few penalties; none if even the first needs more than a few tries.

    The workspace is left at the last of them, with the columns that the later ones asked for. `guess` is a
    better start for the first, which is worth its products only for first-order steps.
    """
    A, tol, start = space.A, stopping.tol, time.perf_counter()
    longest = min(_LONGEST_BATCH, max(1, _MAX_BATCH_ENTRIES // max(A.matrix.shape)))
    for attempt in range(1, min(_MOST_TRIES, stopping.max_iter or _MOST_TRIES) + 1):
        space.sharpen()  # Solving ahead relies on the model's own gradient.
        columns = space.columns.indices
        if attempt == 1 and guess is not None and not space.model.by_gram:
            space.x = np.where(guess[columns] * space.x > 0, guess[columns], 0.0)
            space.settle()
            space.gradient = space.local_gradient()
        batch = penalties[: longest if space.model.by_gram and A.is_dense else 1]
        locals_ = [penalty.on(columns) for penalty in batch]
        points = np.empty((len(batch), columns.size))
        for point, local in zip(points, locals_, strict=True):
            space.descend(
                local,
                0.5 * tol * (space.fit.loss if len(batch) > 1 else space.fit.loss + local.norms(space.x)),
            )
            point[:] = space.x
        points = double(points.astype(A.zero_image.dtype, copy=False))
        images = space.columns.forward(points.T).T
        fits = [space.evaluate(point, image) for point, image in zip(points, images, strict=True)]
        duals = np.array([fit.dual.reshape(-1) for fit in fits], A.zero_image.dtype)
        gradients = double(space.columns.correlations(duals.T).T)
        A.products += len(batch)

        results: list[Result] = []
        for penalty, local, fit, gradient in zip(batch, locals_, fits, gradients, strict=True):
            own = gradient[columns]
            if penalty.ridge:
                gradient[columns] += penalty.ridge * fit.x
            score = penalty.score(gradient)
            objective, gap = space.bound(local, fit, own, float(score.max()))
            if not gap <= tol * objective:
                break
            answer = space.spread(fit.x, columns), space.intercept(fit, columns, space.columns.shifts)
            effort = Effort(NAME, attempt, A.products, time.perf_counter() - start)
            results.append(conclude(answer, Assessment(objective, gap), "converged", tol, effort))
        space.fit, space.x, space.gradient = fit, fit.x.copy(), own
        # What scores high further along the path will be wanted soon.
        later = penalties[min(len(batch), len(penalties) - 1)]
        space.grow(later, np.maximum(score, later.score(gradients[-1])), later.sensitivity(A.column_squares))
        if results:
            return results
    return []
