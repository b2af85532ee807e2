"""Write a table so that no text in it can become a formula."""

import csv
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .cells import is_number, is_plain_number, tidy
from .errors import FileError
from .output import atomic_output
from .table import Table
from .units import split_unit
from .workbook import number_formats, write_workbook

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_EXACT_DIGITS = 15


def write_table(
    path: Path, rows: Callable[[], Iterable[list[Any]]], table: Table, decimal: str, force: bool
) -> None:
    """In the manner of `table`. `rows` may be called more than once."""
    suffix, dialect = path.suffix.lower(), table.dialect
    if suffix == ".tsv":
        dialect = replace(dialect, delimiter="\t")
    elif suffix == ".csv" and dialect.delimiter in "\t ":
        dialect = replace(dialect, delimiter=";" if decimal == "," else ",")
    with atomic_output(path, force=force) as temporary:
        if suffix == ".xlsx":
            formats = (
                number_formats(table.path, table.sheet.name, table.body[0])
                if table.sheet and table.is_xlsx
                else {}
            )
            write_workbook(
                temporary, [[_for_workbook(cell, decimal) for cell in row] for row in rows()], formats
            )
            return
        # Before Python 3.13 the writer quotes a carriage return only if it is in the line ending.
        has_return = any(table.grid.containing(j, "\r").any() for j in range(len(table.grid.columns)))
        for encoding in (dialect.encoding, "utf-8-sig"):  # A model's labels may lie outside the code page.
            with suppress(UnicodeEncodeError), temporary.open("w", encoding=encoding, newline="") as file:
                ending = "\r\n" if has_return else dialect.newline
                writer = csv.writer(file, delimiter=dialect.delimiter, lineterminator=ending)
                writer.writerows([_for_text(cell, decimal) for cell in row] for row in rows())
                return
        raise FileError(f"{path} cannot be written: the table holds text that is not Unicode")


def _for_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal)
    text = str(cell)
    if text[:1].isalnum():
        return text
    seen = tidy(text)
    is_formula = (
        seen.startswith(tuple("=+-@＝＋－＠")) and seen.strip("-") and seen != "+" and not is_number(seen)
    )
    if is_formula and seen[0] == "-" and (parts := split_unit(seen)) and parts[1].is_known:
        return text
    return "'" + text if is_formula else text


def _for_workbook(cell: Any, decimal: str) -> Any:
    """Text that is a plain number becomes one, unless that would lose leading zeros or digits."""
    if not isinstance(cell, str) or not is_plain_number(text := cell.strip(), decimal):
        return cell
    is_code = text.isdecimal() and (len(text) > _EXACT_DIGITS or (len(text) > 1 and text[0] == "0"))
    value = float(text.replace(decimal, "."))
    return cell if is_code or abs(value) == float("inf") or (decimal == "," and "." in text) else value
