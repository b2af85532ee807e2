"""The term that suits a total variation."""

import numpy as np

from ..._core.arrays import Array
from ..term import Variation
from .base import TotalVariation
from .iterative import IterativeTV
from .line import LineTV


def total_variation(like: Array, form: Variation) -> TotalVariation:
    each, is_real_numpy = form.rest.entrywise, isinstance(like, np.ndarray) and like.dtype.kind == "f"
    kind = LineTV if len(form.axes) == 1 and is_real_numpy and each and each.uniform else IterativeTV
    return kind(like, form, lambda rest: total_variation(like, form._replace(rest=rest)))
