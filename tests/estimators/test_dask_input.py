import numpy as np
import pytest
from oracle import regression
from sklearn.base import clone

from hessdamp import estimators as est

da = pytest.importorskip("dask.array")
dask = pytest.importorskip("dask")

A, Y = regression(60, 6)


@pytest.mark.parametrize(
    ("model", "y", "lazy_y"),
    [
        (est.Lasso(0.1), Y, True),
        (est.SparseLogisticRegression(0.05), Y > 0, True),
        (est.LassoCV(alphas=3, eps=0.1, cv=2), Y, False),
    ],
    ids=["lasso", "logistic", "cross-validated"],
)
def test_dask_gives_numpys_model_and_is_never_gathered(model, y, lazy_y, monkeypatch):
    gather = da.Array.__array__

    def guarded(array, *arguments, **options):
        assert array.shape[1:] != A.shape[1:], "X was gathered"
        return gather(array, *arguments, **options)

    monkeypatch.setattr(da.Array, "__array__", guarded)
    expected, X = clone(model).fit(A, y), da.from_array(A, chunks=(30, -1))
    with dask.config.set(scheduler="synchronous"):
        model.fit(X, da.from_array(y, chunks=25) if lazy_y else y)
        assert model.score(X, y) == pytest.approx(expected.score(A, y), abs=1e-3)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=3e-3)
    np.testing.assert_allclose(getattr(model, "mse_path_", 0), getattr(expected, "mse_path_", 0), rtol=1e-2)


def test_a_dask_frame_is_refused_and_not_gathered():
    frame = pytest.importorskip("dask.dataframe").from_array(A, chunksize=30)
    with pytest.raises(TypeError, match=r"X.to_dask_array"):
        est.Lasso(0.1).fit(frame, Y)
    with pytest.raises(TypeError, match=r"X.to_dask_array"):
        est.Lasso(0.1).fit(A, Y).predict(frame)
