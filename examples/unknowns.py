"""Jobs with several unknowns, or with maps that are put together, each written as on paper.

The folder holds video_room.npz (`frames`), ct_tooth.npz (`sinogram`, `theta_deg`) and trend_series.npz
(`co2`, with NaN for gaps). The photograph is scikit-learn's china.jpg (danielbuechele, CC BY 2.0).
"""

import argparse
from pathlib import Path

import numpy as np
import scipy
from matplotlib.figure import Figure
from sklearn.datasets import load_sample_image

import hessdamp as hd
from hessdamp.operators import Convolution, Difference, Fourier, Radon, as_operator


def cosines(shape):
    """The orthonormal cosine transform."""
    pair = (lambda x: scipy.fft.dctn(x, norm="ortho")), (lambda c: scipy.fft.idctn(c, norm="ortho"))
    return as_operator(pair, shape)


def cartoon_and_texture(y):
    u, v, W = hd.Variable(y.shape), hd.Variable(y.shape), cosines(y.shape)
    return hd.minimize(hd.Misfit(y) @ (u + v) + hd.TV(0.05) @ u + hd.L1(0.08) @ (W @ v))


def low_rank_and_sparse(Y):
    """Y has a row for each frame."""
    low_rank, sparse, lam = hd.Variable(Y.shape), hd.Variable(Y.shape), 0.02 * np.sqrt(Y.shape[1])
    return hd.minimize(hd.Misfit(Y) @ (low_rank + sparse) + hd.Nuclear(lam) @ low_rank + hd.L1(0.02) @ sparse)


def cine_by_temporal_tv(F, y):
    return hd.solve(F, y, hd.TV(0.01, axes=0))


def cine_by_low_rank_and_sparse(F, y):
    """The sparse part has few temporal frequencies (Otazo, Candès and Sodickson 2015)."""
    shape = F.input_shape
    still, moving = hd.Variable(shape, complex), hd.Variable(shape, complex)
    in_time = Fourier(np.ones(shape, bool), axes=0)
    prior = hd.Nuclear(0.005 * shape[1]) @ still.reshape(shape[0], -1) + hd.L1(0.01) @ (in_time @ moving)
    return hd.minimize(hd.Misfit(y) @ (F @ (still + moving)) + prior)


def super_resolution(y, psf, penalty):
    """Twice as many pixels each way."""
    u = hd.Variable(2 * np.array(y.shape))
    return hd.minimize(hd.Misfit(y) @ (Convolution(psf, u.shape) @ u)[::2, ::2] + penalty @ u)


def tomography(A, sinogram, loss):
    return hd.solve(A, sinogram, hd.TV(0.1) + hd.Box(0), loss=loss)


def trend_season_and_outliers(y, period=52):
    """The season changes slowly from year to year, and has no level of its own. y holds NaN in its gaps."""
    trend, season, outliers = (hd.Variable(y.size) for _ in range(3))
    fit = hd.Misfit(np.nan_to_num(y), sample_weight=np.isfinite(y)) @ (trend + season + outliers)
    seasonal = hd.SquaredL2(20) @ (season[period:] - season[:-period]) + hd.SquaredL2(1e-3) @ season
    return hd.minimize(fit + hd.L1(300) @ (Difference(y.size, 2) @ trend) + seasonal + hd.L1(0.6) @ outliers)


def portfolio(mean, loadings, specific, held):
    """The covariance is loadings·loadings' + diag(specific²). Each trade costs a fifth of a percent."""
    w = hd.Variable(mean.size)
    risk = hd.SquaredL2(10) @ (loadings.T @ w) + hd.SquaredL2(10) @ (specific * w)
    return hd.minimize(hd.Linear(-mean) @ w + risk + hd.L1(0.002) @ (w - held) + hd.Simplex() @ w)


