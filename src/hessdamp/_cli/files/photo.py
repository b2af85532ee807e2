"""PNG and JPEG, and whatever else Pillow reads."""

import itertools
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError
from PIL.PngImagePlugin import PngInfo

from .errors import FileError
from .limits import check_size
from .picture import Picture, from_samples, upright

_ORIENTATION = 0x0112
_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
# Not all of Pillow's: some run other programs.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "TIFF", "PPM")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open without Pillow's own size limit, in whose place the caller applies the user's."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        with Image.open(path, formats=_FORMATS) as image:
            yield image
    except UnidentifiedImageError:
        raise FileError(f"{path} is damaged, or is not a PNG, JPEG, TIFF, PGM or .npy image") from None
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def read_photo(path: Path, max_values: int, notes: list[str]) -> Picture:
    with opened(path) as image:
        bands = 4 if image.mode == "P" else len(image.getbands())
        check_size(path, image.width * image.height * bands, max_values)
        if image.format != "MPO" and getattr(image, "is_animated", False):  # MPO: a JPEG with previews.
            raise FileError(f"{path} is an animation; save its frames as a TIFF stack")
        if image.mode == "P":
            notes.append("The palette was expanded to full colour.")
        samples = _deep_png(path, image) if _is_deep_png(path, image) else samples_of(image)
        if image.format == "PPM" and image.mode == "I":
            samples = samples.astype(np.uint16)
        orientation, dpi = image.getexif().get(_ORIENTATION, 1), image.info.get("dpi")
        is_cmyk, channels = image.mode == "CMYK", samples.shape[-1]
        has_alpha = channels in (2, 4) and not is_cmyk
        return from_samples(
            upright(samples, orientation),
            channels - has_alpha,
            has_alpha,
            icc_profile=image.info.get("icc_profile"),
            dpi=dpi and tuple(map(float, dpi[::-1] if orientation in (5, 6, 7, 8) else dpi)),
            is_cmyk=is_cmyk,
            png_chunks=_colour_chunks(path) if image.format == "PNG" else (),
        )


def samples_of(image: Any) -> Any:
    if image.mode in ("1", "L", "P", "PA", "RGB"):
        image = image.convert(
            ("L" if image.mode in ("1", "L") else "RGB") + "A" * image.has_transparency_data
        )
    samples = np.atleast_3d(np.asarray(image))
    return samples.astype(samples.dtype.newbyteorder("="))


def _is_deep_png(path: Path, image: Any) -> bool:
    """Pillow cuts 16-bit PNG to 8 bits, unless it is plain grey, and loses a transparent grey of few bits."""
    if image.format != "PNG":
        return False
    with path.open("rb") as file:
        depth = file.read(25)[24]
    if depth < 8:
        return image.mode in ("1", "L") and image.has_transparency_data
    return depth == 16 and (image.mode != "I;16" or image.has_transparency_data)


def _colour_chunks(path: Path) -> tuple[tuple[bytes, bytes], ...]:
    """Those that say how the values are to be shown. They come before the pixels."""
    import png

    with path.open("rb") as file:
        chunks = itertools.takewhile(lambda chunk: chunk[0] != b"IDAT", png.Reader(file=file).chunks())
        return tuple(chunk for chunk in chunks if chunk[0] in _COLOUR_CHUNKS)


def _deep_png(path: Path, image: Any) -> Any:
    import png

    with path.open("rb") as file:
        _check_unpacked_size(png.Reader(file=file), path, 8 * (image.width + 8) * (image.height + 8))
        file.seek(0)
        width, height, rows, info = png.Reader(file=file).read()
        samples = np.array([np.asarray(row, np.uint16) for row in rows]).reshape(height, width, -1)
    if "transparent" in info:
        opaque = (samples != info["transparent"]).any(axis=-1)
        samples = np.dstack([samples, opaque * np.uint16(2 ** info["bitdepth"] - 1)])
    if info["bitdepth"] == 16:
        return samples
    return (samples * (255 // (2 ** info["bitdepth"] - 1))).astype(np.uint8)


def _check_unpacked_size(reader: Any, path: Path, room: int) -> None:
    """pypng unpacks all there is, whatever size the header states."""
    stream = zlib.decompressobj()
    for kind, data in reader.chunks():
        if kind == b"IDAT":
            room -= len(stream.decompress(data, room))
            if room <= 0:
                raise FileError(f"{path} is damaged: it holds more pixels than its header states")


def write_photo(path: Path, picture: Picture) -> None:
    samples = picture.samples()
    if samples.dtype == np.uint16 and samples.ndim == 3:
        _write_deep_png(path, picture)
        return
    if picture.is_cmyk:
        image = Image.frombytes("CMYK", samples.shape[1::-1], samples.tobytes())
    else:
        image = Image.fromarray(samples)
    details: dict[str, Any] = {"icc_profile": picture.icc_profile, "dpi": picture.dpi}
    if path.suffix != ".png":
        details |= {"quality": 95, "subsampling": 0}
    else:
        details["pnginfo"] = PngInfo()
        for chunk in picture.png_chunks:
            details["pnginfo"].add(*chunk)
    image.save(path, **{name: value for name, value in details.items() if value is not None})


def _write_deep_png(path: Path, picture: Picture) -> None:
    import png

    samples = picture.samples()
    height, width = samples.shape[:2]
    writer = png.Writer(
        width, height, greyscale=not picture.is_colour, alpha=picture.alpha is not None, bitdepth=16
    )
    with path.open("wb") as file:
        writer.write_packed(file, (row.astype(">u2").tobytes() for row in samples))
    header, *rest = png.Reader(bytes=path.read_bytes()).chunks()
    if picture.icc_profile:
        rest.insert(0, (b"iCCP", b"ICC\0\0" + zlib.compress(picture.icc_profile)))
    if picture.dpi:
        rest.insert(0, (b"pHYs", struct.pack(">IIB", *(round(dots / 0.0254) for dots in picture.dpi), 1)))
    with path.open("wb") as file:
        png.write_chunks(file, [header, *picture.png_chunks, *rest])
