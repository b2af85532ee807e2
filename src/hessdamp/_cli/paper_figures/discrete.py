"""The paper's figure of the algorithms, and the same by work done."""

import numpy as np
from matplotlib.figure import Figure
from tabulate import tabulate

from .races import FLOOR, METHODS, Course

Races = dict[str, dict[str, Course]]

_TARGET = 1e-10
_COLOURS = dict(zip(METHODS, ("C0", "C1", "C0", "C2", "C3"), strict=True))
_BY_STEPS, _BY_PRODUCTS = list(METHODS)[:2], list(METHODS)[1:]


def by_steps(races: Races) -> Figure:
    figure = _panels(races, _BY_STEPS, "step k", products=False)
    for axes, courses in zip(figure.axes, races.values(), strict=True):
        error = courses[_BY_STEPS[0]].error
        k = np.arange(1, len(error) + 1)
        axes.loglog(k, 2 * np.max(k**2 * error) / k**2, "k--", linewidth=1, label="1/k²")
    figure.axes[0].legend(loc="lower left")
    return figure


def by_products(races: Races) -> Figure:
    figure = _panels(races, _BY_PRODUCTS, "products with A or its adjoint", products=True)
    figure.axes[0].legend(loc="upper right")
    return figure


def _panels(races: Races, methods: list[str], xlabel: str, *, products: bool) -> Figure:
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    for axes, (title, courses) in zip(figure.subplots(2, 2).flat, races.items(), strict=True):
        for name in methods:
            error, work = courses[name]
            at = work if products else np.arange(1, len(error) + 1)
            axes.semilogy(at, np.maximum(error, FLOOR), color=_COLOURS[name], linewidth=1, label=name)
        axes.set(title=title, xlabel=xlabel, ylabel="relative error of the objective")
        axes.set_ylim(FLOOR, 10 * error[0])
    return figure


def table(races: Races) -> str:
    """What each method took to reach the target."""

    def cell(course: Course) -> str:
        if course.error.min() > _TARGET:
            return "not reached"
        last = int(np.argmax(course.error <= _TARGET))
        rises = np.sum(np.diff(course.error[: last + 1]) > 0)
        return f"{last + 1} / {course.products[last]} / {rises}"

    rows = [[name, *(cell(courses[name]) for courses in races.values())] for name in METHODS]
    heading = f"Steps / products / rises of the objective, to a relative error of {_TARGET:g}:"
    return f"{heading}\n{tabulate(rows, ['method', *races], 'github')}"
