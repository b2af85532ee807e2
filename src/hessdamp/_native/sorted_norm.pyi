from .._core.arrays import Array
from .penalty import Penalty

class SortedPenalty(Penalty):
    def __init__(self, weights: Array, entries: Array) -> None: ...
