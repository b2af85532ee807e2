import csv
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hessdamp as hd


def test_a_low_rank_table_is_recovered_and_the_rest_is_untouched(run):
    rng = np.random.default_rng(0)
    truth = (rng.normal(size=(40, 2)) @ rng.normal(size=(2, 10)) + 5) * np.logspace(0, 3, 10)
    gaps = rng.random(truth.shape) < 0.15
    cells = np.where(gaps, "n/a", np.char.replace(np.char.mod("%.4f", truth), ".", ","))
    rows = [["Readings"], ["code", "place", *"abcdefghij"]]
    rows += [[f"{i:04}", "Zürich" * (i % 2), *row] for i, row in enumerate(cells)]
    Path("t.csv").write_bytes("".join(";".join(row) + "\r\n" for row in rows).encode("cp1252"))
    assert run.json("complete t.csv o.csv")["filled"] == gaps.sum()
    written = [line.split(";") for line in Path("o.csv").read_bytes().decode("cp1252").split("\r\n")[:-1]]
    assert written[:2] == rows[:2]
    before, after = np.array(rows[2:]), np.array(written[2:])
    assert (after == before)[before != "n/a"].all()
    errors = (np.char.replace(after[:, 2:], ",", ".").astype(float) - truth) / truth.std(axis=0)
    assert np.sqrt(np.mean(errors[gaps] ** 2)) < 0.15


def test_unscaled_it_is_the_librarys_problem(run):
    Path("t.csv").write_text("1,2.5,3\n2,,6\n3,6,9\n")
    run("complete t.csv o.tsv --scale none --lam 0.5")
    expected = hd.complete(np.genfromtxt("t.csv", delimiter=","), 0.5).x[1, 1]
    assert np.loadtxt("o.tsv")[1] == pytest.approx([2, expected, 6])


def test_text_cannot_become_a_formula(run):
    labels = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "x\r=A1"]
    pd.DataFrame({"=name": labels, "zip": "007", "x": [-1, 2, None, 4, 5, 6]}).to_csv(
        "t.csv", index=False, quoting=1
    )
    run("complete t.csv o.csv --lam 1")
    with open("o.csv", newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows] == ["'" + text for text in ["=name", *labels[:5]]] + labels[5:]
    assert rows[1][1:] == ["007", "-1.0"]
    run("complete t.csv o.xlsx --lam 1")
    sheet = openpyxl.load_workbook("o.xlsx").active
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert [cell.value for cell in sheet[2]] == ["=1+1", "007", -1]


def test_nothing_to_fill_and_nothing_to_go_by(run):
    text = "a,b,c\n1,,2\n3,,4\n"
    Path("t.csv").write_text(text)
    assert "nothing to go by: 'b'" in run("complete t.csv o.csv").stdout
    assert Path("o.csv").read_text() == text
    assert "no column of numbers" in run.error("complete t.csv p.csv --skip a,c")
