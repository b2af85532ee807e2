"""Images and video under sums that need splitting, beside pyproximal, to a relative error of 1e-4.

    python -m benchmarks.image_sums [jobs] [--data DIR]

The peer gets its best step to a factor of two, and stops at its first accurate iterate. So do we, and are
also timed in the default call, which proves its accuracy.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import pyproximal
import scipy
import skimage
from pyproximal.optimization import primal, primaldual

import hessdamp as hd
from hessdamp.operators import Convolution

from .harness import DEFAULT, OURS, fastest, main, show, timed
from .imaging import gradient_of, noisy, photograph

ACCURACY = 1e-4
MOST_STEPS = 6000
Peer = Callable[..., Any]  # Of a step length, a number of steps and a callback.


class Arrived(Exception):
    pass


def steps_needed(peer: Peer, step: float, error: Callable[[np.ndarray], float], most: int) -> int | None:
    counter = itertools.count(1)

    def watch(x: np.ndarray) -> None:
        if (k := next(counter)) % (1 + k // 30) == 0 and error(x) <= ACCURACY:
            raise Arrived

    with contextlib.suppress(Arrived):
        peer(step, most, watch)
        return None
    return next(counter) - 1


def compare(
    case: str,
    ours: Callable[..., hd.Result],
    peer: Peer,
    objective: Callable[..., float],
    step: float,
) -> dict[str, str]:
    """From the likely best `step`, the peer's is doubled or halved for as long as that helps."""
    result, reference = ours(), ours(tol=ACCURACY / 3)
    best = reference.objective
    if not (result.converged and reference.converged and abs(result.objective / best - 1) <= ACCURACY):
        raise RuntimeError(f"{case}: {result.message}")
    count, chosen = MOST_STEPS, step
    for factor in (1, 2, 0.5):
        while needed := steps_needed(peer, factor * chosen, lambda x: objective(x) / best - 1, count - 1):
            count, chosen = needed, factor * chosen
            if factor == 1:
                break
    theirs, more = timed(lambda: peer(chosen, count, None))[0], "> " * (count == MOST_STEPS)
    # Like the peer, the first of our two runs stops at its first accurate step.
    accurate = ours(history=True).history.objective <= best * (1 + ACCURACY)
    times = [
        fastest(run, fewest=1)
        for run in (functools.partial(ours, tol=0, max_iter=int(accurate.argmax()) + 1), ours)
    ]
    row = {
        "case": case,
        OURS: f"{times[0]:.3g}",
        DEFAULT: f"{times[1]:.3g}",
        "pyproximal": f"{more}{theirs:.3g}",
    }
    row |= {"its step": f"{chosen:.2g}", "its steps": str(count)}
    row["ratio"] = more + " / ".join(f"{theirs / seconds:.1f}" for seconds in times)
    print("  ", *row.values(), sep="   ", flush=True)
    return row


def primal_dual(f: Any, g: Any, K: Any, x0: np.ndarray, square: float) -> tuple[Peer, Callable[..., float]]:
    """For f(x) + g(Kx), where `square` is ‖K‖²; with that objective, in which a constraint counts as zero."""

    def peer(tau: float, count: int, callback: Any) -> Any:
        return primaldual.PrimalDual(
            f, g, K, x0.ravel(), tau, 1 / (square * tau), niter=count, callback=callback
        )

    return peer, lambda x: (0.0 if isinstance(f, pyproximal.Box) else f(x)) + g(K @ x)


def impulse(name: str, side: int, lam: float, step: float) -> dict[str, str]:
    y = skimage.util.random_noise(photograph(name, side), "s&p", rng=0, amount=0.2)
    parts = pyproximal.L1(g=y.ravel()), pyproximal.L21(2, lam), gradient_of(y.shape), y
    ours = functools.partial(hd.solve, None, y, hd.TV(lam), loss="absolute")
    return compare(f"impulse noise, {name} {side}", ours, *primal_dual(*parts, 8), step)


def coupled(name: str, side: int, lam: float, step: float) -> dict[str, str]:
    y = noisy(skimage.transform.resize(getattr(skimage.data, name)(), (side, side)), 0.1)
    planes = y.transpose(2, 0, 1).copy()
    K = pylops.VStack([pylops.FirstDerivative(planes.shape, axis, kind="forward") for axis in (1, 2)])
    parts = pyproximal.L2(b=planes.ravel()), pyproximal.L21(6, lam), K, planes
    ours = functools.partial(hd.solve, None, y, hd.TV(lam, coupled=2))
    return compare(f"coupled colour, {name} {side}", ours, *primal_dual(*parts, 8), step)


