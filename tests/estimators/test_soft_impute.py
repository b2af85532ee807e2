import numpy as np
import pandas as pd
import pytest
import sklearn.exceptions
from sklearn.impute import SimpleImputer

import hessdamp as hd
from hessdamp.estimators import SoftImpute

rng = np.random.default_rng(0)
TRUTH = rng.standard_normal((120, 2)) @ rng.standard_normal((2, 15)) + 10 * np.arange(15)
GAPS = rng.random(TRUTH.shape) < 0.3
X = np.where(GAPS, np.nan, TRUTH + 0.1 * rng.standard_normal(TRUTH.shape))
X.flags.writeable = False


@pytest.mark.parametrize("center", [False, True])
def test_training_rows_get_the_completion_and_keep_their_cells(center):
    mean = center * np.nanmean(X, axis=0)
    filled = SoftImpute(2.0, center=center, tol=1e-11).fit_transform(X)
    np.testing.assert_array_equal(filled[~GAPS], X[~GAPS])
    np.testing.assert_allclose(
        filled[GAPS], (hd.complete(X - mean, 2.0, tol=1e-11).x + mean)[GAPS], atol=1e-3
    )


def test_new_rows_are_filled_far_better_than_by_means():
    ours, means = (model.fit(X[:80]).transform(X[80:]) for model in (SoftImpute(), SimpleImputer()))
    assert np.linalg.norm(ours - TRUTH[80:]) < 0.25 * np.linalg.norm(means - TRUTH[80:])


@pytest.mark.parametrize("alpha", [1.0, 1e6])
def test_an_empty_row_gets_the_means(alpha):
    frame = pd.DataFrame(np.r_[X, np.full((1, 15), np.nan)]).add_prefix("c")
    filled = SoftImpute(alpha).set_output(transform="pandas").fit_transform(frame)
    pd.testing.assert_series_equal(filled.iloc[-1], frame.mean(), check_names=False)


def test_masked_cells_are_gaps():
    masked = np.ma.array(np.nan_to_num(X), mask=GAPS)
    np.testing.assert_array_equal(SoftImpute(1.0).fit_transform(masked), SoftImpute(1.0).fit_transform(X))


def test_one_warning_of_both_kinds():
    with pytest.warns(sklearn.exceptions.ConvergenceWarning, match="SoftImpute did not converge") as caught:
        assert not SoftImpute(0.1, max_iter=1).fit(X).converged_
    assert [issubclass(warning.category, hd.ConvergenceWarning) for warning in caught] == [True]
