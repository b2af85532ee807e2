"""From a table to features and a target, with a note for all that is dropped, filled or coded."""

import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from .files.columns import Column, Columns
from .files.errors import FileError, counted, listing, quoted
from .files.limits import check_size
from .files.table import Table

_MOST_LEVELS = 100
_GAP_LEVEL = "(missing)"


@dataclass(frozen=True)
class Roles:
    target: str
    drop: tuple[str, ...]
    categorical: tuple[str, ...]
    group: tuple[str, ...]
    gaps: str
    logistic: bool


@dataclass(frozen=True)
class Design:
    """X has a row for each of the table's, with NaN in the gaps. `used` marks those to learn from."""

    table: Table
    decimal: str
    X: Any
    y: Any
    used: Any
    names: list[str]
    groups: Any
    target: str
    classes: list[str] | None

    def with_predictions(self, scores: Any) -> list[list[Any]]:
        from scipy.special import expit

        table, title = self.table, f"predicted {self.target}"
        while title in table.names:
            title += " (new)"
        rows = [[*(table.names if table.header is None else table.grid[table.header]), title]]
        rows += [[*table.grid[i], score] for i, score in zip(table.body, scores.tolist(), strict=True)]
        if self.classes is not None:
            rows[0].append(f"probability of {self.classes[1]}")
            for row, score in zip(rows[1:], scores.tolist(), strict=True):
                row[-1:] = self.classes[score > 0], float(expit(score))
        return rows


def design_of(table: Table, roles: Roles) -> Design:
    target, dropped = table.find(roles.target), table.find_all(roles.drop)
    forced = table.find_all(roles.categorical)
    if target in dropped:
        raise FileError(f"{quoted(table.names[target])} is the target, so --drop cannot leave it out")
    wanted = [j for j in range(len(table.names)) if j not in dropped]
    reader = Columns(table, wanted, forced)
    outcome = reader.read(target, "for two classes use --logistic with --categorical")
    y, classes = _classes(outcome) if roles.logistic else (_quantity(outcome), None)
    remedy = "name the column in --drop or --categorical"
    columns = {j: reader.read(j, remedy) for j in wanted if j != target}
    used = ~outcome.gaps
    if not used.all():
        table.notes.append(f"Dropped {counted(int((~used).sum()), 'row')} with a gap in the target.")
    columns = _usable(columns, used, forced, table)
    if not columns:
        raise FileError(f"{table.path} has no column to predict from. {' '.join(table.notes)}")
    used = _settle_gaps(list(columns.values()), used, roles.gaps, table.notes)
    if used.sum() < 2:
        raise FileError(f"{table.path} has {counted(int(used.sum()), 'usable row')}; a fit needs 2 or more")
    levels = {j: _levels(column, used) for j, column in columns.items() if column.kind == "text"}
    if levels:
        coded = listing(columns[j].name for j in levels)
        table.notes.append(f"Dummy-coded {counted(len(levels), 'text column')}: {coded}.")
    sources = [j for j in columns for _ in levels.get(j, [j])]
    check_size("the dummy-coded table", len(sources) * len(y), table.format.max_cells, "cells")
    features: dict[str, Any] = {}
    for j, column in columns.items():
        for level in levels.get(j, [None]):
            name = column.name if level is None else f"{column.name}={level or _GAP_LEVEL}"
            if name in features:
                raise FileError(f"two features would be called {quoted(name)}; rename or --drop one column")
            features[name] = column.values if level is None else column.values == level
    X = np.array(list(features.values()), float).T
    groups = _groups(table, roles.group, sources)
    return Design(table, reader.decimal, X, y, used, list(features), groups, outcome.name, classes)


def _quantity(target: Column) -> Any:
    if target.kind != "number":
        holds = {"text": "text; for two classes add --logistic", "date": "dates", "empty": "nothing"}
        raise FileError(f"the target {quoted(target.name)} holds {holds[target.kind]}")
    return target.values


def _classes(target: Column) -> tuple[Any, list[str]]:
    values = np.unique(target.values[~target.gaps])
    names = [value if isinstance(value, str) else f"{value:.15g}" for value in values]
    if len(values) != 2:
        raise FileError(
            f"--logistic needs two classes, but {quoted(target.name)} has {listing(names) or 'none'}"
        )
    return np.where(target.values == values[1], 1.0, -1.0), names


def _usable(columns: dict[int, Column], used: Any, forced: list[int], table: Table) -> dict[int, Column]:
    kept, left_out = {}, defaultdict(list)
    for j, column in columns.items():
        seen = column.values[used & ~column.gaps]
        if not len(seen):
            if not column.is_unnamed:
                left_out["empty"].append(column.name)
        elif column.kind == "date":
            left_out["dates"].append(column.name)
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
    for column in kept.values():
        if column.kind == "text" and (alike := _lookalikes(column.values)):
            table.notes.append(
                f"{quoted(column.name)} has the values {listing(alike)}, which are kept apart."
            )
    return kept


def _lookalikes(values: Any) -> list[str]:
    """Values that may be one, typed in two ways. They are not merged: "Aa" and "AA" can differ."""
    spellings = defaultdict(list)
    for value in sorted(set(values)):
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


def _levels(column: Column, used: Any) -> list[str]:
    """One dummy for each value, so that none is an arbitrary baseline; but of two, one says it all."""
    levels = sorted(set(column.values[used]))
    return levels[1:] if len(levels) == 2 else levels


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
