"""Paths and cross-validation beside glmnet, each at its loosest setting that is accurate enough."""

import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hessdamp as hd
from hessdamp import estimators

from .adelie_peer import adelie_solvers
from .glm_cases import cases, objectives
from .glmnet_peer import Glmnet, control, glmnet, is_installed
from .harness import DEFAULT, OURS, PROVED, TOLERANCES, Outcome, Table, fastest, main, measure, timed
from .selection import SELECTION

ACCURACY = 1e-4
WEIGHTS = 50
LOSSES = ("squared", "logistic", "poisson", "multinomial", "cox")
THRESHOLDS = [10 ** (-k / 2) for k in range(6, 29)]
PATIENCE = 30.0  # Seconds for one path of glmnet's. A case in which it never arrives has no ratio.
Timer = Callable[[], float]


def our_path(loss: str, X: Any, y: np.ndarray, **settings: Any) -> Any:
    named = hd.Cox("breslow") if loss == "cox" else loss
    return hd.path(X, y, hd.L1(1.0), loss=named, intercept=loss != "cox", **settings)


def our_cv(loss: str, **settings: Any) -> Any:
    return (estimators.LassoCV if loss == "squared" else estimators.SparseLogisticRegressionCV)(**settings)


def certified_path(loss: str, X: Any, y: np.ndarray, **settings: Any) -> None:
    if not np.all(our_path(loss, X, y, **settings).converged):
        raise RuntimeError("our path did not converge")


def certified_cv(loss: str, X: Any, y: np.ndarray) -> None:
    with warnings.catch_warnings(action="error", category=hd.ConvergenceWarning):
        our_cv(loss).fit(X, y)


def judge(loss: str, X: Any, y: np.ndarray, **grid: Any) -> tuple[np.ndarray, Callable[[Any], bool]]:
    """The weights, and a test that the objective at every one of them is within ACCURACY of the optimum."""
    best = our_path(loss, X, y, tol=1e-6, **grid)
    lowest = objectives(loss, X, y, best.lams, (best.x, best.intercept))

    def is_accurate(answers: Any) -> bool:
        ratios = objectives(loss, X, y, best.lams, answers) / lowest
        if ratios.min() < 1 - 2e-6:
            raise RuntimeError("an answer is better than the reference")
        return ratios.max() <= 1 + ACCURACY

    return best.lams, is_accurate


def our_tol(loss: str, X: Any, y: np.ndarray, lams: np.ndarray, is_accurate: Callable[[Any], bool]) -> float:
    paths = ((tol, our_path(loss, X, y, lams=lams, tol=tol)) for tol in TOLERANCES)
    return next(tol for tol, found in paths if is_accurate((found.x, found.intercept)))


def their_settings(R: Glmnet, is_accurate: Callable[[Any], bool]) -> str | None:
    """The fastest variant at its loosest sufficient `thresh`, by strides and then bisection.

    At a loose one glmnet can cycle, so a run that takes too long sends the search on to stricter ones.
    """
    found: list[tuple[float, str]] = []
    for variant in R.variants():
        patience, stalls = min([PATIENCE, *(1 + 3 * known for known, _ in found)]), 0
        loose, strict, best = -1, len(THRESHOLDS), None
        while strict - loose > 1 and stalls < 2:
            index = (loose + strict) // 2 if best else min(max(loose + 3, 6), strict - 1)
            settings = f"lambda=alphas, {control(THRESHOLDS[index])}, {variant}"
            seconds = R.seconds(settings, patience=patience)
            stalls += seconds == np.inf
            if seconds < np.inf and is_accurate(R.answers()):
                strict, best = index, (seconds, settings)
            else:
                loose = index
        if best:
            found.append((min([best[0], *(R.seconds(best[1]) for _ in range(5 * (best[0] < 0.3)))]), best[1]))
    return min(found)[1] if found else None


def their_timer(R: Glmnet, settings: str | None, function: str = "glmnet", more: str = "") -> Timer:
    return lambda: R.seconds(more + settings, function, 10 * PATIENCE) if settings else np.inf


