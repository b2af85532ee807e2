"""Each example, on its simulated data, beats the plain estimate that it is drawn beside."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from hessdamp.operators import Convolution, Nufft, Radon

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("name", ["mri", "tomography", "well_log"])
def test_example(name, tmp_path):
    example = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    truth, measured = example["simulate"]()
    np.savez(tmp_path / "data.npz", **measured)
    plain, restored = example["main"]([str(tmp_path / "data.npz"), "--output", str(tmp_path / "figure.png")])
    assert np.linalg.norm(restored - truth) < 0.8 * np.linalg.norm(plain - truth)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_every_sum_converges_with_a_gap(tmp_path):
    results = runpy.run_path(str(EXAMPLES / "sums.py"))["main"](["--output", str(tmp_path / "figure.png")])
    assert len(results) == 10
    assert all(result.converged and result.gap <= 1e-4 * result.objective for result in results.values())


@pytest.mark.parametrize("instrument", ["microscope", "lensless", "transmission", "spiral"])
def test_every_instrument_converges_by_default(instrument, tmp_path):
    rng, x = np.random.default_rng(0), np.pad(np.ones((6, 6)), 5)
    psf, angles, traj = rng.random((3, 3)), np.arange(0.0, 180, 10), rng.uniform(-200, 200, (5, 60, 2))
    blurred = rng.normal(100 * Convolution(psf, x.shape, "zero")(x), 1)
    kspace = Nufft(traj.reshape(-1, 2) * 0.004 * np.pi, x.shape)(x).reshape(1, 5, 60)
    counts = rng.poisson(500 * np.exp(-0.05 * Radon(x.shape, angles)(x)))
    data = {
        "microscope": {"stack": np.stack([blurred] * 3), "psf": psf[None]},
        "lensless": {"capture": blurred + 34, "psf": psf + 34},
        "transmission": {
            "transmission": counts,
            "blank": 500,
            "theta_deg": angles,
            "r_cm": np.arange(-3, 3.1, 0.4),
        },
        "spiral": {"kspace": kspace, "traj": traj, "dcf": np.ones((5, 60))},
    }
    np.savez(tmp_path / "data.npz", **data[instrument])
    arguments = [
        instrument,
        str(tmp_path / "data.npz"),
        "--size",
        "16",
        "--output",
        str(tmp_path / "figure.png"),
    ]
    result = runpy.run_path(str(EXAMPLES / "instruments.py"))["main"](arguments)
    assert result.converged and result.gap <= 1e-3 * result.objective
