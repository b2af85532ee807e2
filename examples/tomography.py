"""Tomography from few angles, by total variation with x ≥ 0.

The .npz file holds `sinogram` (angles, detectors), or a stack whose first slice is used, and `theta_deg`.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import hessdamp as hd
from hessdamp.operators import Radon


def simulate(n=64):
    v, u = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]
    truth = 0.02 * (np.hypot(u / 0.8, v / 0.6) < 1) - 0.01 * (np.maximum(abs(u - 0.2), abs(v)) < 0.2)
    angles = np.arange(180.0)
    sinogram = Radon(truth.shape, angles, center=n / 2 - 3)(truth)
    return truth, {"sinogram": np.random.default_rng(0).normal(sinogram, 0.01), "theta_deg": angles}


def rotation_axis(sinogram, angles):
    """The centre of mass of the projections swings about the axis as a sinusoid."""
    centres = sinogram @ np.arange(sinogram.shape[1]) / sinogram.sum(axis=1)
    radians = np.deg2rad(angles)
    waves = np.column_stack([np.ones_like(radians), np.cos(radians), np.sin(radians)])
    return np.linalg.lstsq(waves, centres, rcond=None)[0][0]


def filtered_back_projection(A, sinogram):
    angles, n = sinogram.shape
    filtered = np.fft.irfft(np.fft.rfft(sinogram, 4 * n) * np.fft.rfftfreq(4 * n))[:, :n]
    return A.adjoint(filtered) * np.pi / angles


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="simulated data if left out")
    parser.add_argument("--every", type=int, default=6, help="use one angle in so many")
    parser.add_argument("--size", type=int, help="side of the image; by default the number of detectors")
    parser.add_argument("--lam", type=float, default=0.1)
    parser.add_argument("--output", default="tomography.png")
    args = parser.parse_args(argv)
    data = np.load(args.file) if args.file else simulate()[1]
    sinogram, angles = data["sinogram"], data["theta_deg"]
    sinogram = sinogram[0] if sinogram.ndim == 3 else sinogram
    center, detectors = rotation_axis(sinogram, angles), sinogram.shape[1]
    sinogram, angles = sinogram[:: args.every], angles[:: args.every]

    A = Radon([args.size or detectors] * 2, angles, detectors, center=center)
    result = hd.solve(A, sinogram, hd.TV(args.lam) + hd.Box(0))
    print(f"Rotation axis at detector {center:.1f}. {result.message}")

    images = filtered_back_projection(A, sinogram), result.x
    figure = Figure(figsize=(8, 4.3), layout="constrained")
    titles = f"Filtered back-projection, {len(angles)} angles", "TV, x ≥ 0"
    for ax, image, title in zip(figure.subplots(1, 2), images, titles, strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=result.x.max())
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(args.output)
    print(f"Wrote {args.output}")
    return images


if __name__ == "__main__":
    main()
