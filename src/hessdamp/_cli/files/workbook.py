"""Rows from and to xlsx workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from .errors import FileError, find_name, listing, quoted, reading
from .limits import check_size

_XML_BYTES_PER_CELL = 64
_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def read_workbook(path: Path, sheet: str | None, max_cells: int, notes: list[str]) -> list[list[Any]]:
    """The values of one sheet; a formula gives the value that was saved with it."""
    import openpyxl

    with reading(path, "an xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        check_size(path, unpacked // _XML_BYTES_PER_CELL, max_cells, "cells")
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            chosen = _chosen(book, sheet, path, notes)
            rows = _rows(chosen, path, max_cells)
        if any(None in row for row in rows):
            with closing(openpyxl.load_workbook(file, read_only=True)) as book:
                _refuse_uncomputed(book[chosen.title], rows, path)
    return [["" if value is None else _simple(value) for value in row] for row in rows]


def _chosen(book: Any, name: str | None, path: Path, notes: list[str]) -> Any:
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # The stated size is often wrong.
    if name is not None:
        return sheets[find_name(name, [sheet.title for sheet in sheets], "sheet", path)]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)]
    if len(tables) > 1:
        raise FileError(f"{path} has the sheets {listing(s.title for s in tables)}; choose one with --sheet")
    chosen = (tables or sheets)[0]
    if len(sheets) > 1:
        notes.append(f"Read the sheet {quoted(chosen.title)}; --sheet picks another.")
    return chosen


def _holds_table(sheet: Any) -> bool:
    """Empty sheets and those of notes have no two rows of several cells near the top."""
    return sum(len(row) - row.count(None) > 1 for row in islice(sheet.values, 200)) > 1


def _rows(sheet: Any, path: Path, max_cells: int) -> list[list[Any]]:
    rows, cells = [], 0
    for row in sheet.iter_rows():
        cells += max(len(row), 1)
        check_size(path, cells, max_cells, "cells")
        # A formula whose result is empty text has the type "str" and no value.
        rows.append(["" if cell.value is None and cell.data_type == "str" else cell.value for cell in row])
    return rows


def _refuse_uncomputed(sheet: Any, rows: list[list[Any]], path: Path) -> None:
    sheet.reset_dimensions()
    for cells, values in zip(sheet.iter_rows(), rows, strict=False):
        for cell, value in zip(cells, values, strict=False):
            if value is None and cell.data_type == "f":
                raise FileError(
                    f"{path}, cell {cell.coordinate}: the formula has no saved value; "
                    "open the file in a spreadsheet program and save it"
                )


def _simple(value: Any) -> Any:
    is_day = isinstance(value, datetime.datetime) and value.time() == datetime.time()
    return value.date() if is_day else value


def write_workbook(path: Path, rows: list[list[Any]]) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(rows) > _MOST_ROWS or max(map(len, rows)) > _MOST_COLUMNS:
        raise FileError("the table is too large for a workbook; write it as .csv")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cells(row: list[Any]) -> Iterable[Any]:
        for value in row:
            if isinstance(value, str) and value:
                cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
                cell.data_type = "s"  # Else a leading = makes it a formula.
                yield cell
            else:
                yield None if value == "" else value

    for row in rows:
        sheet.append(list(cells(row)))
    book.save(path)
