"""The labels and the dates of a table's rows, and how a row is found among them."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import brief, filtered
from .dates import instants, read_dates

_NOT_FOUND = KeyError, TypeError, ValueError, pd.errors.InvalidIndexError
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True, eq=False)
class Rows:
    #: The user's own labels, which results keep.
    labels: pd.Index
    #: A DatetimeIndex or a PeriodIndex, if the rows have dates.
    dates: pd.Index | None = None
    #: Whether each row stands for a calendar day, whatever its hour and time zone.
    is_daily: bool = False
    #: How the dates were read: the order of day and month, and the columns that held them.
    dayfirst: bool | None = None
    columns: tuple[Hashable, ...] = ()
    #: Whether the data had an index. Otherwise the labels only count the rows.
    is_labelled: bool = True

    def __len__(self) -> int:
        return len(self.labels)

    def __deepcopy__(self, memo: Any) -> "Rows":
        return self

    @property
    def is_dated(self) -> bool:
        return self.dates is not None

    @property
    def has_date_index(self) -> bool:
        return self.is_dated and not self.columns

    @cached_property
    def keys(self) -> Array:
        """What rows are ordered and matched by: calendar days, instants, or else the labels."""
        if (dates := self.dates) is None:
            return self.labels.to_numpy()
        if isinstance(dates, pd.PeriodIndex):
            with filtered("ignore"):  # pandas is retiring periods of business days.
                return dates.asfreq("s", how="start").asi8.view("M8[s]")
        if not self.is_daily:
            return instants(dates)
        return instants(dates if dates.tz is None else dates.tz_localize(None)).astype("M8[D]")

    @cached_property
    def steps(self) -> Array:
        """The days from each date to the next."""
        return (self.keys[1:] - self.keys[:-1]) / _DAY

    def take(self, rows: slice | Array) -> "Rows":
        if not isinstance(rows, slice) and len(rows) and (np.diff(rows) == 1).all():
            rows = slice(rows[0], rows[-1] + 1)  # A slice keeps the frequency of an index.
        labels = self.labels[rows]
        if self.dates is self.labels:
            return replace(self, labels=labels, dates=labels)
        return replace(self, labels=labels, dates=None if self.dates is None else self.dates[rows])

    def name(self, row: int) -> str:
        """A row as a message names it: by its date if it has one."""
        return label((self.labels if self.dates is None else self.dates)[row])

    def place(self, row: int) -> str:
        """A row as a message names it, with its position."""
        return place(self.labels if self.dates is None else self.dates, row)

    def like(self, other: "Rows") -> "Rows":
        """These rows, with their dates in the time zone or the periods of the other's."""
        dates, theirs = self.dates, other.dates
        if dates is None or theirs is None:
            return self
        is_daily = self.is_daily and other.is_daily
        if isinstance(dates, pd.PeriodIndex) and dates.dtype != theirs.dtype:
            dates, is_daily = dates.to_timestamp(), other.is_daily
        if isinstance(theirs, pd.PeriodIndex):
            if dates.dtype != theirs.dtype:
                dates = dates.tz_localize(None).to_period(theirs.freq)
        elif dates.tz and theirs.tz and (not is_daily or _at_same_hour(dates, theirs)):
            dates = dates.tz_convert(theirs.tz)
        elif is_daily and dates.tz != theirs.tz:
            dates = localized(dates.tz_localize(None), theirs.tz)
        elif dates.tz != theirs.tz:
            raise ValueError(
                "Only some dates have a time zone. Give one to the others too, with tz_localize."
            )
        return replace(self, dates=dates, is_daily=is_daily)

    def positions_in(self, other: "Rows", what: str) -> Array:
        """The position of each of these rows among the `other` rows, or -1. `what` names those."""
        if self.is_dated and other.is_dated:
            ours, theirs = pd.Index(self.keys), pd.Index(other.keys)
        elif self.is_labelled and other.is_labelled:
            ours, theirs = self.labels, other.labels
        elif (n := len(self)) == len(other):
            return np.arange(n)
        else:
            raise ValueError(
                f"{what} has {len(other)} rows for {n} periods. It must have {n} rows, or be "
                "matched by date."
            )
        if ours.equals(theirs):
            return np.arange(len(self))
        if not theirs.is_unique:
            twice = other.name(int(theirs.duplicated().argmax()))
            raise ValueError(f"{what} has {twice} twice. Keep one row for each period.")
        return theirs.get_indexer(ours)

    def find(self, when: Any, name: str, *, beyond: int = 0, last: bool = False) -> int:
        """The row at a position or a label, or else the first row on or after a date.

        With `last`, it is the last row of a span such as "2017". A position may be up to `beyond`
        rows after the end.
        """
        n, is_number = len(self), isinstance(when, Integral) and not isinstance(when, bool)
        if is_number and -n <= when < n:
            return int(when) % n
        with suppress(*_NOT_FOUND):
            if self.is_dated and (span := self._span(when)).start < n:
                return int(span.stop - 1 if last else span.start)
        if is_number and n <= when < n + beyond:
            return int(when)
        with suppress(*_NOT_FOUND):
            if not isinstance(when, bool):
                return int(np.ravel(np.arange(n)[self.labels.get_loc(when)])[0])
        raise ValueError(
            f"{name} must be a date, a label or a position in the sample, which runs from "
            f"{self.name(0)} to {self.name(-1)} in {n} rows; it is {brief(when)}."
        )

    def _span(self, when: Any) -> slice:
        """The rows within a date. Text and numbers are read as the labels were."""
        is_text = isinstance(when, str)
        # pandas slices by a period, by short text such as "2017-12", and by month-first text.
        if not (isinstance(when, pd.Period) or (is_text and (len(when) < 8 or not self.dayfirst))):
            name = self.columns[0] if self.columns else self.labels.name
            found = read_dates(pd.Index([when], name=name), self.dayfirst, in_index=True)
            if found and not found.values.hasnans:
                key = Rows(found.values, found.values, True).like(self).keys[0]
                return slice(self.keys.searchsorted(key), self.keys.searchsorted(key, "right"))
            if not is_text:
                raise KeyError(when)
        axis = pd.Index(self.keys) if self.is_daily else self.dates
        return axis.slice_indexer(str(when), str(when))  # type: ignore[union-attr]


