"""A constant has no wavelet details, so it is its own restoration."""

import math

import numpy as np
import pytest
import pywt

import hessdamp as hd
from hessdamp.operators import Convolution, Mask, Wavelet

NAMES = [name for family in ("haar", "db", "sym", "coif") for name in pywt.wavelist(family)]
# PyWavelets tabulates these with a high-pass whose mean is from 5e-15 to 3e-12.
INEXACT = [f"sym{order}" for order in (3, 4, 5, 6, 7, 8, 10, 18, 20)]
SHAPES = (256,), (301,), (32, 41)


def assert_constant(result, value):
    assert result.converged, result.message
    np.testing.assert_allclose(result.x, value, rtol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_the_filters_are_pywavelets_own_and_exact_to_rounding(name):
    size, eps = 256, np.finfo(float).eps
    W = Wavelet(size, name, level=1)
    matrix = np.column_stack([W(unit) for unit in np.eye(size)])
    assert abs(math.fsum(matrix[-1])) <= 2 * eps
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(size), rtol=0, atol=8 * eps)
    tabulated = np.vstack(pywt.dwt(np.eye(size), name, "periodization", axis=0))
    np.testing.assert_allclose(matrix, tabulated, rtol=0, atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", NAMES)
def test_denoising(name, dtype):
    for shape in SHAPES:
        assert_constant(hd.solve(None, np.full(shape, 3.7, dtype), hd.WaveletL1(0.5, name)), 3.7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", INEXACT)
def test_behind_a_blur_or_a_mask(name, shape):
    kernel, penalty = np.full((3,) * len(shape), 3.0 ** -len(shape)), hd.WaveletL1(0.5, name)
    for dtype in (np.float64, np.float32):
        assert_constant(hd.solve(Convolution(kernel, shape), np.full(shape, 3.7, dtype), penalty), 3.7)
    known = np.random.default_rng(0).random(shape) < 0.7
    result = hd.solve(Mask(known), 3.7 * known, penalty)
    assert result.converged, result.message
    np.testing.assert_allclose(result.x[known], 3.7)
