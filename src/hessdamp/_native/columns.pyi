from .._core.arrays import Array

class Columns:
    rows: int
    width: int
    is_sparse: bool
    is_in_place: bool

class SparseColumns(Columns):
    def __init__(
        self, rows: int, values: Array, indices: Array, starts: Array, transposed: SparseColumns | None = None
    ) -> None: ...
