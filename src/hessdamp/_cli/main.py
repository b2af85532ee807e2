"""The `hessdamp` command. Each subcommand's file imports the library only when it runs."""

import warnings
from typing import Any

import click

from .. import __version__
from . import complete, demo, figures, fit, images, solve
from .report import Failure, Stopped, note


class _Commands(click.Group):
    """Turns every failure into one line on standard error and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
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
                raise Failure(_explained(error)) from error


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "the problem does not fit in memory"
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error} (`hessdamp --traceback ...` shows where)"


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
    complete.command,
    images.denoise,
    images.deblur,
    images.inpaint,
    solve.command,
    demo.command,
    figures.command,
):
    main.add_command(_command)