def in_turns(timers: dict[str, Timer]) -> dict[str, float]:
    """The best of each, taken in turns for a few seconds."""
    best, start = {name: timer() for name, timer in timers.items()}, time.perf_counter()
    for _ in range(50 if sum(seconds for seconds in best.values() if seconds < np.inf) < 6 else 0):
        best = {name: min(best[name], timer(), timer()) for name, timer in timers.items()}
        if time.perf_counter() - start > 2:
            break
    return best


def timer_of(work: Callable[..., Any], *arguments: Any, **settings: Any) -> Timer:
    return lambda: timed(lambda: work(*arguments, **settings))[0]


def along_a_path(R: Glmnet, loss: str, X: Any, y: np.ndarray) -> dict[str, Outcome]:
    lams, is_accurate = judge(loss, X, y, n_lams=WEIGHTS)
    R.R.put("alphas", lams / len(y))
    ours = functools.partial(timer_of, certified_path, loss, X, y, lams=lams)
    timers = {
        OURS: ours(tol=our_tol(loss, X, y, lams, is_accurate)),
        DEFAULT: ours(),
        PROVED: ours(tol=ACCURACY),
        "glmnet": their_timer(R, their_settings(R, is_accurate)),
    }
    found = {name: Outcome(seconds) for name, seconds in in_turns(timers).items()}
    for solver in adelie_solvers(X, y, lams / len(y), lambda *answers: answers, loss, intercept=True):
        patience = min(found["glmnet"].seconds, PATIENCE)
        outcome = measure(solver, lambda answers: not is_accurate(answers), 0.5, patience)
        found[solver.name] = (
            outcome._replace(seconds=fastest(outcome.work))
            if outcome.work and outcome.seconds < 2
            else outcome
        )
    return found


def by_folds(R: Glmnet, loss: str, X: Any, y: np.ndarray) -> dict[str, Outcome]:
    """Our default grid and number of folds for both, at the settings that suffice on all of the data."""
    lams, is_accurate = judge(loss, X, y, n_lams=100, ratio=our_cv(loss).eps)
    R.R.put("alphas", lams / len(y))
    timers = {
        OURS: timer_of(our_cv(loss, tol=our_tol(loss, X, y, lams, is_accurate)).fit, X, y),
        DEFAULT: timer_of(certified_cv, loss, X, y),
        "glmnet": their_timer(R, their_settings(R, is_accurate), "cv.glmnet", "nfolds=5, "),
    }
    return {name: Outcome(seconds) for name, seconds in in_turns(timers).items()}


def path_alone(loss: str, X: Any, y: np.ndarray) -> dict[str, Callable[[], None]]:
    path = functools.partial(certified_path, loss, X, y, n_lams=WEIGHTS)
    return {DEFAULT: path, PROVED: functools.partial(path, tol=ACCURACY)}


def folds_alone(loss: str, X: Any, y: np.ndarray) -> dict[str, Callable[[], None]]:
    return {DEFAULT: functools.partial(certified_cv, loss, X, y)}


def job(
    title: str,
    outcomes: Callable[..., dict[str, Outcome]],
    calls: Callable[..., dict[str, Callable[[], None]]],
    loss: str,
    folder: Path | None,
) -> None:
    if not (SELECTION.alone or is_installed()):
        return
    table = Table(title, ACCURACY)
    with glmnet() as R, warnings.catch_warnings(action="ignore"):
        for case, X, y in cases(loss, folder):
            takes_an_hour = outcomes is by_folds and case == "news20"
            if not SELECTION.wants(case) or (takes_an_hour and not SELECTION.patterns):
                continue
            if SELECTION.alone:
                table.time_alone(case, calls(loss, X, y))
            else:
                R.load(X, y, loss)
                table.add(case, outcomes(R, loss, X, y))
    table.show()


JOBS = {
    loss: functools.partial(job, f"A path, {loss} loss", along_a_path, path_alone, loss) for loss in LOSSES
} | {
    f"{loss}_cv": functools.partial(job, f"Cross-validation, {loss} loss", by_folds, folds_alone, loss)
    for loss in LOSSES[:2]
}

if __name__ == "__main__":
    main(JOBS)
