"""Ten jobs that need a penalty behind a linear map, a loss that is not smooth, or a constraint.

The folder holds trend_series.npz (`co2`, with NaN for gaps), ames.npz (`X`, `y`), video_room.npz (`frames`)
and chandra_counts.npz (`counts`, `psf`). The photograph is scikit-learn's flower.jpg (vultilion, CC BY 2.0).
"""

import argparse
from pathlib import Path

import numpy as np
import scipy
from matplotlib.figure import Figure
from sklearn.datasets import load_sample_image
from sklearn.neighbors import kneighbors_graph

import hessdamp as hd
from hessdamp.operators import Convolution, Difference


def trend(data, ax):
    y = data["co2"]
    seen = np.isfinite(y)
    result = hd.solve(None, np.nan_to_num(y), hd.L1(3e4) @ Difference(y.size, 3), sample_weight=seen)
    ax.plot(y, "0.7", result.x, "C0")
    return result


def monotone(data, ax):
    y = data["co2"][np.isfinite(data["co2"])][:400]
    result = hd.solve(None, y, hd.Box(0) @ Difference(y.size) + hd.L1(3) @ Difference(y.size, 2))
    ax.plot(y, "0.7", result.x, "C0")
    return result


def quantile(data, ax):
    X, y = data["X"], data["y"]
    result = hd.solve(X, y, hd.L1(0.005 * len(y)), loss=hd.Quantile(0.9), intercept=True)
    ceiling = X @ result.x + result.intercept
    ax.scatter(ceiling, y, 3, np.where(y > ceiling, "C3", "0.6"))
    return result


def graph(data, ax):
    X, y = data["X"], data["y"]
    places = np.linalg.svd(X, full_matrices=False)[0][:, :2]
    near = kneighbors_graph(places, 5)
    first, second = scipy.sparse.triu(near + near.T).nonzero()
    nodes = scipy.sparse.eye_array(len(y), format="csr")
    result = hd.solve(None, y, hd.L1(0.3) @ (nodes[first] - nodes[second]))
    ax.scatter(*places.T, 4, result.x)
    return result


def pursuit(data, ax):
    """The series from one sample in five, as few cosines as will fit it."""
    y = data["co2"][-600:]
    cosines = scipy.fft.idct(np.eye(y.size), axis=0, norm="ortho")
    kept = np.isfinite(y) & (np.random.default_rng(0).random(y.size) < 0.2)
    close = hd.Within(0.3 * np.sqrt(kept.sum()))
    result = hd.solve(cosines[kept], y[kept], hd.L1(1), loss=close, intercept=True)
    ax.plot(y, "0.7", cosines @ result.x + result.intercept, "C0")
    return result


def robust_pca(data, ax):
    frames = data["frames"] / 255
    Y = frames.reshape(len(frames), -1)
    result = hd.solve(None, Y, hd.Nuclear(np.sqrt(Y.shape[1])), loss="absolute")
    busiest = np.abs(Y - result.x).sum(axis=1).argmax()
    compare(ax, frames[busiest], result.x[busiest].reshape(frames.shape[1:]))
    return result


def impulse_noise(data, ax):
    image, chance = data["photograph"].mean(axis=2), np.random.default_rng(0).random
    y = np.where(chance(image.shape) < 0.2, chance(image.shape).round(), image)
    result = hd.solve(None, y, hd.TV(0.7), loss="absolute")
    compare(ax, y, result.x)
    return result


def slopes(data, ax):
    y = np.random.default_rng(0).normal(data["photograph"].mean(axis=2), 0.08)
    result = hd.solve(None, y, hd.TGV(0.07))
    compare(ax, y, result.x)
    return result


def colour(data, ax):
    y = np.random.default_rng(0).normal(data["photograph"], 0.1)
    result = hd.solve(None, y, hd.TV(0.13, coupled=2))
    compare(ax, y, result.x)
    return result


def photons(data, ax):
    y, psf = data["counts"][0], data["psf"][0]
    blur = Convolution(psf / psf.sum(), y.shape)
    result = hd.solve(blur, y, hd.TV(0.4) + hd.Box(0), loss=hd.Counts(0.01))
    compare(ax, np.log1p(y) / 3, np.log1p(result.x) / 3)
    return result


JOBS = (trend, monotone, quantile, graph, pursuit, robust_pca, impulse_noise, slopes, colour, photons)


def compare(ax, before, after):
    ax.imshow(np.hstack([before, after]).clip(0, 1), cmap="gray", vmin=0, vmax=1)
    ax.set_axis_off()


def simulate():
    rng, weeks = np.random.default_rng(0), np.arange(700)
    co2 = 315 + weeks / 40 + 3 * np.sin(weeks * np.pi / 26) + rng.normal(0, 0.3, weeks.size)
    X = rng.standard_normal((300, 20)) + rng.standard_normal((300, 1))
    frames = np.tile(np.linspace(100, 200, 32), (24, 24, 1))
    for time, frame in enumerate(frames):
        frame[8:16, time : time + 4] = 20
    psf, sky = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256, np.pad(np.full((6, 6), 9.0), 13) + 0.2
    return {
        "co2": np.where(weeks % 100 < 92, co2, np.nan),
        "X": X,
        "y": X[:, :3].sum(axis=1) + rng.standard_t(3, 300),
        "frames": frames,
        "counts": rng.poisson(scipy.ndimage.convolve(sky, psf))[None],
        "psf": psf[None],
        "photograph": load_sample_image("flower.jpg")[60:380:8, 160:480:8] / 255,
    }


def load(folder):
    data = {"photograph": load_sample_image("flower.jpg")[60:380, 160:480] / 255}
    for name in ("trend_series", "ames", "video_room", "chandra_counts"):
        data |= np.load(folder / f"{name}.npz")
    data["X"] = scipy.stats.zscore(data["X"][:, data["X"].std(axis=0) > 0])
    return data | {"y": scipy.stats.zscore(data["y"])}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="simulated data if left out")
    parser.add_argument("--output", default="sums.png")
    args = parser.parse_args(argv)
    data, results = load(args.folder) if args.folder else simulate(), {}

    figure = Figure(figsize=(11, 14), layout="constrained")
    for job, ax in zip(JOBS, figure.subplots(5, 2).flat, strict=True):
        name = job.__name__.replace("_", " ")
        result = results[name] = job(data, ax)
        ax.set_title(name)
        print(f"{name}, {result.time:.2f} s by {result.solver}: {result.message}")
    figure.savefig(args.output)
    print(f"Wrote {args.output}")
    return results


if __name__ == "__main__":
    main()
