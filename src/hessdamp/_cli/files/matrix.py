"""A table of numbers as an array, without the names of its rows and columns."""

from pathlib import Path
from typing import Any

import numpy as np

from .columns import Columns
from .errors import FileError, quoted
from .table import TableFormat, read_table


def read_matrix(path: Path, name: str | None, max_values: int, notes: list[str]) -> Any:
    """`name` picks one column."""
    # Rows of a matrix may well be sums of others.
    table = read_table(path, TableFormat(totals="keep", max_cells=max_values))
    wanted = list(range(len(table.names))) if name is None else [table.find(name)]
    reader = Columns(table, wanted)
    columns = {j: reader.read(j, "save the numbers alone") for j in wanted}
    columns = {j: column for j, column in columns.items() if column.kind != "empty" or not column.is_unnamed}
    if (
        len(columns) > 1
        and (first := columns.get(0))
        and (first.kind in ("text", "date") or first.is_row_number)
    ):
        table.notes.append(f"Took the first column of {path.name} for the names of the rows.")
        del columns[0]
    for j, column in columns.items():
        if column.kind != "number":
            raise FileError(f"{path}: the column {quoted(column.name)} holds no numbers")
        if column.gaps.any():
            raise FileError(
                f"{table.place(int(column.gaps.argmax()), j)} is a gap; `hessdamp complete` fills gaps"
            )
    if table.header is not None:
        notes.append(f"Took row {table.header + 1} of {path.name} for the names of the columns.")
    notes += [text for text in table.notes if "--header-row" not in text]
    return np.column_stack([column.values for column in columns.values()])
