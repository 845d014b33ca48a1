"""Numbers, however they are held, as float64."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief


class Columns(NamedTuple):
    #: A copy, with a row for each of the user's columns. Missing values are NaN.
    values: Array
    index: pd.Index | None  # type: ignore[assignment]
    #: None where a column has no name.
    names: list[str | None]


def native(data: Any) -> Any:
    """A polars object, or any mapping, as a dict of columns: it has names but no row labels."""
    if _is_polars(data):
        if hasattr(data, "collect"):
            data = data.collect()
        if hasattr(data, "get_columns"):
            return {column.name: one_column(_from_polars(column)) for column in data.get_columns()}
        return {data.name: _from_polars(data)} if data.name else _from_polars(data)
    if isinstance(data, Mapping):
        return {name: without_polars(column) for name, column in data.items()}
    return data


def one_column(values: Any) -> Any:
    """Nested values as one object for each row, so that a table that has them can be read."""
    nested = isinstance(values, np.ndarray) and values.ndim > 1
    return np.fromiter(values, object, len(values)) if nested else values


def without_polars(column: Any) -> Any:
    """A polars Series as an array. Anything else is left as it is."""
    return _from_polars(column) if _is_polars(column) and hasattr(column, "dtype") else column


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def _from_polars(column: Any) -> Any:
    """polars' own `to_pandas` needs pyarrow."""
    values = column.to_numpy()
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone).array
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(values, column.dtype.categories.to_list())
    return values


def as_columns(data: Any, what: str) -> Columns:
    if isinstance(data, pd.Series):
        return Columns(as_floats(data, what)[None], data.index, [_name(data.name)])
    data = native(data)
    if isinstance(data, dict):
        data = pd.DataFrame({k: v if np.ndim(v) else [v] for k, v in data.items()})
        return as_columns(data, what)._replace(
            index=None if isinstance(data.index, pd.RangeIndex) else data.index
        )
    if isinstance(data, pd.DataFrame):
        rows = [as_floats(column, f"column {name!r} of {what}") for name, column in data.items()]
        values = np.array(rows).reshape(data.shape[::-1])
        return Columns(values, data.index, [_name(name) for name in data.columns])
    if isinstance(data, str) or data is None:
        raise TypeError(
            f"{what} must hold numbers, not {brief(data)}. For a formula use GARCHH.from_formula."
        )
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    array = np.atleast_1d(np.asarray(data))
    if array.ndim > 2:
        raise ValueError(f"{what} has {array.ndim} dimensions. Give one row for each period.")
    table = array[None] if array.ndim == 1 else array.T
    if array.dtype.kind in "fiu":
        return Columns(np.array(table, float, order="C"), None, [None] * len(table))
    rows = [as_floats(pd.Series(row), what) for row in table]
    return Columns(np.array(rows), None, [None] * len(table))


def as_floats(column: pd.Series, what: str) -> Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return np.array(column.values, float)
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise ValueError(
            f"{what} holds {column.dtype} values, not real numbers. Dates belong in the index."
        )
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, copy=True, na_value=np.nan)
    objects = column.to_numpy(object, copy=True, na_value=np.nan)
    try:
        return objects.astype(float)
    except (TypeError, ValueError):
        row = next(i for i, value in enumerate(objects) if not _is_number(value))
        raise ValueError(
            f"{what} holds {brief(objects[row])} at {place(column.index, row)}, which is not a "
            f"number. {_remedy(str(objects[row]))}"
        ) from None


def place(index: pd.Index | None, row: int) -> str:
    """A row as an error message names it."""
    if index is None or str(index[row]) == str(row):
        return f"row {row}"
    return f"{label(index[row])} (row {row})"


def label(value: Any) -> str:
    midnight = isinstance(value, pd.Timestamp) and value == value.normalize()
    return str(value.date() if midnight else value)


def _name(name: Any) -> str | None:
    if isinstance(name, tuple):
        return " ".join(str(part) for part in name if part != "")
    return None if name is None else str(name)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _remedy(text: str) -> str:
    if not any(character.isdigit() for character in text):
        return (
            f"If it marks a missing value, read the file with na_values=[{brief(text)}]; if it is "
            "part of the heading, use header= or skiprows=. A category needs C() in a formula."
        )
    if ";" in text:
        return "Read the file with sep=';', and with decimal=',' if that is its decimal mark."
    steps = [f"remove {s!r} with .str.replace({s!r}, '')" for s in "%$€£" if s in text]
    if "," in text:
        steps.append(
            "if ',' is the decimal mark, read the file with decimal=',' or replace it by '.', "
            "and if it groups digits, with thousands=','"
        )
    if not steps:
        return "Put any dates in the index, as with index_col=0, and pick the column of returns."
    return f"Clean it first: {'; '.join(steps)}. Then convert it with pd.to_numeric."
