"""`hessdamp denoise`, `deblur` and `inpaint`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .batch import for_each


def _spacing(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float] | None:
    return None if text is None else [options.POSITIVE.convert(size, param, ctx) for size in text.split(",")]


_files = options.together(
    click.argument("paths", metavar="IN... OUT", nargs=-1, required=True, type=options.OUTPUT),
    click.option(
        "-o",
        "--output-dir",
        type=options.OUTPUT,
        help="A folder for the outputs. All arguments are then inputs.",
    ),
)
_shared = options.together(
    click.option(
        "--lam",
        type=options.NON_NEGATIVE,
        help="The weight of total variation, in the units of the pixel values: 0 to 255 for 8 bits, 0 to "
        "65535 for 16, and floats as they are. Larger is smoother. By default it is chosen for the noise.",
    ),
    click.option(
        "--noise", type=options.NON_NEGATIVE, help="The noise's standard deviation, in the same units."
    ),
    click.option(
        "--loss",
        type=click.Choice(["squared", "absolute", "huber", "counts"]),
        default="squared",
        show_default=True,
        help="For Gaussian noise; for impulses or hot pixels; between the two; for photon counts.",
    ),
    click.option(
        "--penalty",
        type=click.Choice(["tv", "coupled", "tgv"]),
        default="tv",
        show_default=True,
        help="Total variation; the same with edges shared by the colours; or one that keeps slopes.",
    ),
    click.option(
        "--spacing",
        callback=_spacing,
        metavar="Z,Y,X",
        help="The size of a voxel, in any unit. By default it is the file's; 1 makes all sides equal.",
    ),
    click.option(
        "--stack",
        type=click.Choice(["frames", "volume"]),
        default="frames",
        show_default=True,
        help="Smooth within each frame of a stack, or across frames too.",
    ),
    click.option(
        "--colour/--no-colour", default=None, help="Whether the last axis of a .npy holds channels."
    ),
    options.max_values,
    options.running,
)


@click.command(short_help="Remove noise from an image.")
@_files
@_shared
def denoise(**given: Any) -> None:
    """Remove noise from a PNG, JPEG, TIFF or .npy image, keeping its edges.

    \b
    Example:
      hessdamp denoise noisy.png clean.png --lam 15
      hessdamp denoise raw/*.tif --output-dir clean
    """
    for_each(given, None, lambda job: job.run("denoise"))


@click.command(short_help="Undo a known blur.")
@_files
@click.option("--psf", type=options.INPUT, help="The blur, as an image or .npy. It is scaled to sum to 1.")
@click.option(
    "--sigma", "--gaussian", type=options.POSITIVE, help="Or a Gaussian's standard deviation, in pixels."
)
@click.option(
    "--boundary",
    type=click.Choice(["reflect", "periodic", "zero"]),
    default="reflect",
    show_default=True,
    help="What lies beyond the edge.",
)
@_shared
def deblur(psf: Path | None, sigma: float | None, boundary: str, **given: Any) -> None:
    """Undo a known blur in a PNG, JPEG, TIFF or .npy image.

    \b
    Example:
      hessdamp deblur blurred.png sharp.png --sigma 1.5 --lam 0.5
    """
    if (psf is None) == (sigma is None):
        raise click.UsageError("give the blur as either --psf FILE or --sigma WIDTH")

    def restore(job: Any) -> Any:
        return job.run("deblur", psf=job.kernel(psf) if psf else job.gaussian(sigma or 0), boundary=boundary)

    for_each(given, psf, restore)


@click.command(short_help="Fill holes in an image.")
@_files
@click.option("--mask", type=options.INPUT, help="An image that is white on the holes and black elsewhere.")
@click.option("--known", type=options.INPUT, help="Or the reverse: white on the pixels to trust.")
@_shared
def inpaint(mask: Path | None, known: Path | None, **given: Any) -> None:
    """Fill holes in a PNG, JPEG, TIFF or .npy image. NaN pixels are holes too.

    \b
    Example:
      hessdamp inpaint scratched.png mended.png --mask scratches.png
    """
    if mask and known:
        raise click.UsageError("give --mask or --known, not both")
    for_each(given, mask or known, lambda job: job.run("inpaint", job.known(mask or known, known is None)))
