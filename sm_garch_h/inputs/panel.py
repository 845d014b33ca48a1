"""Several series that share a model, in one table of rows."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.base.model import Model, Results
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import naming, warn
from .measure import read_measures
from .options import Options, check_keywords
from .periods import joined
from .rows import Rows, numbered, union
from .sample import (
    Sample,
    continued,
    in_order,
    matched,
    read_series,
    usable_rows,
    with_regressors,
)
from .specification import require_measure
from .table import read_table
from .values import as_floats, as_text, native


class Panel(NamedTuple):
    columns: pd.Index
    options: Options
    #: Its `y` is NaN where a series has no return, and infinite where its return was left out.
    table: Sample
    #: The rows of any series that has other labels than the table, as in another time zone.
    own_rows: dict[Hashable, Rows]
    #: Whether anything says which rows of the series go together.
    is_paired: bool = True

    def positions(self, column: Hashable) -> Array:
        """The rows of the table that are in one series' sample."""
        return np.flatnonzero(np.isfinite(self.table.y[self.columns.get_loc(column)]))

    def series(self, column: Hashable) -> Sample:
        """One series on all rows of the table."""
        table, at, name = self.table, self.columns.get_loc(column), as_text(column) or "y"
        if table.measure is not None:
            table = table._replace(measure=table.measure[at], measure_name=name)
        return table._replace(y=table.y[at], name=name)

    def sample(self, column: Hashable) -> Sample:
        sample = self.series(column).take(self.positions(column))
        return sample._replace(rows=self.own_rows.get(column, sample.rows))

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
        return self._replace(columns=names, table=table, own_rows=own)


def read_panel(data: Any, keywords: Mapping[str, Any]) -> tuple[Panel, dict[Hashable, str]]:
    """The panel, and the reason for each column that cannot be read."""
    if isinstance(data, dict) and any(isinstance(x, Model | Results) for x in data.values()):
        raise TypeError(
            "frame holds models or their results, and must hold the series themselves. All series "
            "of a panel share one model, whose options are the keywords of fit_many."
        )
    options = check_keywords(keywords)
    require_measure(options, keywords.get("measure"))
    panel, positions, errors = _read(data, options, keywords, None)
    for name, y in zip(panel.columns, panel.table.y, strict=True):
        try:
            if name not in errors:
                own = positions.get(name, np.arange(len(y)))
                _keep_usable(panel, name, own, 0)
        except ValueError as error:
            errors[name] = str(error.__cause__)
    return panel, errors


def with_new_rows(
    old: Panel, needed: list[Hashable], data: Any, keywords: Mapping[str, Any]
) -> Panel:
    """The panel with new values of the `needed` series, each after that series' last one."""
    keywords = {**keywords, "measure": _as_rows(keywords.get("measure"), old.columns)}
    data = _as_rows(data, old.columns)
    new, _, errors = _read(data, old.options, keywords, old.table.rows)
    if unknown := [name for name in new.columns if name not in old.columns]:
        raise ValueError(
            f"The new rows have a column {unknown[0]!r} that the panel has not. Use its column "
            f"names, such as {needed[0]!r}."
        )
    if absent := [name for name in needed if name not in new.columns]:
        raise ValueError(
            f"The new rows lack the columns {absent[:5]}. Give NaN to a series with no new value."
        )
    if failed := [name for name in needed if name in errors]:
        raise ValueError(f"Column {failed[0]!r}: {errors[failed[0]]}")
    later = matched(new.part(new.columns.get_indexer(old.columns)).table, old.table)
    later.y[~old.columns.isin(needed)] = np.nan
    if np.isnan(later.y).all() and old.options.missing != "raise":
        warn(
            "The new rows are all NaN, so nothing was added. Unless every market was closed, "
            "check their source.",
            ValueWarning,
        )
        return old
    table, rows = _merged(old, later)
    panel = old._replace(table=table, own_rows=dict(old.own_rows))
    for name in needed:
        at = old.columns.get_loc(name)
        given = np.flatnonzero(~np.isnan(later.y[at]) | (old.options.missing == "raise"))
        if not len(given):
            continue
        if rows[given[0]] <= (last := panel.positions(name)[-1]):
            raise ValueError(
                f"Column {name!r}: The new data must come after the sample, which ends at "
                f"{table.rows.name(last)}, but it starts at {later.rows.name(given[0])}. Leave "
                "out the rows that overlap."
            )
        before = np.flatnonzero(~np.isnan(table.y[at, : rows[given[0]]]))
        table.y[at, rows[given]] = later.y[at, given]
        if table.measure is not None and later.measure is not None:
            table.measure[at, rows[given]] = later.measure[at, given]
        _keep_usable(panel, name, np.append(before, rows[given]), len(before))
    return panel


