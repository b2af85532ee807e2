import pickle

import numpy as np
import pytest
import pywt
import skimage.transform
from hypothesis import given
from hypothesis import strategies as st

from hessdamp.operators import Convolution, Fourier, Mask, Radon, Stack, Wavelet
from hessdamp.operators._base import structure_of

SHAPE = (7, 10)
rng = np.random.default_rng(0)


def noise(shape):
    generator = np.random.default_rng(1)
    return generator.normal(size=shape) + 1j * generator.normal(size=shape)


KNOWN = rng.random(SHAPE) < 0.6
COILS = noise((3, *SHAPE))
BLUR = Convolution(rng.random((2, 3)), SHAPE)
RADON = Radon(SHAPE, [0, 20, 45, 90, 111, 135, 180, 300], 13, center=5.3)
OPERATORS = {
    "blur": BLUR,
    "complex blur": Convolution(noise((3, 4)), SHAPE, "zero"),
    "mask": Mask(KNOWN),
    "fourier": Fourier(KNOWN),
    "coils": Fourier(KNOWN, COILS, centered=True),
    "wavelet": Wavelet(SHAPE, "db2", 3),
    "radon": RADON,
    "slices": Radon((2, 5, 4), [10, 30]),
    "adjoint": RADON.H,
    "product": Mask(KNOWN) @ BLUR,
    "scaled": np.float64(-2.5) * BLUR,
    "turned": BLUR * (1 + 2j),
    "stack": Stack([BLUR, Fourier(KNOWN)]),
    "ragged stack": Stack([RADON, -BLUR]),
}
every_operator = pytest.mark.parametrize("A", OPERATORS.values(), ids=OPERATORS)


@every_operator
def test_adjoint_and_norm_match_the_matrix(A):
    dense = np.array([A(unit.reshape(A.input_shape)).ravel() for unit in np.eye(np.prod(A.input_shape))]).T
    x, y = noise(A.input_shape), noise(A.output_shape)
    np.testing.assert_allclose((A @ x).ravel(), dense @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(A.adjoint(y).ravel(), dense.conj().T @ y.ravel(), atol=1e-12)
    exact = np.linalg.norm(dense, 2)
    assert exact * (1 - 1e-14) <= A.norm <= exact * (1.1 if structure_of(A).norm_is_tight else 2)
    assert np.iscomplexobj(dense) == structure_of(A).is_complex


@every_operator
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.float64])
def test_precision_stays_and_input_is_left_alone(A, dtype):
    for B in (A, A.H):
        x = noise(B.input_shape).real.astype(dtype)
        x.flags.writeable = False
        out = B(x)
        assert out.dtype == (np.result_type(dtype, np.complex64) if structure_of(B).is_complex else dtype)
        assert out.shape == B.output_shape
        assert out.flags.c_contiguous
        assert not np.shares_memory(out, x)
        np.testing.assert_allclose(out, B(np.asfortranarray(x, complex)), atol=1e-4)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(B))(x), out)


def test_algebra():
    x = noise(SHAPE)
    np.testing.assert_array_equal(OPERATORS["product"](x), np.where(KNOWN, BLUR(x), 0))
    np.testing.assert_allclose(OPERATORS["turned"](x), (1 + 2j) * BLUR(x))
    np.testing.assert_array_equal(OPERATORS["stack"](x), [BLUR(x), Fourier(KNOWN)(x)])
    ragged = OPERATORS["ragged stack"]
    np.testing.assert_array_equal(ragged.join([RADON(x), -BLUR(x)]), ragged(x))
    np.testing.assert_array_equal(ragged.split(ragged(x))[0], RADON(x))
    assert BLUR.H.H is BLUR


@pytest.mark.parametrize("axes", [(0, 1), (0,)])
def test_fourier_is_numpy(axes):
    x, shifted = noise(SHAPE), [axis + 1 for axis in axes]
    np.testing.assert_allclose(Fourier(KNOWN, axes=axes)(x), KNOWN * np.fft.fftn(x, axes=axes, norm="ortho"))
    spectra = np.fft.fftn(np.fft.ifftshift(COILS * x, shifted), axes=shifted, norm="ortho")
    A = Fourier(KNOWN, COILS, centered=True, axes=axes)
    np.testing.assert_allclose(A(x), KNOWN * np.fft.fftshift(spectra, shifted), atol=1e-13)


