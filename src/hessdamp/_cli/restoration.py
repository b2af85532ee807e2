"""What the image commands share: read, restore each frame, and write the same kind of image."""

import functools
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

import hessdamp as hd

from . import options
from .files.errors import FileError, counted
from .files.images import IMAGE_SUFFIXES, check_holds, read_image, write_image
from .files.output import check_output
from .files.picture import in_type
from .report import figures_of, finish, printable, progress_bar


class Restoration:
    def __init__(self, given: dict[str, Any], other_input: Path | None = None) -> None:
        if given["lam"] is not None and given["noise"] is not None:
            raise click.UsageError("give --lam or --noise, not both: the noise only serves to choose lam")
        self._given, source, output = given, given["source"], given["output"]
        self._notes: list[str] = []
        check_output(
            output, force=given["force"], inputs=filter(None, (source, other_input)), suffixes=IMAGE_SUFFIXES
        )
        self._picture = read_image(source, given["max_values"], self._notes, given["colour"])
        check_holds(output, self._picture)
        shape = self._picture.plane_shape
        split = 0 if given["stack"] == "volume" else -2
        self._frames, self._frame_shape = shape[:split], shape[split:]
        if self._frames:
            frames = counted(math.prod(self._frames), "frame")
            self._notes.append(f"Restored {frames} one by one; --stack volume smooths across them.")

    def gaussian(self, sigma: float) -> Any:
        if sigma > max(self._frame_shape):
            raise FileError(f"--sigma is {sigma:g} pixels, which is wider than the image")
        lines = []
        for size in self._frame_shape:
            radius = min(int(4 * sigma + 0.5), size - 1)
            lines.append(np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2))
        kernel = functools.reduce(np.multiply.outer, lines)
        return kernel / kernel.sum()

    def kernel(self, path: Path) -> Any:
        kernel = self._grey(path)
        if kernel.ndim > len(self._frame_shape):
            raise FileError(f"{path} has {kernel.ndim} axes; a blur across frames needs --stack volume")
        total = kernel.sum()
        if not total > 1e-12 * np.abs(kernel).sum():
            raise FileError(f"{path} is not a blur: its values must have a positive sum")
        if abs(total - 1) > 1e-6:
            self._notes.append(f"The blur summed to {total:.6g}, and was scaled to sum to 1.")
        return np.array(kernel / total, ndmin=len(self._frame_shape))

    def known(self, path: Path | None, marks_holes: bool) -> Any:
        picture = self._picture
        known = ~np.isnan(picture.pixels)
        if path is not None:
            marks, shape = self._grey(path), picture.plane_shape
            if marks.shape not in (shape, shape[-2:]):
                raise FileError(f"{path} has shape {marks.shape}, but the image has {shape}")
            trusted = (marks > marks.max() / 2) != marks_holes
            known &= trusted[..., None] if picture.is_colour else trusted
        if known.all():
            cause = "the image has no NaN; mark them with --mask" if path is None else f"{path} marks none"
            raise FileError(f"there are no holes to fill: {cause}")
        if not known.any():
            raise FileError("every pixel is a hole; --mask is white on the holes, and --known on the rest")
        self._notes.append(f"Filled {100 * (1 - known.mean()):.3g}% of the pixels.")
        return known

    def _grey(self, path: Path) -> Any:
        """One value for each pixel of a blur or a mask. What is transparent counts as black."""
        is_array = path.suffix.lower() == ".npy"
        picture = read_image(path, self._given["max_values"], [], False if is_array else None)
        if picture.pixels.dtype.kind == "c" or not np.isfinite(picture.pixels).all():
            raise FileError(f"{path} must hold finite real numbers")
        grey = picture.pixels.mean(axis=-1) if picture.is_colour else picture.pixels.astype(float)
        return grey if picture.alpha is None else grey * (picture.alpha / max(picture.alpha.max(), 1))

    def run(self, shortcut: str, known: Any = None, **arguments: Any) -> None:
        given, picture = self._given, self._picture
        pixels, lam, output = picture.pixels, given["lam"], given["output"]
        if known is None and np.isnan(pixels).any():
            place = tuple(np.argwhere(np.isnan(pixels))[0].tolist())
            raise FileError(f"{given['source']} has NaN at {place}; `hessdamp inpaint` fills such holes")
        arguments |= options.limits(given) | {"channel_axis": -1 if picture.is_colour else None}
        frames: Any = list(np.ndindex(self._frames))
        if self._frames:
            frames, arguments["progress"] = progress_bar(frames, "frame", given["progress"]), False
        restored, runs = np.empty_like(pixels), []
        for frame in frames:
            if known is not None:
                arguments["known"] = known[frame]
            noise = given["noise"] if not lam else None
            result = getattr(hd, shortcut)(pixels[frame], lam=lam, noise=noise, **arguments)
            # One weight for all frames keeps them comparable; a blank frame does not set it.
            lam = result.lam or given["lam"]
            restored[frame] = in_type(result.x, pixels.dtype)
            runs.append(figures_of(result))
        write_image(output, replace(picture, pixels=restored), given["force"])
        gaps = [run["gap"] for run in runs]
        figures = {
            "lam": float(lam or 0),
            "objective": sum(run["objective"] for run in runs),
            "gap": None if None in gaps else sum(gaps),
            "converged": all(run["converged"] for run in runs),
            "n_iter": sum(run["n_iter"] for run in runs),
        }
        line = f"Wrote {printable(str(output))} ({pixels.dtype}) with lam {figures['lam']:.6g}."
        finish(figures, [line], self._notes, given["as_json"])
