"""From a table to features and a target, with a note for all that is dropped, filled or coded."""

import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .files.columns import Column, Columns
from .files.errors import FileError, counted, listing, quoted
from .files.limits import check_size
from .files.table import Table
from .targets import Target, classes_of, events_of, quantity_of

_MOST_LEVELS = 100
_RECENT = 36_526, 49_310  # The years 2000 to 2034, as spreadsheets count days.
_GAP_LEVEL = "(missing)"


@dataclass(frozen=True)
class Roles:
    target: str
    loss: str
    drop: tuple[str, ...]
    categorical: tuple[str, ...]
    numeric: tuple[str, ...]
    group: tuple[str, ...]
    gaps: str
    quantile: float | None
    exposure: str | None
    event: str | None


class Source(NamedTuple):
    """A column that gives features. For text, `seen` are its values, and `levels` those with a dummy."""

    name: str
    unit: str = ""
    seen: list[str] | None = None
    levels: list[str] | None = None


@dataclass(frozen=True)
class Design:
    """X has a row for each of the table's, with NaN in the gaps. `used` marks those to learn from."""

    decimal: str
    X: Any
    y: Any
    offset: Any
    used: Any
    names: list[str]
    sources: list[Source]
    groups: Any
    target: Target


def design_of(table: Table, roles: Roles) -> Design:
    place, dropped = table.find(roles.target), table.find_all(roles.drop)
    forced, numeric = table.find_all(roles.categorical), table.find_all(roles.numeric)
    if place in dropped:
        raise FileError(f"{quoted(table.names[place])} is the target, so --drop cannot leave it out")
    beside = [table.find(name) for name in (roles.exposure, roles.event) if name is not None]
    if place in beside:
        raise FileError(f"{quoted(table.names[place])} is the target, so it cannot be the exposure or event")
    wanted = [j for j in range(len(table.names)) if j not in dropped or j in beside]
    reader = Columns(table, wanted, forced)
    target, y, offset, used = _outcome(table, reader, roles, place, beside)
    remedy = "name the column in --drop or --categorical"
    columns = {j: reader.read(j, remedy) for j in wanted if j not in (place, *beside)}
    columns = _usable(columns, used, forced + numeric, table)
    if not columns:
        raise FileError(f"{table.path} has no column to predict from. {' '.join(table.notes)}")
    used = _settle_gaps(list(columns.values()), used, roles.gaps, table.notes)
    if used.sum() < 2:
        raise FileError(f"{table.path} has {counted(int(used.sum()), 'usable row')}; a fit needs 2 or more")
    seen = {j: sorted(set(column.values[used])) for j, column in columns.items() if column.kind == "text"}
    # One dummy for each value, so that none is an arbitrary baseline; but of two, one says it all.
    levels = {j: values[1:] if len(values) == 2 else values for j, values in seen.items()}
    if levels:
        coded = listing(columns[j].name for j in levels)
        table.notes.append(f"Dummy-coded {counted(len(levels), 'text column')}: {coded}.")
    owners = [j for j in columns for _ in levels.get(j, [j])]
    check_size("the dummy-coded table", len(owners) * len(y), table.format.max_cells, "cells")
    X, names = np.empty((len(y), len(owners)), order="F"), dict[str, None]()
    for j, column in columns.items():
        for level in levels.get(j, [None]):
            name = column.name if level is None else f"{column.name}={level or _GAP_LEVEL}"
            if name in names:
                raise FileError(f"two features would be called {quoted(name)}; rename or --drop one column")
            X[:, len(names)] = column.values if level is None else column.values == level
            names[name] = None
    sources = [Source(c.name, reader.unit_name(j, c), seen.get(j), levels.get(j)) for j, c in columns.items()]
    return Design(
        reader.decimal, X, y, offset, used, list(names), sources, _groups(table, roles.group, owners), target
    )


def _outcome(
    table: Table, reader: Columns, roles: Roles, place: int, beside: list[int]
) -> tuple[Target, Any, Any, Any]:
    """The target, its values, the offset, and which rows have them."""
    column = reader.read(place, "for two classes use --logistic with --categorical")
    has_classes = roles.loss in ("logistic", "multinomial")
    y, classes = classes_of(column, roles.loss) if has_classes else (quantity_of(column, "target"), None)
    used, offset, names = ~column.gaps, None, dict[str, Any]()
    if roles.loss == "poisson" and (y < 0).any():
        raise FileError(f"{table.place(int((y < 0).argmax()), place)}: a count cannot be negative")
    for j in beside:
        other = reader.read(j, "name another column")
        used &= ~other.gaps
        if roles.loss == "cox":
            y, names["event"] = np.column_stack([y, events_of(other)]), other.name
        else:
            offset, names["exposure"] = log_exposure(table, j, other), other.name
    if not used.all():
        where = " or ".join(["target", *names])
        table.notes.append(f"Dropped {counted(int((~used).sum()), 'row')} with a gap in the {where}.")
    return Target(column.name, roles.loss, classes, roles.quantile, **names), y, offset, used


