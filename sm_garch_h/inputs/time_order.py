"""The order of rows in time, by the dates in an index or in any column."""

import re
from collections.abc import Hashable
from datetime import time, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import warn
from .dates import TICKS_PER_DAY, as_dates, in_days
from .values import label, place

#: A key of `attrs`. It marks a table whose order a column of dates has confirmed.
CONFIRMED = "sm_garch_h.in_order"
#: In days: a long weekend such as Easter, the longest holiday, and a closure after a disaster.
WEEKEND, HOLIDAY, CLOSURE = 5.1, 14.1, 21.1

_PART_OF_TIME = re.compile(r"time|hour|min|sec|period|day|week|month|interval|slot", re.IGNORECASE)
_PARTS = "year and month"
_CLOCK = re.compile(r"\s*\d\d?:\d\d")


class DateColumn(NamedTuple):
    name: Hashable
    #: The values as the user gave them, and as dates.
    labels: pd.Index
    dates: pd.Index


class Ordered(NamedTuple):
    frame: pd.DataFrame
    reversed: bool
    #: The column that dates the rows, if the index does not.
    column: Hashable | None = None


def newest_first(
    labels: pd.Index, dates: pd.Index | None, *, reorder: bool = True, column: Hashable = None
) -> bool:
    """Whether the dates run backwards, with a warning if so. Any other disorder is an error."""
    if dates is None or len(dates) < 2:
        return False
    ticks = dates.asi8
    if (ticks[1:] > ticks[:-1]).all() and ticks[0] != pd.NaT.value:
        return False
    if column is None and labels.nlevels == 1 and labels.hasnans:
        row = int(labels.isna().argmax())
        raise ValueError(f"The date in row {row} is missing. Drop that row or give it a date.")
    rows = np.flatnonzero(dates.notna())
    steps = np.diff(ticks[rows])
    if (steps > 0).all():
        return False
    if reorder and (steps < 0).all():
        _warn_of_reversal(labels, column)
        return True
    backwards = reorder and (steps < 0).sum() > (steps > 0).sum()
    at = int((steps >= 0 if backwards else steps <= 0).argmax())
    previous, row = int(rows[at]), int(rows[at + 1])
    if (ticks[:row] == ticks[row]).any() or dates.nunique() < 0.6 * len(rows):
        row = int(rows[dates[rows].duplicated().argmax()])
        raise ValueError(_repeated(labels, row, column))
    raise ValueError(
        f"The date {place(labels, row)}{_within(column)} is out of order: it comes after "
        f"{place(labels, previous)}. Check that day and month were read the right way round, "
        f"{_how_to_sort(labels, column)}, and then compute the returns."
        + " If that column is not the time of the rows, leave it out."
        * (column is not None)
    )


def warn_of_skipped_periods(labels: pd.Index, dates: pd.Index) -> None:
    """Warn if a monthly or coarser sample lacks a period, or a finer one lacks weeks."""
    if len(dates) < 10:
        return
    if isinstance(dates, pd.DatetimeIndex):
        ticks = dates.asi8
        if (ticks[1:] - ticks[:-1]).max() < HOLIDAY * TICKS_PER_DAY[dates.unit]:
            return
    steps = np.abs(np.diff(in_days(dates)))
    typical = np.median(steps)
    if typical > 27:
        late, is_even = steps > 1.5 * typical, (np.abs(steps / typical - 1) < 0.2).mean() > 0.8
    else:  # Days have weekends and holidays. A series of uneven events has no periods to skip.
        late = steps > max(HOLIDAY, 2.5 * typical)
        is_even = np.quantile(steps, 0.95) < max(WEEKEND, 1.5 * typical)
    if late.any() and is_even:
        row, count = int(np.where(late, steps, 0).argmax()), np.count_nonzero(late)
        others = f", as in {count - 1} more places" * int(count > 1)
        warn(
            f"The sample skips periods: {label(labels[row])} and {label(labels[row + 1])} are "
            f"taken as neighbours{others}. A return that spans such a hole is not one period's, "
            "and inflates the volatility after it. Add the rows between them, or drop that return "
            "and pass missing='drop' to close the gaps.",
            ValueWarning,
        )


def warn_if_shuffled(index: pd.Index) -> None:
    """Row numbers that run neither up nor down are what sorting by dates as text leaves."""
    if isinstance(index, pd.RangeIndex) or index.dtype.kind not in "iu" or not _shuffled(index):
        return
    warn(
        f"The row numbers in the index are out of order, from {index[0]} to {index[-1]}, as they "
        "are after sorting by dates that are text. Convert the dates with pd.to_datetime, sort "
        "by them, and make them the index. If the rows are oldest first, use "
        "reset_index(drop=True).",
        ValueWarning,
    )


def in_order(frame: pd.DataFrame, missing: str = "drop") -> Ordered:
    """Oldest first, by the index or else by a column of dates, so that `shift` looks back.

    Unless `missing` accepts gaps, a hole in that column gets a warning, as one in an index does.
    """
    if (dates := as_dates(frame.index)) is not None:
        backwards = newest_first(frame.index, dates)
        return Ordered(frame.iloc[::-1] if backwards else frame, backwards)
    if (found := date_column(frame)) is None:
        return Ordered(frame, False)
    steps = np.diff(found.dates.dropna().asi8)
    if (steps == 0).any() and ((steps >= 0).all() or (steps <= 0).all()):
        _check_ties(frame, found)
        if backwards := bool((steps < 0).any()):
            _warn_of_reversal(found.labels, found.name)
    else:
        backwards = newest_first(found.labels, found.dates, column=found.name)
    if missing != "drop" and steps.all():  # Dates that repeat are not those of periods.
        dated = np.flatnonzero(found.dates.notna())[:: -1 if backwards else 1]
        warn_of_skipped_periods(found.labels[dated], found.dates[dated])
    frame = frame.iloc[::-1] if backwards else frame
    if frame.index.dtype.kind in "iu" and _shuffled(frame.index):
        frame = frame.copy(deep=False)
        frame.attrs = {CONFIRMED: True}
    return Ordered(frame, backwards, found.name)


