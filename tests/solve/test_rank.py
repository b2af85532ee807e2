"""Singular values near the rounding of the factorisation."""

import numpy as np
import pytest

import hessdamp as hd
from hessdamp._linalg.rank import significant_svd


@pytest.fixture
def noisy_lapack(monkeypatch):
    """Some builds give about 20 roundings for a singular value that is zero."""
    svd = np.linalg.svd

    def noisy(matrix, **options):
        left, values, right = svd(matrix, **options)
        return left, np.maximum(values, 5e-15 * values[0]), right

    monkeypatch.setattr(np.linalg, "svd", noisy)


@pytest.mark.parametrize("phase", [1, 1j])
def test_a_small_value_stays_and_a_false_one_goes(noisy_lapack, phase):
    matrix = phase * np.diag([0.0, 1.0, 4e-15, 0.5])[::-1]
    left, values, right = significant_svd(matrix, 1e-15)
    assert len(values) == 3
    np.testing.assert_allclose(left * values @ right, matrix, atol=2e-15)


def test_repeated_columns_converge_to_the_least_norm(noisy_lapack):
    rng = np.random.default_rng(0)
    A, y = np.tile(rng.standard_normal((20, 3)), 2), rng.standard_normal(20)
    result = hd.solve(A, y)
    assert result.converged
    np.testing.assert_allclose(result.x, np.tile(np.linalg.lstsq(A[:, :3], y, rcond=None)[0], 2) / 2)
