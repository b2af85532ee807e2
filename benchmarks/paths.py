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
PATIENCE = 60.0  # Seconds. A run of glmnet's that is slower, and still short, counts as if it had arrived.
Timer = Callable[[], float]


def our_path(loss: str, X: Any, y: np.ndarray, **settings: Any) -> Any:
    named = hd.Cox("breslow") if loss == "cox" else loss
    return hd.path(X, y, hd.L1(1.0), loss=named, intercept=loss != "cox", **settings)


def judge(loss: str, X: Any, y: np.ndarray, **grid: Any) -> tuple[np.ndarray, Callable[[Any], bool]]:
    """The weights, and a test that the objective at every one of them is within ACCURACY of the optimum."""
    best = our_path(loss, X, y, tol=1e-7, **grid)
    lowest = objectives(loss, X, y, best.lams, (best.x, best.intercept))

    def is_accurate(answers: Any) -> bool:
        ratios = objectives(loss, X, y, best.lams, answers) / lowest
        if ratios.min() < 1 - 1e-6:
            raise RuntimeError("an answer is better than the reference")
        return ratios.max() <= 1 + ACCURACY

    return best.lams, is_accurate


def our_tol(loss: str, X: Any, y: np.ndarray, lams: np.ndarray, is_accurate: Callable[[Any], bool]) -> float:
    paths = ((tol, our_path(loss, X, y, lams=lams, tol=tol)) for tol in TOLERANCES)
    return next(tol for tol, found in paths if is_accurate((found.x, found.intercept)))


def their_settings(R: Glmnet, loss: str, X: Any, is_accurate: Callable[[Any], bool]) -> str:
    """The fastest variant at its loosest sufficient `thresh`."""
    found = []
    for variant in VARIANTS.get(loss, ("alpha=1",)):
        if "covariance" in variant and X.shape[1] > 20_000:  # It would allocate the square of that.
            continue
        for thresh in THRESHOLDS:
            settings = f"lambda=alphas, standardize=FALSE, thresh={thresh}, {variant}"
            seconds = R.seconds(settings)
            if seconds > min([PATIENCE, *(5 * known for known, _ in found)]) or is_accurate(R.answers()):
                break
        found.append(
            (min(seconds, *(R.seconds(settings) for _ in range(5 if seconds < 0.3 else 1))), settings)
        )
    return min(found)[1]


def in_turns(timers: dict[str, Timer]) -> dict[str, float]:
    """The best of each, taken in turns for a few seconds."""
    best, start = {name: timer() for name, timer in timers.items()}, time.perf_counter()
    for _ in range(50 if max(best.values()) < 20 else 0):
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
        "glmnet": functools.partial(R.seconds, their_settings(R, loss, X, is_accurate)),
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
        "glmnet": functools.partial(R.seconds, f"nfolds=5, {settings}", "cv.glmnet"),
    }


def report(title: str, results: Iterable[tuple[str, dict[str, float]]]) -> None:
    rows, ratios = [], []
    for case, times in results:
        ratios.append([times["glmnet"] / seconds for seconds in list(times.values())[:2]])
        row = {name: f"{1000 * seconds:.{3 if seconds < 1 else 6}g}" for name, seconds in times.items()}
        rows.append({"case": case, **row, "ratios": " / ".join(f"{ratio:.1f}" for ratio in ratios[-1])})
        print("  ", *rows[-1].values(), sep="   ", flush=True)
    show(f"{title}; milliseconds to {ACCURACY:g}", rows)
    for column in zip(*ratios, strict=True):
        print(f"geometric mean {statistics.geometric_mean(column):.1f}, worst {min(column):.1f}")


def job(title: str, timers: Callable[..., dict[str, Timer]], loss: str, folder: Path | None) -> None:
    if not is_installed():
        return print(f"Skipped {title}: it needs R with glmnet (Debian: r-cran-glmnet).")
    with glmnet() as R:

        def measured(X: Any, y: np.ndarray) -> dict[str, float]:
            R.load(X, y, loss)
            return in_turns(timers(R, loss, X, y))

        report(title, ((case, measured(X, y)) for case, X, y in cases(loss, folder)))


JOBS = {loss: functools.partial(job, f"the {loss} path", path_timers, loss) for loss in LOSSES} | {
    f"{loss}_cv": functools.partial(job, f"{loss} cross-validation", cv_timers, loss) for loss in LOSSES[:2]
}

if __name__ == "__main__":
    main(JOBS)
