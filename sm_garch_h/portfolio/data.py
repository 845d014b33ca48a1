"""Several series in one table of rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import naming
from ..inputs.measure import read_measures
from ..inputs.options import Options, Regressors, check_keywords
from ..inputs.periods import joined
from ..inputs.rows import Rows, numbered, union
from ..inputs.sample import (
    Sample,
    in_order,
    read_series,
    usable_rows,
    with_regressors,
)
from ..inputs.specification import Specification, require_measure
from ..inputs.table import read_table, with_rows
from ..inputs.values import as_floats, as_text, native


class Panel(NamedTuple):
    columns: pd.Index
    options: Options
    #: Its `y` is NaN where a series has no return.
    table: Sample
    #: It marks the returns that no fit sees, such as one that spans a hole.
    is_left_out: Array
    #: The rows of any series that has other labels than the table, as in another time zone.
    own_rows: dict[Hashable, Rows]
    #: Whether anything says which rows of the series go together.
    is_paired: bool = True
    #: Each series' own model and data, if they do not share the `options` and the regressors.
    models: dict[Hashable, Specification] | None = None

    def positions(self, column: Hashable, with_left_out: bool = False) -> Array:
        """The rows of the table that are in one series' sample."""
        at = self.columns.get_loc(column)
        return np.flatnonzero(~np.isnan(self.table.y[at]) & (with_left_out | ~self.is_left_out[at]))

    def series(self, column: Hashable) -> Sample:
        """One series on all rows of the table."""
        table, at, name = self.table, self.columns.get_loc(column), as_text(column) or "y"
        if table.measure is not None:
            table = table._replace(measure=table.measure[at], measure_name=name)
        return table._replace(y=table.y[at], name=name)

    def specification(self, column: Hashable) -> Specification:
        """All rows of a series, under the options as they were given."""
        if self.models:
            return self.models[column]
        sample = self.series(column).take(self.positions(column))
        sample = sample._replace(rows=self.own_rows.get(column, sample.rows))
        return Specification(sample, self.options)

    def missing(self, column: Hashable) -> str:
        return (self.models[column] if self.models else self).options.missing

    def taken_by(self, column: Hashable, regressors: Regressors) -> Regressors:
        """The regressors by keyword, with None for those that only other series' models take."""
        if not self.models:
            return regressors
        spec = self.models[column]
        if spec.formulas is not None:
            return regressors if spec.formulas.has_regressors else dict.fromkeys(regressors)
        names = spec.sample.regressor_names
        return {what: self._only(data, names[what]) for what, data in regressors.items()}

    def _only(self, data: Any, names: list[str]) -> Any:
        """These regressors, with their dates. Other columns may hold a formula's categories."""
        if data is None or not names:
            return None
        table = read_table(data, "exog", self.table.rows)
        if not set(names) < set(table.names):
            return data
        own = [column for column, _ in table.items() if as_text(column) in names]
        return with_rows(table.data[own], table.rows)

    def clear(self, is_unused: list[bool]) -> None:
        """Forget the data of some series, so that they are not saved."""
        for values in (self.table.y, self.table.measure):
            if values is not None:
                values[is_unused] = np.nan

    def part(self, columns: Array) -> "Panel":
        """The series at these positions."""
        table, names = self.table, self.columns[columns]
        measure = None if table.measure is None else table.measure[columns]
        own = {name: self.own_rows[name] for name in names if name in self.own_rows}
        table = table._replace(y=table.y[columns], measure=measure)
        models = self.models and {name: self.models[name] for name in names}
        left_out = self.is_left_out[columns]
        return Panel(names, self.options, table, left_out, own, self.is_paired, models)


def read_panel(data: Any, keywords: Mapping[str, Any]) -> tuple[Panel, dict[Hashable, str]]:
    """The panel, and the reason for each column that cannot be read."""
    options = check_keywords(keywords)
    require_measure(options, keywords.get("measure"))
    panel, positions, errors = read_columns(data, options, keywords, None)
    for name in panel.columns:
        try:
            if name not in errors:
                own = positions[name] if positions else _own_rows(panel, name)
                keep_usable(panel, name, own, 0)
        except ValueError as error:
            errors[name] = str(error.__cause__)
    return panel, errors


def _own_rows(panel: Panel, name: Hashable) -> Array:
    """The rows of a frame's column, less those on which its market was closed.

    A return that was taken across a missing price is missing too, and then no gap is a single row
    or just a weekend. Such a column keeps its gaps, and is judged as one series is.
    """
    rows, known = panel.table.rows, np.flatnonzero(~np.isnan(panel.series(name).y))
    if panel.options.missing != "raise" and len(before := np.flatnonzero(np.diff(known) > 1)):
        first, after = known[before] + 1, known[before + 1]
        is_closure = after - first == 1
        if rows.is_daily:
            is_closure |= np.busday_count(rows.keys[first], rows.keys[after - 1] + 1) == 0
        if is_closure.any():
            return known
    return np.arange(len(rows))


