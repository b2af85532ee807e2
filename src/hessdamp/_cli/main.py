"""The `hessdamp` command. Each subcommand's file imports the library only when it runs."""

import sys
import warnings
from typing import Any

import click

from .. import __version__
from . import complete, demo, figures, fit, images, predict, solve
from .report import Failure, Stopped, explained, note


class _Commands(click.Group):
    """Turns every failure into one line on standard error and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        if hasattr(sys.stdout, "reconfigure"):  # A name may lie outside the terminal's code page.
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            try:
                return super().invoke(ctx)
            except click.UsageError as error:
                raise Failure(error.format_message(), error.exit_code) from error
            except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except KeyboardInterrupt as error:
                raise Stopped from error
            except Exception as error:
                if ctx.params["traceback"]:
                    raise
                raise Failure(explained(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hessdamp")
@click.option("--traceback", is_flag=True, help="Show where an error arose, for a bug report.")
def main(traceback: bool) -> None:
    """Certified convex optimisation: sparse models, image restoration and matrix completion.

    \b
    Examples:
      hessdamp fit houses.csv --target price
      hessdamp denoise noisy.png clean.png

    Exit codes: 0 done, 1 bad input, 2 bad usage, 3 written but not converged, 130 interrupted.
    """


for _command in (
    fit.command,
    predict.command,
    complete.command,
    images.denoise,
    images.deblur,
    images.inpaint,
    solve.command,
    demo.command,
    figures.command,
):
    main.add_command(_command)
