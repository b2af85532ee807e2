"""`hessdamp fit`: a sparse linear model of one column of a table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from . import options
from .files.errors import counted
from .files.output import check_output
from .report import finish, printable


@click.command("fit", short_help="Fit a sparse linear model to a table.")
@click.argument("path", metavar="TABLE", type=options.INPUT)
@click.option("--target", required=True, metavar="COLUMN", help="The column to predict.")
@click.option(
    "--alpha", type=options.NON_NEGATIVE, help="The penalty's strength; cross-validated by default."
)
@click.option(
    "--l1-ratio",
    type=options.Number(0, 1, min_open=True),
    default=1.0,
    help="Below 1, an elastic net: the share of the penalty that is not ridge.",
)
@click.option("--logistic", is_flag=True, help="Predict a column of two classes.")
@click.option("--groups", is_flag=True, help="A group Lasso: keep or drop each text column whole.")
@click.option("--group", multiple=True, metavar="A,B,C", help="Also keep or drop these together. Repeatable.")
@click.option("--drop", "--exclude", multiple=True, metavar="A,B,C", help="Leave columns out. Repeatable.")
@click.option("--categorical", multiple=True, metavar="A,B,C", help="Dummy-code these, whatever they hold.")
@click.option(
    "--gaps",
    type=click.Choice(["median", "mean", "drop"]),
    default="median",
    show_default=True,
    help="Fill numeric gaps so, or drop the rows that have any gap.",
)
@click.option(
    "--folds", type=click.IntRange(min=2), default=5, show_default=True, help="For cross-validation."
)
@click.option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Shuffles the rows into folds.")
@click.option(
    "--predictions", type=options.OUTPUT, help="Save the table with predictions (.csv, .tsv, .xlsx)."
)
@click.option("--plot", type=options.OUTPUT, help="Save a plot of the path (.png, .svg, .pdf).")
@options.table_format
@options.running
def command(path: Path, predictions: Path | None, plot: Path | None, force: bool, **given: Any) -> None:
    """Fit a Lasso to a CSV, TSV or xlsx TABLE.

    Columns are standardised for the fit, so alpha is scikit-learn's on standardised columns. Coefficients
    are reported in the original units. Text columns are dummy-coded.

    \b
    Example:
      hessdamp fit houses.csv --target price --drop address --plot path.png
    """
    from .files.table import TableFormat, read_table
    from .files.table_output import TABLE_SUFFIXES, write_table

    for output, suffixes in ((predictions, TABLE_SUFFIXES), (plot, (".png", ".svg", ".pdf"))):
        if output is not None:
            check_output(output, force=force, inputs=[path], suffixes=suffixes)
    table = read_table(path, options.settings(TableFormat, given))

    from .design import Roles, design_of

    design = design_of(table, options.settings(Roles, given))

    from .model import Model

    model = options.settings(Model, given | {"design": design})
    fitted = model.fit()
    if predictions is not None:
        rows = design.with_predictions(fitted.scores)
        write_table(predictions, rows, table.dialect, design.decimal, force)
    if plot is not None:
        model.plot(fitted.figures["alpha"], plot, force)
    finish(fitted.figures, _summary(fitted.figures, fitted.effects), table.notes, given["as_json"])


def _summary(figures: dict[str, Any], effects: list[float]) -> Iterator[str]:
    from tabulate import tabulate

    coefficients = figures["coefficients"]
    kept = [
        (printable(name), value, effect)
        for (name, value), effect in zip(coefficients.items(), effects, strict=True)
        if value
    ]
    kept.sort(key=lambda row: -abs(row[2]))
    subject = printable(figures["target"])
    if "positive_class" in figures:
        subject = f"the log-odds of {subject} = {printable(figures['positive_class'])}"
    yield f"{figures['model']} for {subject} on {counted(figures['n_rows'], 'row')}."
    yield f"Alpha {figures['alpha']:.6g} keeps {len(kept):,} of {counted(len(coefficients), 'feature')}.\n"
    rows = [*kept, ("(intercept)", figures["intercept"], None)]
    yield (
        tabulate(rows, ("feature", "coefficient", "per std. dev."), floatfmt=".6g", disable_numparse=[0])
        + "\n"
    )
    if figures["held_out"]:
        labels = {"r2": "R2", "rmse": "RMSE", "accuracy": "accuracy", "log_loss": "log loss"}
        scores = ", ".join(f"{labels[name]} {value:.5g}" for name, value in figures["held_out"].items())
        yield f"Held out, over {figures['folds']} folds: {scores}."
