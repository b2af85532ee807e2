"""Compressed-sensing MRI with several coils, by total variation and wavelet sparsity.

The .npz file holds `kspace` (coils, rows, columns), centred and zero where not sampled, and `mask`.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import hessdamp as hd
from hessdamp.operators import Fourier


def simulate(n=64):
    rng = np.random.default_rng(0)
    v, u = np.mgrid[-1 : 1 : n * 1j, -1 : 1 : n * 1j]
    truth = 0.5 * (np.hypot(u / 0.7, v / 0.9) < 1) + 0.5 * (np.hypot(u - 0.2, v + 0.3) < 0.25)
    coils = np.array(
        [np.exp(-((u - a) ** 2 + (v - b) ** 2) / 3 + 1j * a * v) for a in (-1, 1) for b in (-1, 1)]
    )
    mask = (rng.random((n, n)) < 0.25) | (np.maximum(abs(u), abs(v)) < 0.2)
    A = Fourier(mask, coils / np.linalg.norm(coils, axis=0), centered=True)
    return truth, {"kspace": A(truth) + 0.01 * mask * rng.standard_normal(A.output_shape), "mask": mask}


def coil_maps(kspace, mask):
    """Blurred coil images from the fully sampled centre, divided by their root sum of squares."""
    distances = np.ix_(*[abs(np.arange(n) - n // 2) for n in mask.shape])
    reach = np.maximum(*distances)[~mask].min(initial=min(mask.shape) // 2)
    rows, columns = (np.cos(np.pi / 2 * np.minimum(distance / reach, 1)) ** 2 for distance in distances)
    blurred = Fourier(np.ones(kspace.shape), centered=True, axes=(1, 2)).adjoint(kspace * rows * columns)
    return blurred / np.linalg.norm(blurred, axis=0)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="simulated data if left out")
    parser.add_argument(
        "--weight", type=float, default=0.004, help="lam over the brightest zero-filled pixel"
    )
    parser.add_argument("--output", default="mri.png")
    args = parser.parse_args(argv)
    data = np.load(args.file) if args.file else simulate()[1]
    kspace, mask = data["kspace"], data["mask"]

    A = Fourier(mask, coil_maps(kspace, mask), centered=True)
    zero_filled = A.adjoint(kspace)
    lam = args.weight * float(abs(zero_filled).max())
    result = hd.solve(A, kspace, hd.TV(lam) + hd.WaveletL1(lam / 2), x0=zero_filled)
    print(result.message)

    images = abs(zero_filled), abs(result.x)
    figure = Figure(figsize=(7, 4.9), layout="constrained")
    titles = f"Zero-filled, {mask.mean():.0%} of k-space", "TV + wavelets"
    for ax, image, title in zip(figure.subplots(1, 2), images, titles, strict=True):
        ax.imshow(image, cmap="gray", vmin=0, vmax=np.quantile(images[1], 0.998), origin="lower")
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(args.output)
    print(f"Wrote {args.output}")
    return images


if __name__ == "__main__":
    main()