def date_column(frame: pd.DataFrame) -> DateColumn | None:
    """The column that best dates the rows: one in strict order, or else the finest."""
    if len(frame) < 2:
        return None
    found, middle = [], frame.iloc[len(frame) // 2].to_numpy()
    for i, (name, value) in enumerate(zip(frame.columns, middle, strict=True)):
        if isinstance(value, float) and value == value and not (value > 1e3 and value.is_integer()):
            continue
        labels = pd.Index(frame.iloc[:, i])
        dates = as_dates(labels)
        if dates is not None and dates.nunique() > 1 and dates.notna().mean() > 0.5:
            found.append(DateColumn(name, labels, dates))
    if parts := _from_parts(frame):
        found.append(parts)
    return max(found, key=_merit, default=None)


def _merit(column: DateColumn) -> tuple[bool, bool, int]:
    steps = np.diff(column.dates.dropna().asi8)
    strict = bool((steps > 0).all() or (steps < 0).all())
    return strict, strict and column.labels.dtype.kind not in "iuf", column.dates.nunique()


def _from_parts(frame: pd.DataFrame) -> DateColumn | None:
    """Dates that are spread over the columns year, month and perhaps day."""
    names = {str(name).lower(): name for name in frame.columns}
    if not {"year", "month"} <= set(names) or not frame.columns.is_unique:
        return None
    parts = {part: frame[names[part]] for part in ("year", "month", "day", "hour") if part in names}
    parts = {part: x.to_numpy() for part, x in parts.items() if x.dtype.kind in "iu"}
    if not {"year", "month"} <= set(parts):
        return None
    dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce"))
    return None if dates.hasnans else DateColumn(_PARTS, dates, dates)


def _check_ties(frame: pd.DataFrame, found: DateColumn) -> None:
    """Refuse dates that repeat because series are stacked, and warn if nothing explains them."""
    repeats = found.dates.duplicated() & found.dates.notna()
    row, most = int(repeats.argmax()), int(found.dates.value_counts().max())
    keys = []
    for name, column in frame.items():
        value = column.iloc[row]
        if name == found.name or column.dtype.kind in "fc" or not isinstance(value, Hashable):
            continue
        if pd.MultiIndex.from_arrays([found.dates.asi8, pd.factorize(column)[0]]).is_unique:
            clock = isinstance(value, time | timedelta) or _CLOCK.match(str(value))
            if clock or (column.dtype.kind in "iu" and _PART_OF_TIME.search(str(name))):
                return
            counter = column.dtype.kind in "iu" and column.max() <= 1440
            if not counter and not _PART_OF_TIME.search(str(name)) and column.nunique() <= 2 * most:
                keys.append(name)
    if keys:
        raise ValueError(
            f"The date {place(found.labels, row)}{_within(found.name)} is repeated, once for each "
            f"{keys[0]!r}, so several series are stacked. Select one, or give each a column with "
            f"data.pivot(index={found.name!r}, columns={keys[0]!r}, values=...) and use fit_many."
        )
    days = np.unique(in_days(found.dates.dropna()))
    if most < 15 or np.diff(days).min() < 28:  # Otherwise it is the month of daily rows.
        warn(
            f"{_repeated(found.labels, row, found.name)} If the rows are one series within each "
            "date, add their times, or leave that column out.",
            ValueWarning,
        )


def _shuffled(index: pd.Index) -> bool:
    return not (index.is_monotonic_increasing or index.is_monotonic_decreasing) and index.is_unique


def _repeated(labels: pd.Index, row: int, column: Hashable) -> str:
    how = "data[~data.index.duplicated()]"
    if column is not None:
        how = f"data.drop_duplicates({column!r})"
    elif labels.nlevels > 1:
        return (
            f"The date of {label(labels[row])} (row {row}) is repeated. If several series are "
            "stacked, select one with xs(), or unstack() them and use fit_many. If the other "
            "level is the time of day, add it to the dates."
        )
    return (
        f"The date {place(labels, row)}{_within(column)} is repeated. If several series are "
        f"stacked, select one. Otherwise keep one row for each date, as with {how}; local times "
        "that repeat when the clocks go back need their time zone."
    )


def _warn_of_reversal(labels: pd.Index, column: Hashable) -> None:
    warn(
        f"The dates{_within(column)} run newest first, so the rows were put in order, oldest "
        "first. If you computed returns or lags before sorting, they run backwards: go back to "
        f"the prices, {_how_to_sort(labels, column)}, and compute them again.",
        ValueWarning,
    )


def _within(column: Hashable) -> str:
    return "" if column is None else f" in the column {column!r}"


def _how_to_sort(labels: pd.Index, column: Hashable) -> str:
    sort = "sort with sort_index()" if column is None else f"sort with sort_values({column!r})"
    if column == _PARTS:
        return "sort by those columns with sort_values"
    if labels.nlevels > 1:
        return "sort by the dates with sort_index(level=...)"
    if not isinstance(labels[len(labels) // 2], str):
        return sort
    where = "data.index" if column is None else f"data[{column!r}]"
    return f"convert the text with {where} = pd.to_datetime({where}, format=...), {sort}"
