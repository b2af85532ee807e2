"""Total variation on photographs, to a relative objective error that is computed here."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import pyproximal
import skimage
from pyproximal.optimization import primaldual
from scipy import ndimage
from scipy.fft import irfft2, rfft2

import hessdamp as hd

from .harness import (
    DEFAULT,
    OURS,
    Solver,
    Table,
    counts,
    fastest,
    is_missing,
    main,
    peak_megabytes,
    show,
    timed,
)
from .stepwise import Peer, tuned

ACCURACY = 1e-4


def photograph(name: str, side: int) -> np.ndarray:
    image = skimage.img_as_float(getattr(skimage.data, name)())
    return skimage.transform.resize(skimage.color.rgb2gray(image) if image.ndim == 3 else image, (side, side))


def noisy(image: np.ndarray, level: float) -> np.ndarray:
    return image + level * np.random.default_rng(0).standard_normal(image.shape)


def variation(x: np.ndarray) -> float:
    return np.hypot(np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])).sum()


def gradient_of(shape: tuple[int, ...]) -> Any:
    return pylops.Gradient(shape, edge=False, kind="forward", dtype="float32")


def primal_dual(f: Any, g: Any, K: Any, x0: np.ndarray, square: float) -> Peer:
    """pyproximal's, for f(x) + g(Kx), where `square` is ‖K‖²."""

    def peer(tau: float, count: int, callback: Any) -> Any:
        return primaldual.PrimalDual(
            f, g, K, x0.ravel(), tau, 1 / (square * tau), niter=count, callback=callback
        )

    return peer


def our_calls(call: Callable[..., hd.Result]) -> list[Solver]:
    return [
        Solver(OURS, lambda tol: call(tol=tol).x, forks=False),
        Solver(DEFAULT, lambda _: call().x, [None], forks=False),
    ]


def compare_denoising(table: Table, name: str, side: int, lam: float) -> None:
    y = noisy(photograph(name, side), 0.1)
    single, ours = y.astype(np.float32), functools.partial(hd.denoise, y, lam)

    def objective(x: Any) -> float:
        x = x.reshape(y.shape).astype(float)
        return np.sum((x - y) ** 2) / 2 + lam * variation(x)

    def error(x: Any) -> float:
        return abs(objective(x) / best - 1)

    def chambolle(steps: int) -> Any:
        return skimage.restoration.denoise_tv_chambolle(single, lam, eps=0, max_num_iter=steps)

    best, peers = objective(ours(tol=1e-7).x), []
    if not is_missing("scico"):
        from . import scico_peer

        peers.append(("SCICO", scico_peer.denoising(y, lam), 0.006 / lam))
        peers.append(("SCICO", scico_peer.deblurring(y, np.eye(1, y.size).reshape(y.shape), lam), 40 * lam))
    if not is_missing("sporco"):
        from . import sporco_peer

        peers.append(("SPORCO", sporco_peer.denoising(y, lam), 20 * lam))
    parts = pyproximal.L2(b=single.ravel()), pyproximal.L21(2, lam), gradient_of(y.shape), single
    peers.append(("pyproximal", primal_dual(*parts, 8), 0.006 / lam))
    solvers = [*our_calls(ours), *(tuned(*peer, error, ACCURACY) for peer in peers)]
    solvers.append(Solver("scikit-image", chambolle, counts(100), forks=False, stride=6))
    table.compare(f"{name} {side}, lam {lam}", solvers, error)


def denoise(folder: Path | None) -> None:
    table = Table("Isotropic TV denoising", ACCURACY)
    for case in (("camera", 256, 0.1), ("brick", 256, 0.2), ("astronaut", 512, 0.1), ("coffee", 1024, 0.05)):
        compare_denoising(table, *case)
    table.show()


def compare_deblurring(table: Table, name: str, side: int, psf: np.ndarray, lam: float, bounds: Any) -> None:
    """Periodic borders, so that the peers can solve their quadratic steps exactly by the FFT."""
    shape = (side, side)
    y = noisy(ndimage.convolve(photograph(name, side), psf, mode="wrap"), 0.01)
    response = ndimage.convolve(np.eye(1, side * side).reshape(shape), psf, mode="wrap")
    spectrum, single = rfft2(response), y.astype(np.float32)
    pulled, power = (
        (spectrum.conj() * rfft2(y)).astype(np.complex64),
        np.abs(spectrum).astype(np.float32) ** 2,
    )

    class Misfit(pyproximal.ProxOperator):
        def __call__(self, x: Any) -> float:
            return np.sum((irfft2(spectrum * rfft2(x.reshape(shape))) - y) ** 2) / 2

        def prox(self, x: Any, tau: float) -> Any:
            return irfft2((rfft2(x.reshape(shape)) + tau * pulled) / (1 + tau * power)).ravel()

    def objective(x: Any) -> float:
        x = x.reshape(shape).astype(float).clip(*bounds or (-np.inf, np.inf))
        return Misfit()(x) + lam * variation(x)

    def error(x: Any) -> float:
        return abs(objective(x) / best - 1)

    ours = functools.partial(hd.deblur, y, psf, lam, "periodic", bounds=bounds)
    reference, peers = ours(tol=1e-6), []
    assert reference.converged
    best = objective(reference.x)
    if not is_missing("scico"):
        from . import scico_peer

        peers.append(("SCICO", scico_peer.deblurring(y, response, lam, bounds), 80 * lam))
    if not (bounds or is_missing("sporco")):  # It has no bounds.
        from . import sporco_peer

        peers.append(("SPORCO", sporco_peer.deblurring(y, response, lam), 80 * lam))
    norm, gradient, square = pyproximal.L21(2, lam), gradient_of(shape), 8
    if bounds:
        norm = pyproximal.VStack([norm, pyproximal.Box(*bounds)], nn=[2 * y.size, y.size])
        gradient, square = pylops.VStack([gradient, pylops.Identity(y.size, dtype="float32")]), 9
    peers.append(("pyproximal", primal_dual(Misfit(), norm, gradient, single, square), 0.0045 / lam))
    solvers = [*our_calls(ours), *(tuned(*peer, error, ACCURACY) for peer in peers)]
    table.compare(f"{name} {side}, lam {lam}", solvers, error)


def deblur(folder: Path | None, bounds: Any = None) -> None:
    table = Table(f"TV deblurring{f' within {bounds}' if bounds else ''}", ACCURACY)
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


def weight(folder: Path | None) -> None:
    psf, rows = np.ones((5, 5)) / 25, []
    for side in (64, 256, 1024):
        image = photograph("camera", side)
        known = np.random.default_rng(0).random(image.shape) < 0.5
        calls = {
            "denoise": functools.partial(hd.denoise, noisy(image, 0.1)),
            "deblur": functools.partial(hd.deblur, noisy(ndimage.convolve(image, psf), 0.01), psf),
            "inpaint": functools.partial(hd.inpaint, noisy(image, 0.05), known),
        }
        rows.append({"camera": f"{side}²"})
        for name, call in calls.items():
            alone = fastest(functools.partial(call, lam=call().lam), fewest=1)
            rows[-1][name] = f"{fastest(call, fewest=1) / alone - 1:.1f}"
    show("The time of choosing the weight, over that of the solve", rows)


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
    main({job.__name__: job for job in (denoise, deblur, bounded, line, weight, large)})
