"""Linear operators for imaging."""

from ._base import Operator

__all__ = ["Operator"]
