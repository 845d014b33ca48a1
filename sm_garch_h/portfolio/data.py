"""Several series in one table, so that they cannot slip against each other, and its new rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import collect, naming, warn
from ..inputs.measure import read_measures
from ..inputs.new_rows import read_new_rows
from ..inputs.options import REGRESSORS, Options, Regressors, check_keywords
from ..inputs.periods import joined
from ..inputs.rows import Rows, numbered, union
from ..inputs.sample import (
    Sample,
    continued,
    in_order,
    matched,
    read_series,
    usable_rows,
    with_regressors,
)
from ..inputs.specification import Specification, require_measure
from ..inputs.table import as_floats, as_one_row, as_text, native, read_table, with_rows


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

    def taken_by(self, column: Hashable, regressors: Regressors) -> Regressors:
        """The regressors by keyword, without those that only other series' models take."""
        if not self.models:
            return regressors
        spec, own = self.models[column], dict.fromkeys(regressors)
        if spec.formulas is not None:
            return regressors if spec.formulas.has_regressors else own
        for what, names in spec.sample.regressor_names.items():
            if names and (data := regressors[what]) is not None:
                table = read_table(data, what, self.table.rows)
                if set(names) < set(table.names):  # The others may hold a formula's categories.
                    columns = [label for label, _ in table.items() if as_text(label) in names]
                    data = with_rows(table.data[columns], table.rows)
                own[what] = data
        return own

    def missing(self, column: Hashable) -> str:
        return (self.models[column] if self.models else self).options.missing


def read_panel(data: Any, keywords: Mapping[str, Any]) -> tuple[Panel, dict[Hashable, str]]:
    """The panel, and the reason for each column that cannot be read."""
    options = check_keywords(keywords)
    require_measure(options, keywords.get("measure"))
    panel, positions, errors = _read_columns(data, options, keywords, None)
    for name in panel.columns:
        try:
            if name not in errors:
                _keep_usable(panel, name, positions[name] if positions else _open(panel, name), 0)
        except ValueError as error:
            errors[name] = str(error.__cause__)
    return panel, errors


def _open(panel: Panel, name: Hashable) -> Array:
    """The rows of a frame's column, less those on which its market was closed.

    A return that was taken across a missing price is missing too, and then no gap is a single row
    or just a weekend. Such a column keeps its gaps, and is judged as one series is.
    """
    rows, known = panel.table.rows, np.flatnonzero(~np.isnan(panel.series(name).y))
    if panel.options.missing != "raise" and len(before := np.flatnonzero(np.diff(known) > 1)):
        first, after = known[before] + 1, known[before + 1]
        is_closure = after - first == 1
        if rows.is_daily:
            end = rows.keys[after - 1] + np.timedelta64(1, "D")
            is_closure |= np.busday_count(rows.keys[first], end) == 0
        if is_closure.any():
            return known
    return np.arange(len(rows))


def panel_of(models: dict[Hashable, Specification]) -> Panel:
    """The panel of series that each have their own model."""
    series = {name: with_rows(pd.Series(x.sample.y), x.sample.rows) for name, x in models.items()}
    return _read_columns(series, Options(), {}, None)[0]._replace(own_rows={}, models=models)


def _keep_usable(panel: Panel, name: Hashable, positions: Array, first: int) -> Array:
    """Check a series on these rows, from the `first` of them on, and mark those left out."""
    series, own = panel.series(name), panel.own_rows.get(name)
    with naming(name):
        kept = usable_rows(series.take(positions), panel.missing(name), first)
    panel.is_left_out[panel.columns.get_loc(name), np.delete(positions, kept)[first:]] = True
    if own is not None and isinstance(own.labels, pd.DatetimeIndex):
        own = replace(own, dates=own.labels)  # Its dates were moved into the table's time zone.
    if own is not None and not first:
        panel.own_rows[name] = own.take(kept)
    elif own is not None and len(kept):
        panel.own_rows[name] = joined(own, series.rows.take(positions[kept]).like(own))
    return positions[kept]


