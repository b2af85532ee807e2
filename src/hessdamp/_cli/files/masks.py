"""What a mask marks, however it was drawn."""

from pathlib import Path
from typing import Any

import numpy as np

from .errors import FileError
from .picture import Picture

_MOST_LABELS = 32
_PLATEAU = 0.2  # Of the marked pixels: more of one dim value is no soft edge.


def grey_of(picture: Picture, path: Path) -> Any:
    """One value for each pixel. What is transparent counts as black."""
    if picture.pixels.dtype.kind == "c" or not np.isfinite(picture.pixels).all():
        raise FileError(f"{path} must hold finite real numbers")
    grey = picture.pixels.mean(axis=-1) if picture.is_colour else picture.pixels.astype(float)
    return grey if picture.alpha is None else grey * (picture.alpha / max(picture.alpha.max(), 1))


def marked(picture: Picture, path: Path) -> Any:
    """White on black, strokes of any colour on a transparent layer, or labels above zero."""
    grey = grey_of(picture, path)
    if picture.alpha is not None and not picture.alpha.min() and picture.alpha.any():
        drawn = picture.alpha > picture.alpha.max() / 2
        if grey[drawn].min() > 0 or grey[drawn].max() < picture.alpha.max() / 4:  # Not white on black within.
            return drawn
    if picture.is_colour:  # Red marks as much as white does.
        grey = np.where(
            grey > 0, grey * picture.pixels.max(axis=-1) / np.maximum(picture.pixels.mean(axis=-1), 1e-300), 0
        )
    top = grey.max()
    if top <= _MOST_LABELS and not (grey % 1).any() and not grey.min():
        return grey > 0
    is_dim = (grey > max(grey.min(), top / 10)) & (grey <= top / 2)
    values, counts = np.unique(grey[is_dim], return_counts=True)
    if counts.max(initial=0) > _PLATEAU * np.count_nonzero(is_dim | (grey > top / 2)):
        raise FileError(
            f"{path} has areas of the levels {values[counts.argmax()]:g} and {top:g}, like labels; "
            "save it with one value for all marks"
        )
    return grey > top / 2