@pytest.mark.parametrize("name", ["haar", "db4", "sym5", "coif1"])
def test_wavelet_is_pywavelets_on_even_sizes(name):
    x = noise((40, 64)).real
    expected, places = pywt.coeffs_to_array(pywt.wavedecn(x, name, "periodization", 2))
    W = Wavelet(x.shape, name, 2)
    np.testing.assert_allclose(W(x), expected, atol=1e-9)
    assert W._coarse[places[0]].all()
    assert W._coarse.sum() == 10 * 16


@given(
    shape=st.lists(st.integers(1, 23), min_size=1, max_size=3),
    name=st.sampled_from(["haar", "db4", "db20", "sym3", "sym8", "sym20", "coif3"]),
    deep=st.booleans(),
)
def test_wavelet_is_orthogonal_and_sees_no_detail_in_a_constant(shape, name, deep):
    W = Wavelet(shape, name, max(1, int(np.ceil(np.log2(max(shape))))) if deep else None)
    x = noise(shape)
    np.testing.assert_allclose(W.adjoint(W(x)), x, rtol=0, atol=1e-13)
    assert np.linalg.norm(W(x)) == pytest.approx(np.linalg.norm(x), rel=1e-13)
    np.testing.assert_allclose(W(np.ones(shape))[~W._coarse], 0, atol=1e-8)


def test_wavelet_leaves_other_axes_apart():
    x = noise((9, 3, 12))
    np.testing.assert_allclose(Wavelet(x.shape, axes=(0, 2))(x)[:, 1], Wavelet((9, 12))(x[:, 1]))


def test_radon_of_a_gaussian_is_its_closed_form():
    v, u = np.mgrid[29.5:-30:-1, -34.5:35]
    angles, center = np.arange(0, 360, 15), 41.7
    sinogram = Radon(u.shape, angles, 80, center=center)(np.exp(-((u - 8) ** 2 + (v + 5) ** 2) / 50))
    peak = center + 8 * np.cos(np.deg2rad(angles)) - 5 * np.sin(np.deg2rad(angles))
    expected = np.sqrt(50 * np.pi) * np.exp(-((np.arange(80) - peak[:, None]) ** 2) / 50)
    np.testing.assert_allclose(sinogram, expected, atol=0.01 * expected.max())


def test_radon_is_scikit_image_transposed():
    image = np.zeros((41, 41))
    image[10:22, 17:30] = 1
    angles = np.arange(0.0, 180, 7)
    expected = skimage.transform.radon(image, angles).T
    assert np.linalg.norm(Radon(image.shape, angles)(image) - expected) < 0.02 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: BLUR(np.ones(70)), ValueError, r"x must have shape \(7, 10\)"),
        (lambda: BLUR.adjoint(np.full(SHAPE, np.inf)), ValueError, "y must be finite"),
        (lambda: BLUR @ RADON, ValueError, "A takes shape"),
        (lambda: BLUR * BLUR, TypeError, "use @"),
        (lambda: np.nan * BLUR, ValueError, "finite"),
        (lambda: Mask([0, 2]), ValueError, "known must hold True and False"),
        (lambda: Fourier(KNOWN, COILS[0]), ValueError, "coils must hold one map"),
        (lambda: Wavelet(16, "bior2.2"), ValueError, "not orthogonal"),
        (lambda: Wavelet(16, "dmey"), ValueError, "not orthogonal"),
        (lambda: Wavelet(16, "none"), ValueError, "wavelet must be a name"),
        (lambda: Wavelet(16, level=5), ValueError, "level must be at most 4"),
        (lambda: Radon(16, [0]), ValueError, "shape must be"),
        (lambda: Radon(SHAPE, 180), ValueError, "angles must be a list"),
        (lambda: Stack([]), ValueError, "operators is empty"),
        (lambda: Stack([BLUR, np.eye(3)]), ValueError, r"operators\[1\] takes shape"),
        (lambda: Stack([BLUR, np.sin]), TypeError, r"operators\[1\]"),
        (lambda: Stack([BLUR, RADON.H]), ValueError, r"operators\[1\] takes shape"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
