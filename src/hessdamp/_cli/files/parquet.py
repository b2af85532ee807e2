"""A Parquet file as a grid of text under one row of names."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .errors import reading
from .grid import Grid
from .limits import check_size


def read_parquet(path: Path, data: bytes, max_cells: int) -> Grid:
    from pyarrow import parquet

    with reading(path, "a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(data))
        sizes = file.metadata
        unpacked = sum(sizes.row_group(i).total_byte_size for i in range(sizes.num_row_groups))
        check_size(path, max(sizes.num_rows * sizes.num_columns, unpacked // 32), max_cells, "cells")
        table = file.read()
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        columns = [
            pa.chunked_array([[name], *_as_text(column).chunks], pa.string())
            for name, column in zip(names, table.columns, strict=True)
        ]
    return Grid(columns, np.full(table.num_rows + 1, len(columns)))


def _as_text(column: Any) -> Any:
    """Floats keep all their digits."""
    try:
        return column.cast(pa.string())
    except pa.ArrowException:  # Lists, records and raw bytes.
        return pa.chunked_array(
            [[None if cell is None else str(cell) for cell in column.to_pylist()]], pa.string()
        )
