"""How far from the optimum is a run that the residual stopped? TV with a general operator has no gap.

    python benchmarks/tv_residual.py [--size 48]

The optimum is taken from a run with tol=1e-6, or from an independent primal-dual iteration that goes on
from there, if that gets lower. Steps are counted, never timed. Exits with 1 if an error exceeds 10 tol.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from skimage import data, transform
from tabulate import tabulate

import hessdamp as hd
from hessdamp.operators import Convolution, Fourier, Mask, Operator, Radon

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5)


class Case(NamedTuple):
    family: str
    A: Operator
    y: np.ndarray
    lam: float
    run: Callable[..., hd.Result]


def gaussian(width):
    line = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def cases(size: int) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    shape = (size, size)
    sources = data.camera(), data.astronaut()[..., 1], data.shepp_logan_phantom()
    camera, astronaut, phantom = (transform.resize(image, shape) for image in sources)

    def measure(A, x, noise):
        return A(x) + noise * rng.standard_normal(A.output_shape)

    def general(family, A, y, lam):
        return Case(family, A, y, lam, partial(hd.solve, A, y, hd.TV(lam), real=True))

    for x, psf, boundary in [
        (camera, gaussian(1), "reflect"),
        (astronaut, gaussian(2), "periodic"),
        (phantom, gaussian(3), "zero"),
        (camera, np.ones((6, 6)) / 36, "zero"),
        (astronaut, np.eye(7) / 7, "reflect"),
    ]:
        A = Convolution(psf, shape, boundary)
        for noise, lam in [(0.002, 1e-4), (0.01, 2e-3), (0.05, 0.03), (0.05, 1.0)]:
            y = measure(A, x, noise)
            yield Case("deblur", A, y, lam, partial(hd.deblur, y, psf, lam, boundary))
            yield general("solve, Convolution", A, y, lam)
    hole = np.ones(shape, bool)
    hole[size // 4 : size // 2, size // 3 : 2 * size // 3] = False
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(size)] * 2))
    for lam in (1e-3, 0.02, 0.5):
        for x, known in [
            (camera, rng.random(shape) < 0.5),
            (phantom, rng.random(shape) < 0.15),
            (astronaut, hole),
        ]:
            yield general("solve, Mask", Mask(known), known * measure(Mask(known), x, 0.02), lam)
        for x, reach in [(phantom, 0.07), (camera, 0.15)]:
            sampled = rng.random(shape) < reach**2 / (radius**2 + 1e-9)
            yield general(
                "solve, Fourier", Fourier(sampled), sampled * measure(Fourier(sampled), x, 0.02), lam
            )
        for x, angles in [(phantom, np.arange(0, 180, 10)), (camera, np.arange(0, 120, 4))]:
            A = Radon(shape, angles)
            yield general("solve, Radon", A, measure(A, x, 0.2), 30 * lam)


def independent_optimum(case: Case, x: np.ndarray, iterations: int) -> float:
    """The lowest objective that Chambolle and Pock's iteration reaches from x, in plain NumPy."""
    A, y, lam = case.A, case.y, case.lam
    tau = min(0.01 / lam, 30 / A.norm**2)
    sigma, rho = 0.49 / (tau * A.norm**2), 0.49 / (8 * tau)

    def gradient(x):
        return np.stack([np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in (0, 1)])

    u, p, ahead, lowest = A(x) - y, np.zeros((2, *x.shape)), x, np.inf
    for k in range(iterations + 1):
        u = (u + sigma * (A(ahead) - y)) / (1 + sigma)
        p += rho * gradient(ahead)
        p /= np.maximum(np.sqrt(p[0] ** 2 + p[1] ** 2) / lam, 1)
        flow = p[0] + p[1]
        flow[1:] -= p[0, :-1]
        flow[:, 1:] -= p[1, :, :-1]
        move = tau * (flow - A.adjoint(u).real)
        x, ahead = x + move, x + 2 * move
        if k % 100 == 0:
            lowest = min(lowest, np.linalg.norm(A(x) - y) ** 2 / 2 + lam * np.hypot(*gradient(x)).sum())
    return lowest


def optimum(case: Case) -> float:
    tight = case.run(tol=1e-6, max_iter=3000)
    return min(tight.objective, independent_optimum(case, tight.x, 1000))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=48, help="side of the images")
    found: dict[tuple[str, float], list[tuple[float, float]]] = {}
    for case in cases(parser.parse_args().size):
        best = optimum(case)
        for tol in TOLERANCES:
            result = case.run(tol=tol, history=True)
            errors = (result.history.objective - best) / best / tol
            needed = result.history.products[np.argmax(errors <= 1) if errors.min() <= 1 else -1]
            error = (result.objective - best) / best / tol if result.converged else np.inf
            found.setdefault((case.family, tol), []).append((error, result.n_products / needed))
    rows = []
    for (family, tol), pairs in found.items():
        errors, work = np.transpose(pairs)
        rows.append([family, f"{tol:.0e}", len(pairs), np.median(errors), errors.max(), np.median(work)])
    headers = ["problem", "tol", "cases", "median error/tol", "worst error/tol", "median products/needed"]
    print(tabulate(rows, headers, "github", floatfmt=".2f", disable_numparse=[1]))
    return int(max(row[4] for row in rows) > 10)


if __name__ == "__main__":
    sys.exit(main())
