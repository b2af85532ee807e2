"""Estimators that an earlier release pickled load, predict the same, and can be fitted again."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_every_estimator_of_6d73dad():
    """Each entry is a fitted estimator, one of its methods, its X and y, and what that method gave then."""
    entries = pickle.loads((Path(__file__).parent / "fitted-6d73dad.pickle").read_bytes())
    assert len({type(model) for model, *_ in entries}) == 11
    for model, method, X, y, expected in entries:
        assert_allclose(getattr(model, method)(X), expected, rtol=1e-12, atol=1e-14)
        assert_allclose(getattr(clone(model).fit(X, y), method)(X), expected, atol=1e-2)