def log_exposure(table: Table, j: int, column: Column) -> Any:
    values = quantity_of(column, "exposure")
    if (values <= 0).any():
        raise FileError(f"{table.place(int((values <= 0).argmax()), j)}: an exposure must be above zero")
    return np.log(values)


def _usable(columns: dict[int, Column], used: Any, forced: list[int], table: Table) -> dict[int, Column]:
    kept, left_out = {}, defaultdict(list)
    for j, column in columns.items():
        seen = column.values[used & ~column.gaps]
        if not len(seen):
            if not column.is_unnamed:
                left_out["empty"].append(column.name)
        elif column.kind == "date":
            left_out["dates"].append(column.name)
        elif column.is_day_number and j not in forced:
            left_out["dates in serial numbers (--numeric keeps them)"].append(column.name)
        elif column.is_row_number and column.is_unnamed:
            left_out["row numbers"].append(column.name)
        elif column.kind == "text" and j not in forced and _is_varied(seen):
            left_out["identifiers or free text (--categorical keeps them)"].append(column.name)
        else:
            kept[j] = column
    table.notes += [f"Left out as {reason}: {listing(names)}." for reason, names in left_out.items()]
    codes = [column.name for column in kept.values() if column.is_code]
    if codes:
        table.notes.append(
            f"Used as numbers, but look like codes: {listing(codes)}; see --drop and --categorical."
        )
    numbers = [column for column in kept.values() if column.kind == "number"]
    if days := [
        c.name for c in numbers if _RECENT[0] < np.nanmin(c.values) <= np.nanmax(c.values) < _RECENT[1]
    ]:
        table.notes.append(
            f"Used as numbers, but may be dates in serial numbers: {listing(days)}; see --drop."
        )
    for column in kept.values():
        if column.kind == "text" and (alike := _lookalikes(column.values)):
            table.notes.append(
                f"{quoted(column.name)} has the values {listing(alike)}, which are kept apart."
            )
    return kept


def _lookalikes(values: Any) -> list[str]:
    """Values that may be one, typed in two ways. They are not merged: "Aa" and "AA" can differ."""
    spellings = defaultdict(list)
    for value in sorted(set(values.tolist())):
        spellings[unicodedata.normalize("NFKC", value).casefold().rstrip(".")].append(value)
    return [value for alike in spellings.values() if len(alike) > 1 for value in alike]


def _is_varied(values: Any) -> bool:
    count = len(set(values))
    return count > _MOST_LEVELS or count == len(values) > 2 or count > max(10, len(values) / 2)


def _settle_gaps(columns: list[Column], used: Any, rule: str, notes: list[str]) -> Any:
    if rule == "drop":
        whole = used & ~np.any([column.gaps for column in columns], axis=0)
        if (whole != used).any():
            notes.append(f"Dropped {counted(int((whole != used).sum()), 'row')} with a gap in a feature.")
        return whole
    for kind, action in (("number", f"the column's {rule}"), ("text", f"the category {_GAP_LEVEL}")):
        counts = {c.name: count for c in columns if c.kind == kind and (count := int(c.gaps[used].sum()))}
        if counts:
            places = ", ".join(f"{quoted(name)} ({count:,})" for name, count in counts.items())
            notes.append(f"Filled {counted(sum(counts.values()), 'gap')} with {action}: {places}.")
    return used


def _groups(table: Table, lists: tuple[str, ...], sources: list[int]) -> Any:
    """A label from 0 for each feature: its column's, shared among the columns of one --group."""
    leader: dict[int, int] = {}
    for names in lists:
        members = table.find_all((names,))
        for j in members:
            if j in leader or j not in sources:
                cause = "is named twice" if j in leader else "is not among the features"
                raise FileError(f"--group: {quoted(table.names[j])} {cause}")
            leader[j] = members[0]
    return np.unique([leader.get(j, j) for j in sources], return_inverse=True)[1]