def numbered(count: int) -> Rows:
    return Rows(pd.RangeIndex.from_range(range(count)), is_labelled=False)


def localized(dates: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """The wall-clock times in this zone, even where its clocks skip or repeat them."""
    return dates.tz_localize(zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward")


def place(index: pd.Index, row: int) -> str:
    """A row as an error message names it: by its label and its position."""
    if str(index[row]) == str(row):
        return f"row {row}"
    return f"{label(index[row])} (row {row})"


def label(value: Any) -> str:
    midnight = isinstance(value, pd.Timestamp) and value == value.normalize()
    return str(value.date() if midnight else value)


def _at_same_hour(dates: pd.DatetimeIndex, theirs: pd.DatetimeIndex) -> bool:
    """Whether daily rows are the other's instants, written in another time zone."""
    return bool(dates.tz_convert(theirs.tz).hour.isin(theirs.hour).all())


def union(each: dict[Hashable, Rows]) -> tuple[Rows, dict[Hashable, Array], bool]:
    """The rows that any series has, the positions of each one's, and whether they are paired.

    Series that cannot be matched by date or by label start in the first row, and are not paired.
    """
    parts = [rows for rows in each.values() if len(rows)]
    if all(rows.is_dated for rows in parts):
        zones = {getattr(rows.dates, "tz", None) is None for rows in parts if not rows.is_daily}
        is_paired = len(zones) < 2
    else:
        is_paired = all(
            not x.is_dated and x.labels.is_unique and x.labels.is_monotonic_increasing
            for x in parts
        )
    if not (parts and is_paired):
        positions = {name: np.arange(len(rows)) for name, rows in each.items()}
        return numbered(max(map(len, each.values()))), positions, False
    first, *others = parts
    keys, at = np.unique(np.concatenate([rows.keys for rows in parts]), return_index=True)
    positions = {name: keys.searchsorted(x.keys.astype(keys.dtype)) for name, x in each.items()}
    labels, dates = first.labels.append([rows.labels for rows in others])[at], None
    if first.dates is not None:
        dates = first.dates.append([rows.dates for rows in others])[at]
        if dates.dtype != first.dates.dtype:
            dates = pd.DatetimeIndex(keys)
        if labels.dtype != first.labels.dtype or first.labels is first.dates:
            labels = dates
    is_daily = all(rows.is_daily for rows in parts)
    return replace(first, labels=labels, dates=dates, is_daily=is_daily), positions, True
