"""Fill the gaps in daily air-quality readings, and score the result on readings that were hidden.

    python examples/air_quality.py [readings.npz] [--output air_quality.png]

The file holds a stations-by-days matrix as `row`, `col`, `value` and `shape`. Without one, it is simulated.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

import hessdamp as hd

SHOWN_DAYS = 120


def load(path):
    with np.load(path) as data:
        readings = np.full(data["shape"], np.nan)
        readings[data["row"], data["col"]] = data["value"]
    return readings


def simulate(rng, stations=30, days=365):
    """Stations that share three weather patterns, each with one long outage."""
    weather = np.exp(
        0.12 * np.apply_along_axis(np.convolve, 1, rng.normal(size=(3, days)), np.ones(9), "same")
    )
    readings = rng.uniform(1, 12, (stations, 3)) @ weather + rng.normal(0, 1.5, (stations, days))
    since_outage = np.arange(days) - rng.integers(0, days, (stations, 1))
    return np.where((since_outage >= 0) & (since_outage < days // 3), np.nan, readings)


def draw(readings, filled, station, days):
    figure = Figure(figsize=(9, 7), layout="constrained")
    *maps, series = figure.subplots(3)
    top = np.nanquantile(readings, 0.99)
    for ax, values, title in zip(maps, (readings, filled), ("Readings", "Completed"), strict=True):
        image = ax.imshow(values, aspect="auto", vmin=0, vmax=top, interpolation="nearest")
        ax.set(title=title, ylabel="station")
    figure.colorbar(image, ax=maps, label="concentration")
    series.plot(days, readings[station, days], ".", color="black", label="hidden readings")
    series.plot(days, filled[station, days], label="filled in")
    series.set(title=f"Station {station}, hidden for {len(days)} days", xlabel="day", ylabel="concentration")
    series.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", nargs="?")
    parser.add_argument("--output", default="air_quality.png")
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    readings = load(arguments.path) if arguments.path else simulate(rng)
    known = ~np.isnan(readings)

    # Hide a tenth of the readings at random, and a stretch of the fullest station's, as in an outage.
    station, days = known.sum(axis=1).argmax(), np.arange(readings.shape[1])[-SHOWN_DAYS:]
    hidden = rng.random(readings.shape) < 0.1
    hidden[station, days] = True
    given = np.where(hidden, np.nan, readings)

    # The penalty pulls toward zero, so complete the departures from each station's mean.
    means = np.nanmean(given, axis=1, keepdims=True)
    result = hd.complete(given - means)
    filled = result.x + means

    print(f"{known.mean():.1%} of {readings.shape[0]} stations x {readings.shape[1]} days are observed")
    print(f"lam {result.lam:.3g}, rank {result.factors.rank}. {result.message}")
    for name, guess in {"station means": means, "completion": filled}.items():
        error = np.sqrt(np.mean((guess - readings)[hidden & known] ** 2))
        print(f"root mean squared error on hidden readings, {name}: {error:.2f}")
    draw(readings, filled, station, days).savefig(arguments.output, dpi=100)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
