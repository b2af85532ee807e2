"""An image in memory, the way up that its owner sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Picture:
    """`pixels` has the axes (frames..., rows, columns), then the colours if `is_colour`.

    `alpha` has the same without the colours. `tiff` holds the tags that only a TIFF can keep, and
    `png_chunks` those of a PNG. `frame_axes` has a letter for each leading axis, if the file names them: C is
    for channels. `voxel` has the size of a pixel along Z, Y and X, as far as the file says.
    """

    pixels: Any
    is_colour: bool = False
    alpha: Any = None
    icc_profile: bytes | None = None
    dpi: tuple[float, float] | None = None
    is_cmyk: bool = False
    tiff: dict[str, Any] = field(default_factory=dict)
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    frame_axes: str = ""
    voxel: dict[str, float] = field(default_factory=dict)
    no_data: float | None = None  # Pixels of this value were not measured.

    @property
    def plane_shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape[:-1] if self.is_colour else self.pixels.shape)

    def samples(self) -> Any:
        """The pixels with alpha as a last channel, as files hold them."""
        if self.alpha is None:
            return self.pixels
        colours = self.pixels if self.is_colour else self.pixels[..., None]
        return np.concatenate([colours, self.alpha[..., None]], axis=-1)


def from_samples(samples: Any, colours: int, has_alpha: bool, **details: Any) -> Picture:
    """`samples` ends in an axis of channels, even if there is only one."""
    pixels = samples[..., :colours] if colours > 1 else samples[..., 0]
    return Picture(pixels, colours > 1, samples[..., colours] if has_alpha else None, **details)


def upright(samples: Any, orientation: int) -> Any:
    """Apply an EXIF or TIFF orientation to an array that ends in (rows, columns, channels)."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(-3, -2)
    flips = {2: (-2,), 3: (-3, -2), 4: (-3,), 6: (-2,), 7: (-3, -2), 8: (-3,)}
    return np.flip(samples, flips.get(orientation, ()))


def in_type(x: Any, dtype: np.dtype) -> Any:
    """Round and clip, where a plain cast would truncate and wrap around."""
    if dtype.kind not in "iu":
        return x.astype(dtype)
    limits = np.iinfo(dtype)
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.clip(np.rint(x), limits.min, top).astype(dtype)
