"""Dates in an index: their order, and the labels that come after them."""

import re
import warnings
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import warn
from .values import label, place

_DATE_COLUMN = re.compile(r"dat|time|hour|period|unnamed", re.IGNORECASE)
_ISO = re.compile(r"\s*\d{4}[-/.]\d\d?\b")
_LOCAL = re.compile(r"\s*(\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]|[A-Za-z]{3} \d\d?, )\d\d")
_LOCAL_FORMATS = [
    f"{day_and_month} {year}{time}"
    for time in ("", " %H:%M", " %H:%M:%S")
    for year in ("%Y", "%y")
    for day_and_month in ("%m %d", "%d %m", "%d %b", "%b %d")
]


def as_dates(index: pd.Index | None) -> pd.Index | None:
    """The labels as a DatetimeIndex or PeriodIndex, or None if they are not dates."""
    if index is None or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        levels = (as_dates(index.get_level_values(i)) for i in range(index.nlevels))
        return next((level for level in levels if level is not None), None)
    if index.dtype.kind in "iufb" or not len(index):
        return None
    first, labels = index[0], index.astype(object)
    if isinstance(first, date | np.datetime64):
        return _parse(labels, [None])
    if isinstance(first, str) and _ISO.match(first):
        return _parse(labels, ["ISO8601"])
    if isinstance(first, str) and _LOCAL.match(first):
        return _parse(labels.str.strip().str.replace(r"[-/., ]+", " ", regex=True), _LOCAL_FORMATS)
    return None


def _parse(labels: pd.Index, formats: list[Any]) -> pd.Index | None:
    """The reading of the labels that keeps them most nearly in order."""
    readings = []
    for form in formats:
        try:
            readings.append(pd.to_datetime(labels, format=form, utc=True).tz_localize(None))
        except (TypeError, ValueError):
            continue
    return max(readings, key=lambda d: abs(np.sign(np.diff(d.asi8)).sum()), default=None)


def newest_first(index: pd.Index | None, *, reorder: bool = True, ties: bool = False) -> bool:
    """Whether dates run backwards, with a warning if so. Any other disorder is an error."""
    dates = as_dates(index)
    if dates is None or len(dates) < 2:
        return False
    ticks = dates.asi8
    rising = ticks[1:] >= ticks[:-1] if ties else ticks[1:] > ticks[:-1]
    if rising.all() and ticks[0] != pd.NaT.value:
        return False
    if dates.hasnans:
        row = int(dates.isna().argmax())
        raise ValueError(f"The date in row {row} is missing. Drop that row or give it a date.")
    falling = ticks[1:] <= ticks[:-1] if ties else ticks[1:] < ticks[:-1]
    if reorder and falling.all():
        warn(
            "The dates run newest first, so the rows were put in order, oldest first. If you "
            "computed returns or lags before sorting, they run backwards: sort the prices with "
            "sort_index() and compute them again.",
            ValueWarning,
        )
        return True
    row = 1 + int((falling if reorder and falling.sum() > rising.sum() else rising).argmin())
    if ticks[row] == ticks[row - 1]:
        raise ValueError(
            f"The date {place(index, row)} is repeated. Keep one row for each date, as with "
            "data[~data.index.duplicated()]; if several series are stacked, select one."
        )
    raise ValueError(
        f"The date {place(index, row)} is out of order: it comes after {place(index, row - 1)}. "
        "Check that day and month were read the right way round, sort with sort_index(), and "
        "then compute the returns."
    )


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Oldest first, by the index or else by a column of dates, so that `shift` looks back."""
    if as_dates(frame.index) is not None:
        return frame.iloc[::-1] if newest_first(frame.index) else frame
    for name, column in frame.items():
        if _DATE_COLUMN.search(str(name)) and as_dates(dates := pd.Index(column)) is not None:
            return frame.iloc[::-1] if newest_first(dates.dropna(), ties=True) else frame
    return frame


def require_after(old: pd.Index, new: pd.Index, what: str) -> None:
    """Refuse new labels that do not follow the old ones."""
    newest_first(new, reorder=False)
    before, after = as_dates(old), as_dates(new)
    if before is None and after is None:
        numbered = old.dtype.kind in "iu" and new.dtype.kind in "iu" and old.is_monotonic_increasing
        follows = new[0] > old[-1] and new.is_monotonic_increasing if numbered else True
    else:
        try:
            follows = after[0] > before[-1]  # type: ignore[index]
        except (TypeError, ValueError):
            raise ValueError(
                f"The labels of {what} ({new[0]!r}) are not of the same kind as the sample's "
                f"({old[-1]!r}). Use the same type of index, and the same time zone."
            ) from None
    if not follows:
        raise ValueError(
            f"{what} must come after the sample, which ends at {label(old[-1])}, but it starts at "
            f"{label(new[0])}. Leave out the rows that overlap, and keep the rest in order."
        )


def following(index: pd.Index, steps: int) -> pd.Index | None:
    """The next labels, if the index has a frequency or is evenly spaced."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas 3.1 announces a change of return type.
            freq = index.freq or index.inferred_freq
        if freq is not None:
            dates = pd.date_range(index[-1], periods=steps + 1, freq=freq, name=index.name)
            return dates[1:].as_unit(index.unit)
    elif index.dtype.kind in "iu" and len(index) > 1:
        last, step = int(index[-1]), int(index[-1]) - int(index[-2])
        if step > 0 and (step == 1 or (np.diff(index) == step).all()):
            return pd.RangeIndex(last + step, last + step * (steps + 1), step, name=index.name)
    return None
