"""Sizes past which a file is refused, judged from its header before memory is taken."""

from .errors import FileError

MAX_CELLS = 100_000_000
MAX_VALUES = 500_000_000


def check_size(what: object, count: int, limit: int, unit: str = "values") -> None:
    if count > limit:
        raise FileError(f"{what} needs {count:,} {unit}, past the limit of {limit:,}; raise --max-{unit}")
