"""Write a table so that no text in it can become a formula."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

from .cells import is_number, is_plain_number, tidy
from .delimited import Dialect
from .output import atomic_output
from .workbook import write_workbook

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_EXACT_DIGITS = 15


def write_table(path: Path, rows: list[list[Any]], dialect: Dialect, decimal: str, force: bool) -> None:
    suffix = path.suffix.lower()
    if suffix == ".tsv":
        dialect = replace(dialect, delimiter="\t")
    elif suffix == ".csv" and dialect.delimiter in "\t ":
        dialect = replace(dialect, delimiter=";" if decimal == "," else ",")
    with atomic_output(path, force=force) as temporary:
        if suffix == ".xlsx":
            write_workbook(temporary, [[_for_workbook(cell, decimal) for cell in row] for row in rows])
            return
        with temporary.open("w", encoding=dialect.encoding, newline="") as file:
            # Before Python 3.13 the writer quotes a carriage return only if it is in the line ending.
            has_return = any(isinstance(cell, str) and "\r" in cell for row in rows for cell in row)
            ending = "\r\n" if has_return else dialect.newline
            writer = csv.writer(file, delimiter=dialect.delimiter, lineterminator=ending)
            writer.writerows([_for_text(cell, decimal) for cell in row] for row in rows)


def _for_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", decimal)
    text = str(cell)
    seen = tidy(text)
    is_formula = seen.startswith(tuple("=+-@＝＋－＠")) and seen.strip("-") and not is_number(seen)
    return "'" + text if is_formula else text


def _for_workbook(cell: Any, decimal: str) -> Any:
    """Text that is a plain number becomes one, unless that would lose leading zeros or digits."""
    if not isinstance(cell, str) or not is_plain_number(text := cell.strip(), decimal):
        return cell
    is_code = text.isdecimal() and (len(text) > _EXACT_DIGITS or (len(text) > 1 and text[0] == "0"))
    value = float(text.replace(decimal, "."))
    return cell if is_code or abs(value) == float("inf") or (decimal == "," and "." in text) else value
