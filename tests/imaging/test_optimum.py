"""The shortcuts and the imaging penalties against Clarabel and scikit-image."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracle import Optimum, assert_solved, differences, optimum
from scipy import ndimage
from skimage import data, restoration

import hessdamp as hd

LAYOUTS = {
    "signal": ((40,), None),
    "signals": ((2, 20), 0),
    "image": ((11, 14), None),
    "colour": ((8, 7, 3), -1),
    "volume": ((5, 6, 4), None),
    "4-D": ((3, 4, 3, 3), None),
}
layouts = pytest.mark.parametrize("layout", LAYOUTS)
bounded = pytest.mark.parametrize("bounds", [None, (0.2, 0.7)], ids=["free", "bounded"])


def noisy_steps(shape):
    rng = np.random.default_rng(0)
    return (np.indices(shape).sum(axis=0) > sum(shape) / 2.5) + 0.2 * rng.standard_normal(shape)


def posed(layout, lam, bounds):
    shape, channel_axis = LAYOUTS[layout]
    axes = [axis for axis in range(len(shape)) if channel_axis is None or axis != channel_axis % len(shape)]
    parts = [hd.TV(lam, axes=axes), *([hd.Box(*bounds)] if bounds else [])]
    return noisy_steps(shape), parts, {"channel_axis": channel_axis, "bounds": bounds, "tol": 1e-6}


def matrix_of(function, shape):
    return np.column_stack([function(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))])


def check(result, A, y, parts, tol=1e-6):
    assert_solved(result, optimum(A, y.ravel(), *parts, shape=result.x.shape), tol)
    value = np.sum(np.abs(A @ result.x.ravel() - y.ravel()) ** 2) / 2 + sum(parts)(result.x)
    assert result.objective == pytest.approx(value, rel=1e-5 if result.x.itemsize == 4 else 1e-10)


@layouts
@bounded
def test_denoise(layout, bounds):
    y, parts, options = posed(layout, 0.15, bounds)
    result = hd.denoise(y, 0.15, **options)
    check(result, sp.eye(y.size), y, parts)
    assert result.gap is not None


@layouts
@bounded
def test_inpaint(layout, bounds):
    y, parts, options = posed(layout, 0.1, bounds)
    known = np.random.default_rng(1).random(y.shape) < 0.6
    result = hd.inpaint(np.where(known, y, np.nan), known, 0.1, **options)
    check(result, sp.diags(known.ravel() * 1.0), y * known, parts)
    assert result.gap is not None


@layouts
@pytest.mark.parametrize(
    ("boundary", "mode", "bounds"),
    [("reflect", "reflect", None), ("periodic", "wrap", (0, 0.9)), ("zero", "constant", None)],
)
def test_deblur(layout, boundary, mode, bounds):
    y, parts, options = posed(layout, 0.05, bounds)
    psf = np.random.default_rng(2).random([3, 2, 2, 1][: len(parts[0].axes)])
    full = psf if options["channel_axis"] is None else np.expand_dims(psf, options["channel_axis"])
    A = matrix_of(lambda x: ndimage.convolve(x, full, mode=mode), y.shape)
    check(hd.deblur(y, psf, 0.05, boundary, **options), A, y, parts)


@pytest.mark.parametrize("variant", ["anisotropic", "float32", "complex", "uneven bounds"])
def test_variants(variant):
    y, isotropic, bounds, tol = noisy_steps((9, 9)), variant != "anisotropic", None, 1e-4
    y = {"float32": y.astype(np.float32), "complex": y + 1j * y.T[::-1]}.get(variant, y)
    parts = [hd.TV(0.1, isotropic)]
    if variant == "uneven bounds":
        bounds = (None, np.linspace(0.3, 1, y.size).reshape(y.shape))
        parts.append(hd.Box(*bounds))
    options, psf, known = (
        {"isotropic": isotropic, "bounds": bounds},
        np.ones((3, 3)) / 9,
        ~np.eye(9, dtype=bool),
    )
    for result, A, measured in [
        (hd.denoise(y, 0.1, **options), np.eye(81), y),
        (hd.deblur(y, psf, 0.1, **options), matrix_of(lambda x: ndimage.convolve(x, psf), y.shape), y),
        (hd.inpaint(y, known, 0.1, **options), np.diag(known.ravel() * 1.0), y * known),
    ]:
        assert result.x.dtype == y.dtype
        check(result, A, measured, parts, tol)


@pytest.mark.parametrize("steps", [1, 2, 4])
def test_the_inpainting_gap_is_true_long_before_convergence(steps):
    y = 1000 + noisy_steps((14, 14))
    known = np.random.default_rng(3).random(y.shape) < 0.2
    result = hd.inpaint(y, known, 0.3, tol=0, max_iter=steps, x0=np.zeros(y.shape))
    best = optimum(sp.diags(known.ravel() * 1.0), ((y - 1000) * known).ravel(), hd.TV(0.3), shape=y.shape)
    assert 0 < result.objective - best <= result.gap


@pytest.mark.parametrize("with_tv", [False, True])
@pytest.mark.parametrize("blurred", [False, True])
def test_wavelet_sparsity(with_tv, blurred):
    import cvxpy as cp
    import pywt

    y, psf = noisy_steps((8, 8)), np.outer([1, 4, 1], [1, 4, 1]) / 36

    def details(x):
        return np.ravel(pywt.dwt2(x, "db2", "periodization")[1])

    A = matrix_of(lambda x: ndimage.convolve(x, psf), y.shape) if blurred else np.eye(64)
    x = cp.Variable(64)
    total = cp.sum_squares(A @ x - y.ravel()) / 2 + 0.05 * cp.norm1(matrix_of(details, y.shape) @ x)
    total += (
        0.03 * with_tv * cp.sum(cp.norm(cp.vstack([differences(y.shape, a) @ x for a in (0, 1)]), axis=0))
    )
    best = cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)

    def evaluate(point, _):
        x.value = point.ravel()
        return total.value, 0.0

    penalty = hd.WaveletL1(0.05, "db2", level=1) + hd.TV(0.03 * with_tv)
    operator = hd.operators.Convolution(psf, y.shape) if blurred else None
    assert_solved(hd.solve(operator, y, penalty, tol=1e-6), Optimum(best, evaluate))


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_lam_is_the_weight_of_scikit_image(channel_axis):
    y = data.astronaut()[100:124, 200:224] / 255
    y = y if channel_axis else y[..., 0]
    theirs = restoration.denoise_tv_chambolle(y, 0.05, eps=0, max_num_iter=2000, channel_axis=channel_axis)
    np.testing.assert_allclose(hd.denoise(y, 0.05, channel_axis=channel_axis, tol=1e-7).x, theirs, atol=1e-3)


@pytest.mark.parametrize(
    ("lam", "tol"), [(1, 1e-4), (3, 1e-4), (10, 1e-4), (0.1, 1e-7), (3, 1e-7), (1e3, 1e-7)]
)
def test_strong_smoothing_and_tight_tolerances(lam, tol):
    y = data.camera()[::12, ::12] / 255
    assert_solved(hd.denoise(y, lam, tol=tol), optimum(None, y, hd.TV(lam), shape=y.shape), tol)


@pytest.mark.parametrize("lam", [1, 3, 10])
def test_strong_smoothing_of_a_photograph_converges(lam):
    y = data.camera()[::4, ::4] / 255
    assert hd.denoise(y, lam).converged
    assert hd.deblur(y, np.ones((3, 3)) / 9, lam).converged
    assert hd.inpaint(y, np.random.default_rng(0).random(y.shape) < 0.7, lam).converged


def test_a_real_image_from_few_fourier_samples():
    x = noisy_steps((8, 8))
    mask = np.random.default_rng(0).random(x.shape) < 0.5
    A = matrix_of(lambda x: mask * np.fft.fft2(x, norm="ortho"), x.shape)
    y = A @ x.ravel()
    result = hd.solve(hd.operators.Fourier(mask), y.reshape(x.shape), hd.TV(0.05), real=True)
    assert_solved(result, optimum(A, y, hd.TV(0.05), shape=x.shape, real=True), 1e-4)


@pytest.mark.parametrize("tol", [1e-2, 1e-3])
def test_a_hole_that_fills_slowly_is_not_taken_for_convergence(tol):
    y, known = data.camera()[::20, ::20] / 255, np.ones((26, 26), bool)
    known[6:15, 6:15] = False
    best = optimum(sp.diags(known.ravel() * 1.0), (y * known).ravel(), hd.TV(1e-4), shape=y.shape)
    assert_solved(hd.solve(hd.operators.Mask(known), y * known, hd.TV(1e-4), tol=tol), best, tol)
