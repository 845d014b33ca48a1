"""pandas objects as plain values.

pandas' own pickles name its internals, and pyarrow where that is installed. These need neither.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ..inputs.rows import Rows


def describe(value: Any) -> tuple[str, dict[str, Any]] | None:
    """The tag among `READERS` and the keywords that make the value again, if it is pandas'."""
    if isinstance(value, Rows):
        given = {field.name: getattr(value, field.name) for field in fields(value)}
        return "rows", {**given, "dates": True if value.dates is value.labels else value.dates}
    if isinstance(value, pd.DataFrame):
        columns = [_values(column) for _, column in value.items()]
        return "frame", {"values": columns, "index": value.index, "columns": value.columns}
    if isinstance(value, pd.Series):
        return "series", {"values": _values(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.RangeIndex):
        return "range", {"bounds": (value.start, value.stop, value.step), "name": value.name}
    if isinstance(value, pd.MultiIndex):
        return "levels", {"levels": [value.get_level_values(i) for i in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        freq = _frequency(value.freq) if isinstance(value, pd.DatetimeIndex) else None
        return "index", {"values": _values(value), "name": value.name, "freq": freq}
    if isinstance(value, pd.Timestamp | pd.Period):
        return "label", {"index": pd.Index([value])}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _describe_array(value)
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        return "objects", {"items": value.tolist()}
    return None


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _describe_array(array: Any) -> tuple[str, dict[str, Any]]:
    dtype = array.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = {"categories": dtype.categories, "ordered": dtype.ordered}
        return "categories", {"codes": np.array(array.codes), **levels}
    if isinstance(dtype, pd.DatetimeTZDtype):
        # A zone is saved by any name that it has, so that it needs neither pytz nor zoneinfo.
        zone = getattr(dtype.tz, "key", None) or getattr(dtype.tz, "zone", None) or dtype.tz
        return "instants", {"utc": array.tz_convert(None).to_numpy(), "zone": zone}
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", {"ordinals": array.asi8, "freq": array.freqstr}
    items = array.to_numpy(object, na_value=None).tolist()
    return "extension", {"items": items, "dtype": str(dtype)}


def _frequency(freq: Any) -> Any:
    """A frequency's name, unless it has holidays or other settings that the name leaves out."""
    with suppress(ValueError):
        if freq is not None and to_offset(freq.freqstr) == freq:
            return freq.freqstr
    return freq


def _extension(items: list[Any], dtype: str) -> Any:
    """Where this pandas lacks the dtype, or lacks pyarrow, the values get the nearest one."""
    with suppress(ImportError, NameError, NotImplementedError, TypeError):
        if not isinstance(wanted := pd.api.types.pandas_dtype(dtype), np.dtype):
            return pd.array(items, wanted)
    return _values(pd.Series(items))


def _series(values: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(values, index, values.dtype, name)


def _frame(values: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, values))), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(columns, axis=1)


def _index(values: Any, name: Any, freq: Any) -> pd.Index:
    if freq is not None:
        return pd.DatetimeIndex(values, freq, name=name)
    return pd.Index(values, values.dtype, name=name, tupleize_cols=False)


def _rows(labels: pd.Index, dates: Any, **others: Any) -> Rows:
    """`dates` is True where the labels are the dates, which are then saved only once."""
    return Rows(labels, labels if dates is True else dates, **others)


READERS: dict[str, Callable] = {
    "rows": _rows,
    "frame": _frame,
    "series": _series,
    "range": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "levels": lambda levels: pd.MultiIndex.from_arrays(levels),
    "index": _index,
    "label": lambda index: index[0],
    "objects": lambda items: np.fromiter(items, object, len(items)),
    "categories": pd.Categorical.from_codes,
    "instants": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array,
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    "extension": _extension,
}
