"""A weight that is chosen for the noise recovers x nearly as well as the best one."""

import numpy as np
import pytest
import skimage

import hessdamp as hd
from hessdamp.operators import Convolution, Fourier, Mask, Radon, as_operator

RNG = np.random.default_rng(0)
IMAGE = skimage.transform.resize(skimage.data.coins() / 255, (48, 48))
LINES = (RNG.random(48) < 0.4) | (abs(np.arange(48) - 24) < 4)
CASES = {
    "blur": (Convolution(np.ones((3, 3)) / 9, IMAGE.shape), IMAGE, hd.TV, 0.03),
    "mri": (Fourier(np.repeat(LINES[:, None], 48, 1), centered=True), IMAGE, hd.TV, 0.04),
    "tomography": (Radon(IMAGE.shape, np.arange(0, 180, 8)), IMAGE, hd.TV, 0.4),
    "lasso": (as_operator(RNG.standard_normal((150, 300))), 1.0 * (np.arange(300) < 10), hd.L1, 1.0),
    "completion": (
        Mask(RNG.random((40, 40)) < 0.6),
        RNG.random((40, 2)) @ RNG.random((2, 40)),
        hd.Nuclear,
        0.1,
    ),
}


def measured(A, x, level):
    image, rng = A(x), np.random.default_rng(1)
    noise = rng.standard_normal((*image.shape, 2)) @ (
        [0.5**0.5, 0.5**0.5 * 1j] if np.iscomplexobj(image) else [1, 0]
    )
    return image + level * noise * (A(rng.random(x.shape)) != 0)


@pytest.mark.parametrize(("A", "x", "penalty", "level"), CASES.values(), ids=CASES)
def test_the_error_is_within_a_fifth_of_the_least(A, x, penalty, level):
    y = measured(A, x, level)
    known, estimated = (hd.solve(A, y, penalty(1), noise=noise) for noise in (level, "estimate"))
    errors = [np.linalg.norm(hd.solve(A, y, penalty(known.lam * 2.0**k)).x - x) for k in range(-2, 3)]
    assert min(errors) < min(errors[0], errors[-1])  # So the grid holds the best weight.
    for result in (known, estimated):
        assert result.converged and np.linalg.norm(result.x - x) <= 1.2 * min(errors)
        assert result.objective == pytest.approx(hd.solve(A, y, penalty(result.lam)).objective, rel=1e-3)


def test_the_weight_follows_the_units_and_the_sample_weights():
    A, x, penalty, level = CASES["lasso"]
    y = measured(A, x, level)
    lam = hd.solve(A, y, penalty(1), noise=level).lam
    assert hd.solve(8 * A, 4 * y, penalty(7), noise=4 * level).lam == pytest.approx(32 * lam, rel=0.05)
    assert hd.solve(A, y, penalty(1), noise=2 * level, sample_weight=4).lam == pytest.approx(
        4 * lam, rel=0.05
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"noise": 0}, ValueError, "noise must be positive"),
        ({"noise": "auto"}, ValueError, "noise must be one of 'estimate'"),
        ({"noise": 1, "loss": "absolute"}, ValueError, "only for the squared loss"),
        ({"noise": 1, "penalty": hd.Box(0)}, ValueError, "built-in norm"),
        ({"noise": 1, "penalty": None}, ValueError, "built-in norm"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        hd.solve(None, IMAGE, **{"penalty": hd.TV(1)} | options)
