"""`hessdamp figures`."""

from pathlib import Path

import click

_NAMES = ("ill-conditioned", "four-cases", "steps", "products")


@click.command("figures")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--force", is_flag=True, help="Replace figures that exist.")
def command(folder: Path, force: bool) -> None:
    """Redraw the paper's figures.

    Writes four PNG files into DIR, which is made if need be: the paper's three figures, and its last one
    again by products with A. Prints what each method took.
    """
    from .files.errors import FileError
    from .files.output import atomic_output, check_output

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"the folder {folder} cannot be made: {error.strerror}") from error
    paths = [folder / f"paper-{name}.png" for name in _NAMES]
    for path in paths:
        check_output(path, force=force)

    from .paper_figures import continuous, discrete
    from .paper_figures.races import problems, race

    races = {problem.name: race(problem) for problem in problems()}
    figures = (
        continuous.ill_conditioned(),
        continuous.four_cases(),
        discrete.by_steps(races),
        discrete.by_products(races),
    )
    click.echo(discrete.table(races))
    for path, figure in zip(paths, figures, strict=True):
        with atomic_output(path, force=force) as temporary:
            figure.savefig(temporary, dpi=110)
        click.echo(f"Wrote {path}")
