"""New rows of a panel."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import collect, naming, warn
from ..inputs.measure import read_measures
from ..inputs.new_rows import read_new_rows
from ..inputs.periods import joined
from ..inputs.rows import Rows, numbered
from ..inputs.sample import (
    Sample,
    continued,
    matched,
)
from ..inputs.specification import Specification
from ..inputs.table import read_table, with_rows
from .data import Panel, keep_usable, read_columns


def with_new_rows(
    old: Panel, needed: list[Hashable], data: Any, keywords: Mapping[str, Any]
) -> Panel:
    """The panel with new values of the `needed` series, each after that series' last one."""
    keywords = {**keywords, "measure": _as_rows(keywords.get("measure"), old.columns)}
    data = _as_rows(data, old.columns)
    new, _, errors = read_columns(data, old.options, {} if old.models else keywords, old.table.rows)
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
    panel, rows = _merged(old, later)
    table = panel.table
    for name in needed:
        at = old.columns.get_loc(name)
        given = np.flatnonzero(~np.isnan(later.y[at]) | (old.missing(name) == "raise"))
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
        panel.is_left_out[at, rows[given]] = False
        kept = keep_usable(panel, name, np.append(before, rows[given]), len(before))
        if panel.models and len(kept):
            with naming(name):
                panel.models[name] = _longer(panel, name, kept, later.rows, rows, keywords)
    return panel


def _longer(
    panel: Panel, name: Hashable, kept: Array, new: Rows, rows: Array, keywords: Mapping[str, Any]
) -> Specification:
    """A series' own model with its returns on the `kept` rows of the table, and their regressors.

    `new` are all the new rows, which are at the positions `rows` in the table.
    """
    spec, own = panel.specification(name), panel.table.rows.take(kept)
    own = own.like(spec.sample.rows) if own.dates is not None else numbered(len(own))

    def looked_up(data: Any, what: str) -> Any:
        table = read_table(data, what, new)
        found = new.positions_in(table.rows, what)[np.isin(rows, kept)]
        if found.min() < 0:
            raise ValueError(f"{what} has no row for {own.name(int(found.argmin()))}. Add it.")
        return with_rows(
            pd.DataFrame(table.data).drop(columns=[*table.date_columns]).iloc[found], own
        )

    regressors = {what: data for what, data in keywords.items() if what != "measure"}
    given = panel.taken_by(name, regressors)
    given = {what: None if x is None else looked_up(x, what) for what, x in given.items()}
    y, measure = with_rows(pd.Series(panel.series(name).y[kept], name=spec.sample.name), own), None
    if spec.sample.measure is not None and keywords["measure"] is not None:
        measure = read_measures(keywords["measure"], new, pd.Index([name]))[0, np.isin(rows, kept)]
    if spec.formulas is not None:
        frames = [y.rename(spec.formulas.response), *(x for x in given.values() if x is not None)]
        frame = pd.concat(frames, axis=1)
        y, given = with_rows(frame.loc[:, ~frame.columns.duplicated()], own), dict.fromkeys(given)
    with collect():  # The table has judged the gaps.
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
        return data.to_dict() if data.name is None else data.to_frame().T.infer_objects()
    if not isinstance(data, np.ndarray | list):
        return data
    if (rows := np.atleast_2d(data)).shape[1:] != columns.shape:
        raise ValueError(
            f"The new rows have the shape {rows.shape}, and the panel has {len(columns)} "
            "columns. Give a value for each, or a DataFrame with their names."
        )
    return dict(zip(columns, rows.T, strict=True))
