from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import ElasticNet, LinearRegression
from sklearn.model_selection import LeaveOneOut, cross_val_predict

SQUARE = "a,b,y\n1,1,13.5\n1,-1,12.5\n-1,1,7.5\n-1,-1,6.5\n"


@pytest.fixture
def houses(run):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.normal(size=(40, 3)) * [300, 1, 0.01] + [900, 3, 0], columns=["area", "age", "tilt"]
    )
    table["town"] = rng.choice(["Bern", "Oslo", "Riga"], 40)
    table["price"] = 0.01 * table.area - 2 * table.age + 4 * (table.town == "Oslo") + rng.normal(size=40)
    table.to_csv("h.csv", index=False)
    return table


@pytest.mark.parametrize("ratio", [1, 0.5])
def test_it_is_scikit_learns_fit_in_the_original_units(run, houses, ratio):
    houses.loc[3, "age"] = np.nan
    houses.to_csv("h.csv", index=False)
    out = run.json(f"fit h.csv --target PRICE --alpha 0.2 --l1-ratio {ratio} --tol 1e-12 --predictions p.csv")
    X = pd.get_dummies(houses.drop(columns="price"), prefix_sep="=", dtype=float).fillna(houses.age.median())
    Z = (X - X.mean()) / X.std(ddof=0)
    peer = ElasticNet(alpha=0.2, l1_ratio=ratio, tol=1e-12).fit(Z, houses.price)
    assert out["coefficients"] == pytest.approx(dict(peer.coef_ / X.std(ddof=0)), rel=1e-4, abs=1e-7)
    np.testing.assert_allclose(
        X @ pd.Series(out["coefficients"]) + out["intercept"], peer.predict(Z), atol=1e-4
    )
    np.testing.assert_allclose(pd.read_csv("p.csv")["predicted price"], peer.predict(Z), atol=1e-4)
    assert out["converged"] and 0 <= out["gap"] < 1e-9
    assert any("median: 'age' (1)" in note for note in out["notes"])


def test_the_score_is_held_out(run, houses):
    out = run.json("fit h.csv --target price --drop town,tilt --alpha 0 --folds 40")
    peer = cross_val_predict(LinearRegression(), houses[["area", "age"]], houses.price, cv=LeaveOneOut())
    assert out["held_out"]["rmse"] == pytest.approx(np.mean((peer - houses.price) ** 2) ** 0.5, rel=1e-4)


def test_cross_validation_beats_both_ends(run, houses):
    houses.join(pd.DataFrame(np.random.default_rng(1).normal(size=(40, 20)))).to_csv("h.csv", index=False)
    chosen, weak, strong = (
        run.json(f"fit h.csv --target price {a}") for a in ("", "--alpha 1e-3", "--alpha 2")
    )
    assert chosen["held_out"]["r2"] > max(weak["held_out"]["r2"], strong["held_out"]["r2"])


def test_groups(run):
    Path("t.csv").write_text(SQUARE)
    out = run.json(f"fit t.csv --target y --group a,b --alpha {0.5**0.5}")
    assert out["coefficients"] == pytest.approx({"a": 2.0136, "b": 0.3356}, abs=1e-3)


def test_logistic(run):
    Path("t.csv").write_text("x,sold\n" + "1,yes\n-1,no\n" * 3 + "1,\n")
    assert "--logistic" in run.error("fit t.csv --target sold")
    out = run.json("fit t.csv --target sold --logistic --alpha 0.25 --tol 1e-12 --predictions p.xlsx")
    assert out["coefficients"]["x"] == pytest.approx(np.log(3), abs=1e-4)
    assert (out["positive_class"], out["n_rows"], out["held_out"]["accuracy"]) == ("yes", 6, 1)
    assert pd.read_excel("p.xlsx").iloc[-1, 2:].tolist() == ["yes", pytest.approx(0.75, abs=1e-4)]


def test_identifiers_and_dates_are_not_coded(run, houses):
    houses.assign(key=[f"K{i}" for i in range(40)], day=["1/2/2024", "3 Feb 2024"] * 20, one=0.1).to_csv(
        "h.csv"
    )
    out = run.json("fit h.csv --target price --alpha 0.1 --drop town")
    assert list(out["coefficients"]) == ["area", "age", "tilt", "one"]
    assert out["coefficients"]["one"] == 0
    assert all(name in " ".join(out["notes"]) for name in ("'key'", "'day'", "'column 1'"))


def test_gaps_can_drop_rows(run):
    Path("t.csv").write_text(SQUARE + "1,NA,99\n")
    out = run.json("fit t.csv --target y --alpha 1 --gaps drop")
    assert (*out["coefficients"].values(), out["intercept"]) == pytest.approx((2, 0, 10))


def test_names_stay_text(run):
    Path("t.csv").write_text(SQUARE.replace("a,b", "$\\bad{$,b\x1b[2J"))
    text = run("fit t.csv --target y --alpha 0.1 --plot p.svg").stdout
    assert "b\\x1b[2J" in text and "Held out" in text and "gap" in text
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("arguments", "cause", "code"),
    [
        ("--target prize", "did you mean 'price'?", 1),
        ("--target price --drop price", "is the target", 1),
        ("--target price --drop area,age,tilt,town", "no column to predict from", 1),
        ("--target town --logistic", "two classes", 1),
        ("--target price --group age --group age,area", "named twice", 1),
        ("--target price --predictions h.csv --force", "also an input", 1),
        ("--target price --plot p.doc", ".png", 1),
        ("--target price --alpha nan", "--alpha", 2),
        ("", "--target", 2),
    ],
)
def test_errors(run, houses, arguments, cause, code):
    assert cause in run.error(f"fit h.csv {arguments}", code)
