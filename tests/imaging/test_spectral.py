"""Deblurring by exact spectral steps, against Clarabel and against the route that uneven bounds force."""

import numpy as np
import pytest
from oracle import assert_solved, known_optimum, optimum
from scipy import ndimage
from skimage.data import camera

import hessdamp as hd

BELL = np.outer([1, 4, 6, 4, 1], [1, 2, 1]) / 64
BLURS = {
    "reflect": ("reflect", BELL),
    "sharpening": ("reflect", np.outer([-1, 5, -1], [1.0])),
    "periodic": ("wrap", np.array([[1, 0.2, 0, 0.5], [0.3, 2, 1, 0]])),
    "negative": ("wrap", -100 * BELL),
}


@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("shape", [(7, 10), (2, 3), (6, 2, 5)], ids=str)
@pytest.mark.parametrize(("lam", "isotropic"), [(1e-3, True), (0.05, True), (0.05, False), (20.0, True)])
def test_against_clarabel(blur, shape, lam, isotropic):
    (mode, psf), channel = BLURS[blur], 1 if len(shape) == 3 else None
    boundary, axes = "periodic" if mode == "wrap" else mode, (0, len(shape) - 1)
    full = psf if channel is None else psf[:, None]
    A = np.column_stack(
        [ndimage.convolve(e.reshape(shape), full, mode=mode).ravel() for e in np.eye(np.prod(shape))]
    )
    y = 3 + np.random.default_rng(0).random(shape)
    best = optimum(A, y.ravel(), hd.TV(lam, isotropic, axes), shape=shape)
    for tol in (1e-4, 1e-6):
        result = hd.deblur(y, psf, lam, boundary, channel_axis=channel, isotropic=isotropic, tol=tol)
        assert_solved(result, best, tol)
        assert result.solver == "tv spectral"


@pytest.mark.parametrize(("scale", "dtype"), [(1e-9, float), (1e9, float), (255, np.float32)])
def test_a_photograph_at_any_scale(scale, dtype):
    y = ndimage.convolve(camera()[::8, ::8] / 255, BELL) + 0.01 * np.random.default_rng(0).standard_normal(
        (64, 64)
    )
    best = hd.deblur(y, BELL, 0.003, bounds=(np.full(y.shape, -9), 9), tol=1e-6).objective
    result = hd.deblur((scale * y).astype(dtype), BELL, 0.003 * scale)
    assert result.x.dtype == dtype and result.converged and result.n_products < 250
    assert -1e-5 < result.objective / scale**2 / best - 1 < 1e-4


@pytest.mark.parametrize("level", [0.0, 0.1])
def test_a_constant_image(level):
    result = hd.deblur(np.full((9, 8), level), 3 * BELL, 0.1)
    assert result.converged
    np.testing.assert_allclose(result.x, level / 3)


def test_a_tolerance_out_of_reach_ends_promptly():
    y = np.random.default_rng(0).random((12, 12), np.float32)
    with pytest.warns(hd.ConvergenceWarning):
        assert hd.deblur(y + 100, BELL, 0.5, tol=1e-14).status == "precision"


@pytest.mark.parametrize("bounds", [None, (3.4, 3.6), (3.7, None)], ids=str)
@pytest.mark.parametrize("mode", ["reflect", "wrap"])
@pytest.mark.parametrize("lam", [0.01, 1e6])
def test_a_volume_against_clarabel(lam, mode, bounds):
    shape, psf = (4, 5, 6), np.einsum("i,j,k", *[[0.25, 0.5, 0.25]] * 3)
    A = np.column_stack([ndimage.convolve(e.reshape(shape), psf, mode=mode).ravel() for e in np.eye(120)])
    y = 3 + np.random.default_rng(0).random(shape)
    result = hd.deblur(y, psf, lam, "periodic" if mode == "wrap" else mode, bounds=bounds, tol=1e-6)
    low, high = bounds or (-np.inf, None)
    problem = A, y.ravel(), hd.TV(lam), hd.Box(low, high or np.inf)
    if lam < 1:
        best = optimum(*problem, shape=shape)
    else:
        best = known_optimum(np.sum((y - np.clip(y.mean(), low, high)) ** 2) / 2, *problem, shape=shape)
        assert result.n_iter == 1
    assert_solved(result, best, 1e-6)
    assert result.solver == "tv spectral"


@pytest.mark.parametrize("bounds", [None, (0.2, 0.7)], ids=str)
@pytest.mark.parametrize("mode", ["reflect", "wrap"])
def test_the_gaps_of_a_photograph_are_true_at_every_step(mode, bounds):
    """It is too large for Newton's finish, so the sweeps and the dual search do all the work."""
    y = ndimage.convolve(camera()[100:356:8, 150:390:8] / 255, BELL, mode=mode)
    y += 0.01 * np.random.default_rng(0).standard_normal(y.shape)
    A = np.column_stack(
        [ndimage.convolve(e.reshape(y.shape), BELL, mode=mode).ravel() for e in np.eye(y.size)]
    )
    best = optimum(A, y.ravel(), hd.TV(0.003), hd.Box(*bounds or (-np.inf, np.inf)), shape=y.shape)
    lows, boundary = [], "periodic" if mode == "wrap" else mode
    result = hd.deblur(
        y,
        BELL,
        0.003,
        boundary,
        bounds=bounds,
        tol=1e-6,
        callback=lambda at: lows.append(at.objective - at.gap),
    )
    assert_solved(result, best, 1e-6)
    assert len(lows) > 3 and max(lows) <= best * (1 + 1e-8)


@pytest.mark.parametrize(("lam", "isotropic"), [(1e-6, True), (0.003, False), (1.0, True)])
def test_weights_far_from_the_usual_converge(lam, isotropic):
    psf = np.ones((7, 7)) / 49
    y = ndimage.convolve(camera()[::4, ::4] / 255, psf) + 0.01 * np.random.default_rng(0).standard_normal(
        (128, 128)
    )
    result = hd.deblur(y, psf, lam, isotropic=isotropic)
    assert result.converged and result.n_products < 400


def test_bounds_that_hold_nearly_everywhere():
    """The weight alone would call for a ρ that is far too low."""
    psf, x = np.ones((5, 5, 5)) / 125, np.random.default_rng(0).random((12, 11, 13)) < 0.02
    y = ndimage.convolve(x * 1.0, psf, mode="wrap") + 0.1 * np.random.default_rng(1).standard_normal(x.shape)
    result = hd.deblur(y, psf, 1e-4, "periodic", bounds=(0.2, 0.8))
    assert result.converged and result.n_products < 250
