"""Whatever data a user passes become values and dated rows here, and nowhere else."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief
from .dates import CONVERT, DATE_NAME, TIME_NAME, Dates, is_daily, read_dates, runs_one_way
from .rows import Rows, numbered, place

#: Under this key of its `attrs`, a frame that was computed from a table carries that table's rows.
_ROWS = "sm_garch_h.rows"
_PARTS = ("year", "month", "day", "hour", "minute")

#: Dates, and the names of the columns that hold them.
Found = tuple[Dates, tuple[Hashable, ...]]


class Table(NamedTuple):
    #: The user's columns. An array has two dimensions, with a row for each period.
    data: Any
    rows: Rows
    #: Those of the columns that hold the dates.
    date_columns: tuple[Hashable, ...] = ()

    def items(self) -> list[tuple[Hashable, Any]]:
        """The name and the values of each column but the dates. An array's have no names."""
        if isinstance(self.data, np.ndarray):
            return [(None, column) for column in self.data.T]
        if isinstance(self.data, pd.Series):
            return [(self.data.name, self.data)]
        return [item for item in self.data.items() if item[0] not in self.date_columns]

    @property
    def names(self) -> list[str | None]:
        return [as_text(name) for name, _ in self.items()]

    def floats(self, what: str) -> Array:
        """A copy of the values, with a row for each column. Missing values are NaN."""
        items = self.items()
        values = np.empty((len(items), len(self.rows)))
        for row, (name, column) in zip(values, items, strict=True):
            row[:] = as_floats(column, f"column {name!r} of {what}" if len(items) > 1 else what)
        return values

    def take(self, rows: slice | Array) -> "Table":
        data = self.data[rows] if isinstance(self.data, np.ndarray) else self.data.iloc[rows]
        return self._replace(data=data, rows=self.rows.take(rows))


def read_table(data: Any, what: str, like: Rows | None = None) -> Table:
    """Any data, with the dates from their index or their columns.

    Data that go with a sample are read `like` its rows. Nothing is checked here but that each date
    can be read, and the rows stay in their order.
    """
    data, is_labelled = as_pandas(data, what)
    if isinstance(data, np.ndarray):
        return Table(data, numbered(len(data)))
    index, known = data.index, data.attrs.get(_ROWS)
    if known is None and like is not None and like.has_date_index:
        known = like
    if known is not None and index.equals(known.labels):
        return Table(data, known)
    columns: tuple[Hashable, ...] = ()
    found = _in_index(index, like)
    if found is None and isinstance(data, pd.DataFrame):
        found, columns = _in_columns(data, like) or (None, ())
    if found is None:
        return Table(data, Rows(index, is_labelled=is_labelled))
    dates = found.values
    rows = Rows(index, dates, is_daily(dates), found.dayfirst, columns, is_labelled)
    if dates.hasnans:
        return read_table(data.iloc[_dated_rows(Table(data, rows, columns), what)], what, like)
    return Table(data, rows if like is None else rows.like(like), columns)


def rows_of(labels: pd.Index, like: Rows | None = None) -> Rows:
    """The rows of an index that comes without values."""
    return read_table(pd.Series(0.0, labels), "the index", like).rows


def with_rows(data: Any, rows: Rows) -> Any:
    """Mark a new frame or Series as having these rows, so that they are not read a second time."""
    data.index, data.attrs = rows.labels, {_ROWS: rows}
    return data


