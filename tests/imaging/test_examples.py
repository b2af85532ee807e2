"""Each example, on its simulated data, beats the plain estimate that it is drawn beside."""

import runpy
from pathlib import Path

import numpy as np
import pytest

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
