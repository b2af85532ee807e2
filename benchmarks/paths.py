"""Paths and cross-validation beside R's glmnet, each at its loosest setting that is accurate enough.

OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python -m benchmarks.paths squared logistic [--data DIR]
"""

import functools
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import hessdamp as hd
from hessdamp import estimators

from .glm_cases import cases, objectives
from .glmnet_peer import VARIANTS, Glmnet, glmnet, is_installed
from .harness import OURS, TOLERANCES, main, show, timed

ACCURACY = 1e-4
LOSSES = ("squared", "logistic", "poisson", "multinomial", "cox")
CERTIFIED = "with a gap of 1e-4"
THRESHOLDS = [10 ** (-k / 2) for k in range(6, 29)]
PATIENCE = 30.0  # Seconds for one path of glmnet's. A case in which it never arrives has no ratio.
Timer = Callable[[], float]


def our_path(loss: str, X: Any, y: np.ndarray, **settings: Any) -> Any:
    named = hd.Cox("breslow") if loss == "cox" else loss
    return hd.path(X, y, hd.L1(1.0), loss=named, intercept=loss != "cox", **settings)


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


def their_settings(R: Glmnet, loss: str, X: Any, is_accurate: Callable[[Any], bool]) -> str | None:
    """The fastest variant at its loosest sufficient `thresh`, by strides and then bisection."""
    found: list[tuple[float, str]] = []
    for variant in VARIANTS.get(loss, ("alpha=1",)):
        if "covariance" in variant and X.shape[1] > 20_000:  # It would allocate the square of that.
            continue
        patience, stalls = min([PATIENCE, *(1 + 3 * known for known, _ in found)]), 0
        loose, strict, best = -1, len(THRESHOLDS), None
        while strict - loose > 1 and stalls < 2:
            index = (loose + strict) // 2 if best else min(max(loose + 3, 6), strict - 1)
            settings = f"lambda=alphas, standardize=FALSE, thresh={THRESHOLDS[index]}, {variant}"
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
        if time.perf_counter() - start > 3:
            break
    return best


def timer_of(work: Callable[..., Any], *arguments: Any, **settings: Any) -> Timer:
    return lambda: timed(lambda: work(*arguments, **settings))[0]


def path_timers(R: Glmnet, loss: str, X: Any, y: np.ndarray) -> dict[str, Timer]:
    lams, is_accurate = judge(loss, X, y, n_lams=50)
    R.put("alphas", lams / len(y))
    ours = functools.partial(timer_of, our_path, loss, X, y, lams=lams)
    return {
        OURS: ours(tol=our_tol(loss, X, y, lams, is_accurate)),
        CERTIFIED: ours(tol=ACCURACY),
        "glmnet": their_timer(R, their_settings(R, loss, X, is_accurate)),
    }


def cv_timers(R: Glmnet, loss: str, X: Any, y: np.ndarray) -> dict[str, Timer]:
    """Our default grid and number of folds for both, at the settings that suffice on all of the data."""
    kind = estimators.LassoCV if loss == "squared" else estimators.SparseLogisticRegressionCV
    lams, is_accurate = judge(loss, X, y, n_lams=100, ratio=kind().eps)
    R.put("alphas", lams / len(y))
    settings = their_settings(R, loss, X, is_accurate)
    return {
        OURS: timer_of(kind(tol=our_tol(loss, X, y, lams, is_accurate)).fit, X, y),
        "by default, to 1e-6": timer_of(kind().fit, X, y),
        "glmnet": their_timer(R, settings, "cv.glmnet", "nfolds=5, "),
    }


def report(title: str, results: Iterable[tuple[str, dict[str, float]]]) -> None:
    rows, ratios = [], []
    for case, times in results:
        ratios.append([times["glmnet"] / seconds for seconds in list(times.values())[:2]])
        row = {name: f"{1000 * seconds:.{3 if seconds < 1 else 6}g}" for name, seconds in times.items()}
        rows.append({"case": case, **row, "ratios": " / ".join(f"{ratio:.1f}" for ratio in ratios[-1])})
        print("  ", *rows[-1].values(), sep="   ", flush=True)
    show(f"{title}; milliseconds to {ACCURACY:g}", rows)
    for column in zip(*(pair for pair in ratios if pair[0] < np.inf), strict=True):
        print(f"geometric mean {statistics.geometric_mean(column):.1f}, worst {min(column):.1f}")


def job(title: str, timers: Callable[..., dict[str, Timer]], loss: str, folder: Path | None) -> None:
    if not is_installed():
        return print(f"Skipped {title}: it needs R with glmnet (Debian: r-cran-glmnet).")
    with glmnet() as R:

        def measured(X: Any, y: np.ndarray) -> dict[str, float]:
            R.load(X, y, loss)
            return in_turns(timers(R, loss, X, y))

        # Down to the default eps of 1e-3, the reference path on news20 alone takes too long.
        chosen = (data for data in cases(loss, folder) if timers is path_timers or data[0] != "news20")
        report(title, ((case, measured(X, y)) for case, X, y in chosen))


JOBS = {loss: functools.partial(job, f"the {loss} path", path_timers, loss) for loss in LOSSES} | {
    f"{loss}_cv": functools.partial(job, f"{loss} cross-validation", cv_timers, loss) for loss in LOSSES[:2]
}

if __name__ == "__main__":
    main(JOBS)
