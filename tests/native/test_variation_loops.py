"""The compiled projections against NumPy, at lengths that leave part of a vector or of a piece over."""

import numpy as np
import pytest

from hessdamp._native import fields, variation


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("parts", [1, 2], ids=["real", "complex"])
@pytest.mark.parametrize("height", [1, 3], ids=["image", "volume"])
def test_the_dual_step_projects_to_within_the_margin_of_the_gap(dtype, isotropic, parts, height):
    rng, shape = np.random.default_rng(0), (40, height, parts, 203)
    axes, slab = (0, 1, 3) if height > 1 else (0, 3), np.prod(shape[1:])
    ahead = (rng.normal(size=shape) * np.geomspace(1e-2, 1e2, shape[-1])).astype(dtype)
    trial = np.array([np.diff(ahead, axis=axis, append=ahead.take([-1], axis)) for axis in axes], float)
    shared = (0, 3) if isotropic else 3
    expected = trial / np.maximum(np.sqrt((trial**2).sum(shared, keepdims=True)), 1)

    field, edge = np.zeros((len(axes), ahead.size + slab), dtype), np.ones(shape[2:], dtype)
    edge[:, -1] = 0
    grid = {"depth": shape[0], "height": height, "width": edge.size, "is_complex": parts == 2}
    grid |= {"isotropic": isotropic, "factors": {"down": 1, "middle": 1, "across": 1}}
    x, padded = np.zeros(ahead.size, dtype), np.append(ahead, np.zeros(slab, dtype))
    arrays = x, padded, x, None, field[0], field[1] if height > 1 else None, field[-1], edge.reshape(-1)
    penalty = {"lam": 1, "strength": 0, "lower": 0, "upper": 1}
    field_alone = np.array([[shape[0], shape[0], 0, shape[0]]], np.intp)
    variation.sweep(*arrays, grid, penalty, 1, np.ones((1, 2)), field_alone)

    found, eps = field[:, slab:].reshape(trial.shape).astype(float), np.finfo(dtype).eps
    np.testing.assert_allclose(found, expected, rtol=4 * eps)
    assert np.sqrt((found**2).sum(shared)).max() * (1 - 4 * eps) <= 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("count", "run"), [(1030, 1), (700, 2), (700, 3), (300, 5), (2, 1500), (0, 2)])
def test_norms_and_shrinking(dtype, count, run):
    v = np.random.default_rng(0).normal(size=(2, count, run)).astype(dtype)
    v[:, :1] = 0
    lengths, found = np.sqrt((v.astype(float) ** 2).sum((0, 2))), np.empty(count)
    fields.norms(found, v.astype(float).reshape(2, count * run), run)
    np.testing.assert_allclose(found, lengths, rtol=1e-13)
    expected = v * np.maximum(1 - 1.5 / np.maximum(lengths, 1e-9), 0.1)[:, None]
    fields.shrink(v.reshape(2, count * run), run, 1.5, 0.1)
    np.testing.assert_allclose(v, expected, rtol=100 * np.finfo(dtype).eps)
