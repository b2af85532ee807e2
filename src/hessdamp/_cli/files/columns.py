"""Tell a table's columns of numbers from those of words and dates, and read the numbers."""

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..._core.threads import Team, threads_for
from .cells import GAPS_AMONG_NUMBERS, gap_spellings, is_date, number, tidy
from .errors import FileError, counted, listing, quoted
from .grid import Cells
from .table import Table
from .totals import ALONE, find_totals, label_strength
from .units import Unit, split_unit

_COUNTERS = ("order", "index", "row", "no", "no.", "nr", "#", "obs", "rownames")
_INFINITE = ("inf", "infinity", "∞")
_CODE_NAME = re.compile(
    r"(?<![a-z])(post(al)?|zip|area)?[ _]?code$|^(zip|plz|postleitzahl|code postal|fips|phone|telefon)$",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(
    r"(?<![a-z])(date|day|dt|fecha|dato|tarih|datum|dob|дата|日付|日期)|(date|datum)(?![a-z])", re.IGNORECASE
)
_SERIAL_DAYS, _DIGIT_DAYS = (18_000, 73_000), (19_000_101, 21_001_231)  # 1949 to 2099, and as yyyymmdd.
_ROWS_PER_THREAD = 10_000
_VOTES = 300  # Cells of a column that have a say in the decimal mark.


@dataclass(frozen=True)
class Column:
    """`values` holds floats with NaN in the gaps for the kind "number"; else text with "" in the gaps."""

    name: str
    kind: Literal["number", "text", "date", "empty"]
    values: Any
    is_unnamed: bool
    zero_padded: bool = False
    unit: Unit = field(default_factory=Unit)

    @property
    def gaps(self) -> Any:
        return np.isnan(self.values) if self.kind == "number" else self.values == ""

    @property
    def is_row_number(self) -> bool:
        """Counts up by one, under no name or one such as "index"."""
        is_named_so = self.is_unnamed or self.name.casefold() in _COUNTERS
        return is_named_so and self.is_whole and len(self.values) > 2 and (np.diff(self.values) == 1).all()

    @property
    def is_code(self) -> bool:
        """Looks like a number, but is a label: a row number, zero-padded, a postcode, or a unique id."""
        is_id = self.name.endswith(("ID", "Id", " id", "_id")) or self.name == "id"
        is_key = is_id and self.is_whole and len(set(self.values)) == len(self.values)
        return (
            is_key
            or self.zero_padded
            or self.is_row_number
            or (bool(_CODE_NAME.search(self.name)) and self.is_whole)
        )

    @property
    def is_day_number(self) -> bool:
        """Dates as a spreadsheet counts them, or as yyyymmdd, under a name that says so."""
        if self.kind != "number" or not _DATE_NAME.search(self.name) or self.unit.name:
            return False
        low, high = np.nanmin(self.values), np.nanmax(self.values)
        return any(first <= low and high <= last for first, last in (_SERIAL_DAYS, _DIGIT_DAYS))

    @property
    def is_whole(self) -> bool:
        return self.kind == "number" and not (self.values % 1 > 0).any()


@dataclass
class _Parsed:
    """`texts` are the column's distinct cells other than plain numbers, tidied, with "" for a gap."""

    numbers: Any
    codes: Any
    texts: list[str]
    units: list[Unit]

    def keep(self, rows: Any) -> None:
        self.numbers, self.codes = self.numbers[rows], self.codes[rows]

    def by_row(self, values: list[Any], plain: Any) -> Any:
        return np.array([*values, plain], object if isinstance(plain, str) else None)[self.codes]


class Columns:
    """Reads the columns at `wanted`, with one decimal mark, after taking totals out of the table's body."""

    def __init__(self, table: Table, wanted: Collection[int], as_text: Collection[int] = ()) -> None:
        self._table, self._as_text = table, as_text
        self._gaps, self._header_units = gap_spellings(table.format.missing), dict[int, str]()
        numeric = [j for j in wanted if j not in as_text]
        self.decimal = table.decimal or table.format.decimal or self._decimal_mark(numeric)
        team = Team(threads_for(table.body.size, _ROWS_PER_THREAD))
        parts = team.over(len(table.names), lambda first, last: list(map(self._parse, range(first, last))))
        self._parsed = dict(enumerate(itertools.chain(*parts)))
        self._drop_units_row()
        self._drop_totals()
        for i, j in table.sheet.uncomputed if table.sheet else ():
            if j in wanted and (i in table.body or i > table.body[-1]):
                letters = "".join(chr(65 + k) for k in ((j // 26 - 1, j % 26) if j > 25 else (j,)))
                raise FileError(
                    f"{table.path}, cell {letters}{i + 1}: the formula has no saved value; "
                    "open the file in a spreadsheet program and save it"
                )

    def _cells(self, j: int) -> Cells:
        table = self._table
        if j >= len(table.grid.columns):
            return Cells(np.full(table.body.size, np.nan), np.zeros(table.body.size, np.int32), [""])
        return table.grid.cells(j, table.body, None if j in self._as_text else self.decimal)

    def _parse(self, j: int) -> _Parsed:
        numbers, codes, others = self._cells(j)
        texts = [_tidy(cell) for cell in others]
        signs = {"-", "–"} if "+" in texts else set()  # Beside a plus, a minus is an answer.
        texts = ["" if text.casefold() in self._gaps and text not in signs else text for text in texts]
        for spelling in self._table.format.missing:
            value = number(tidy(spelling), self.decimal)
            if value is not None and (is_gap := numbers == value).any():
                numbers[is_gap], codes[is_gap] = np.nan, len(texts)
                texts.append("")
        parts = [split_unit(text) or (text, Unit()) for text in texts]
        values = [number(digits, self.decimal) if digits else None for digits, _ in parts]
        if texts:
            numbers = np.where(codes < 0, numbers, np.array(values, float)[codes])
        return _Parsed(numbers, codes, texts, [unit for _, unit in parts])

    def _decimal_mark(self, columns: list[int]) -> str:
        table, votes, doubtful = self._table, {".": 0, ",": 0}, None
        for j in (j for j in columns if j < len(table.grid.columns)):
            for cell in dict.fromkeys(map(tidy, table.grid.marked(j, table.body, _VOTES))):
                digits = (split_unit(cell) or (cell,))[0]
                point, comma = number(digits, "."), number(digits, ",")
                if (point is None) != (comma is None):
                    votes["." if comma is None else ","] += 1
                elif point != comma and doubtful is None and ("," in cell or table.dialect.delimiter == ";"):
                    doubtful = digits, j
            if max(votes.values()) > 10 * _VOTES:
                break
        if doubtful and not any(votes.values()):
            cell, j = doubtful
            if table.dialect.delimiter == ",":
                table.notes.append(f"Took the comma in {quoted(cell)} for thousands; see --decimal.")
                return "."
            row = int(table.grid.containing(j, cell)[table.body].argmax())
            raise FileError(
                f"{table.place(row, j)}: {quoted(cell)} could be "
                f"{number(cell, '.'):.15g} or {number(cell, ','):.15g}; give --decimal . or --decimal ,"
            )
        return "," if votes[","] > votes["."] else "."

    def _keep(self, rows: Any) -> None:
        self._table.body = self._table.body[rows]
        for parsed in self._parsed.values():
            parsed.keep(rows)

    def _drop_units_row(self) -> None:
        """A row under the names that has words, and no number, above the columns of numbers."""
        table = self._table
        if table.header is None or table.body.size < 3 or table.body[0] != table.header + 1:
            return
        if any(np.isfinite(parsed.numbers[0]) for parsed in self._parsed.values()):
            return
        numeric = {
            j: p for j, p in self._parsed.items() if 2 * np.isfinite(p.numbers).sum() >= table.body.size
        }
        words = {j: text for j, p in numeric.items() if (text := p.texts[p.codes[0]])}
        is_marked = any(text[0] in "[(" or Unit("", text).is_known for text in words.values())
        if is_marked or len(set(words.values())) > 1:
            self._header_units = {j: text.strip("[]() ") for j, text in words.items()}
            table.notes.append(f"Took row {table.body[0] + 1} for units: {listing(words.values())}.")
            self._keep(slice(1, None))

    def _drop_totals(self) -> None:
        table, rule = self._table, self._table.format.totals
        if rule == "keep" or table.decimal:
            return
        labels = np.zeros(table.body.size, np.int8)
        for parsed in (p for p in self._parsed.values() if p.texts):
            strengths = [0 if len(text) > 80 else label_strength(text) for text in parsed.texts]
            if any(strengths):
                labels = np.maximum(labels, parsed.by_row(strengths, 0))
        columns = [p.numbers for p in self._parsed.values() if np.isfinite(p.numbers).any()]
        found, doubtful = find_totals(columns, labels)
        if rule == "skip":
            found |= labels >= ALONE
        elif doubtful:
            raise FileError(
                f"{table.path}, row {table.body[doubtful[0]] + 1} is labelled like a total, but is not "
                "the sum of the other rows; give --totals skip or --totals keep"
            )
        if found.any() and not found.all():
            first = table.body[found.argmax()] + 1
            table.notes.append(
                f"Skipped {counted(int(found.sum()), 'row')} of totals (the first is row {first}); "
                "--totals keep makes them data."
            )
            self._keep(~found)

    def read(self, j: int, remedy: str) -> Column:
        """`remedy` names the command's options for a column that mixes numbers and words."""
        table, parsed = self._table, self._parsed[j]
        name, values, texts = table.names[j], parsed.numbers, parsed.texts
        is_unnamed = table.header is not None and tidy(str(table.titles[j])) in ("", "Unnamed: 0")
        # The first row and the count of each text that is still there.
        at = np.flatnonzero(parsed.codes >= 0)
        codes, firsts, counts = np.unique(parsed.codes[at], return_index=True, return_counts=True)
        rows = {c: row for c, row in zip(codes.tolist(), at[firsts].tolist(), strict=True) if texts[c]}
        count_of, plain = dict(zip(codes.tolist(), counts.tolist(), strict=True)), values.size - at.size
        if not rows and not plain:
            return Column(name, "empty", np.full(values.size, "", object), is_unnamed)
        read = {c for c, row in rows.items() if not np.isnan(values[row])}
        units = {c: parsed.units[c] for c in read if parsed.units[c].name}
        names = {unit.name for unit in units.values()}
        if not all(unit.is_known for unit in units.values()) and (
            len(names) > 1 or plain or len(units) < len(read)
        ):
            read -= set(units)  # Labels such as 1a and 2b.
            units = {}
        strays = {c for c in rows if c not in read and texts[c].casefold() not in GAPS_AMONG_NUMBERS}
        other = "," if self.decimal == "." else "."
        misread = {c for c in strays if number(texts[c], other) is not None and not is_date(texts[c])}
        numbers, alien = plain + sum(count_of[c] for c in read), strays - misread
        # Counting distinct cells too catches a column that is mostly one unknown spelling of a gap.
        is_numeric = numbers >= sum(count_of[c] for c in alien)
        is_numeric = is_numeric or (
            np.unique(values[parsed.codes < 0]).size + len(read | misread) > 2 * len(alien)
        )
        if j in self._as_text or not (numbers or misread) or not is_numeric:
            is_dates = j not in self._as_text and 2 * sum(is_date(texts[c]) for c in rows) > len(rows) + plain
            text = parsed.by_row(texts, "")
            text[parsed.codes < 0] = [f"{value:.15g}" for value in values[parsed.codes < 0]]
            return Column(name, "date" if is_dates else "text", text, is_unnamed)
        if strays:
            code = min(strays, key=rows.__getitem__)
            word = texts[code]
            if code in misread:
                cause = f"does not use the decimal mark {self.decimal!r}; correct it, set --decimal"
            elif rows[code] == 0 and not any(np.isfinite(p.numbers[0]) for p in self._parsed.values()):
                cause = "is not a number; if this row holds units or more names, delete it, set --header-row"
            else:
                finite = "finite " if word.casefold().lstrip("+-") in _INFINITE else ""
                cause = f"is not a {finite}number; correct it, call it a gap with --missing {quoted(word)}"
            raise FileError(f"{table.place(rows[code], j)}: {quoted(word)} {cause}, or {remedy}")
        if np.isinf(values).any():
            raise FileError(f"{table.place(int(np.isinf(values).argmax()), j)}: the number is too large")
        unit = self._one_unit(j, {rows[c]: unit for c, unit in units.items()}, remedy)
        padded = any(len(texts[c]) > 1 and texts[c][0] == "0" and texts[c].isdecimal() for c in rows)
        return Column(name, "number", values, is_unnamed, padded, unit)

    def _one_unit(self, j: int, units: dict[int, Unit], remedy: str) -> Unit:
        """`units` has the first row of each cell that has one."""
        table, parsed = self._table, self._parsed[j]
        if not units:
            return Unit()
        first = units[min(units)]
        for row, unit in sorted(units.items()):
            if unit.name.casefold() != first.name.casefold():
                raise FileError(
                    f"{table.place(row, j)}: the unit or currency is {quoted(unit.name)}, "
                    f"but {quoted(first.name)} further up; convert them to one, or {remedy}"
                )
        is_bare = parsed.by_row([not unit.name for unit in parsed.units], True)
        if first.name == "%" and np.nan_to_num(parsed.numbers[is_bare]).any():
            cell = quoted(parsed.texts[parsed.codes[min(units)]])
            raise FileError(
                f"{table.place(min(units), j)}: {cell} is in per cent and other cells are not; use one form"
            )
        table.notes.append(f"Read {quoted(table.names[j])} as numbers of {quoted(first.name)}.")
        return first

    def unit_name(self, j: int, column: Column) -> str:
        return column.unit.name or self._header_units.get(j, "")


def _tidy(cell: Any) -> str:
    text = f"{cell:.15g}" if type(cell) in (int, float) else tidy(str(cell))
    if text.startswith('="') and text.endswith('"'):  # How exporters keep leading zeros from Excel.
        text = text[2:-1]
    return text.casefold() if text.casefold() in ("true", "false") else text
