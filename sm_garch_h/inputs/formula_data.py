"""The frame that a formula is evaluated on: its rows, its columns and their dtypes."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .formula_text import columns_in
from .measure import with_measure
from .rows import Rows, place
from .table import Table, as_pandas, read_table
from .time_order import newest_first
from .values import as_floats, without_polars

_NUMBER_LIKE = re.compile(r"[\s$€£+-]*\d[\d.,]*(e[+-]?\d+)?\s*[%KMB€]?\s*$")
#: The returns are compared with the other columns on this many rows.
_COMPARED = 100


def as_frame(data: Any) -> pd.DataFrame:
    frame = None if data is None or isinstance(data, str) else as_pandas(data, "data")[0]
    if not isinstance(frame, pd.Series | pd.DataFrame):
        raise TypeError(
            "A formula needs a DataFrame with the columns that it names, not "
            f"{type(data).__name__}."
        )
    frame = pd.DataFrame(frame)
    return _with_one_header(frame) if frame.columns.nlevels > 1 else frame


def frame_table(data: Any, like: Rows | None) -> Table:
    table = read_table(as_frame(data), "the data", like)
    is_labelled = isinstance(data, pd.Series | pd.DataFrame) or table.rows.has_date_index
    return table._replace(rows=replace(table.rows, is_labelled=is_labelled))


def formula_table(data: Any, like: Rows | None, measure: Any) -> tuple[Table, bool]:
    """The data with any measure, oldest first so that a shift looks back, and if they were not."""
    table = with_measure(frame_table(data, like), measure)
    backwards = table.rows.dates is not None and newest_first(table.rows)
    return table.take(slice(None, None, -1)) if backwards else table, backwards


def refuse_returns_of_later_prices(y: Array, frame: pd.DataFrame) -> None:
    """Refuse returns that each have the opposite sign to the next change of some column."""
    numbers = frame.iloc[:_COMPARED].select_dtypes("number").to_numpy(float, na_value=np.nan)
    signs = np.sign(np.diff(numbers, axis=0) * y[: len(numbers) - 1, None])
    is_price = ~(numbers <= 0).any(axis=0) & ((signs < 0).sum(axis=0) > _COMPARED / 2)
    if (is_price & ~(signs > 0).any(axis=0)).any():
        raise ValueError(
            "The returns were computed while the prices ran newest first, so they have the wrong "
            "sign and date. Sort the prices first, and compute them again."
        )


def _with_one_header(frame: pd.DataFrame) -> pd.DataFrame:
    """A column goes by its top name if no other has it, and otherwise by all its names."""
    tops = Counter(names[0] for names in frame.columns)
    whole = [" ".join(str(part) for part in names if part != "") for names in frame.columns]
    pairs = zip(frame.columns, whole, strict=True)
    return frame.set_axis([str(n[0]) if tops[n[0]] == 1 else both for n, both in pairs], axis=1)


def select(frame: pd.DataFrame, subset: Any, missing: str) -> pd.DataFrame:
    """The rows of `subset`, which may leave gaps only on request."""
    subset = without_polars(subset(frame) if callable(subset) else subset)
    rows = np.atleast_1d(pd.Series(np.arange(len(frame)), frame.index).loc[subset])
    if not len(rows):
        raise ValueError("subset selects no rows. Check its condition.")
    if missing != "drop" and (jumps := np.abs(np.diff(rows)) != 1).any():
        raise ValueError(
            f"subset leaves a gap after {place(frame.index, rows[jumps.argmax()])}, and the "
            "recursion needs consecutive rows. Pass missing='drop' to close the gaps."
        )
    return frame.iloc[rows]


def used_columns(frame: pd.DataFrame, text: str, response: str) -> pd.DataFrame:
    """A copy of the columns that `text` names, in dtypes that both engines read alike."""
    columns = {}
    for name in columns_in(frame, text):
        column = _one_column(frame, name)
        as_it_is = re.search(rf"C\(\s*{re.escape(name)}\b|{re.escape(name)}\.(str|dt)\b", text)
        if column.dtype.kind in "iub" and not column.hasnans:
            column = column.astype(bool if column.dtype.kind == "b" else np.int64)
        elif column.dtype.kind in "fiub":
            column = as_floats(column, name)
        elif column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype):
            first = column.dropna().iloc[:50]
            numbers = sum(bool(_NUMBER_LIKE.match(str(value))) for value in first) > len(first) / 2
            if not as_it_is and (numbers or name == response):
                column = as_floats(column, f"column {name!r}")
            else:
                column = column.to_numpy(object, na_value=None)
        columns[name] = pd.Series(column, frame.index, column.dtype, copy=True)
    return pd.DataFrame(columns, frame.index)


def columns_like(old: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """A copy of the columns that `old` has too, each read as the one in `old` was."""
    columns = {}
    for name in (name for name in old.columns if name in frame):
        column, dtype = _one_column(frame, name), old[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            column = column.astype(object)
            if (unseen := column.notna() & ~column.isin(dtype.categories)).any():
                raise unseen_level(f"The column {name!r} has {column[unseen].iloc[0]!r}")
            column = column.astype(dtype)
        elif dtype.kind in "fiub":
            exact = dtype.kind in "iu" and column.dtype.kind in "iu" and not column.hasnans
            numbers = column if exact else as_floats(column, f"column {name!r} of the new data")
            whole = np.isin(numbers, (0, 1)) if dtype.kind == "b" else np.isfinite(numbers)
            with np.errstate(invalid="ignore"):
                fits = (whole & (numbers % 1 == 0)).all()
            column = numbers.astype(dtype) if fits else numbers
        elif dtype.kind == "O" and isinstance(dtype, np.dtype):
            column = column.to_numpy(object, na_value=None)
        elif getattr(dtype, "tz", None) and getattr(column.dtype, "tz", None):
            column = column.dt.tz_convert(dtype.tz)
        columns[name] = pd.Series(column, frame.index, column.dtype, copy=True)
    return pd.DataFrame(columns, frame.index)


def stacked(old: pd.DataFrame, new: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
    """The new rows below the old ones, with NaN in any column that they lack."""
    both = pd.concat([part.reset_index(drop=True) for part in (old, new)], ignore_index=True)
    # With NaN, a column of booleans would become one of objects.
    flags = [name for name in old.columns if name not in new and old[name].dtype.kind == "b"]
    return both.astype(dict.fromkeys(flags, float)).set_axis(labels)


def unseen_level(found: str) -> ValueError:
    return ValueError(
        f"{found}, a level that the sample did not have, so it has no coefficient. Use one of "
        "the sample's levels, or fit a model on data that include it."
    )


def _one_column(frame: pd.DataFrame, name: str) -> pd.Series:
    if isinstance(column := frame[name], pd.DataFrame):
        raise ValueError(f"The column {name!r} occurs twice. Drop or rename one of them.")
    return column
