"""`hessdamp denoise`, `deblur` and `inpaint`."""

from pathlib import Path
from typing import Any

import click

from . import options

_files = options.together(
    click.argument("source", metavar="IN", type=options.INPUT),
    click.argument("output", metavar="OUT", type=options.OUTPUT),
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
    """
    from .restoration import Restoration

    Restoration(given).run("denoise")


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
    from .restoration import Restoration

    job = Restoration(given, psf)
    job.run("deblur", psf=job.kernel(psf) if psf else job.gaussian(sigma or 0), boundary=boundary)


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
    from .restoration import Restoration

    job = Restoration(given, mask or known)
    job.run("inpaint", known=job.known(mask or known, marks_holes=known is None))
