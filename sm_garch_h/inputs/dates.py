"""Labels as dates. pandas parses them, and this chooses only between day first and month first."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._typing import Array
from ..alerts import brief, filtered

#: Labels with such a name are meant as dates, so they are refused if they cannot be read.
DATE_NAME = re.compile(r"(?i:(^|[^a-z])(date|datetime|timestamp|datum|fecha))$|Date$|^Data$|日期")
#: Numbers with such a name are dates if they can be read as dates.
TIME_NAME = re.compile(r"time|year|month|day|hour|min|period|slot|yyyy|unix", re.IGNORECASE)
#: The formats of dates that are written as one number, by its count of digits.
COMPACT = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}

CONVERT = "Convert the dates with pd.to_datetime(dates, format=...)"

#: Text that is a number, and text that holds a year from 1700 to 2199.
_NUMBER = r"[-+$€£ ]*\d+[.,]?\d*%?"
_YEAR = r"(?<!\d)(?:1[7-9]|2[01])\d\d(?!\d)"
#: Only such text is parsed in mixed formats. pandas would also make a date of "May" or "16:00".
_DATE_LIKE = r"\d{4}|\d[-/. ]?[A-Za-z]{3}|[A-Za-z]{3}[-/ ]\d\d|\d[-/.]\d\d?[-/.]\d\d"
#: The start of a date such as 03/02/2020, whose first number may be the day or the month.
_DAY_OR_MONTH = r"\D*(\d\d?)[-/.]\d\d?[-/.]"
#: The seconds or minutes of a time, and then its offset from UTC.
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_MOST_OF_A_DAY = np.timedelta64(20, "h")
#: The unit of a Unix time, by its count of digits.
_UNIX_UNITS = {10: "s", 13: "ms", 16: "us", 19: "ns"}


class Dates(NamedTuple):
    #: A DatetimeIndex or a PeriodIndex. It is NaT where a label cannot be read.
    values: pd.Index
    #: Whether text has the day before the month. It is None unless the text is like 03/02/2020.
    dayfirst: bool | None = None


def read_dates(labels: pd.Index, dayfirst: bool | None, *, in_index: bool) -> Dates | None:
    """The labels as dates, or None if they are not meant as dates.

    They are meant as dates if most of them parse or hold a year, or if their name says so. A
    number is a date only in the index, or under a name for a time.
    """
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return Dates(labels)
    if labels.dtype.kind in "bcm" or not len(known := labels.dropna()):
        return None
    is_named = bool(DATE_NAME.search(str(labels.name)))
    is_time = is_named or bool(TIME_NAME.search(str(labels.name)))
    some = _as_text(known[:: 1 + len(known) // 20])
    if labels.dtype.kind in "iuf" or some.str.fullmatch(_NUMBER).mean() > 0.5:
        found = _from_numbers(labels, is_time) if in_index or is_time else None
        # A dummy or a count of the rows is sometimes named like a date, as in event_date.
        is_meant = is_named and not (known.isin([0, 1]).all() or _is_count(known))
    else:
        has_year = some.str.contains(_YEAR) & (some.str.len() < 40)
        is_meant = is_named or (has_year.mean() > 0.5 and (in_index or known.is_unique))
        parses = _parse(some, "mixed", False).notna().mean() > 0.5
        found = _from_text(_as_text(labels), dayfirst) if parses else None
    if found is None and is_meant:
        return Dates(pd.DatetimeIndex([pd.NaT] * len(labels)))
    return found


def instants(dates: pd.DatetimeIndex) -> Array:
    """The dates as NumPy's, which are in UTC if they have a time zone."""
    return dates.asi8.view(f"M8[{dates.unit}]")


def is_daily(dates: pd.Index) -> bool:
    """Whether 95% of the rows are 20 hours or more apart, so that each is a calendar day."""
    if isinstance(dates, pd.PeriodIndex):
        return False
    times = instants(dates)
    return bool((abs(times[1:] - times[:-1]) < _MOST_OF_A_DAY).sum() < 0.05 * times.size)


