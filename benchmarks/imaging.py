"""Total variation on photographs, to a relative objective error that is computed here."""

from pathlib import Path
from typing import Any

import numpy as np
import pylops
import pyproximal
import skimage
from pyproximal.optimization import primal, primaldual
from scipy import ndimage

import hessdamp as hd

from .harness import OURS, Solver, Table, counts, fastest, main, peak_megabytes, show, timed

ACCURACY = 1e-4


def photograph(name: str, side: int) -> np.ndarray:
    image = skimage.img_as_float(getattr(skimage.data, name)())
    return skimage.transform.resize(skimage.color.rgb2gray(image) if image.ndim == 3 else image, (side, side))


def noisy(image: np.ndarray, level: float) -> np.ndarray:
    return image + level * np.random.default_rng(0).standard_normal(image.shape)


def variation(x: np.ndarray) -> float:
    return np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()


def gradient_of(shape: tuple[int, ...]) -> Any:
    return pylops.Gradient(shape, edge=False, kind="forward")


def compare_denoising(table: Table, name: str, side: int, lam: float) -> None:
    y = noisy(photograph(name, side), 0.1)

    def objective(x: Any) -> float:
        return np.sum((x.reshape(y.shape) - y) ** 2) / 2 + lam * variation(x.reshape(y.shape))

    def primal_dual(tau: float) -> Solver:
        parts = pyproximal.L2(b=y.ravel()), pyproximal.L21(2, lam), gradient_of(y.shape), y.ravel()
        return Solver(
            "pyproximal", lambda n: primaldual.PrimalDual(*parts, tau, 1 / (8 * tau), niter=n), counts(20)
        )

    def chambolle(steps: int) -> Any:
        return skimage.restoration.denoise_tv_chambolle(y, lam, eps=0, max_num_iter=steps)

    best = objective(hd.denoise(y, lam, tol=1e-7).x)
    solvers = [
        Solver(OURS, lambda tol: hd.denoise(y, lam, tol=tol).x),
        *(primal_dual(tau * 0.1 / lam) for tau in (0.03, 0.06, 0.015)),
        Solver(
            "pyproximal",
            lambda n: pyproximal.TV(y.shape, lam, niter=n, rtol=0).prox(y.ravel(), 1.0),
            counts(20),
        ),
        Solver("scikit-image", chambolle, counts(100)),
    ]
    table.compare(f"{name} {side}, lam {lam}", solvers, lambda x: abs(objective(x) / best - 1))


def denoise(folder: Path | None) -> None:
    table = Table("TV denoising", ACCURACY)
    for case in (("camera", 256, 0.1), ("brick", 256, 0.2), ("astronaut", 512, 0.1), ("coffee", 1024, 0.05)):
        compare_denoising(table, *case)
    table.show()


def compare_deblurring(table: Table, name: str, side: int, psf: np.ndarray, lam: float, bounds: Any) -> None:
    """Periodic borders, so that the peers can solve their quadratic steps exactly by the FFT."""
    from scipy.fft import irfft2, rfft2

    shape = (side, side)
    y = noisy(ndimage.convolve(photograph(name, side), psf, mode="wrap"), 0.01)
    spectrum = rfft2(ndimage.convolve(np.eye(1, side * side).reshape(shape), psf, mode="wrap"))
    pulled, power = spectrum.conj() * rfft2(y), np.abs(spectrum) ** 2

    class Misfit(pyproximal.ProxOperator):
        def __call__(self, x: Any) -> float:
            return np.sum((irfft2(spectrum * rfft2(x.reshape(shape))) - y) ** 2) / 2

        def grad(self, x: Any) -> Any:
            return irfft2(power * rfft2(x.reshape(shape)) - pulled).ravel()

        def prox(self, x: Any, tau: float) -> Any:
            return irfft2((rfft2(x.reshape(shape)) + tau * pulled) / (1 + tau * power)).ravel()

    def objective(x: Any) -> float:
        x = x.reshape(shape).clip(*bounds or (-np.inf, np.inf))
        return np.sum((ndimage.convolve(x, psf, mode="wrap") - y) ** 2) / 2 + lam * variation(x)

    misfit, start = Misfit(None, True), y.ravel()
    norm, gradient, squared_norm = pyproximal.L21(2, lam), gradient_of(shape), 8
    if bounds:
        norm = pyproximal.VStack([norm, pyproximal.Box(*bounds)], nn=[2 * y.size, y.size])
        gradient, squared_norm = pylops.VStack([gradient, pylops.Identity(y.size)]), 9
    split = misfit, norm, gradient, start

    def primal_dual(tau: float) -> Solver:
        return Solver(
            "primal-dual",
            lambda n: primaldual.PrimalDual(*split, tau, 1 / (squared_norm * tau), niter=n),
            counts(20),
        )

    def admm(tau: float) -> Solver:
        return Solver(
            "ADMM", lambda n: primal.LinearizedADMM(*split, squared_norm * tau, tau, niter=n)[0], counts(20)
        )

    def fista(inner: int) -> Solver:
        tv = pyproximal.TV(shape, lam, niter=inner, rtol=0)
        return Solver(
            "FISTA",
            lambda n: primal.ProximalGradient(misfit, tv, start, tau=1.0, niter=n, acceleration="fista"),
            counts(),
        )

    best = objective(hd.deblur(y, psf, lam, "periodic", bounds=bounds, tol=1e-6).x)
    taus = [factor * 0.003 / lam for factor in (1.5, 3, 0.75)]
    ours = Solver(OURS, lambda tol: hd.deblur(y, psf, lam, "periodic", bounds=bounds, tol=tol).x)
    solvers = [ours, *map(primal_dual, taus), *map(admm, taus)]
    solvers += [] if bounds else [fista(10), fista(30)]  # pyproximal has no prox of TV with bounds.
    table.compare(f"{name} {side}, lam {lam}", solvers, lambda x: abs(objective(x) / best - 1))


