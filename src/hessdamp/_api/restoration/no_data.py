"""Notice a value that stands for missing data."""

import numpy as np

from ..._core.arrays import Array
from ..._core.vectors import chunks
from ..._core.warn import warn_user

_LEAST_MARK, _APART = 999.0, 500.0  # It is at least that large, and so many times larger than the rest.
_ABSURD, _FAR_APART = 1e15, 1e6


def check_no_data(y: Array) -> None:
    """It would dominate the objective, so that a relative tolerance says nothing of the other pixels."""
    flat = y.reshape(-1)
    top = float(np.abs(flat).max() if y.dtype.kind == "c" else max(flat.max(), -flat.min()))
    if top < _LEAST_MARK:
        return
    low, high, count = np.inf, 0.0, 0
    for part in chunks(0, flat.size, 1):
        sizes = np.abs(flat[part])
        is_mark = sizes >= (top if top < _ABSURD else min(_ABSURD, top / _APART))
        count += int(is_mark.sum())
        low, high = min(low, sizes.min()), max(high, float(sizes.max(where=~is_mark, initial=0)))
        if high * _APART > top:
            return
    if not low < high:  # Two levels are a picture.
        return
    first = int(np.abs(flat).argmax())
    place, value = ", ".join(str(int(i)) for i in np.unravel_index(first, y.shape)), flat[first]
    story = (
        f"y[{place}] is {value:g} ({count} such extreme entries), while the rest stays within ±{high:g}. "
        f"If that marks no-data, mask it: pass np.ma.masked_values(y, {value:g})"
    )
    if top >= _ABSURD and top > _FAR_APART * high:
        raise ValueError(story)
    warn_user(story)
