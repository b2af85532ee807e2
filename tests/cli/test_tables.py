"""Tables as people save them must read as the clean one does."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hessdamp._cli.files.cells import number
from hessdamp._cli.files.columns import Columns
from hessdamp._cli.files.errors import FileError
from hessdamp._cli.files.table import TableFormat, read_table

CLEAN = "town,area,price\nZürich,1200.5,-3\nOslo,,4\nZürich,80,5.25\n"
EXPECTED = {"town": ["Zürich", "Oslo", "Zürich"], "area": [1200.5, np.nan, 80], "price": [-3, 4, 5.25]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": CLEAN.replace("ü", "u\u0308", 1),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal comma": GERMAN,
    "thousands point": GERMAN.replace("1200", "1.200"),
    "thousands space": GERMAN.replace("1200", "1\u202f200"),
    "thousands comma": CLEAN.replace("1200.5", '"$1,200.5"'),
    "excel hint": "sep=;\n" + GERMAN,
    "title": "Sales, by town\n\n" + CLEAN,
    "padded title": "Sales,,\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "total": CLEAN + "Total,1280.5,6.25\n",
    "footnote": CLEAN + "\nSource: the town hall\n",
    "joined": CLEAN.replace("Oslo", "town,area,price\nOslo"),
    "spaces": CLEAN.replace(",", " , ").replace("Oslo", '"Oslo"'),
    "accountant": CLEAN.replace("-3", "(3)"),
    "typographic minus": CLEAN.replace("-3", "−3"),
    "units": CLEAN.replace(".5,", ".5 m2,").replace("80", "80 m2"),
    **{f"gap {gap}": CLEAN.replace(",,", f",{gap},") for gap in ("NA", "n/a", "#DIV/0!", "-", "?", "None")},
}


@pytest.fixture
def read(tmp_path):
    def columns(content, **format):
        path = content if isinstance(content, Path) else tmp_path / "t.csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, TableFormat(**format))
        reader = Columns(table, range(len(table.names)))
        return {name: reader.read(j, "skip it").values.tolist() for j, name in enumerate(table.names)}

    return columns


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_reads_as_the_clean_file(read, form):
    np.testing.assert_equal(read(SAVED[form]), EXPECTED)


REFUSED = {
    "stray word": (CLEAN.replace("80", "eighty"), "row 4, column 'area': 'eighty' is not a number"),
    "mostly one word": ("a,b\n" + "1,tbd\n" * 9 + "1,2\n1,3\n1,4\n", "--missing 'tbd'"),
    "infinity": (CLEAN.replace("80", "inf"), "not a finite number"),
    "overflow": (CLEAN.replace("80", "1e999"), "too large"),
    "ambiguous mark": ("a;b\n1,234;1\n2,345;2\n", "1234 or 1.234; give --decimal"),
    "two marks": ("a;b\n1,5;1.5\n2,5;2.5\n3,5;3\n", "decimal mark"),
    "some per cent": ("a,b\n5%,1\n0.07,2\n", "per cent"),
    "long row": (CLEAN + "Bern,1,2,3\n", "row 5 has 4 cells"),
    "open quote": (CLEAN.replace("Oslo", '"Oslo'), "row 3: a quotation mark"),
    "stray byte": ((CLEAN * 2).encode() + b"\xe9,1,2\n", "byte in line 9"),
    "empty": ("\n\n", "is empty"),
    "header only": ("a,b\n", "no rows"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(99), "cannot be read as a workbook"),
    "broken zip": (b"PK\x03\x04" + bytes(99), "cannot be read as an xlsx"),
    "binary": (bytes(range(1, 100)), "not a text table"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_doubtful_file_is_refused_with_its_cause(read, form):
    content, cause = REFUSED[form]
    with pytest.raises(FileError, match=cause):
        read(content)


def test_options_settle_doubts(read):
    assert read("a;b\n1,234;1\n", decimal=",")["a"] == [1.234]
    assert read("a;b\n1,234;1\n", decimal=".")["a"] == [1234]
    assert np.isnan(read("a,b\n-999,1\n2,2\n", missing=("-999",))["a"][0])
    assert read("да,b\n1,2\n".encode("cp1251"), encoding="cp1251") == {"да": [1], "b": [2]}
    assert read("7,3\n1,2\n", header_row=1) == {"7": [1], "3": [2]}
    with pytest.raises(FileError, match="--max-cells"):
        read(CLEAN, max_cells=5)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1.5,2\n3,4\n", ["column 1", "column 2"]),
        ("land,2001,2005,2006\nPeru,1,2,3\n", ["land", "2001", "2005", "2006"]),
        (",0,1,2\n0,1.5,2,3\n", ["column 1", "0", "1", "2"]),
        ("x,x,y\n1,2,3\n", ["x (column 1)", "x (column 2)", "y"]),
        ("x\ty\n1\t5\t6\n2\t7\t8\n", ["column 1", "x", "y"]),
    ],
)
def test_names(read, content, names):
    assert list(read(content)) == names


def test_none_is_a_category_among_words(read):
    assert read("veneer,y\nNone,1\nStone,2\n")["veneer"] == ["None", "Stone"]


@given(st.integers(-(10**13), 10**13), st.sampled_from([",.", ".,", " ,", "'."]))
def test_formatted_numbers_come_back(cents, marks):
    assert number(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)), marks[1]) == cents / 100


def test_workbooks(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Read me first"])
    data = book.create_sheet("Data")
    for row in (["day", "x"], [datetime.date(2024, 1, 2), 1.234], [datetime.date(2024, 1, 3), "2,5"]):
        data.append(row)
    book.save(path)
    assert read(path) == {"day": ["2024-01-02", "2024-01-03"], "x": [1.234, 2.5]}
    book.copy_worksheet(data)["B2"] = "=1+1"
    book.save(path)
    with pytest.raises(FileError, match="'Data', 'Data Copy'; choose one with --sheet"):
        read(path)
    assert read(path, sheet="data")["x"] == [1.234, 2.5]
    with pytest.raises(FileError, match="B2: the formula has no saved value"):
        read(path, sheet="Data Copy")
    with pytest.raises(FileError, match="--max-cells"):
        read(path, max_cells=100)
