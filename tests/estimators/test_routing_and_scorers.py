"""What reaches the splitter, the scorer and the threads of a cross-validation."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, get_config, linear_model
from sklearn.metrics import make_scorer, mean_poisson_deviance, mean_squared_error
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from versions import ROUTES_TO_PIPELINES

from hessdamp import estimators as est

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

rng = np.random.default_rng(0)
X = rng.standard_normal((90, 5))
Y = X[:, 0] - X[:, 1] + rng.standard_normal(90)
SITE, WEIGHTS, OFFSET = rng.integers(0, 9, 90), rng.uniform(0.5, 2, 90), rng.standard_normal(90)
COUNTS = rng.poisson(np.exp(OFFSET + 0.7 * X[:, 0]))
SURVIVAL = pd.DataFrame({"event": np.arange(90) % 4 > 0, "time": np.exp(-Y)})
ALPHAS = [1.0, 0.1, 0.01, 0.0]


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def lasso(**arguments):
    return est.LassoCV(**{"alphas": ALPHAS, "cv": 3, "tol": 1e-12} | arguments)


@pytest.mark.parametrize("name", ["groups", "site"])
def test_groups_reach_the_splitter_through_a_pipeline(routing, name):
    cv = GroupKFold(3).set_split_request(groups=True if name == "groups" else name)
    ours, theirs = (
        make_pipeline(StandardScaler(), kind(cv=cv, tol=1e-12)).fit(X, Y, **{name: SITE})[-1]
        for kind in (est.LassoCV, linear_model.LassoCV)
    )
    assert_allclose(ours.mse_path_, theirs.mse_path_, 1e-6)


def test_groups_may_be_for_the_outer_folds_alone_or_for_both(routing):
    for inner in (KFold(3), GroupKFold(3)):
        ours, theirs = (
            cross_validate(kind(cv=inner, tol=1e-12), X, Y, cv=GroupKFold(2), params={"groups": SITE})
            for kind in (est.LassoCV, linear_model.LassoCV)
        )
        assert_allclose(ours["test_score"], theirs["test_score"], 1e-6)


def test_a_count_of_folds_keeps_groups_together_with_routing_too(routing):
    expected = lasso(cv=list(GroupKFold(3).split(X, Y, SITE))).fit(X, Y).mse_path_
    assert_allclose(lasso().fit(X, Y, groups=SITE).mse_path_, expected)
    pipeline = make_pipeline(lasso().set_fit_request(groups=True)).fit(X, Y, groups=SITE)
    assert_allclose(pipeline[-1].mse_path_, expected)


def test_routing_leaves_a_generator_of_folds_unread(routing):
    assert_allclose(
        lasso(cv=KFold(3).split(X)).fit(X, Y, WEIGHTS).mse_path_, lasso().fit(X, Y, WEIGHTS).mse_path_
    )


def test_an_argument_that_nothing_takes_is_refused():
    with pytest.raises(ValueError, match=r"site.*enable_metadata_routing=True"):
        lasso().fit(X, Y, site=SITE)
    with config_context(enable_metadata_routing=True), pytest.raises(TypeError, match="site"):
        lasso().fit(X, Y, site=SITE)


@pytest.mark.parametrize("kind", [np.asarray, list, lambda v: pd.Series(v, index=np.arange(90)[::-1])])
def test_a_scorer_gets_the_held_out_rows_of_what_it_requests(routing, kind):
    def error(y, predicted, cost, unit):
        return unit * np.average((y - predicted) ** 2, weights=cost)

    scorer = make_scorer(error, greater_is_better=False).set_score_request(cost=True, unit=True)
    params = {"cost": kind(WEIGHTS), "unit": 3.0}
    search = GridSearchCV(est.Lasso(tol=1e-12), {"alpha": ALPHAS}, scoring=scorer, cv=3).fit(X, Y, **params)
    model = make_pipeline(lasso(scoring=scorer)).fit(X, Y, **params)[-1]
    assert_allclose(model.score_path_.mean(axis=1), search.cv_results_["mean_test_score"], 1e-6)


@pytest.mark.parametrize("request_", [None, True, False, "other"])
def test_a_scorers_request_for_weights_is_kept(routing, request_):
    scorer = make_scorer(mean_squared_error, greater_is_better=False).set_score_request(
        sample_weight=request_
    )
    others = {"other": WEIGHTS[::-1]} if request_ == "other" else {}
    model = lasso(scoring=scorer).fit(X, Y, WEIGHTS, **others)
    assert scorer.get_metadata_routing().score.requests["sample_weight"] == request_
    used = {None: WEIGHTS, True: WEIGHTS, False: np.ones(90), "other": WEIGHTS[::-1]}[request_]
    predicted = est.Lasso(0.1, tol=1e-12).fit(X[30:], Y[30:], WEIGHTS[30:]).predict(X[:30])
    assert -model.score_path_[1, 0] == pytest.approx(np.average((Y[:30] - predicted) ** 2, weights=used[:30]))


def test_cox_routes_to_its_splitter_beside_its_strata(routing):
    model = est.SparseCoxCV(alphas=ALPHAS, cv=GroupKFold(3).set_split_request(groups="site"))
    routed = make_pipeline(model).fit(X, SURVIVAL, site=SITE, strata=SITE % 2)[-1]
    plain = est.SparseCoxCV(alphas=ALPHAS, cv=3).fit(X, SURVIVAL, groups=SITE, strata=SITE % 2)
    assert_allclose(routed.loss_path_, plain.loss_path_)


def test_an_offset_goes_through_searches_and_pipelines(routing):
    def counts(**arguments):
        return est.SparseRegressionCV(loss="poisson", alphas=ALPHAS, cv=3, **arguments)

    halves = list(KFold(2).split(X))
    by_hand = [
        counts().fit(X[a], COUNTS[a], offset=OFFSET[a]).score(X[b], COUNTS[b], offset=OFFSET[b])
        for a, b in halves
    ]
    pipelines = [make_pipeline("passthrough", counts())] if ROUTES_TO_PIPELINES else []
    for model in (counts(), *pipelines):
        scores = cross_validate(model, X, COUNTS, cv=2, params={"offset": OFFSET}, error_score="raise")
        assert_allclose(scores["test_score"], by_hand)
    search = GridSearchCV(counts(), {"l1_ratio": [1.0]}, cv=2).fit(X, COUNTS, offset=OFFSET)
    assert search.best_score_ == pytest.approx(np.mean(by_hand))


def test_any_scorer_sees_the_held_out_offset():
    scorer = make_scorer(mean_poisson_deviance, greater_is_better=False)
    model = est.SparseRegressionCV(loss="poisson", alphas=ALPHAS, scoring=scorer)
    model.fit(X, COUNTS, WEIGHTS, offset=pd.Series(OFFSET))
    assert_allclose(-model.score_path_, 2 * model.loss_path_)


@pytest.mark.parametrize("is_routed", [False, True])
@pytest.mark.parametrize("scoring", ["neg_max_error", lambda model, X, y: -abs(y - model.predict(X)).max()])
def test_a_scorer_that_takes_no_weights_is_warned_of_once(scoring, is_routed):
    with config_context(enable_metadata_routing=is_routed), pytest.warns(match="no sample_weight") as caught:
        model = lasso(scoring=scoring).fit(X, Y, WEIGHTS)
    predicted = est.Lasso(0.1, tol=1e-12).fit(X[30:], Y[30:], WEIGHTS[30:]).predict(X[:30])
    assert len(caught) == 1
    assert -model.score_path_[1, 0] == pytest.approx(abs(Y[:30] - predicted).max())


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        (["r2", "neg_max_error"], "not several"),
        (lambda *_: {"a": 1}, "one number"),
        (lambda *_: None, "one number"),
    ],
)
def test_a_scorer_must_give_one_number(scoring, message):
    with pytest.raises(ValueError, match=message):
        lasso(scoring=scoring).fit(X, Y)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_scorers_on_a_frame_with_categories(library):
    frame = pd.DataFrame({"size": X[:, 0], "site": [f"s{each}" for each in SITE]}, index=np.arange(90)[::-1])
    if library == "polars":
        frame = pytest.importorskip("polars").DataFrame(frame.to_dict("list"))

    def by_column(model, X, y):
        assert list(X.columns) == ["size", "site"]
        return -mean_squared_error(y, model.predict(X))

    for scoring in (by_column, "neg_mean_squared_error"):
        model = lasso(scoring=scoring, standardize=True).fit(frame, Y)
        assert_allclose(-model.score_path_, model.mse_path_)


def test_a_scorer_gets_survival_columns_as_fit_read_them():
    entry, strata = SURVIVAL["time"].to_numpy() * WEIGHTS / 4, SITE % 2
    model = est.SparseCoxCV(alphas=ALPHAS, cv=3, scoring=lambda model, X, y: model.score(X, y))
    model.fit(X, SURVIVAL, strata=strata, entry=entry)
    single = est.SparseCox(0.1).fit(X[30:], SURVIVAL[30:], strata=strata[30:], entry=entry[30:])
    expected = single.score(X[:30], SURVIVAL[:30], strata=strata[:30], entry=entry[:30])
    assert model.score_path_[1, 0] == pytest.approx(expected)


def test_scikit_learns_settings_reach_the_folds():
    with config_context(working_memory=77):
        model = lasso(n_jobs=2, scoring=lambda *_: get_config()["working_memory"]).fit(X, Y)
    assert (model.score_path_ == 77).all()


OVERLAP = """
import threading
import numpy as np
from hessdamp._core.threads import blas
from hessdamp.estimators import LassoCV, _folds

X = np.random.default_rng(0).normal(size=(90, 6))
first_in, second_in, first_out = (threading.Event() for _ in range(3))
_folds.thread_budget = lambda: 2

def threads():
    return max(library.num_threads for library in blas().lib_controllers)

def fit(scoring):
    LassoCV(alphas=3, n_jobs=2, scoring=scoring).fit(X, X[:, 0])

def meeting(entered, wait_for):
    return threading.Thread(target=fit, args=[lambda *_: entered.set() or float(wait_for.wait(30))])

before, first, second = threads(), meeting(first_in, second_in), meeting(second_in, first_out)
first.start()
first_in.wait(30)
assert threads() == 1
second.start()
first.join()
first_out.set()
second.join()
assert threads() == before
try:
    fit(lambda *_: 1 / 0)
except ZeroDivisionError:
    print(threads() == before)
"""


def test_blas_gets_its_threads_back_after_overlapping_fits_and_errors():
    """The first fit to begin is the first to end. BLAS starts with two threads only in a new process."""
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", OVERLAP], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "True", done.stderr