def panel_of(models: dict[Hashable, Specification]) -> Panel:
    """The panel of series that each have their own model."""
    series = {
        name: with_rows(pd.Series(spec.sample.y), spec.sample.rows) for name, spec in models.items()
    }
    panel, _, errors = read_columns(series, Options(), {}, None)
    for name, error in errors.items():
        raise ValueError(f"Column {name!r}: {error}")
    return panel._replace(own_rows={}, models=models)


def keep_usable(panel: Panel, name: Hashable, positions: Array, first: int) -> Array:
    """Check a series on these rows, from the `first` of them on, and mark those left out."""
    series, own = panel.series(name), panel.own_rows.get(name)
    with naming(name):
        kept = usable_rows(series.take(positions), panel.missing(name), first)
    panel.is_left_out[panel.columns.get_loc(name), np.delete(positions, kept)[first:]] = True
    if own is not None and not first:
        panel.own_rows[name] = own.take(kept)
    elif own is not None and len(kept):
        panel.own_rows[name] = joined(own, series.rows.take(positions[kept]).like(own))
    return positions[kept]


def read_columns(
    data: Any, options: Options, keywords: Mapping[str, Any], like: Rows | None
) -> tuple[Panel, dict[Hashable, Array], dict[Hashable, str]]:
    """The table in order, the positions of any series with its own rows, and what is unreadable."""
    if not isinstance(data := native(data), pd.DataFrame | dict | np.ndarray):
        raise TypeError("frame must be a DataFrame with a column for each series.")
    errors: dict[Hashable, str] = {}
    if isinstance(data, dict) and _differ_in_rows(list(data.values())):
        series, own = _each_in_order(data, like, errors)
        columns, (rows, positions, is_paired) = pd.Index(list(data)), union(own)
        # Series of unequal length that are all counted from 0 have been numbered one by one.
        if rows.dates is None and all(x.labels[0] == 0 for x in own.values() if len(x)):
            rows, is_paired = replace(rows, is_labelled=False), False
    else:
        table = read_table(data, "frame", like)
        columns = pd.DataFrame(table.data).columns.drop(list(table.date_columns))
        series = [column for _, column in table.items()]
        rows, own, positions, is_paired = table.rows, {}, {}, True
    if not columns.is_unique:
        twice = columns[columns.duplicated()][0]
        raise ValueError(f"The column {twice!r} occurs twice. Give each series its own name.")
    if not len(rows):
        cause = next(iter(errors.values()), "Check the selection or dropna() that made them.")
        raise ValueError(f"The data have no rows that can be used. {cause}")
    y = np.full((len(columns), len(rows)), np.nan)
    for values, name, column in zip(y, columns, series, strict=True):
        try:
            values[positions.get(name, slice(None))] = as_floats(column, "The column")
        except ValueError as error:
            errors[name] = str(error)
    sample = with_regressors(y, rows, keywords, like)
    if (measure := keywords.get("measure")) is not None:
        sample = sample._replace(measure=read_measures(measure, sample.rows, columns))
    sample = in_order(sample, is_new=like is not None or bool(own))
    if is_paired:
        own = {n: x for n, x in own.items() if not x.labels.equals(rows.labels[positions[n]])}
    return (
        Panel(columns, options, sample, np.zeros(y.shape, bool), own, is_paired),
        positions,
        errors,
    )


def _differ_in_rows(columns: list[Any]) -> bool:
    indexes = [column.index for column in columns if isinstance(column, pd.Series)]
    is_one_index = all(index.equals(indexes[0]) for index in indexes)
    carry_rows = any(getattr(column, "attrs", None) for column in columns)
    return carry_rows or not is_one_index or len({np.shape(column) for column in columns}) > 1


def _each_in_order(
    data: dict[Hashable, Any], like: Rows | None, errors: dict[Hashable, str]
) -> tuple[list[Array], dict[Hashable, Rows]]:
    """The values and the rows of series that each have their own. Failures go into `errors`."""
    series, own, zoned = [], {}, None
    for name, column in data.items():
        try:
            with naming(name):
                one = in_order(read_series(column, {}, None, like), like is not None)
        except ValueError as error:
            if np.size(column):
                errors[name] = str(error.__cause__)
            one = with_regressors(np.empty(0), numbered(0), {}, None)
        series.append(one.y)
        own[name] = one.rows
        if one.rows.is_daily and one.rows.dates.tz:  # type: ignore[union-attr]
            zoned = zoned or one.rows
            own[name] = one.rows.like(zoned)
    return series, own