def as_pandas(data: Any, what: str) -> tuple[Any, bool]:
    """A Series, a DataFrame or an array of columns, and whether the user gave its rows labels."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data, True
    if isinstance(data, str | None):
        raise TypeError(
            f"{what} must hold numbers, not {brief(data)}. To name columns, use from_formula."
        )
    if type(data) is not np.ndarray and isinstance(data := native(data), dict):
        is_labelled = any(isinstance(column, pd.Series) for column in data.values())
        is_one_row = not any(np.ndim(column) for column in data.values())
        return pd.DataFrame([data] if is_one_row else data), is_labelled
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    if (array := np.array(data, copy=None, ndmin=1)).dtype.names:
        return pd.DataFrame(array), False
    if array.ndim > 2:
        raise ValueError(f"{what} has {array.ndim} dimensions. Give one row for each period.")
    return array[:, None] if array.ndim == 1 else array, False


def _in_index(index: pd.Index, like: Rows | None) -> Dates | None:
    if isinstance(index, pd.MultiIndex):
        found = _in_columns(index.to_frame(index=False, allow_duplicates=True), None)
        return found and found[0]
    is_count = type(index) is pd.RangeIndex and index.name is None
    if is_count or (like is not None and not like.is_dated and index.dtype.kind in "iuf"):
        return None
    return read_dates(index, None if like is None else like.dayfirst, in_index=True)


def _in_columns(frame: pd.DataFrame, like: Rows | None) -> Found | None:
    """The dates from the column that orders the rows best, or from year, month and so on."""
    usual = () if like is None else (*like.columns, like.labels.name)
    if like is not None and like.columns and set(like.columns) <= set(frame.columns):
        frame = frame[list(like.columns)]
    dtypes = frame.dtypes
    parts = {str(name).lower(): name for name, dtype in dtypes.items() if dtype.kind in "iuf"}
    parts = {part: parts[part] for part in _PARTS if part in parts}
    found: list[Found] = []
    # Beside a sample, a column such as "year" is a regressor unless it dated the sample too.
    if {"year", "month"} <= set(parts) and (like is None or parts["year"] in usual):
        values = pd.DataFrame({"day": 1, **{part: frame[x].array for part, x in parts.items()}})
        dates = pd.DatetimeIndex(pd.to_datetime(values, errors="coerce"))
        found.append((Dates(dates), tuple(parts.values())))
        dtypes = dtypes.drop(list(parts.values()))
    for name, dtype in dtypes.items():
        is_time = TIME_NAME.search(str(name)) and (like is None or name in usual)
        if dtype.kind in "iuf" and not (is_time or DATE_NAME.search(str(name))):
            continue
        if isinstance(column := frame[name], pd.Series) and column.notna().mean() > 0.5:
            labels = pd.Index(column, tupleize_cols=False)
            if read := read_dates(labels, None if like is None else like.dayfirst, in_index=False):
                found.append(_with_time_of_day(read, name, frame, usual))
    return max(filter(_dates_the_rows, found), key=_merit, default=None)


def _with_time_of_day(
    dates: Dates, name: Hashable, frame: pd.DataFrame, usual: tuple[Hashable, ...]
) -> Found:
    """The dates of the column `name`, plus a time of day from another if that tells repeats apart.

    `usual` names the columns that dated the sample, and then its index.
    """
    days = dates.values
    if isinstance(days, pd.PeriodIndex) or days.hasnans:
        return dates, (name,)
    for other, column in frame.items():
        if other == name or (days.is_unique and other not in usual[:-1]):
            continue
        if column.dtype.kind in "iu" and TIME_NAME.search(str(other)):
            # A count of slots has no unit, and only its order matters.
            times = pd.to_timedelta(column, "h" if "hour" in str(other).lower() else "s")
        elif column.dtype.kind == "m" or ":" in str(column.iloc[0])[:3]:
            clock = column.astype(str).str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True)
            times = pd.to_timedelta(clock, errors="coerce")
        else:
            continue
        if (both := days + times.to_numpy()).is_unique:
            return dates._replace(values=both), (name, other)
    return dates, (name,)


def _dates_the_rows(found: Found) -> bool:
    """Whether these may be the dates of the rows.

    They are not if all rows share one date, as a listing date, or if they are the months of daily
    rows, each of which comes 15 to 31 times.
    """
    dates, (name, *_) = found[0].values, found[1]
    if dates.isna().all():
        return len(found[1]) == 1
    if dates.is_unique:
        return True
    counts = dates.value_counts()
    is_month = 15 <= counts.max() <= 31 and counts.nunique() > 1 and counts.index.day.nunique() == 1
    return len(counts) > 1 and not (is_month and not DATE_NAME.search(str(name)))


def _merit(found: Found) -> tuple[bool, int]:
    """The key by which columns of dates are ranked: first by order, then by distinct values."""
    dates = found[0].values.dropna()
    return len(dates) > 0 and runs_one_way(dates), dates.nunique()


def _dated_rows(table: Table, what: str) -> Array:
    """The rows with a date. Any other row must be blank, or it is refused."""
    labels = table.data[table.date_columns[0]] if table.date_columns else table.rows.labels
    is_dated = table.rows.dates.notna()  # type: ignore[union-attr]
    has_value = np.any([pd.notna(values) for _, values in table.items()], axis=0)
    if (unread := has_value & ~is_dated).any():
        row = int(unread.argmax())
        raise ValueError(
            f"The date {brief(labels.tolist()[row])} in row {row} of {what} cannot be read. "
            f"{CONVERT}, or leave the row out if it is a heading or a total. If the date holds a "
            "whole line of a file, check sep=."
        )
    return np.flatnonzero(is_dated)


def native(data: Any) -> Any:
    """A polars object, or any mapping, as a dict of columns: it has names but no row labels."""
    if is_polars(data):
        data = data.collect() if hasattr(data, "collect") else data
        if hasattr(data, "get_columns"):
            data = data.to_dict()
        elif data.name:
            data = {data.name: data}
    if isinstance(data, Mapping):
        return {name: _one_column(without_polars(column)) for name, column in data.items()}
    return without_polars(data)


def _one_column(values: Any) -> Any:
    """Nested values as one object for each row, so that a table that has them can be read."""
    nested = isinstance(values, np.ndarray) and values.ndim > 1
    return np.fromiter(values, object, len(values)) if nested else values


def is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars.")


def as_one_row(row: pd.Series) -> Any:
    """A row as `iloc` gives it, or with no label, as data with a column for each of its entries."""
    return row.to_dict() if row.name is None else row.to_frame().T.infer_objects()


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
    """A Series or an array as an array of floats, which may share its memory."""
    if isinstance(dtype := column.dtype, np.dtype) and dtype.kind in "fiub":
        return np.asarray(getattr(column, "values", column), float)
    if dtype.kind in "mMc" or isinstance(dtype, pd.PeriodDtype):
        raise ValueError(f"{what} holds {dtype}, not real numbers. Dates belong in the index.")
    column = pd.Series(column)
    objects = column.to_numpy(object, copy=True, na_value=np.nan)
    try:
        return objects.astype(float)
    except (TypeError, ValueError):
        row = int((pd.isna(pd.to_numeric(objects, "coerce")) & pd.notna(objects)).argmax())
        raise ValueError(
            f"{what} holds {brief(objects[row])} at {place(column.index, row)}, which is not a "
            "number. Read the file with the right sep=, decimal=, thousands=, na_values= and "
            "skiprows=, and remove any % or $. A category needs C() in a formula."
        ) from None


def as_text(name: Any) -> str | None:
    """The name of a column as text, with a space between those of several header rows."""
    if isinstance(name, tuple):
        return " ".join(str(part) for part in name if part != "")
    return None if name is None else str(name)
