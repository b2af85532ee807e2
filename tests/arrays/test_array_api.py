"""Arrays of another library stay there. On array-api-strict's second device, turning one to NumPy raises."""

import array_api_strict as xp
import numpy as np
import pytest
from oracle import assert_solved, optimum, regression

import hessdamp as hd

pytestmark = pytest.mark.skipif(
    np.lib.NumpyVersion(np.__version__) < "2.1.0", reason="array-api-strict's devices need NumPy 2.1"
)
DEVICE = xp.Device("device1")
CASES = {
    "l1": ([hd.L1(2.0)], None),
    "weighted net": ([hd.L1(2.0, np.linspace(0.5, 2, 12)), hd.SquaredL2(1.0)], None),
    "group": ([hd.GroupL1(4.0, [0, 1, 1, 2, 2, 2, 0, 3, 3, 3, 3, 4])], None),
    "sparse group": ([hd.GroupL1(4.0, np.arange(12) // 3), hd.L1(1.0)], None),
    "box": ([hd.Box(-0.2, np.linspace(0.1, 1, 12))], None),
    "positive": ([hd.Box(0)], None),
    "tv line": ([hd.TV(0.7)], None),
    "tv image": ([hd.TV(0.7)], (3, 4)),
    "tv box": ([hd.TV(0.7, isotropic=False), hd.Box(0, 1)], (3, 4)),
    "nuclear": ([hd.Nuclear(1.5)], (3, 4)),
}


def there(values):
    return xp.asarray(values, device=DEVICE)


def back(x):
    assert x.device == DEVICE
    return np.asarray(x.to_device(xp.Device("CPU_DEVICE")))


def test_the_device_refuses_numpy():
    with pytest.raises((RuntimeError, ValueError, TypeError, BufferError)):
        np.asarray(there([1.0])) + 1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", CASES)
def test_regression(name, dtype):
    (parts, shape), (A, y) = CASES[name], regression(40, 12, dtype=dtype)
    given = there(A), there(y)
    result = hd.solve(*given, sum(parts), shape=shape, tol=1e-4)
    assert_solved(result, optimum(A.astype(float), y.astype(float), *parts, shape=shape), 1e-4, 1e-6)
    x = back(result.x)
    assert x.dtype == dtype and x.shape == (shape or (12,))
    assert result.objective == pytest.approx(np.sum((A @ x.ravel() - y) ** 2) / 2 + sum(parts)(x), rel=1e-5)
    assert (back(given[0]) == A).all() and (back(given[1]) == y).all()


@pytest.mark.parametrize("name", CASES)
def test_denoising_and_the_prox(name):
    parts, shape = CASES[name]
    y = 4 * np.random.default_rng(0).standard_normal(shape or 12)
    result = hd.solve(None, there(y), sum(parts), tol=1e-6)
    assert_solved(result, optimum(None, y, *parts, shape=shape))
    np.testing.assert_allclose(back(sum(parts).prox(there(y))), back(result.x), atol=0.02)


@pytest.mark.parametrize("loss", ["squared", "logistic", "huber"])
@pytest.mark.parametrize("place", [np.asarray, there], ids=["numpy", "device"])
def test_losses_weights_and_a_start(loss, place):
    A, y = regression(40, 6)
    y, weights = np.sign(y), np.linspace(0, 2, 40)
    options = {"loss": loss, "sample_weight": place(weights), "x0": place(np.ones(6))}
    result = hd.solve(there(A), there(y), hd.L1(2.0), **options)
    assert_solved(result, optimum(A, y, hd.L1(2.0), loss=loss, sample_weight=weights))


def test_a_loss_of_your_own():
    class Squared:
        def value(self, prediction, y):
            return xp.sum((prediction - y) ** 2) / 2

        def gradient(self, prediction, y):
            return prediction - y

    A, y = regression(30, 6)
    result = hd.solve(there(A), there(y), hd.L1(2.0), loss=Squared())
    assert result.objective == pytest.approx(optimum(A, y, hd.L1(2.0)), rel=1e-5) and back(result.x).any()


def test_complex_data_and_several_right_hand_sides():
    A, y = regression(30, 4, sides=2, dtype=complex)
    assert_solved(hd.solve(there(A), there(y), hd.L1(3.0)), optimum(A, y, hd.L1(3.0)))


@pytest.mark.parametrize("method", [hd.IGAHD(), hd.FISTA()], ids=["igahd", "fista"])
def test_the_papers_methods_take_numpys_steps(method):
    A, y = regression(30, 6)
    options = {"method": method, "tol": 0, "max_iter": 10}
    expected = hd.solve(A, y, hd.L1(2.0), **options).x
    np.testing.assert_allclose(back(hd.solve(there(A), there(y), hd.L1(2.0), **options).x), expected)


@pytest.mark.parametrize("method", [None, hd.IGAHD(), hd.IPAHD_NS()], ids=["default", "igahd", "ipahd_ns"])
def test_minimize(method):
    scales, centre = there([1.0, 2.0, 4.0]), there([1.0, -2.0, 3.0])
    f = hd.Function(
        value=lambda x: float(xp.sum(scales * (x - centre) ** 2)) / 2,
        grad=lambda x: scales * (x - centre),
        prox=lambda v, step: (v + step * scales * centre) / (1 + step * scales),
    )
    result = hd.minimize(f, there(np.zeros(3)), method=method, tol=0, max_iter=100)
    np.testing.assert_allclose(back(result.x), [1, -2, 3], atol=1e-2)


def test_lambda_max_and_a_path():
    A, y = regression(30, 6)
    assert hd.lambda_max(there(A), there(y), hd.L1(1.0)) == pytest.approx(np.abs(A.T @ y).max())
    path = hd.path(there(A), there(y), hd.L1(1.0), n_lams=3, tol=1e-10)
    np.testing.assert_allclose(back(path.x), hd.path(A, y, hd.L1(1.0), n_lams=3, tol=1e-10).x, atol=1e-4)


def test_what_needs_numpy_is_refused():
    A, y = regression(30, 6)
    with pytest.raises(TypeError, match="one array library"):
        hd.solve(A, there(y))
    with pytest.raises(TypeError, match="intercept"):
        hd.solve(there(A), there(y), intercept=True)