def runs_one_way(values: pd.Index | pd.Series) -> bool:
    return values.is_unique and (values.is_monotonic_increasing or values.is_monotonic_decreasing)


def _as_text(labels: pd.Index) -> pd.Series:
    return pd.Series([str(label).strip() for label in labels], dtype=object)


def _is_count(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and labels[0] < 10_000 and bool((np.diff(labels) == 1).all())


def _from_numbers(labels: pd.Index, is_time: bool) -> Dates | None:
    """Dates such as 201712 or 20171231, and, if they run one way, years and Unix times."""
    numbers = pd.Series(pd.to_numeric(labels.astype(object), errors="coerce"))
    known = numbers.dropna()
    if not len(known) or not 1700 <= known.min() <= known.max() < 5e18 or (known % 1).any():
        return None
    digits = len(str(int(known.max())))
    if digits in COMPACT and (digits > 4 or (is_time and runs_one_way(known))):
        dates = _parse(numbers.map("{:.0f}".format), COMPACT[digits], False)
        if dates.notna().sum() == len(known):
            return Dates(dates)
    if (unit := _UNIX_UNITS.get(digits)) and runs_one_way(known):
        return Dates(pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit)))
    return None


def _from_text(text: pd.Series, dayfirst: bool | None) -> Dates:
    """Dates from text. Day and month are read as `dayfirst` says, or else to put them in order.

    Up to 12 rows can be in order both ways, and are then refused. Daily rows keep their local day,
    and finer rows with offsets become instants in UTC.
    """
    local = text.str.replace(_OFFSET, r"\1", regex=True)
    probe = local[len(local) // 2]
    is_ambiguous = re.match(_DAY_OR_MONTH, probe) is not None
    choices = (
        [False, True] if is_ambiguous and dayfirst is None else [is_ambiguous and bool(dayfirst)]
    )
    readings: list[pd.Index] = []
    for form in (None, "%b-%y", "mixed"):
        readings += [_parse(local, form, first) for first in choices]
        if not all(reading.hasnans for reading in readings):
            break
    if not re.search(r"\d{4}", probe):
        readings = [_in_the_past(reading) for reading in readings]
    dates = min(readings, key=_disorder)
    rivals = [one for one in readings if _disorder(one)[:2] == _disorder(dates)[:2]]
    if len(text) <= 12 and not all(rival.equals(dates) for rival in rivals):
        raise ValueError(f"{brief(probe)} may have the day or the month first. {CONVERT}.")
    if is_ambiguous:
        leading = local.str.extract(_DAY_OR_MONTH)[0].astype(float).to_numpy()
        dayfirst = bool((leading == dates.day).sum() > (leading == dates.month).sum() or dayfirst)
    if not local.equals(text) and not is_daily(dates):
        dates = _parse(text, "mixed", is_ambiguous and bool(dayfirst)).tz_localize("UTC")
    return Dates(dates, dayfirst)


def _parse(text: pd.Series, form: Any, dayfirst: bool) -> pd.Index:
    """The dates in this format, or else in the middle row's. Times with an offset are in UTC."""
    with filtered("ignore"):  # pandas warns where a text contradicts dayfirst.
        form = form or guess_datetime_format(text[len(text) // 2], dayfirst) or "ISO8601"
        if form == "mixed":
            text = text.where(text.str.contains(_DATE_LIKE))
        dates = pd.to_datetime(text, format=form, dayfirst=dayfirst, utc=True, errors="coerce")
    return pd.DatetimeIndex(dates.where(dates.dt.year.between(1000, 2200))).tz_localize(None)


def _in_the_past(dates: pd.Index) -> pd.Index:
    """Move future dates back a century. pandas puts a year of two digits up to 50 years ahead."""
    return dates.where(dates.year < pd.Timestamp.now().year + 3, dates - pd.DateOffset(years=100))


def _disorder(dates: pd.Index) -> tuple[int, int, int]:
    """The key by which readings are ranked: by unread dates, then by order, then by long jumps."""
    steps = np.diff(dates.dropna().as_unit("s").asi8)
    return dates.isna().sum(), -abs(np.sign(steps).sum()), np.abs(steps).max(initial=0)
