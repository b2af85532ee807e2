"""Problems whose A is a Dask array split by rows. Importing this package does not import Dask."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .model import DaskModel


def uses_dask(*arrays: Any) -> bool:
    return any(type(array).__module__.startswith("dask.") for array in arrays)


def dask_model(
    A: Any, y: Any, loss: Any, shape: Any, sample_weight: Any, intercept: bool, real: bool = False
) -> "DaskModel | None":
    """None if the data is all in memory."""
    if not uses_dask(A, y, sample_weight):
        return None
    from .model import DaskModel

    return DaskModel(A, y, loss, shape, sample_weight, intercept, real)