def _merged(old: Panel, new: Sample) -> tuple[Sample, Array]:
    """A table with the new rows but not yet their returns, and the positions of those rows.

    A series that is behind the others may have new values for dates that the table has already.
    """
    table, n = old.table, len(old.table.rows)
    rows = np.full(len(new.rows), -1)
    if not old.is_paired:
        new = new._replace(rows=numbered(len(new.rows)))
    if is_dated := table.rows.dates is not None and new.rows.dates is not None:
        new = new._replace(rows=replace(new.rows, is_daily=table.rows.is_daily))
        rows = new.rows.positions_in(table.rows, "The panel")
    added = new._replace(y=np.full_like(new.y, np.nan)).take(np.flatnonzero(rows < 0))
    rows[rows < 0] = n + np.arange(len(added.rows))
    if len(added.rows) and not (is_dated and added.rows.keys[0] < table.rows.keys[-1]):
        both = continued(table.rows, added.rows, old.options.missing)
    else:
        both = joined(table.rows, added.rows) if len(added.rows) else table.rows
    order = np.argsort(both.keys, kind="stable") if is_dated else np.arange(len(both))
    return table.followed_by(added, both).take(order), np.argsort(order)[rows]


def _keep_usable(panel: Panel, name: Hashable, positions: Array, first: int) -> None:
    """Check a series on these rows, from the `first` of them on, and mark those left out."""
    series, own = panel.series(name), panel.own_rows.get(name)
    with naming(name):
        kept = usable_rows(series.take(positions), panel.options.missing, first)
    left_out = np.delete(positions, kept)[first:]
    series.y[left_out] = np.where(np.isnan(series.y[left_out]), np.nan, np.inf)
    if own is not None and not first:
        panel.own_rows[name] = own.take(kept)
    elif own is not None and len(kept):
        panel.own_rows[name] = joined(own, series.rows.take(positions[kept]).like(own))


def _as_rows(data: Any, columns: pd.Index) -> Any:
    """New rows with their columns' names. A Series is one row, as `iloc` gives it."""
    if isinstance(data, pd.Series):
        return data.to_dict() if data.name is None else data.to_frame().T.infer_objects()
    if not isinstance(data, np.ndarray | list):
        return data
    if (rows := np.atleast_2d(data)).shape[1:] != columns.shape:
        raise ValueError(
            f"The new rows have the shape {rows.shape}, and the panel has {len(columns)} "
            "columns. Give a value for each, or a DataFrame with their names."
        )
    return dict(zip(columns, rows.T, strict=True))


def _read(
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
    sample = with_regressors(y, rows, keywords.get("exog"), keywords.get("exog_var"), like)
    if (measure := keywords.get("measure")) is not None:
        sample = sample._replace(measure=read_measures(measure, sample.rows, columns))
    sample = in_order(sample, is_new=like is not None or bool(own))
    if is_paired:
        own = {n: x for n, x in own.items() if not x.labels.equals(rows.labels[positions[n]])}
    return Panel(columns, options, sample, own, is_paired), positions, errors


def _differ_in_rows(columns: list[Any]) -> bool:
    indexes = [column.index for column in columns if isinstance(column, pd.Series)]
    is_one_index = all(index.equals(indexes[0]) for index in indexes)
    return not is_one_index or len({np.shape(column) for column in columns}) > 1


def _each_in_order(
    data: dict[Hashable, Any], like: Rows | None, errors: dict[Hashable, str]
) -> tuple[list[Array], dict[Hashable, Rows]]:
    """The values and the rows of series that each have their own. Failures go into `errors`."""
    series, own, zoned = [], {}, None
    for name, column in data.items():
        try:
            with naming(name):
                one = in_order(read_series(column, None, None, None, like), like is not None)
        except ValueError as error:
            if np.size(column):
                errors[name] = str(error.__cause__)
            one = with_regressors(np.empty(0), numbered(0), None, None, None)
        series.append(one.y)
        own[name] = one.rows
        if one.rows.is_daily and one.rows.dates.tz:  # type: ignore[union-attr]
            zoned = zoned or one.rows
            own[name] = one.rows.like(zoned)
    return series, own
