"""TIFF images and stacks."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from .errors import FileError
from .limits import check_size
from .photo import opened, samples_of
from .picture import Picture, from_samples, upright
from .tiff_tags import carried, no_data, voxel_size

_COLOURS = {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.YCBCR: 3, PHOTOMETRIC.SEPARATED: 4}
_GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE)
_PER_INCH = {2: 1.0, 3: 2.54}


@contextmanager
def _refusing_damage(path: Path, notes: list[str]) -> Iterator[None]:
    """tifffile only logs that a file is cut short, and goes on with the frames it has."""
    records: list[logging.LogRecord] = []
    logger, withhold = logging.getLogger("tifffile"), records.append
    logger.addFilter(withhold)  # type: ignore[arg-type]
    try:
        yield
    finally:
        logger.removeFilter(withhold)  # type: ignore[arg-type]
    for record in records:
        text = record.getMessage().rpartition("> ")[2]
        if record.levelno >= logging.ERROR:
            raise FileError(f"{path} is damaged: {text}")
        notes.append(f"{path.name}: {text}")


def read_tiff(path: Path, max_values: int, notes: list[str]) -> Picture:
    with _refusing_damage(path, notes), tifffile.TiffFile(path) as file:
        if not file.series:
            raise FileError(f"{path} is damaged: it holds no image")
        series = [one for one in file.series if not one.keyframe.is_reduced] or file.series
        first = series[0]
        page: Any = first.keyframe
        if any((one.shape, one.dtype) != (first.shape, first.dtype) for one in series):
            raise FileError(f"{path} holds images of different sizes or types; save them as separate files")
        if page.photometric not in (*_COLOURS, *_GREYS):
            raise FileError(f"{path} is not grey, RGB or CMYK; convert it to one of these")
        is_palette = page.photometric == PHOTOMETRIC.PALETTE
        count = max(len(series) * math.prod(first.shape) * (3 if is_palette else 1), math.prod(page.chunks))
        check_size(path, count, max_values)
        samples, photometric = _samples(path, series)
        if photometric == PHOTOMETRIC.PALETTE:
            colours = page.colormap.T
            colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
            samples, photometric = colours[samples[..., 0]], PHOTOMETRIC.RGB
            notes.append("The palette was expanded to full colour.")
        if samples.dtype == bool:
            samples = samples * np.uint8(255)
        orientation = int(page.tags.valueof("Orientation", 1))
        resolution = page.resolution[::-1] if orientation in (5, 6, 7, 8) else page.resolution
        axes = first.axes.replace("I", "Z").replace("Q", "Z")
        tags = {"resolution": resolution, "resolutionunit": page.resolutionunit} | carried(file, series, axes)
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            samples = _negative(samples) if photometric == page.photometric else samples
            tags["photometric"] = "miniswhite"
        extras = [int(kind) for kind in page.extrasamples]
        has_alpha = extras[-1] != 0 if extras else _COLOURS.get(photometric) == 3 and samples.shape[-1] == 4
        if extras and photometric == page.photometric:
            tags["extrasamples"] = extras
            tags.setdefault(
                "photometric", {3: "rgb", 4: "separated"}.get(_COLOURS.get(photometric, 1), "minisblack")
            )
        voxel = voxel_size(file, page)
        if orientation in (5, 6, 7, 8):
            voxel = {{"X": "Y", "Y": "X"}.get(axis, axis): size for axis, size in voxel.items()}
        factor = _PER_INCH.get(page.resolutionunit)
        return from_samples(
            upright(samples, orientation),
            samples.shape[-1] - has_alpha,
            has_alpha,
            icc_profile=page.tags.valueof("InterColorProfile"),
            dpi=(resolution[0] * factor, resolution[1] * factor) if factor else None,
            is_cmyk=photometric == PHOTOMETRIC.SEPARATED,
            tiff=tags,
            frame_axes="Q" * (len(series) > 1) + "".join(axis for axis in axes if axis not in "YXS"),
            voxel=voxel,
            no_data=no_data(page),
        )


def _samples(path: Path, series: list[Any]) -> tuple[Any, Any]:
    """The frames, ending in (rows, columns, channels), and the meaning of their values."""
    page, axes = series[0].keyframe, series[0].axes
    if _is_decodable(page):
        frames = [one.asarray() for one in series]
        frames = [np.moveaxis(one, axes.index("S"), -1) if "S" in axes else one[..., None] for one in frames]
        return np.stack(frames) if len(frames) > 1 else frames[0], page.photometric
    # Without the large imagecodecs package, LZW and JPEG are left to Pillow.
    if page.bitspersample > 8 and page.samplesperpixel > 1:
        raise FileError(
            f"{path} is deep colour packed with {page.compression.name}; `pip install imagecodecs`"
        )
    frames = []
    with opened(path) as image:
        for one in (other for part in series for other in part.pages):
            image.seek(one.index)
            # Pillow turns a TIFF upright as it loads it; the caller expects it as stored.
            orientation = int(page.tags.valueof("Orientation", 1))
            frames.append(upright(samples_of(image), {6: 8, 8: 6}.get(orientation, orientation)))
    leading = [size for size, axis in zip(series[0].shape, axes, strict=True) if axis not in "YXS"]
    samples = np.reshape(frames, (*([len(series)] if len(series) > 1 else []), *leading, *frames[0].shape))
    if page.photometric != PHOTOMETRIC.PALETTE and page.bitspersample > 1:
        samples = samples.astype(page.dtype)
    is_grey = samples.shape[-1] < 3
    if page.photometric == PHOTOMETRIC.SEPARATED or (is_grey and page.bitspersample > 8):
        return samples, page.photometric
    return samples, PHOTOMETRIC.MINISBLACK if is_grey else PHOTOMETRIC.RGB


def _negative(samples: Any) -> Any:
    """White is high in memory, whichever way the file stores it."""
    if samples.dtype.kind == "u":
        samples = samples.copy()
        samples[..., 0] = ~samples[..., 0]
    return samples


def _is_decodable(page: Any) -> bool:
    return page.compression in tifffile.TIFF.DECOMPRESSORS and page.predictor in tifffile.TIFF.UNPREDICTORS


def write_tiff(path: Path, picture: Picture) -> None:
    is_rgb = picture.is_colour and picture.pixels.shape[-1] == 3
    tags: dict[str, Any] = {
        "photometric": "separated" if picture.is_cmyk else "rgb" if is_rgb else "minisblack"
    }
    if picture.is_colour or picture.alpha is not None:
        tags["planarconfig"] = "contig"
    if picture.alpha is not None:
        tags["extrasamples"] = ["unassalpha"]
    if picture.dpi:
        tags |= {"resolution": picture.dpi, "resolutionunit": "inch"}
    samples = picture.samples()
    if picture.tiff.get("photometric") == "miniswhite":
        samples = _negative(samples if "planarconfig" in tags else samples[..., None]).reshape(samples.shape)
    tifffile.imwrite(path, samples, iccprofile=picture.icc_profile, **(tags | picture.tiff))
