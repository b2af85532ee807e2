import functools

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from hessdamp.operators import Convolution, _convolution

PADDING = {"reflect": "symmetric", "periodic": "wrap", "zero": "constant"}


def reference(x, kernel, boundary):
    """Explicit padding, which holds for kernels of any size."""
    padded = np.pad(x, [((k - 1) // 2, k // 2) for k in kernel.shape], PADDING[boundary])
    return scipy.signal.convolve(padded, kernel, "valid", "direct")


def matrix(apply, shape):
    return np.array([apply(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def routed(route, *args, **options):
    operator = Convolution(*args, **options)
    operator._route = route
    return operator


def outer(lines):
    return functools.reduce(np.multiply.outer, lines)


@pytest.mark.parametrize("route", ["direct", "separable", "fft"])
@pytest.mark.parametrize(
    ("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap"), ("zero", "constant")]
)
@pytest.mark.parametrize("taps", [(3, 3), (4, 7), (13, 2), (6, 12)])
def test_every_route_is_scipy_ndimage(route, boundary, mode, taps):
    rng = np.random.default_rng(0)
    kernel = outer([rng.normal(size=k) for k in taps]) if route == "separable" else rng.normal(size=taps)
    x = rng.normal(size=(20, 1100))
    expected = scipy.ndimage.convolve(x, kernel, mode=mode)
    np.testing.assert_allclose(routed(route, kernel, x.shape, boundary)(x), expected, atol=1e-12)


@settings(max_examples=250)
@given(
    sizes=st.lists(st.tuples(st.integers(1, 5), st.integers(1, 12)), min_size=1, max_size=3),
    boundary=st.sampled_from(list(PADDING)),
    route=st.sampled_from(["direct", "separable", "fft"]),
    kind=st.sampled_from(["signed", "positive", "symmetric", "sparse", "complex"]),
    seed=st.integers(0, 1000),
)
def test_product_adjoint_and_norm_match_the_matrix(sizes, boundary, route, kind, seed):
    rng = np.random.default_rng(seed)
    shape, taps = zip(*sizes, strict=True)

    def draw(size):
        values = rng.normal(size=size)
        return {
            "signed": values,
            "positive": np.abs(values),
            "symmetric": values + np.flip(values),
            "sparse": values * (rng.random(size) < 0.3),
            "complex": values + 1j * rng.normal(size=size),
        }[kind]

    kernel = outer([draw(k) for k in taps]) if route == "separable" else draw(taps)
    if route == "separable" and (sum(k > 1 for k in taps) < 2 or not kernel.any()):
        route = None
    A = routed(route, kernel, shape, boundary)
    x = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    np.testing.assert_allclose(A(x), reference(x, kernel, boundary), atol=1e-10)
    dense = matrix(A, shape)
    np.testing.assert_allclose(dense @ x.ravel(), A(x).ravel(), atol=1e-10)
    np.testing.assert_allclose(A.adjoint(x).ravel(), dense.conj().T @ x.ravel(), atol=1e-10)
    assert np.linalg.norm(dense, 2) <= A.norm + 1e-14


@pytest.mark.parametrize("kernel", [np.eye(7) / 7, np.ones((4, 4)) / 16, np.triu(np.ones((5, 5))) / 15])
def test_norm_of_a_lopsided_blur_exceeds_its_sum_and_is_tight(kernel):
    A = Convolution(kernel, (18, 21))
    exact = np.linalg.norm(matrix(A, A.input_shape), 2)
    assert 1.01 < exact <= A.norm <= 1.03 * exact


@pytest.mark.parametrize("route", ["direct", "separable", "fft"])
@pytest.mark.parametrize("axes", [(0, 1), (2, 0), (-2, -1)])
def test_axes_place_the_kernel(route, axes):
    rng = np.random.default_rng(1)
    x, kernel = rng.random((9, 8, 7), dtype=np.float32), outer([rng.random(4), rng.random(3)])
    moved = np.moveaxis(x, axes, (0, 1))
    expected = np.moveaxis(scipy.ndimage.convolve(moved, kernel[..., None]), (0, 1), axes)
    out = routed(route, kernel, x.shape, axes=axes)(x)
    assert out.dtype == np.float32
    np.testing.assert_allclose(out, expected, rtol=1e-5)


def test_the_cheapest_route_is_chosen():
    def route(kernel):
        costs = _convolution._costs(kernel, _convolution._factors(kernel, float), (512, 512), "reflect")
        return min(costs, key=costs.get)

    rng = np.random.default_rng(2)
    squares = np.arange(-12, 13) ** 2
    gaussian = np.exp(-(squares[:, None] + squares) / 18)
    assert route(gaussian / gaussian.sum()) == "separable"
    assert route(gaussian + 1e-9 * rng.random(gaussian.shape)) == "fft"
    assert route(rng.random((5, 5))) == route(np.eye(15)) == "direct"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 3)), (8, 8, 3)), "give axes"),
        (([1, np.nan], 8), r"kernel\[1\] is NaN"),
        (([], 8), "kernel is empty"),
        (([1], 8, "mirror"), "boundary must be one of"),
        ((np.ones((3, 3)), (8, 8), "zero", (0, -2)), "distinct axes"),
        (([1], (8, 8), "zero", 2), "distinct axes"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Convolution(*arguments)


@pytest.mark.parametrize("shape", [(19,), (200,), (25, 31)])
@pytest.mark.parametrize("seed", range(3))
def test_the_norm_of_a_lopsided_kernel_holds_on_axes_far_longer_than_it(shape, seed):
    kernel = np.random.default_rng(seed).random((3, 4)[: len(shape)]) ** 4
    A = Convolution(kernel, shape)
    matrix = np.array([A(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))])
    assert 1 <= A.norm / np.linalg.norm(matrix, 2) < 1.06