def generalised(name: str, side: int, lam: float, step: float) -> dict[str, str]:
    y, n = noisy(photograph(name, side), 0.1), side * side
    keep = [scipy.sparse.diags_array((np.arange(side) < side - k) * 1.0) for k in range(3)]
    line = keep[1] @ (scipy.sparse.eye_array(side, k=1) - scipy.sparse.eye_array(side))
    kron, half = scipy.sparse.kron, np.sqrt(0.5)
    blocks = [
        [kron(line, keep[0]), -kron(keep[1], keep[0]), None],
        [kron(keep[0], line), None, -kron(keep[0], keep[1])],
        [None, kron(keep[2] @ line, keep[0]), None],
        [None, None, kron(keep[0], keep[2] @ line)],
        [None, half * kron(keep[1], line), half * kron(line, keep[1])],
    ]
    K = pylops.MatrixMult(scipy.sparse.block_array(blocks, format="csr"))
    f = pyproximal.VStack([pyproximal.L2(b=y.ravel()), Free()], nn=[n, 2 * n])
    g = pyproximal.VStack([pyproximal.L21(2, lam), pyproximal.L21(3, 2 * lam)], nn=[2 * n, 3 * n])
    ours = functools.partial(hd.solve, None, y, hd.TGV(lam))
    parts = primal_dual(f, g, K, np.append(y, np.zeros(2 * n)), 11.4)
    return compare(f"TGV, {name} {side}", ours, *parts, step)


class Free(pyproximal.ProxOperator):
    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x


class Photons(pyproximal.ProxOperator):
    """pyproximal has no Poisson loss."""

    def __init__(self, y: np.ndarray, background: float) -> None:
        super().__init__()
        self.y, self.background = y.ravel(), background

    def __call__(self, z: np.ndarray) -> float:
        return scipy.special.kl_div(self.y, z + self.background).sum()

    def prox(self, v: np.ndarray, tau: float) -> np.ndarray:
        half = (v + self.background - tau) / 2
        return half + np.sqrt(half * half + tau * self.y) - self.background


def photographs(folder: Path | None) -> None:
    rows = [impulse("camera", 256, 0.7, 0.02), impulse("astronaut", 512, 0.7, 0.02)]
    rows += [coupled("coffee", 256, 0.15, 0.12), coupled("astronaut", 512, 0.15, 0.12)]
    rows += [generalised("camera", 256, 0.1, 0.015), generalised("astronaut", 256, 0.1, 0.015)]
    show("photographs; seconds", rows)


def sky(folder: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and a kernel that sums to one."""
    if folder:
        file = np.load(folder / "chandra_counts.npz")
        y, psf = file["counts"][0].astype(float), file["psf"][0][:45, 1:46].astype(float)
        return y, psf / psf.sum()
    rng, (rows, columns) = np.random.default_rng(0), np.ogrid[-12:13, -12:13]
    psf = (1 + (rows**2 + 1.3 * (columns - 0.2) ** 2) / 8) ** -2
    sources = 0.5 * photograph("camera", 256) ** 4 + 200 * (rng.random((256, 256)) < 3e-4)
    return rng.poisson(scipy.signal.fftconvolve(sources, psf / psf.sum(), "same")).astype(
        float
    ), psf / psf.sum()


def deconvolution(y: np.ndarray, psf: np.ndarray, lam: float, step: float) -> dict[str, str]:
    A, background = Convolution(psf, y.shape, "periodic"), 0.01
    response = scipy.fft.rfft2(A(np.eye(1, y.size).reshape(y.shape)))

    def by(factors: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda x: scipy.fft.irfft2(factors * scipy.fft.rfft2(x.reshape(y.shape)), y.shape).ravel()

    K = pylops.VStack(
        [pylops.FunctionOperator(by(response), by(response.conj()), y.size), gradient_of(y.shape)]
    )
    g = pyproximal.VStack([Photons(y, background), pyproximal.L21(2, lam)], nn=[y.size, 2 * y.size])
    ours = functools.partial(hd.solve, A, y, hd.TV(lam) + hd.Box(0), loss=hd.Counts(background))
    return compare(f"lam {lam}", ours, *primal_dual(pyproximal.Box(0), g, K, y, 8.1), step)


def photons(folder: Path | None) -> None:
    cases = ((0.05, 1.0), (0.5, 0.15))
    show("Poisson deconvolution with TV; seconds", [deconvolution(*sky(folder), *case) for case in cases])


def video(folder: Path | None) -> None:
    if folder:
        frames = np.load(folder / "video_room.npz")["frames"] / 255
    else:
        frames = noisy(photograph("camera", 128) * np.linspace(0.9, 1.1, 100)[:, None, None], 0.01)
        for time, frame in enumerate(frames):
            frame[40:90, time : time + 20] = 0.1
    y = frames.reshape(len(frames), -1)
    lam = np.sqrt(y.shape[1])
    f, g = (
        pyproximal.Nuclear(y.shape[::-1], lam),
        pyproximal.L1(g=y.T.ravel()),
    )  # Its SVD is quicker when tall.

    def peer(tau: float, count: int, callback: Any) -> Any:
        return primal.ADMM(f, g, g.g.copy(), tau, niter=count, callback=callback)

    ours = functools.partial(hd.solve, None, y, hd.Nuclear(lam), loss="absolute")
    show("robust PCA; seconds", [compare("video", ours, peer, lambda x: f(x) + g(x), 0.02)])


if __name__ == "__main__":
    main({job.__name__: job for job in (photographs, photons, video)})
