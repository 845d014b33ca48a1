"""Numbers, however they are held, as float64."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief
from .rows import place


def native(data: Any) -> Any:
    """A polars object, or any mapping, as a dict of columns: it has names but no row labels."""
    if is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        if not (hasattr(data, "get_columns") or data.name):
            return without_polars(data)
        data = {column.name: column for column in getattr(data, "get_columns", lambda: [data])()}
    if isinstance(data, Mapping):
        return {name: _one_column(without_polars(column)) for name, column in data.items()}
    return data


def _one_column(values: Any) -> Any:
    """Nested values as one object for each row, so that a table that has them can be read."""
    nested = isinstance(values, np.ndarray) and values.ndim > 1
    return np.fromiter(values, object, len(values)) if nested else values


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def without_polars(column: Any) -> Any:
    """A polars Series as an array, since its own `to_pandas` needs pyarrow."""
    if not (is_polars(column) and hasattr(column, "dtype")):
        return column
    values = column.to_numpy()
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone).array
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(values, column.dtype.categories.to_list())
    return values


def as_floats(column: Any, what: str) -> Array:
    """A Series or an array as an array, which may be its own."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiub":
        return np.asarray(getattr(column, "values", column), float)
    column = pd.Series(column)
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


def as_text(name: Any) -> str | None:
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
    if separators := [mark for mark in ";\t" if mark in text]:
        return f"Read the file with sep={separators[0]!r}, and check its decimal= too."
    steps = [f"remove {mark!r} with .str.replace({mark!r}, '')" for mark in "%$€£" if mark in text]
    if "," in text:
        steps.append("read the file with decimal=',' or thousands=',', whichever that comma is")
    if steps:
        return f"Clean it first: {'; '.join(steps)}. Then convert it with pd.to_numeric."
    return (
        f"Write it as a plain number. If it marks a missing value, read the file with "
        f"na_values=[{brief(text)}], and if it is part of the heading, with skiprows=. A category "
        "needs C() in a formula."
    )
