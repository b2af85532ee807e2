"""TV along one axis, complex or behind an operator, and frames that share their coil maps."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hessdamp as hd
from benchmarks import conic
from examples import unknowns as jobs
from hessdamp.operators import Convolution, Fourier, Radon


def written_out(A):
    units = np.eye(np.prod(A.input_shape)).reshape(-1, *A.input_shape)
    return np.column_stack([A(unit).ravel() for unit in units])


def clarabel(matrix, y, g, shape):
    x = cp.Variable(matrix.shape[1], complex=np.iscomplexobj(y))
    parts = [conic.loss("squared", matrix @ x, y.ravel(), np.ones(y.size)), conic.penalty(g, x, shape)]
    status, best = conic.minimised(parts)
    assert status.startswith("optimal")
    return best


@given(st.sampled_from([(2,), (40,), (7, 3), (3, 5, 2), (4, 35)]), st.floats(0.02, 5), st.integers(0, 99))
def test_complex_lines_are_denoised_as_by_clarabel(shape, lam, seed):
    y = np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]
    g = hd.TV(lam, axes=seed % len(shape))
    result, best = hd.solve(None, y, g), clarabel(np.eye(y.size), y, g, shape)
    assert result.converged and result.objective == pytest.approx(
        np.linalg.norm(result.x - y) ** 2 / 2 + g(result.x)
    )
    assert -1e-7 * best <= result.objective - best <= result.gap + 1e-7 * best


def cine(side, frames):
    movie, maps, mask = jobs.beating_heart(side, frames)
    return *jobs.scanned(movie, maps, mask), maps, mask


def test_a_cine_has_the_optimum_of_its_matrix():
    F, y, *_ = cine(8, 5)
    fit = hd.Misfit(y) @ F
    result = hd.minimize(fit + (g := hd.TV(0.01, axes=0)))
    kept = y.ravel() != 0
    best = clarabel(written_out(F)[kept], y.ravel()[kept], g, F.input_shape)
    assert result.converged and -1e-6 * best <= result.objective - best <= result.gap + 1e-6 * best
    np.testing.assert_allclose(result.dual(fit), F(result.x) - y, atol=1e-12)


def test_data_outside_the_sampled_lines_still_count():
    F, y, *_ = cine(8, 5)
    plain, more = (hd.solve(F, data, hd.L1(0.01)) for data in (y, y + (y == 0)))
    assert more.objective == pytest.approx(plain.objective + np.count_nonzero(y == 0) / 2)


def movie_behind(make):
    rng = np.random.default_rng(0)
    A = make((movie := np.repeat(rng.random((2, 30, 30)), 6, axis=0)).shape)
    return A, A(movie) + 0.01 * rng.standard_normal(A.output_shape)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: cine(32, 8)[:2],
        lambda: movie_behind(lambda shape: Convolution(np.ones((3, 3)) / 9, shape, axes=(1, 2))),
        lambda: movie_behind(lambda shape: Convolution([[0, 1], [2, 4]], shape, "zero", (1, 2))),
    ],
    ids=["cine", "singular blur", "lopsided blur"],
)
def test_the_gap_takes_few_of_the_products(problem):
    result = hd.solve(*problem(), hd.TV(0.01, axes=0))
    assert result.converged and result.n_products <= 3 * result.n_iter


def test_a_stack_of_projections_has_a_true_gap():
    A, rng = Radon((4, 6, 6), np.arange(0, 180, 15)), np.random.default_rng(0)
    y, g = A(rng.random(A.input_shape)) + 0.1 * rng.standard_normal(A.output_shape), hd.TV(0.3, axes=0)
    best = clarabel(written_out(A), y, g, A.input_shape)
    for steps in (5, 50, None):
        result = hd.solve(A, y, g, max_iter=steps, tol=None if steps is None else 0)
        assert -1e-7 * best <= result.objective - best <= result.gap + 1e-7 * best


@pytest.mark.parametrize("centered", [False, True])
def test_frames_may_share_their_maps(centered):
    _, y, maps, mask = cine(6, 4)
    x, moved = y[0] + 1, (np.fft.ifftshift, np.fft.fftshift) if centered else (lambda v, axes: v,) * 2
    wanted = mask * moved[1](np.fft.fft2(moved[0](maps[:, None] * x, axes=(2, 3)), norm="ortho"), axes=(2, 3))
    for coils in (maps, maps[:, None], np.repeat(maps[:, None], 4, axis=1)):
        F = Fourier(mask, coils, centered=centered, axes=(1, 2))
        np.testing.assert_allclose(F(x), wanted, atol=1e-13)
        assert np.vdot(F(x), y) == pytest.approx(np.vdot(x, F.adjoint(y)))
    with pytest.raises(ValueError, match="coils must hold"):
        Fourier(mask, maps[:, :1], axes=(1, 2))
