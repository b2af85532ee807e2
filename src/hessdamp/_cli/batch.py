"""Restore one image into a file, or many into a folder. One that fails does not stop the others."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from . import options
from .files.errors import FileError, counted
from .report import NOT_CONVERGED, Outcome, explained, finish, jsonable, note, print_outcome

_WRITTEN = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".npy")


def for_each(given: dict[str, Any], other_input: Path | None, work: Callable[[Any], Outcome]) -> None:
    """`work` gets the `Restoration` of each file."""
    if given["lam"] is not None and given["noise"] is not None:
        raise click.UsageError("give --lam or --noise, not both: the noise only serves to choose lam")
    *sources, last = given["paths"]
    folder = given["output_dir"]
    if folder is None and not sources:
        raise click.UsageError("give the output after the input, or --output-dir FOLDER")
    if folder is None and len(sources) > 1 and not last.is_dir():
        raise click.UsageError(f"with several inputs, {last} must be a folder; --output-dir makes one")
    is_single = folder is None and not last.is_dir()
    sources, folder = (sources, last) if folder is None else ([*sources, last], folder)
    inputs = [*sources, *filter(None, [other_input])]

    def restore(source: Path, output: Path) -> Outcome:
        from .restoration import Restoration

        return work(Restoration(given, source, output, inputs))

    if is_single:
        return finish(*restore(options.INPUT.convert(sources[0], None, None), last), given["as_json"])
    outputs = [
        folder / (path.name if path.suffix.lower() in _WRITTEN else f"{path.stem}.png") for path in sources
    ]
    name, count = Counter(output.name.casefold() for output in outputs).most_common(1)[0]
    if count > 1:
        raise FileError(
            f"{count} inputs would be written to {folder / name}; restore them into separate folders"
        )
    folder.mkdir(parents=True, exist_ok=True)
    files: list[dict[str, Any]] = []
    for source, output in zip(sources, outputs, strict=True):
        files.append({"input": str(source)})
        try:
            if not source.exists():
                raise FileError(f"{source} does not exist")
            outcome = restore(source, output)
        except Exception as error:
            files[-1]["error"] = cause = explained(error)
            note(f"Error: {cause}" if str(source) in cause else f"Error: {source}: {cause}")
            continue
        files[-1] |= {"output": str(output), **jsonable(outcome.figures), "notes": outcome.notes}
        if not given["as_json"]:
            print_outcome(*outcome)
    failed, converged = sum("error" in file for file in files), all(file.get("converged") for file in files)
    if given["as_json"]:
        click.echo(json.dumps({"files": files, "failed": failed, "converged": converged}, indent=2))
    else:
        click.echo(f"Restored {len(files) - failed:,} of {counted(len(files), 'file')}.")
    if not converged:
        raise click.exceptions.Exit(1 if failed else NOT_CONVERGED)
