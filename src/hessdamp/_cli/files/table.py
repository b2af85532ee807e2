"""A table as someone saved it: where its header is, and its cells untouched."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from .cells import gap_spellings, is_date, is_number, tidy
from .delimited import Dialect, read_delimited
from .errors import FileError, counted, find_name, folded, quoted
from .limits import MAX_CELLS, check_size
from .workbook import read_workbook

_TOTALS = ("total", "totals", "grand total", "sum", "subtotal")


@dataclass(frozen=True)
class TableFormat:
    """What the user said about the file. None means: find out."""

    sheet: str | None = None
    header_row: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    max_cells: int = MAX_CELLS


@dataclass
class Table:
    """`grid` holds every row of the file; `header` and `body` are positions in it."""

    path: Path
    format: TableFormat
    dialect: Dialect
    grid: list[list[Any]]
    header: int | None
    body: list[int]
    names: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> int:
        place = self.path if self.header is not None else f"{self.path} (read without a --header-row)"
        return find_name(tidy(name), self.names, "column", place)

    def find_all(self, names: tuple[str, ...]) -> list[int]:
        """Each entry is one name, or several with commas between them."""
        whole = {folded(name) for name in self.names}
        parts = (part for name in names for part in ([name] if folded(name) in whole else name.split(",")))
        return [self.find(part) for part in parts]

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, row {self.body[row] + 1}, column {quoted(self.names[column])}"


def read_table(path: Path, format: TableFormat) -> Table:
    notes: list[str] = []
    if not path.is_file():
        raise FileError(f"{path} is a device or pipe; save the table to a file")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise FileError(f"{path} is an old or password-protected workbook; save it as plain xlsx or CSV")
    if start == b"PK\x03\x04":
        grid, dialect = read_workbook(path, format.sheet, format.max_cells, notes), Dialect()
    elif format.sheet is not None:
        raise FileError(f"{path} is not a workbook, so --sheet does not apply")
    else:
        grid, dialect = read_delimited(path, format.encoding, format.delimiter, format.max_cells, notes)
    used = [i for i, row in enumerate(grid) if any(tidy(str(cell)) for cell in row)]
    if not used:
        raise FileError(f"{path} is empty")
    check_size(path, len(used) * max(map(len, grid)), format.max_cells, "cells")
    header = _find_header(grid, used, format) if format.header_row is None else format.header_row - 1
    if header >= 0 and header not in used:
        raise FileError(f"{path} has nothing in row {header + 1}; check --header-row")
    body = [i for i in used if i > header]
    table = Table(path, format, dialect, grid, header if header >= 0 else None, body, notes=notes)
    if header > used[0]:
        notes.append(f"Took row {header + 1} as the header; --header-row sets another.")
    if header < 0 and format.header_row is None:
        notes.append("Found no header, so the first row counts as data; --header-row 1 makes it the names.")
    _drop_non_data(table)
    if not table.body:
        raise FileError(f"{path} has no rows below its header")
    _square(table, is_text=start != b"PK\x03\x04")
    return table


def _filled(row: list[Any]) -> list[str]:
    return [text for cell in row if (text := tidy(str(cell)))]


def _find_header(grid: list[list[Any]], used: list[int], format: TableFormat) -> int:
    """The row of names: the fullest of the rows of words at the top. -1 if the data start at once."""
    gaps = gap_spellings(format.missing)
    top = {i: _filled(grid[i]) for i in used[:60]}
    usual = sorted(map(len, top.values()))[len(top) * 3 // 4]
    candidates = [i for i, cells in top.items() if 2 * len(cells) > usual and not _is_comment(grid[i], usual)]
    candidates = candidates or used[:1]

    def values(i: int) -> list[str]:
        return [cell for cell in top[i] if is_number(cell) or is_date(cell) or cell.casefold() in gaps]

    first = candidates[0]
    for i in candidates:
        if values(i):
            break
        first = i if len(top[i]) > len(top[first]) else first
    found = values(first)
    if not found or 2 * len(found) < len(top[first]) - 1:
        return first
    # Numbers can be names too: 0, 1, 2 or wavelengths in even steps, or rising years.
    if len(found) > 2 and all(cell.isdecimal() for cell in found):
        labels = [float(cell) for cell in found]
        steps = {b - a for a, b in pairwise(labels)}
        is_even = len(steps) == 1 and steps != {0} and (labels[0] == 0 or labels[0] >= 100)
        if is_even or (min(steps) > 0 and labels[0] >= 1800 and labels[-1] <= 2100):
            return first
    below = [len(top[i]) - len(values(i)) for i in candidates if i > first]
    return first if below and len(top[first]) - len(found) > max(below) else -1


def _is_comment(row: list[Any], width: int) -> bool:
    return str(row[0]).startswith("#") and len(row) < width


def _drop_non_data(table: Table) -> None:
    """Comments, a header repeated where files were joined, and totals and footnotes at the end."""
    grid, body = table.grid, table.body
    if not body:
        return
    names = [] if table.header is None else _filled(grid[table.header])
    width = max(len(names), len(_filled(grid[body[len(body) // 2]])))
    kept = [i for i in body if not _is_comment(grid[i], width) and (not names or _filled(grid[i]) != names)]
    while len(kept) > 1:
        cells = _filled(grid[kept[-1]])
        is_apart = any(not _filled(row) for row in grid[max(kept[0], kept[-1] - 3) : kept[-1]])
        is_prose = len(cells) == 1 < width and not is_number(cells[0])
        is_note = is_prose and (is_apart or len(grid[kept[-1]]) == 1)
        is_total = cells[0].casefold().rstrip(":") in _TOTALS
        if not is_note and (not is_total or any(cells[0] in grid[i] for i in kept[:-1])):
            break
        kept.pop()
    skipped = sorted(set(body) - set(kept))
    if skipped:
        table.notes.append(
            f"Skipped {counted(len(skipped), 'row')} of totals, notes or repeated names "
            f"(the first is row {skipped[0] + 1})."
        )
    table.body = kept


def _square(table: Table, is_text: bool) -> None:
    """Give every row the same length, and every column a name of its own."""
    grid = table.grid
    rows = table.body if table.header is None else [table.header, *table.body]
    lengths = Counter(len(grid[i]) for i in table.body)
    named = lengths.most_common(1)[0][0] if table.header is None else len(grid[table.header])
    if is_text and table.header is not None and set(lengths) == {named + 1}:
        labels = {grid[i][0] for i in table.body}
        if len(labels) == len(table.body) and any(tidy(grid[i][-1]) for i in table.body):
            grid[table.header].insert(0, "")
            named += 1
            table.notes.append("The header is one cell short, as R writes it: the first column labels rows.")
    for i in table.body if is_text else ():
        if _filled(grid[i][named:]):
            raise FileError(
                f"{table.path}, row {i + 1} has {len(grid[i])} cells where {named} are expected; "
                "quote cells that hold the delimiter, or set --delimiter or --header-row"
            )
    short = [i for i in table.body if len(grid[i]) < named] if is_text else []
    if short and _filled(grid[rows[0]][min(len(grid[i]) for i in short) :]):
        table.notes.append(
            f"Took the absent last cells of {counted(len(short), 'short row')} as gaps "
            f"(the first is row {short[0] + 1})."
        )
    width = max(len(grid[i]) for i in rows)
    for i in rows:
        grid[i] += [""] * (width - len(grid[i]))
    given = [""] * width if table.header is None else [tidy(str(cell)) for cell in grid[table.header]]
    counts = Counter(given)
    for j, name in enumerate(given, 1):
        table.names.append(
            f"column {j}" if not name else name if counts[name] == 1 else f"{name} (column {j})"
        )
    for name, count in counts.items():
        if name and count > 1:
            table.notes.append(f"{count} columns are called {quoted(name)}; their positions tell them apart.")