def control(A, B, start, pushes, horizon=20):
    """Model-predictive control of x ← Ax + Bu + push, with limits on x and u. It yields each plan."""
    x, u, now = hd.Variable((horizon + 1, len(A))), hd.Variable((horizon, B.shape[1])), start.copy()
    dynamics = hd.Box(0, 0) @ (x[1:] - x[:-1] @ A.T - u @ B.T) + hd.Box(0, 0) @ (x[0] - now)
    objective = (
        hd.SquaredL2(1) @ x + hd.SquaredL2(0.1) @ u + hd.Box(-4, 4) @ x + hd.Box(-0.5, 0.5) @ u + dynamics
    )
    plan = None
    for push in pushes:
        yield (plan := hd.minimize(objective, x0=plan))
        now[:] = A @ now + B @ plan[u][0] + push  # The expression reads it anew at each solve.


def beating_heart(side, frames, coils=4, seed=0):
    """A phantom with shared coil maps, and a quarter of the lines of k-space in each frame."""
    rng, (row, column) = np.random.default_rng(seed), np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    body = (np.hypot(row / 0.7, column / 0.9) < 1) * (0.5 + 0.2 * column) + 0.3 * (
        np.hypot(row, column + 0.5) < 0.2
    )
    beats = 0.25 + 0.08 * np.sin(2 * np.pi * np.arange(frames) / frames)
    movie = np.stack([body + 0.5 * (np.hypot(row, column - 0.2) < beat) for beat in beats]) * np.exp(1j * row)
    places = np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = np.exp(
        -(abs(row + 1j * column - 1.2 * places) ** 2) / 2 + 1j * (places * (row - 1j * column)).imag
    )
    lines = (rng.random((frames, side)) < 0.22) | (abs(np.arange(side) - side // 2) <= side // 48)
    return movie, maps / np.linalg.norm(maps, axis=0), np.broadcast_to(lines[..., None], movie.shape)


def scanned(movie, maps, mask):
    F, rng = Fourier(mask, maps, centered=True, axes=(1, 2)), np.random.default_rng(0)
    return F, F(movie) + 0.005 * mask * (rng.standard_normal((*F.output_shape, 2)) @ [1, 1j])


def market(assets, factors, seed=0):
    rng = np.random.default_rng(seed)
    loadings = 0.1 * rng.standard_normal((assets, factors)) / np.sqrt(factors)
    return (
        rng.normal(0.01, 0.005, assets),
        loadings,
        rng.uniform(0.05, 0.2, assets),
        rng.dirichlet(np.ones(assets)),
    )


def masses(count, steps=40, seed=0):
    """A chain of masses on springs, with a force between each second pair (Wang and Boyd 2010)."""
    rng, eye = np.random.default_rng(seed), np.eye(count)
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * eye
    forces = eye[:, : count - 1 : 2] - eye[:, 1::2]
    rates = np.zeros((2 * count + forces.shape[1],) * 2)
    rates[: 2 * count] = np.block([[0 * eye, eye, 0 * forces], [springs, 0 * eye, forces]])
    A, B = np.hsplit(scipy.linalg.expm(0.5 * rates)[: 2 * count], [2 * count])
    pushes = np.hstack([np.zeros((steps, count)), rng.uniform(-0.1, 0.1, (steps, count))])
    return A, B, np.append(rng.uniform(-1, 1, count), np.zeros(count)), pushes


def coarse(image, seed=0):
    """Blurred, at every second pixel, and with noise; and the blur."""
    psf = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    return np.random.default_rng(seed).normal(Convolution(psf, image.shape)(image)[::2, ::2], 0.01), psf


def few_angles(data, every=6):
    """The scan at one angle in so many, with a hundredth of its readings spoilt."""
    sinogram, angles = data["sinogram"][0, ::every].astype(float), data["theta_deg"][::every]
    sinogram[np.random.default_rng(0).random(sinogram.shape) < 0.01] = sinogram.max()
    side = sinogram.shape[1]
    return Radon((side, side), angles, center=data["center"]), sinogram


def simulate():
    rng, weeks, angles = np.random.default_rng(0), np.arange(400), np.arange(180.0)
    frames = np.tile(np.linspace(100, 200, 32), (24, 24, 1))
    for time, frame in enumerate(frames):
        frame[8:16, time : time + 4] = 20
    disc = 0.05 * (np.hypot(*np.mgrid[-1:1:40j, -1:1:40j]) < 0.6)
    return {
        "photograph": load_sample_image("china.jpg")[90:346:8, 60:316:8].mean(axis=2) / 255,
        "frames": frames,
        "sinogram": rng.normal(Radon(disc.shape, angles)(disc), 0.01)[None],
        "theta_deg": angles,
        "center": None,
        "co2": np.where(
            weeks % 100 < 92, rng.normal(315 + weeks / 40 + 3 * np.sin(weeks * np.pi / 26), 0.3), np.nan
        ),
        "cine": (24, 8),
    }


def load(folder):
    data = {"photograph": load_sample_image("china.jpg")[90:346, 60:316].mean(axis=2) / 255}
    for name in ("video_room", "ct_tooth", "trend_series"):
        data |= np.load(folder / f"{name}.npz")
    return data | {"center": 296.0, "cine": (96, 24)}


def show(ax, *images):
    ax.imshow(np.hstack(images), cmap="gray", vmin=0, vmax=1)
    ax.set_axis_off()


def jobs(data, axes):
    """Yields the name and the result of each job, and draws it."""
    result = cartoon_and_texture(image := data["photograph"])
    show(axes[0], image, result.x[0], 0.5 + result.x[1])
    yield "cartoon and texture", result

    frames = data["frames"] / 255
    result = low_rank_and_sparse(frames.reshape(len(frames), -1))
    busiest = np.abs(result.x[1]).sum(axis=1).argmax()
    still, moving = (part[busiest].reshape(frames.shape[1:]) for part in result.x)
    show(axes[1], frames[busiest], still, 0.5 + moving)
    yield "low rank and sparse", result

    F, y = scanned(*beating_heart(*data["cine"]))
    result = cine_by_temporal_tv(F, y)
    show(axes[2], abs(F.adjoint(y)[2]), abs(result.x[2]))
    yield "cine by temporal TV", result
    result = cine_by_low_rank_and_sparse(F, y)
    show(axes[3], *(abs(part[2]) for part in (sum(result.x), *result.x)))
    yield "cine by low rank and sparse", result

    y, psf = coarse(image)
    for ax, penalty in zip(axes[4:], (hd.TV(0.002), hd.TGV(0.002)), strict=False):
        result = super_resolution(y, psf, penalty)
        show(ax, y.repeat(2, 0).repeat(2, 1), result.x)
        yield f"super-resolution by {type(penalty).__name__}", result

    squared, result = (tomography(*few_angles(data), loss) for loss in ("squared", hd.Huber(0.03)))
    show(axes[6], squared.x / result.x.max(), result.x / result.x.max())
    yield "tomography by the squared and Huber's loss", result

    result = trend_season_and_outliers(data["co2"])
    axes[7].plot(data["co2"], "0.7", result.x[0], "C0", result.x[1] + result.x[0][0], "C1", linewidth=0.8)
    yield "trend, season and outliers", result

    result = portfolio(*(given := market(300, 10)))
    axes[8].loglog(given[-1], result.x.clip(1e-5), ".")
    axes[8].set(xlabel="held", ylabel="after trading")
    yield "portfolio", result

    plans = list(control(*masses(6)))
    axes[9].plot([plan.x[0][0, :6] for plan in plans])
    yield "model-predictive control", plans[-1]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="simulated data if left out")
    parser.add_argument("--output", default="unknowns.png")
    args = parser.parse_args(argv)
    figure, results = Figure(figsize=(12, 14), layout="constrained"), {}
    axes = figure.subplots(5, 2).ravel()
    for ax, (name, result) in zip(
        axes, jobs(load(args.folder) if args.folder else simulate(), axes), strict=True
    ):
        results[name] = result
        ax.set_title(name)
        print(f"{name}, {result.time:.2f} s by {result.solver}: {result.message}", flush=True)
    figure.savefig(args.output)
    print(f"Wrote {args.output}")
    return results


if __name__ == "__main__":
    main()
