"""The route of large sparse problems: factors, partial decompositions and a randomised bound."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import hessdamp as hd
from hessdamp._solvers.completion import spectral_norm, threshold


def sampled(n, per_row, noise=0.0):
    rng = np.random.default_rng(0)
    u, v = rng.standard_normal((2, n, 2))
    rows, cols = np.divmod(rng.choice(n * n, per_row * n, replace=False), n)
    return u, v, (rows, cols, (u[rows] * v[cols]).sum(axis=1) + noise * rng.standard_normal(rows.size))


def test_a_large_matrix_is_recovered_without_being_formed():
    u, v, data = sampled(3000, 60)
    hd.complete(data, 1.0, tol=0, max_iter=1).x.at(0, 0)  # Compiling takes memory too.
    tracemalloc.start()
    result = hd.complete(data, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged and result.x.rank == 2
    assert peak < 3000 * 3000 * 8 / 2
    rows = np.arange(3000)
    assert np.std(result.x.at(rows, rows[::-1]) - (u * v[::-1]).sum(axis=1)) < 0.05


def test_the_rank_stays_low_on_the_way_to_a_small_weight():
    ranks = []
    hd.complete(sampled(1500, 60)[2], 0.01, tol=0, max_iter=60, callback=lambda s: ranks.append(s.x.rank))
    assert max(ranks) <= 15


def test_the_randomised_gap_is_true_at_any_step(monkeypatch):
    rows, cols, values = data = sampled(330, 25, noise=0.2)[2]
    reference = hd.complete(data, 3.0, tol=1e-9)
    # An independent certificate of the reference, from its scaled residual.
    x = reference.x.toarray()
    residual = values - x[rows, cols]
    assert reference.objective == pytest.approx(residual @ residual / 2 + 3 * np.linalg.norm(x, "nuc"))
    residual *= min(1, 3 / np.linalg.norm(sp.coo_array((residual, (rows, cols))).toarray(), 2))
    assert residual @ values - residual @ residual / 2 == pytest.approx(reference.objective, rel=1e-4)
    monkeypatch.setattr(spectral_norm, "MAX_GRAM_SIDE", 0)
    for steps in (1, 3, 10, 30):
        result = hd.complete(data, 3.0, tol=0, max_iter=steps)
        assert result.objective - reference.objective <= result.gap
    assert hd.complete(data, 3.0).objective == pytest.approx(reference.objective, rel=1e-6)


@pytest.mark.parametrize("known", [0, 3])
@pytest.mark.parametrize("excess", [1e-6, 1e-3, 0.3])
def test_the_norm_bound_finds_a_value_that_it_was_not_shown(excess, known):
    values = np.r_[np.ones(3), np.linspace(0, 0.999, 3000), 1 + excess]
    leading, rng = np.eye(values.size, known), np.random.default_rng(0)
    bound, _ = spectral_norm.upper_bound(sp.diags_array(values).tocsr(), leading, 1.0, 1e-6, rng)
    assert 1 + excess <= bound <= 1 + 1.5 * excess


def test_a_rank_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(threshold, "_MAX_FACTOR_ENTRIES", 1)
    with pytest.raises(ValueError, match="rank exceeds 64"):
        hd.complete(sampled(330, 30, noise=10.0)[2], 10.0)
