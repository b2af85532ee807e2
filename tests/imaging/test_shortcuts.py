"""What a user of denoise, deblur and inpaint meets: closed forms, the chosen weight, errors and memory."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

import hessdamp as hd

CAMERA = data.camera()[::8, ::8] / 255
JOBS = ["denoise", "deblur", "inpaint"]


def call(job, y, *args, taps=3, **options):
    if job == "deblur":
        return hd.deblur(y, np.ones((taps,) * y.ndim) / taps**y.ndim, *args, **options)
    if job == "inpaint":
        return hd.inpaint(y, np.arange(y.size, dtype=np.int32).reshape(y.shape) % 7 > 1, *args, **options)
    return hd.denoise(y, *args, **options)


def noisy(x, sigma):
    return x + sigma * np.random.default_rng(0).standard_normal(x.shape)


@pytest.mark.parametrize(("lam", "x"), [(0.5, [0.25, 0.25, 0.75, 0.75]), (2, [0.5] * 4), (0, [0, 0, 1, 1])])
def test_lam_means_the_same_by_every_route(lam, x):
    signal = [0, 0, 1, 1]
    for result in (
        hd.denoise(signal, lam),
        hd.deblur(signal, [1], lam),
        hd.inpaint(signal, [True] * 4, lam),
        hd.denoise([signal] * 3, lam, tol=1e-10),
        hd.deblur([signal] * 3, [[1]], lam, tol=1e-10),
        hd.inpaint([signal] * 3, np.ones((3, 4)), lam, tol=1e-10),
    ):
        np.testing.assert_allclose(result.x, np.broadcast_to(x, result.x.shape), atol=1e-4)
        assert result.lam == lam


def test_integers_keep_their_units():
    result = hd.denoise(np.array([0, 0, 255, 255], np.uint8), 51)
    np.testing.assert_allclose(result.x, [25.5, 25.5, 229.5, 229.5])


def test_nan_is_named_or_filled():
    y = np.array([0, np.nan, 0, 1, 1])
    with pytest.raises(ValueError, match=r"y\[1\] is NaN"):
        hd.denoise(y, 0.5)
    for given_y in (y, np.ma.masked_invalid(y)):
        np.testing.assert_allclose(hd.inpaint(given_y, ~np.isnan(y), 0.5).x, [0.25, 0.25, 0.25, 0.75, 0.75])


def test_one_mask_serves_all_channels():
    y, known = np.dstack([CAMERA, CAMERA.T]), np.random.default_rng(0).random(CAMERA.shape) < 0.5
    both = hd.inpaint(y, known, 0.05, channel_axis=-1)
    apart = sum(hd.inpaint(y[..., c], known, 0.05).objective for c in range(2))
    assert both.objective == pytest.approx(apart, rel=1e-4)


@pytest.mark.parametrize("job", JOBS)
def test_the_chosen_weight_is_nearly_the_best_and_follows_the_units(job):
    y = noisy(ndimage.uniform_filter(CAMERA, 3), 0.02) if job == "deblur" else noisy(CAMERA, 0.1)
    chosen = call(job, y)
    errors = [np.std(call(job, y, chosen.lam * factor).x - CAMERA) for factor in (1 / 8, 1 / 2, 1, 2, 8)]
    assert errors[2] < 1.06 * min(errors) < max(errors)
    assert call(job, 255 * y).lam == pytest.approx(255 * chosen.lam, rel=0.05)
    assert call(job, y, noise=0.2).lam > 1.5 * chosen.lam


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("shape", [(9,), (6, 7), (1, 9)])
@pytest.mark.parametrize("lam", [None, 0.1])
@pytest.mark.parametrize("level", [0.0, 0.3])
def test_constant_data_stays(job, shape, lam, level):
    result = call(job, np.full(shape, level), lam)
    assert result.converged
    np.testing.assert_allclose(result.x, level, atol=1e-9)


@given(st.sampled_from(JOBS), st.integers(-9, 9), st.sampled_from([0, 100]))
def test_units_and_offsets_do_not_matter_and_input_is_untouched(job, power, offset):
    y, scale = CAMERA[20:32, 20:36], 10.0**power
    moved = np.asfortranarray((y + offset) * scale)
    moved.flags.writeable = False
    result = call(job, moved, 0.05 * scale)
    assert result.objective / scale**2 == pytest.approx(call(job, y, 0.05).objective, rel=3e-4)


@pytest.mark.parametrize("job", JOBS)
def test_a_capped_run_says_so(job):
    with pytest.warns(hd.ConvergenceWarning) as caught:
        result = call(job, CAMERA, 0.3, max_iter=1)
    assert (result.converged, len(caught), caught[0].filename) == (False, 1, __file__)


@pytest.mark.parametrize("job", JOBS)
def test_a_tolerance_beyond_float32_ends_and_says_so(job):
    with pytest.warns(hd.ConvergenceWarning, match="out of reach"):
        call(job, CAMERA[:24, :24].astype(np.float32), 0.02, tol=1e-13)


def test_deblurring_takes_few_products():
    line = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
    psf = np.outer(line, line) / line.sum() ** 2
    assert hd.deblur(noisy(ndimage.convolve(CAMERA, psf), 0.01), psf, 2e-3).n_products < 250


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: hd.denoise(CAMERA, -1), "lam must be non-negative"),
        (lambda: hd.denoise(CAMERA, 0.1, noise=0.1), "lam or noise"),
        (lambda: hd.denoise(CAMERA, noise=-1), "noise must be"),
        (lambda: hd.denoise(CAMERA, channel_axis=2), "channel_axis 2"),
        (lambda: hd.denoise(CAMERA, bounds=(1, 0)), "bounds: lower exceeds"),
        (lambda: hd.denoise(CAMERA, bounds=1), "bounds must be a pair"),
        (lambda: hd.denoise(CAMERA, loss=hd.Within(1)), "lam must be given"),
        (lambda: hd.denoise(3.0), "at least one dimension"),
        (lambda: hd.deblur(np.ones((4, 4, 3)), np.ones((2, 2))), "give channel_axis"),
        (lambda: hd.deblur(CAMERA, np.zeros((2, 2))), "psf is zero"),
        (lambda: hd.deblur(CAMERA, [[1]], 0.1, "mirror"), "boundary must be"),
        (lambda: hd.deblur(CAMERA, [[1]], 0.1, x0=np.ones(3)), "x0 has shape"),
        (lambda: hd.inpaint(CAMERA, [True]), "known has shape"),
        (lambda: hd.inpaint(CAMERA, CAMERA > 2), "False everywhere"),
        (lambda: hd.inpaint([1, np.nan], [1, 1]), r"y\[1\] is NaN"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt()


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("shape", [(384, 384), (56, 56, 56)], ids=["image", "volume"])
def test_memory_stays_within_the_stated_multiple_of_the_data(job, dtype, shape):
    y = noisy(np.indices(shape).sum(axis=0) // 40 % 2, 0.1).astype(dtype)
    multiple = 13 if job == "deblur" and y.ndim == 3 else 12
    call(job, y, 0.1, tol=1e-3)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        assert call(job, y, 0.1, tol=1e-3).converged
        assert tracemalloc.get_traced_memory()[1] <= multiple * y.nbytes
    finally:
        tracemalloc.stop()
