from sklearn.utils.estimator_checks import parametrize_with_checks

from hessdamp import estimators

QUICK = {"alphas": 3, "eps": 0.05, "cv": 2}


@parametrize_with_checks(
    [getattr(estimators, name)(**(QUICK if name.endswith("CV") else {})) for name in estimators.__all__]
    + [estimators.GroupLasso(0.1, groups=2, l1_ratio=0.2)]
    + [estimators.SparseLogisticRegression(multinomial=True, standardize=True)]
    + [estimators.SparseRegression(0.01, loss="gamma"), estimators.SparseCox(ties="breslow")]
    + [estimators.LassoCV(relax=True, rule="1se", scoring="r2", **QUICK)]
)
def test_estimator_checks(estimator, check):
    check(estimator)
