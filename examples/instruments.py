"""Reconstructions from four instruments, each by the default settings.

The .npz file holds, for
  microscope:    `stack` and `psf`, both (z, y, x);
  lensless:      `capture` and `psf`, with a dark level of 34;
  transmission:  the counts `transmission` and `blank`, (angles, bins), with `theta_deg` and `r_cm`;
  spiral:        `kspace` (coils, spirals, samples), `traj` in cycles a metre, and the density weights `dcf`.
"""

import argparse
import time

import numpy as np
from matplotlib.figure import Figure

import hessdamp as hd
from hessdamp.operators import Nufft, Radon


def microscope(data, size):
    stack, psf = data["stack"].astype(np.float32), data["psf"]
    stack -= stack.min()
    result = hd.deblur(stack, psf / psf.sum(), bounds=(0, None))
    middle = stack.shape[1] // 2
    return result, {"Widefield, side view": stack[:, middle], "Deconvolved": result.x[:, middle]}


def lensless(data, size):
    capture, psf = (np.maximum(data[name] - 34.0, 0) for name in ("capture", "psf"))
    result = hd.deblur(capture, psf / psf.sum(), boundary="zero", bounds=(0, None))
    return result, {"What the sensor sees": capture, "The scene": result.x}


def transmission(data, size):
    """The mean count is blank · exp(−line integral), which is the Poisson loss with an offset."""
    counts, blank, bins, pixel = data["transmission"], data["blank"], data["r_cm"], 0.421875
    width = bins[1] - bins[0]
    A = Radon([size or 128] * 2, data["theta_deg"], len(bins), center=-bins[0] / width, spacing=width / pixel)
    result = hd.solve(-pixel * A, counts, hd.TV(30) + hd.Box(0), loss="poisson", offset=np.log(blank))
    return result, {"Counts": counts, "Attenuation": result.x}


def spiral(data, size):
    shape, density = [size or 192] * 2, data["dcf"].ravel()
    points, kspace = data["traj"].reshape(-1, 2) * 0.002 * 2 * np.pi, data["kspace"].reshape(-1, density.size)
    centre, plain = density * np.exp(-((points / 0.6) ** 2).sum(axis=1)), Nufft(points, shape)
    coils = np.array([plain.adjoint(centre * samples) for samples in kspace])
    A = Nufft(points, shape, coils / np.linalg.norm(coils, axis=0))
    result = hd.solve(A, kspace, hd.TV(0.005 * float(abs(A.adjoint(kspace)).max())))
    return result, {"Gridded": abs(A.adjoint(density * kspace)), "TV": abs(result.x)}


INSTRUMENTS = {job.__name__: job for job in (microscope, lensless, transmission, spiral)}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("instrument", choices=INSTRUMENTS)
    parser.add_argument("file")
    parser.add_argument("--size", type=int, help="side of the image, for transmission and spiral")
    parser.add_argument("--output", default="reconstruction.png")
    args = parser.parse_args(argv)
    start = time.perf_counter()
    result, images = INSTRUMENTS[args.instrument](np.load(args.file), args.size)
    seconds, share = time.perf_counter() - start, result.gap / result.objective
    print(f"{result.message} That took {seconds:.1f} s, and the gap is {share:.1e} of the objective.")

    figure = Figure(figsize=(7, 3.6), layout="compressed")
    for ax, (title, image) in zip(figure.subplots(1, 2), images.items(), strict=True):
        ax.imshow(image, cmap="gray", vmax=np.quantile(image, 0.998))
        ax.set(title=title, xticks=[], yticks=[])
    figure.savefig(args.output, bbox_inches="tight")
    print(f"Wrote {args.output}")
    return result


if __name__ == "__main__":
    main()
