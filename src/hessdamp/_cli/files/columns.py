"""Tell a table's columns of numbers from those of words and dates, and read the numbers."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .cells import GAPS_AMONG_NUMBERS, gap_spellings, is_date, is_number, number, tidy
from .errors import FileError, quoted
from .table import Table

_COUNTERS = ("order", "index", "row", "no", "no.", "nr", "#", "obs", "rownames")
_INFINITE = ("inf", "infinity", "∞")


@dataclass(frozen=True)
class Column:
    """`values` holds floats with NaN in the gaps for the kind "number"; else text with "" in the gaps."""

    name: str
    kind: Literal["number", "text", "date", "empty"]
    values: Any
    is_unnamed: bool
    zero_padded: bool = False

    @property
    def gaps(self) -> Any:
        return np.isnan(self.values) if self.kind == "number" else self.values == ""

    @property
    def is_row_number(self) -> bool:
        """Counts up by one, under no name or one such as "index"."""
        is_named_so = self.is_unnamed or self.name.casefold() in _COUNTERS
        return is_named_so and self._is_whole and len(self.values) > 2 and (np.diff(self.values) == 1).all()

    @property
    def is_code(self) -> bool:
        """Looks like a number, but is a label: a row number, zero-padded, or unique and called an id."""
        is_id = self.name.endswith(("ID", "Id", " id", "_id")) or self.name == "id"
        is_key = is_id and self._is_whole and len(set(self.values)) == len(self.values)
        return is_key or self.zero_padded or self.is_row_number

    @property
    def _is_whole(self) -> bool:
        return self.kind == "number" and bool((self.values % 1 == 0).all())


class Columns:
    """Reads the columns at `wanted`, with one decimal mark for the whole file."""

    def __init__(self, table: Table, wanted: Collection[int], as_text: Collection[int] = ()) -> None:
        self._table, self._as_text = table, as_text
        self._gaps = gap_spellings(table.format.missing)
        self._cells = {j: [self._tidy(table.grid[i][j]) for i in table.body] for j in wanted}
        for j in wanted:
            if j not in as_text:
                self._strip_unit(j)
        self.decimal = table.format.decimal or self._decimal_mark()

    def _tidy(self, cell: Any) -> str | float:
        """A workbook's numbers stay numbers, since no decimal mark applies to them."""
        if type(cell) in (int, float):
            return "" if self._table.format.missing and f"{cell:.15g}" in self._gaps else float(cell)
        text = tidy(str(cell))
        if text.startswith('="') and text.endswith('"'):  # How exporters keep leading zeros from Excel.
            text = text[2:-1]
        lower = text.casefold()
        return "" if lower in self._gaps else lower if lower in ("true", "false") else text

    def _strip_unit(self, j: int) -> None:
        """Take off a unit that is typed beside every number of a column."""
        cells = self._cells[j]
        unit = str(next((cell for cell in cells if cell != ""), "")).rpartition(" ")[2]
        if any(map(str.isalpha, unit)) and all(
            cell == "" or (str(cell).endswith(f" {unit}") and is_number(str(cell)[: -len(unit) - 1]))
            for cell in cells
        ):
            self._cells[j] = [str(cell).removesuffix(f" {unit}") for cell in cells]
            self._table.notes.append(f"Read {quoted(self._table.names[j])} as numbers of {quoted(unit)}.")

    def _decimal_mark(self) -> str:
        votes = {".": 0, ",": 0}
        doubtful = None
        for j, cells in self._cells.items():
            marked = (c for c in dict.fromkeys(cells) if isinstance(c, str) and ("." in c or "," in c))
            for cell in () if j in self._as_text else marked:
                point, comma = number(cell, "."), number(cell, ",")
                if (point is None) != (comma is None):
                    votes["." if comma is None else ","] += 1
                elif (
                    point != comma
                    and doubtful is None
                    and ("," in cell or self._table.dialect.delimiter == ";")
                ):
                    doubtful = cell, j
        if doubtful and not any(votes.values()):
            cell, j = doubtful
            if self._table.dialect.delimiter == ",":
                self._table.notes.append(f"Took the comma in {quoted(cell)} for thousands; see --decimal.")
                return "."
            raise FileError(
                f"{self._table.place(self._cells[j].index(cell), j)}: {quoted(cell)} could be "
                f"{number(cell, '.'):.15g} or {number(cell, ','):.15g}; give --decimal . or --decimal ,"
            )
        return "," if votes[","] > votes["."] else "."

    def read(self, j: int, remedy: str) -> Column:
        """`remedy` names the command's options for a column that mixes numbers and words."""
        name, cells = self._table.names[j], self._cells[j]
        header = self._table.header
        is_unnamed = header is not None and tidy(str(self._table.grid[header][j])) in ("", "Unnamed: 0")
        distinct = [cell for cell in dict.fromkeys(cells) if cell != ""]
        if not distinct:
            return Column(name, "empty", np.array(cells, object), is_unnamed)
        parsed = {c: number(c, self.decimal) if isinstance(c, str) else c for c in distinct}
        words = [str(c) for c, value in parsed.items() if value is None]
        strays = {word for word in words if word.casefold() not in GAPS_AMONG_NUMBERS}
        numbers = sum(parsed.get(cell) is not None for cell in cells)
        other = "," if self.decimal == "." else "."
        misread = {w for w in strays if number(w, other) is not None and not is_date(w)}
        # Counting distinct cells too catches a column that is mostly one unknown spelling of a gap.
        alien = strays - misread
        is_numeric = numbers >= sum(cell in alien for cell in cells)
        is_numeric = is_numeric or len(distinct) - len(words) + len(misread) > 2 * len(alien)
        if j in self._as_text or not (numbers or misread) or not is_numeric:
            is_dates = j not in self._as_text and 2 * sum(map(is_date, words)) > len(distinct)
            text = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]
            return Column(name, "date" if is_dates else "text", np.array(text, object), is_unnamed)
        if strays:
            row = next(i for i, cell in enumerate(cells) if cell in strays)
            word = str(cells[row])
            if word in misread:
                cause = f"does not use the decimal mark {self.decimal!r}; correct it, set --decimal"
            elif row == 0 and not any(is_number(str(other[0])) for other in self._cells.values()):
                cause = "is not a number; if this row holds units or more names, delete it, set --header-row"
            else:
                finite = "finite " if word.casefold().lstrip("+-") in _INFINITE else ""
                cause = f"is not a {finite}number; correct it, call it a gap with --missing {quoted(word)}"
            raise FileError(f"{self._table.place(row, j)}: {quoted(word)} {cause}, or {remedy}")
        values = np.array([parsed.get(cell) for cell in cells], float)
        if np.isinf(values).any():
            raise FileError(
                f"{self._table.place(int(np.isinf(values).argmax()), j)}: the number is too large"
            )
        self._refuse_mixed_units(j, [c for c in distinct if isinstance(c, str) and parsed[c]])
        padded = any(isinstance(c, str) and len(c) > 1 and c[0] == "0" and c.isdecimal() for c in distinct)
        return Column(name, "number", values, is_unnamed, padded)

    def _refuse_mixed_units(self, j: int, texts: list[str]) -> None:
        percents = [text for text in texts if text.endswith("%")]
        if percents and (len(percents) < len(texts) or any(type(c) is float and c for c in self._cells[j])):
            place = self._table.place(self._cells[j].index(percents[0]), j)
            raise FileError(
                f"{place}: {quoted(percents[0])} is in per cent and other cells are not; use one form"
            )
