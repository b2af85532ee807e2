"""The metadata of GeoTIFF, ImageJ and OME: what is carried over, and the size of a voxel."""

import re
from typing import Any
from xml.etree import ElementTree

# Pixel scale, tie points, transformation, the keys with their numbers and text, GDAL's two, and RPC.
_GEO = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844)
_NO_DATA, _PIXEL_SCALE = 42113, 33550
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12}


def carried(file: Any, series: list[Any], axes: str) -> dict[str, Any]:
    """Arguments for `tifffile.imwrite`."""
    page = series[0].keyframe
    geo = [tag for tag in page.tags if tag.code in _GEO]
    tags: dict[str, Any] = {"extratags": [(t.code, t.dtype, t.count, _stored(t.value), True) for t in geo]}
    if file.is_ome:
        # The planes are written in their natural order, and all into this file.
        text = re.sub(r"<(\w+:)?UUID\b[^>]*?(/>|>.*?UUID>)", "", file.ome_metadata, flags=re.DOTALL)
        if len(series) == 1:
            text = re.sub(
                r"(<(\w+:)?TiffData\b[^>]*?(/>|>.*?TiffData>)\s*)+", r"<\2TiffData/>", text, flags=re.DOTALL
            )
        return tags | {"description": text.encode(), "metadata": None, "ome": False}
    if file.is_imagej and page.photometric.name != "PALETTE":
        kept = {
            key: value for key, value in (file.imagej_metadata or {}).items() if key not in _IMAGEJ_LAYOUT
        }
        return tags | {"imagej": True, "metadata": kept | {"axes": axes}}
    return tags


def _stored(value: Any) -> Any:
    return value.encode() if isinstance(value, str) else value


def no_data(page: Any) -> float | None:
    try:
        return float(page.tags.valueof(_NO_DATA))
    except (TypeError, ValueError):
        return None


def voxel_size(file: Any, page: Any) -> dict[str, float]:
    """By axis, in one unit."""
    sizes = {axis: 1 / dots for axis, dots in zip("XY", page.resolution, strict=True) if dots}
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        given = {} if pixels is None else pixels.attrib
        units = {axis: _METRES.get(given.get(f"PhysicalSize{axis}Unit", "µm"), 0) for axis in "ZYX"}
        sizes = {axis: float(given.get(f"PhysicalSize{axis}", 0)) * unit for axis, unit in units.items()}
    elif file.is_imagej:
        sizes["Z"] = abs(float((file.imagej_metadata or {}).get("spacing", 0)))
    elif (scale := page.tags.valueof(_PIXEL_SCALE)) is not None:
        sizes = {"X": abs(scale[0]), "Y": abs(scale[1])}
    return {axis: size for axis, size in sizes.items() if 0 < size < float("inf")}
