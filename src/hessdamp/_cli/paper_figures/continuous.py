"""The paper's two figures of the continuous dynamics."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._core.arrays import Array
from ..._penalties.function import Function
from ...dynamics import AVD, DIN_AVD


def ill_conditioned() -> Figure:
    systems = {"AVD, α = 3.1": AVD(3.1), "DIN-AVD, α = 3.1, β = 1": DIN_AVD(3.1, 1)}
    figure, values, _ = _compare(systems, np.diag([1.0, 1000.0]), np.linspace(1, 25, 6000), [0, 0])
    figure.suptitle("f(x) = (x₁² + 1000 x₂²)/2")
    values.set_ylim(1e-16, 1e4)
    values.legend(loc="lower left")
    return figure


def four_cases() -> Figure:
    systems = {
        "case 1: β = 1, b = 1": DIN_AVD.case_1(5, 1),
        "case 2: β = 1, b = 1 + 1/t": DIN_AVD.case_2(5, 1),
        "case 3: β = 0, b = t²": DIN_AVD.case_3(5, 2),
        "case 4: β = t³, b = 5t²": DIN_AVD.case_4(5, 3, 5),
    }
    times = np.geomspace(1, 20, 4000)
    # From rest, all four paths would lie on one line.
    figure, values, plane = _compare(systems, np.ones((2, 2)), times, [4, -4])
    figure.suptitle("f(x) = (x₁ + x₂)²/2, α = 5")
    values.loglog(times, 10 / times**2, "k--", linewidth=1, label="1/t², predicted for cases 1 and 2")
    values.loglog(times, 10 / times**4, "k:", linewidth=1, label="1/t⁴, predicted for cases 3 and 4")
    values.set_ylim(1e-18, 30)
    values.legend(loc="lower left")
    plane.axline((1, -1), slope=-1, color="grey", linewidth=1, label="minimisers")
    plane.legend(handles=plane.lines[-1:], loc="upper right")
    return figure


def _compare(systems: dict[str, DIN_AVD], A: Array, times: Array, v0: list[int]) -> tuple[Figure, Any, Any]:
    """The value of ½⟨Ax, x⟩ and the path of each system, from x = (1, 1)."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    values, plane = figure.subplots(1, 2)
    for label, system in systems.items():
        x = system.trajectory(Function(grad=lambda x: A @ x), [1, 1], times, v0=v0).x
        values.semilogy(times, np.sum(x @ A * x, axis=1) / 2, linewidth=1, label=label)
        plane.plot(*x.T, linewidth=1, label=label)
    values.set(xlabel="t", ylabel="f(x(t)) − min f")
    plane.set(xlabel="x₁", ylabel="x₂")
    return figure, values, plane
