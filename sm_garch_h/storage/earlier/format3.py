"""Read what formats 1 to 3 saved, where format 4 saves it otherwise.

They kept labels and parsed them again at each use, and a panel kept its data as they were given.
Nothing is refused here, and no row is left out that the fit had.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...inputs.formula import Formulas
from ...inputs.options import Options
from ...inputs.rows import Rows, union
from ...inputs.sample import Sample
from ...inputs.specification import Specification
from ...inputs.table import as_pandas, read_table
from ...inputs.values import as_floats, as_text
from ...portfolio.data import Panel
from .. import EARLIER


def _rows(labels: pd.Index, column: pd.Index | None = None) -> Rows:
    """Labels that cannot be read as dates in order are only labels."""
    frame = pd.DataFrame({"": 0.0} if column is None else {"": 0.0, column.name: column}, labels)
    with suppress(ValueError):
        rows = read_table(frame, "the saved data").rows
        if rows.dates is None or (rows.steps > 0).all():
            return rows
    return Rows(labels)


def sample(index: pd.Index, **others: Any) -> Sample:
    none = np.empty((0, len(index)))
    return Sample(rows=_rows(index), exog_multiplier=none, multiplier_names=[], **others)


def formulas(
    mean: str,
    variance: str | None,
    drop_cols: list[str],
    terms: dict[str, list[str]],
    frame: pd.DataFrame,
    learned_from: pd.DataFrame | None,
    dates: pd.Index | None = None,
    **others: Any,
) -> Formulas:
    rows, given = _rows(frame.index, dates), {k: v for k, v in others.items() if v is not None}
    return Formulas(mean, variance, drop_cols, frame, rows, learned_from, terms, **given)


def _specification(sample: Sample, formulas: Formulas | None = None, **others: Any) -> Any:
    """Only the formulas knew of a column of dates."""
    if formulas is not None and formulas.rows.columns and formulas.rows.labels.is_unique:
        found = formulas.rows.labels.get_indexer(sample.index)
        if len(found) and found.min() >= 0:
            sample = sample._replace(rows=formulas.rows.take(found))
    return Specification(sample, formulas=formulas, **others)


def panel(
    frame: pd.DataFrame,
    options: Options,
    exog: Any,
    exog_var: Any,
    separate: dict[Hashable, pd.Series] | None = None,
    ragged: bool = False,
    samples: dict[Hashable, Sample] | None = None,
    measure: pd.DataFrame | None = None,
) -> Panel:
    own = {name: one.rows for name, one in (samples or {}).items()}
    for name, series in (separate or {}).items():
        own[name] = _rows(series.index)
        if own[name].dates is None and (turned := _rows(series.index[::-1])).dates is not None:
            own[name], separate[name] = turned, series[::-1]  # type: ignore[index]
    rows, positions, is_paired = union(own) if own else (_rows(frame.index), {}, True)
    if samples:
        table = _table_of_samples(samples, frame.columns, rows, positions)
    else:
        y = np.full((frame.shape[1], len(rows)), np.nan)
        for values, name in zip(y, frame.columns, strict=True):
            with suppress(ValueError):  # That column was not fitted.
                series = separate[name] if separate else frame[name]
                values[positions.get(name, slice(None))] = as_floats(series, "")
        (x, names), (v, var_names) = (_looked_up(data, rows) for data in (exog, exog_var))
        y[:, np.isnan(np.vstack([x, v])).any(axis=0)] = np.nan
        table = Sample(y, x, v, v[:0], rows, "y", names, var_names, [])
        if measure is not None:
            table = table._replace(measure=_looked_up(measure[frame.columns], rows)[0])
    whole = Panel(frame.columns, options, table, np.zeros(table.y.shape, bool), {}, is_paired)
    for name, labelled in own.items():
        if not (is_paired and labelled.labels.equals(rows.labels[positions[name]])):
            whole.own_rows[name] = labelled.take(
                positions[name].searchsorted(whole.positions(name))
            )
    return whole


def _table_of_samples(
    samples: dict[Hashable, Sample], columns: pd.Index, rows: Rows, positions: dict[Hashable, Array]
) -> Sample:
    first, arrays = next(iter(samples.values())), {}
    for field, values in first.arrays.items():
        is_shared = values.ndim == 2
        arrays[field] = np.full((len(values if is_shared else columns), len(rows)), np.nan)
        for name, one in samples.items():
            at = slice(None) if is_shared else columns.get_loc(name)
            arrays[field][at, positions[name]] = getattr(one, field)
    return first._replace(rows=rows, **arrays)  # type: ignore[arg-type]


def _looked_up(data: Any, rows: Rows) -> tuple[Array, list[str]]:
    """Regressors or measures on these rows, and their names."""
    if data is None:
        return np.empty((0, len(rows))), []
    data, is_labelled = as_pandas(data, "")
    frame = pd.DataFrame(data)
    given = frame.columns if isinstance(data, pd.DataFrame) else [getattr(data, "name", None)]
    given = [None] * frame.shape[1] if isinstance(data, np.ndarray) else given
    if _rows(frame.index).dates is None and _rows(frame.index[::-1]).dates is not None:
        frame = frame[::-1]
    own = replace(_rows(frame.index), is_labelled=is_labelled)
    values = np.full((frame.shape[1], len(rows)), np.nan)
    with suppress(ValueError):  # Then no column was fitted.
        found = rows.positions_in(own.like(rows), "")
        values = np.array([as_floats(column, "") for _, column in frame.items()])
        values = np.where(found < 0, np.nan, values[:, found])
    return values, [as_text(name) or f"x{i + 1}" for i, name in enumerate(given)]


def install() -> None:
    EARLIER.update(sample=sample, formulas=formulas, specification=_specification, panel=panel)