def deblur(folder: Path | None, bounds: Any = None) -> None:
    table = Table(f"TV deblurring{f' within {bounds}' if bounds else ''}, against pyproximal", ACCURACY)
    bell = np.exp(-(np.arange(-6, 7) ** 2) / 8)
    gauss = np.outer(bell, bell) / bell.sum() ** 2
    compare_deblurring(table, "camera", 256, gauss, 0.003, bounds)
    compare_deblurring(table, "coffee", 256, np.eye(9) / 9, 0.003, bounds)
    compare_deblurring(table, "astronaut", 512, np.ones((7, 7)) / 49, 0.001, bounds)
    table.show()


def bounded(folder: Path | None) -> None:
    deblur(folder, (0, 1))


def line(folder: Path | None) -> None:
    signals = {
        "noise": lambda t: noisy(0 * t, 1),
        "steps": lambda t: noisy(np.floor(20 * t), 1),
        "parabola": lambda t: (t - 0.5) ** 2,
        "ramp": lambda t: t,
    }
    rows = [
        {"signal": name}
        | {
            f"{n:.0e}": f"{fastest(lambda y=y: hd.denoise(y, 5.0)) / n * 1e9:.0f}"
            for n in (10**5, 10**6, 10**7)
            for y in [make(np.linspace(0, 1, n))]
        }
        for name, make in signals.items()
    ]
    show("Exact 1-D TV with its certificate: nanoseconds a point, by length", rows)


def footprint(case: str, y: np.ndarray, solve: Any) -> dict[str, Any]:
    solve(y[(slice(512),) * y.ndim].copy())  # A smaller piece would leave some loops uncompiled.
    runs = []
    megabytes = peak_megabytes(lambda: runs.append(timed(lambda: solve(y))))
    seconds, result = runs[0]
    return {
        "case": case,
        "seconds": f"{seconds:.2f}",
        "sizes": f"{megabytes * 1e6 / y.nbytes:.1f}",
        "status": result.status,
    }


def large(folder: Path | None) -> None:
    image, small = noisy(photograph("camera", 4096), 0.1), noisy(photograph("camera", 512), 0.1)
    volume, psf = (
        noisy(photograph("camera", 256) * np.linspace(0, 1, 256)[:, None, None], 0.1),
        np.ones((5, 5)) / 25,
    )
    rows = [
        footprint(f"denoise 512², lam {lam}", small, lambda y, lam=lam: hd.denoise(y, lam)) for lam in (1, 10)
    ]
    for dtype in ("float64", "float32"):
        rows += [
            footprint(f"denoise 4096², {dtype}", image.astype(dtype), lambda y: hd.denoise(y, 0.1)),
            footprint(f"denoise 256³, {dtype}", volume.astype(dtype), lambda y: hd.denoise(y, 0.05)),
            footprint(f"deblur 4096², {dtype}", image.astype(dtype), lambda y: hd.deblur(y, psf, 0.02)),
        ]
    show("Strong smoothing and large input; memory in sizes of the input", rows)


if __name__ == "__main__":
    main({job.__name__: job for job in (denoise, deblur, bounded, line, large)})
