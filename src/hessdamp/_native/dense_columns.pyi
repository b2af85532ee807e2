from .._core.arrays import Array
from .columns import Columns

class DenseColumns(Columns):
    def __init__(self, matrix: Array, most_copies: int) -> None: ...