def _read_columns(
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
        if not rows.is_dated and all(x.labels[0] == 0 for x in own.values() if len(x)):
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
    panel = Panel(columns, options, sample, np.zeros(y.shape, bool), own, is_paired)
    return panel, positions, errors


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


def with_new_rows(
    old: Panel, needed: list[Hashable], data: Any, keywords: Mapping[str, Any]
) -> Panel:
    """The panel with new values of the `needed` series, each after that series' last one."""
    keywords = {**keywords, "measure": _as_rows(keywords.get("measure"), old.columns)}
    data, shared = _as_rows(data, old.columns), {} if old.models else keywords
    new, _, errors = _read_columns(data, old.options, shared, old.table.rows)
    if unknown := [name for name in new.columns if name not in old.columns]:
        raise ValueError(
            f"The new rows have a column {unknown[0]!r} that is not in the panel. Use its names, "
            f"such as {needed[0]!r}."
        )
    if absent := [name for name in needed if name not in new.columns]:
        raise ValueError(
            f"The new rows lack the columns {absent[:5]}. Add them, with NaN where a series has no "
            "new value."
        )
    if failed := [name for name in needed if name in errors]:
        raise ValueError(f"Column {failed[0]!r}: {errors[failed[0]]}")
    order, later = new.columns.get_indexer(old.columns), matched(new.table, old.table)
    measure = None if later.measure is None else later.measure[order]
    later = later._replace(y=later.y[order], measure=measure)
    later.y[~old.columns.isin(needed)] = np.nan
    if np.isnan(later.y).all() and old.options.missing != "raise":
        warn("The new rows are all NaN, so nothing was added. Check their source.")
        return old
    panel, rows = _merged(old, later)
    table = panel.table
    for name in needed:
        at = old.columns.get_loc(name)
        is_given = ~np.isnan(later.y[at]) | (old.missing(name) == "raise")
        if not len(own := rows[is_given]):
            continue
        if own[0] <= (last := panel.positions(name)[-1]):
            raise ValueError(
                f"Column {name!r}: The new data must come after {table.rows.name(last)}, but start "
                f"at {table.rows.name(own[0])}. Leave out the rows that overlap."
            )
        before = np.flatnonzero(~np.isnan(table.y[at, : own[0]]))
        table.y[at, own], panel.is_left_out[at, own] = later.y[at, is_given], False
        if table.measure is not None and later.measure is not None:
            table.measure[at, own] = later.measure[at, is_given]
        kept = _keep_usable(panel, name, np.append(before, own), len(before))
        if panel.models and len(kept):
            with naming(name):
                panel.models[name] = _longer(
                    panel, name, kept, later.rows, np.isin(rows, kept), keywords
                )
    return panel


def _longer(
    panel: Panel, name: Hashable, kept: Array, new: Rows, is_kept: Array, keywords: dict[str, Any]
) -> Specification:
    """A series' own model with its returns on the `kept` rows of the table, and their regressors.

    `new` are all the new rows, and `is_kept` marks the same rows among them.
    """
    spec, own = panel.specification(name), panel.table.rows.take(kept)
    own = own.like(spec.sample.rows) if own.is_dated else numbered(len(own))
    regressors = panel.taken_by(name, {what: keywords[what] for what in REGRESSORS})
    given = {}
    for what, data in regressors.items():
        if data is not None:
            table = read_table(data, what, new)
            if (found := new.positions_in(table.rows, what)[is_kept]).min() < 0:
                raise ValueError(f"{what} has no row for {own.name(int(found.argmin()))}. Add it.")
            frame = pd.DataFrame(table.data).drop(columns=[*table.date_columns])
            given[what] = with_rows(frame.iloc[found], own)
    y, measure = with_rows(pd.Series(panel.series(name).y[kept], name=spec.sample.name), own), None
    if spec.sample.measure is not None and keywords["measure"] is not None:
        measure = read_measures(keywords["measure"], new, pd.Index([name]))[0, is_kept]
    if spec.formulas is not None:
        frame = pd.concat([y.rename(spec.formulas.response), *given.values()], axis=1)
        y, given = with_rows(frame.loc[:, ~frame.columns.duplicated()], own), {}
    with collect():  # Any gaps have been checked in the table already.
        closing = replace(spec, options=spec.options._replace(missing="drop"))
        sample, formulas = read_new_rows(closing, y, given, measure, "append")
    if len(sample.y) < len(spec.sample.y) + len(kept):
        raise ValueError("A regressor is missing (NaN) in a new row that has a return. Add it.")
    return replace(spec, sample=sample, formulas=formulas)


def _merged(old: Panel, new: Sample) -> tuple[Panel, Array]:
    """A panel with the new rows but not yet their returns, and the positions of those rows.

    A series that is behind the others may have new values for dates that the table has already.
    """
    table, n = old.table, len(old.table.rows)
    rows = np.full(len(new.rows), -1)
    if not old.is_paired:
        new = new._replace(rows=numbered(len(new.rows)))
    if is_dated := table.rows.is_dated and new.rows.is_dated:
        new = new._replace(rows=replace(new.rows, is_daily=table.rows.is_daily))
        rows = new.rows.positions_in(table.rows, "The panel")
    added = new._replace(y=np.full_like(new.y, np.nan)).take(np.flatnonzero(rows < 0))
    rows[rows < 0] = n + np.arange(len(added.rows))
    if len(added.rows) and not (is_dated and added.rows.keys[0] < table.rows.keys[-1]):
        both = continued(table.rows, added.rows, old.options.missing)
    else:
        both = joined(table.rows, added.rows) if len(added.rows) else table.rows
    order = np.argsort(both.keys, kind="stable") if is_dated else np.arange(len(both))
    panel = old._replace(
        table=table.followed_by(added, both).take(order),
        is_left_out=np.pad(old.is_left_out, ((0, 0), (0, len(both) - n)))[:, order],
        own_rows=dict(old.own_rows),
        models=old.models and dict(old.models),
    )
    return panel, np.argsort(order)[rows]


def _as_rows(data: Any, columns: pd.Index) -> Any:
    """New rows with their columns' names. A Series is one row, as `iloc` gives it."""
    if isinstance(data, pd.Series):
        return as_one_row(data)
    if not isinstance(data, np.ndarray | list):
        return data
    if (rows := np.atleast_2d(data)).shape[1:] != columns.shape:
        raise ValueError(
            f"The new rows have the shape {rows.shape}, and the panel has {len(columns)} columns. "
            "Give one column for each series."
        )
    return dict(zip(columns, rows.T, strict=True))
