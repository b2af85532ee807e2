"""Find the layers in a well log: total variation with the Huber loss, which gives little weight to spikes.

The .npz file holds the signal `y`.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import hessdamp as hd


def simulate():
    rng = np.random.default_rng(0)
    truth = np.repeat(rng.normal(120, 10, 8), rng.integers(100, 250, 8))
    spikes = np.convolve(rng.random(truth.size) < 0.005, np.ones(4), "same")
    return truth, {"y": rng.normal(truth, 2) - 40 * spikes}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="simulated data if left out")
    parser.add_argument("--weight", type=float, default=15, help="lam over the noise level")
    parser.add_argument("--output", default="well_log.png")
    args = parser.parse_args(argv)
    y = (np.load(args.file) if args.file else simulate()[1])["y"]

    noise = np.median(abs(np.diff(y))) / (0.6745 * np.sqrt(2))
    plain = hd.denoise(y, args.weight * noise)
    robust = hd.solve(None, y, hd.TV(plain.lam), loss=hd.Huber(1.5 * noise), x0=plain.x)
    print(robust.message)

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    ax = figure.subplots()
    ax.plot(y, ".", color="0.75", markersize=2, label="measured")
    ax.plot(plain.x, color="C1", linewidth=1, label="TV")
    ax.plot(robust.x, color="C0", label="TV with the Huber loss")
    ax.set(xlabel="sample", ylabel="response")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(args.output)
    print(f"Wrote {args.output}")
    return plain.x, robust.x


if __name__ == "__main__":
    main()
