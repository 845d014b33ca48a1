"""Read what formats 1 to 3 saved, where format 4 saves it otherwise.

They kept labels and parsed them again at each use, and a panel kept its data as they were given.
Nothing is refused here, and no row is left out that the fit had.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...inputs.rows import Rows, union
from ...inputs.table import Table, as_floats, as_pandas, read_table
from ..plain import make


def _rows(labels: pd.Index, column: pd.Index | None = None, any_order: bool = False) -> Rows:
    """The rows with these labels. They have dates only if those can be read, and are in order."""
    frame = pd.DataFrame({"": 0.0} if column is None else {"": 0.0, column.name: column}, labels)
    with suppress(ValueError):
        rows = read_table(frame, "").rows
        if any_order or rows.dates is None or (rows.steps > 0).all():
            return rows
    return Rows(labels)


def sample(index: pd.Index, **fields: Any) -> Any:
    none = np.empty((0, len(index)))
    return make("sample", rows=_rows(index), exog_multiplier=none, multiplier_names=[], **fields)


def formulas(variance: Any, learned_from: Any, dates: Any = None, **fields: Any) -> Any:
    """Any other field that was saved as None gets today's default."""
    given = {name: value for name, value in fields.items() if value is not None}
    rows = _rows(fields["frame"].index, dates)
    return make("formulas", variance=variance, learned_from=learned_from, rows=rows, **given)


def _specification(sample: Any, formulas: Any, **fields: Any) -> Any:
    """The sample gets its dates from the formulas, which alone knew of a column of dates."""
    if formulas and formulas.rows.columns and formulas.rows.labels.is_unique:
        found = formulas.rows.labels.get_indexer(sample.index)
        if len(found) and found.min() >= 0:
            sample = sample._replace(rows=formulas.rows.take(found))
    return make("specification", sample=sample, formulas=formulas, **fields)


def panel(frame: pd.DataFrame, options: Any, exog: Any, exog_var: Any, **later: Any) -> Any:
    """Formats 2 and 3 added the `later` fields.

    Series that had their own rows are in "separate". After `append`, all data are in "samples".
    """
    separate, samples = later.get("separate") or {}, later.get("samples") or {}
    own = {name: one.rows for name, one in samples.items()}
    for name, series in separate.items():
        own[name] = _rows(series.index)
        if own[name].dates is None and (turned := _rows(series.index[::-1])).dates is not None:
            own[name], separate[name] = turned, series[::-1]
    rows, positions, is_paired = union(own) if own else (_rows(frame.index), {}, True)
    if samples:
        table = _joined(samples, frame.columns, rows, positions)
    else:
        y = np.full((frame.shape[1], len(rows)), np.nan)
        for values, name in zip(y, frame.columns, strict=True):
            with suppress(ValueError):  # That column was not fitted.
                values[positions.get(name, slice(None))] = as_floats((separate or frame)[name], "")
        (x, names), (v, var_names) = _on_rows(exog, rows), _on_rows(exog_var, rows)
        y[:, np.isnan(np.vstack([x, v])).any(axis=0)] = np.nan
        named = {"name": "y", "exog_names": names, "var_names": var_names}
        table = sample(rows.labels, y=y, exog=x, exog_var=v, **named)._replace(rows=rows)
        if later.get("measure") is not None:
            table = table._replace(measure=_on_rows(later["measure"][frame.columns], rows)[0])
    fields = {"columns": frame.columns, "options": options, "table": table, "is_paired": is_paired}
    whole = make("panel", is_left_out=np.zeros(table.y.shape, bool), own_rows={}, **fields)
    for name, at in positions.items():
        if not (is_paired and own[name].labels.equals(rows.labels[at])):
            whole.own_rows[name] = own[name].take(at.searchsorted(whole.positions(name)))
    return whole


def _joined(samples: dict, columns: pd.Index, rows: Rows, positions: dict) -> Any:
    """One table of all the series' samples. They share their regressors."""
    first, arrays = next(iter(samples.values())), {}
    for field, values in first.arrays.items():
        is_shared = values.ndim == 2
        arrays[field] = np.full((len(values if is_shared else columns), len(rows)), np.nan)
        for name, one in samples.items():
            at = slice(None) if is_shared else columns.get_loc(name)
            arrays[field][at, positions[name]] = getattr(one, field)
    return first._replace(rows=rows, **arrays)


def _on_rows(data: Any, rows: Rows) -> tuple[Array, list[str]]:
    """Regressors or measures on these rows, and their names."""
    if data is None:
        return np.empty((0, len(rows))), []
    data, is_labelled = as_pandas(data, "")
    own = replace(_rows(pd.DataFrame(data).index, any_order=True), is_labelled=is_labelled)
    table = Table(data, own)
    values = np.full((len(table.names), len(rows)), np.nan)
    with suppress(ValueError):  # Then no column was fitted.
        found = rows.positions_in(own.like(rows), "")
        values = np.where(found < 0, np.nan, table.floats("")[:, found])
    return values, [name or f"x{i + 1}" for i, name in enumerate(table.names)]


READERS = {"sample": sample, "formulas": formulas, "specification": _specification, "panel": panel}
