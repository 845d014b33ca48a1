"""The one place where labels are read as dates. They are known by their values, not their name."""

import re
from collections.abc import Iterator
from datetime import date
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import filtered

_ISO = re.compile(r"\d{4}[-/.]\d\d?\b")
_QUARTER_OR_MONTH = re.compile(r"(\d{4})[-: ]?([QM])(\d\d?)$|Q(\d)[-/ ]?(\d{4})$", re.IGNORECASE)
_OFFSET = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$")
_WEEKDAY = r"(?i)^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b"
_DAYS = ["%m %d %Y", "%d %m %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y %m %d"]
_DAYS += ["%m %d %y", "%d %m %y", "%d %b %y", "%b %d %y", "%y %m %d", "%Y%m%d"]
_TIMES = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S %f", " %I:%M %p", " %I:%M:%S %p", " %H%M%S"]
_FORMATS = [day + time for time, day in product(_TIMES, _DAYS)]
_FORMATS += ["%b %Y", "%Y %b", "%m %Y", "%b %y"]
#: The formats of dates that are written as one number, by its count of digits.
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
TICKS_PER_DAY = {"s": 864e2, "ms": 864e5, "us": 864e8, "ns": 864e11}
_FIRST_YEAR, _LAST_YEAR = 1700, 2200


def as_dates(index: pd.Index | None) -> pd.Index | None:
    """The labels as a DatetimeIndex or PeriodIndex, or None if they are not dates.

    Text that can be read in several ways is read in the one that keeps it most nearly in order.
    A stray label among text dates, such as a footer, becomes NaT.
    """
    if index is None or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex):
        levels = (as_dates(index.get_level_values(i)) for i in range(index.nlevels))
        dated = [level for level in levels if level is not None]
        return max(dated, key=lambda level: level.nunique(), default=None)
    found = readings(index)
    return min(found, key=_disorder) if len(found) > 1 else next(iter(found), None)


def readings(index: pd.Index) -> list[pd.Index]:
    """Each way in which the labels can be dates."""
    if not len(index):
        return []
    if index.dtype.kind in "iuf":
        return _from_numbers(index)
    if index.dtype.kind in "bmc":
        return []
    labels = index.astype(object)
    known = labels.dropna()
    probe = known[len(known) // 2] if len(known) else None
    if isinstance(probe, pd.Period):
        periods = pd.Index(list(labels))
        return [periods] if isinstance(periods, pd.PeriodIndex) else []
    if isinstance(probe, date | np.datetime64):
        found = [_parse(labels, None, getattr(probe, "tzinfo", None) is not None)]
    elif isinstance(probe, str):
        found = list(_from_text(pd.Index([str(x).strip() for x in labels], object), probe.strip()))
    elif isinstance(probe, int | np.integer):
        return _from_numbers(pd.to_numeric(labels, errors="coerce").rename(index.name))
    else:
        return []
    read = [int(dates.notna().sum()) for dates in found]
    least = max([*read, 0.9 * len(known)])
    return [dates for dates, count in zip(found, read, strict=True) if count >= least]


def read_after(old: pd.Index, new: pd.Index) -> tuple[pd.Index | None, pd.Index | None]:
    """The dates of a sample and of new rows, which are read as the sample's are."""
    before = as_dates(old)
    if isinstance(new, pd.DatetimeIndex | pd.PeriodIndex | pd.MultiIndex):
        return before, as_dates(new)
    if before is None:
        return None, None if new.dtype.kind in "iuf" else as_dates(new)
    if before is not old and not isinstance(old, pd.MultiIndex):
        both = as_dates(old.append(new))
        if both is not None and not both[len(old) :].hasnans:
            return both[: len(old)], both[len(old) :]
    found = readings(new)
    if len(found) > 1 and isinstance(before, pd.DatetimeIndex):
        end = before[-1].tz_localize(None)
        found.sort(key=lambda d: (_disorder(d)[0], d[0] <= end, abs(d[0] - end)))
    return before, next(iter(found), None)


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether the labels are equal, or are the same instants in another zone, unit or type."""
    if first.equals(second):
        return True
    if len(first) != len(second) or max(first.nlevels, second.nlevels) > 1:
        return False
    a, b = as_dates(first), as_dates(second)
    return a is not None and b is not None and comparable(a, b) and bool((a == b).all())


def comparable(first: pd.Index, second: pd.Index) -> bool:
    """Whether two sets of dates are both instants, both local times, or periods of one length."""
    if isinstance(first, pd.PeriodIndex) or isinstance(second, pd.PeriodIndex):
        return bool(first.dtype == second.dtype)
    return (first.tz is None) == (second.tz is None)


def in_terms_of(old: pd.Index, new: pd.Index) -> pd.Index:
    """The new dates in the zone of the old ones, and in their unit if that loses nothing."""
    if not (isinstance(old, pd.DatetimeIndex) and isinstance(new, pd.DatetimeIndex)):
        return new
    new = new.tz_convert(old.tz) if old.tz and new.tz else new
    if new.unit == old.unit:
        return new
    try:
        converted = new.as_unit(old.unit)
    except ValueError:  # They are beyond the range of that unit.
        return new
    return converted if (converted == new).all() else new


def in_days(dates: pd.Index) -> Array:
    """The days since 1970, whatever the zone and the unit. A period counts from its start."""
    if isinstance(dates, pd.PeriodIndex):
        with filtered("ignore"):  # pandas is retiring periods of business days.
            seconds = dates.asfreq("s", how="start").asi8
        return np.where(dates.isna(), np.nan, seconds / 86400)
    ticks = dates.asi8
    return np.where(ticks == pd.NaT.value, np.nan, ticks / TICKS_PER_DAY[dates.unit])


def as_numbers(dates: pd.DatetimeIndex, like: pd.Index) -> pd.Index | None:
    """Dates written as the integers of `like` are, if those are such as 201712 or 20171231."""
    form = _compact_format(int(like[-1]))
    return None if form is None else pd.Index(dates.strftime(form).astype(np.int64), name=like.name)


def starts_with_year(number: int) -> bool:
    return number >= 10_000 and _FIRST_YEAR <= int(str(number)[:4]) <= _LAST_YEAR


def _compact_format(number: int) -> str | None:
    return _COMPACT.get(len(str(number))) if starts_with_year(number) else None


def _from_numbers(index: pd.Index) -> list[pd.Index]:
    """Dates such as 20171231, and, if they run one way, years and Unix times."""
    probe = index[len(index) // 2]
    if pd.isna(probe) or not _FIRST_YEAR <= probe < 5e18 or probe % 1:
        return []
    probe = int(probe)
    if probe > _LAST_YEAR and probe < 100 * _FIRST_YEAR:
        return []
    if isinstance(index, pd.RangeIndex) and len(index) > 31 and index.name is None:
        return []
    known = index.dropna()
    numbers = known.to_numpy(np.int64) if (known.to_numpy(float) % 1 == 0).all() else None
    if numbers is None:
        return []
    low, high, dates = int(numbers.min()), int(numbers.max()), None
    if (form := _compact_format(low)) and form == _compact_format(high):
        dates = _parse(pd.Index(numbers.astype(str), object), form)
    if (
        (dates is None or dates.hasnans)
        and 1e6 < low < high < 32e6
        and (found := _year_last(index))
    ):
        return found
    if dates is None or dates.hasnans:
        steps = np.diff(numbers)
        # Other numbers, such as volumes and row numbers, have these sizes too.
        if not ((steps > 0).all() or (steps < 0).all()) or (index.name is None and high < 1e8):
            return []
        if low >= _FIRST_YEAR and high <= 2100:
            dates = _parse(pd.Index(numbers.astype(str), object), "%Y")
        else:
            units = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
            fitting = [unit for unit, per in units.items() if 3e8 * per < low <= high < 4e9 * per]
            if not fitting:
                return []
            dates = pd.to_datetime(numbers, unit=fitting[0])
    if len(known) < len(index):
        dates = dates.take(
            np.where(index.isna(), -1, index.notna().cumsum() - 1), fill_value=pd.NaT
        )
    return [dates]


def _year_last(index: pd.Index) -> list[pd.Index]:
    """Numbers such as 31122017, which thousands="." makes of 31.12.2017."""
    years = index % 10_000
    if (
        index.hasnans
        or years.min() < 1900
        or years.max() > 2100
        or years.nunique() > len(years) / 3
    ):
        return []
    text = pd.Index([f"{int(number):08}" for number in index], object)
    found = (_parse(text, form) for form in ("%m%d%Y", "%d%m%Y"))
    return [dates for dates in found if not dates.hasnans]


def _from_text(labels: pd.Index, probe: str) -> Iterator[pd.Index]:
    if len(probe) > 60 or len(re.findall(r"\d", probe)) < 2:
        return
    if probe.isdigit():
        yield from _from_numbers(pd.to_numeric(labels, errors="coerce").rename("text"))
    elif _QUARTER_OR_MONTH.match(probe):
        yield _parse(pd.Index([_first_month(text) for text in labels], object), "%Y %m")
    elif re.fullmatch(r"[-+]?\d*[.,]\d*", probe) and not re.fullmatch(r"\d\d\.\d{4}", probe):
        return  # A decimal number.
    elif _ISO.match(probe) and not _parse(pd.Index([probe]), "ISO8601").hasnans:
        yield _parse(labels, "ISO8601", bool(_OFFSET.search(probe)))
    else:
        zoned, probe = bool(_OFFSET.search(probe)), _words(probe)
        formats = [f"{form} %z" for form in _FORMATS] if zoned else _FORMATS
        formats = [form for form in formats if form.count(" ") == probe.count(" ")]
        formats = [form for form in formats if not _parse(pd.Index([probe]), form).hasnans]
        words = pd.Index([_words(text) for text in labels] if formats else [], object)
        for form in formats:
            dates = _parse(words, form, zoned)
            if "%y" in form and (dates.year > 2050).any() and (dates.year < 2000).any():
                dates = dates.where(
                    dates.year < 2000 + _pivot(dates), dates - pd.DateOffset(years=100)
                )
            yield dates


def _pivot(dates: pd.Index) -> int:
    """The two-digit year from which a series that spans 1969 belongs to the last century."""
    years = set(dates.year.dropna().astype(int) % 100)
    return next((year + 1 for year in range(68, -1, -1) if year not in years), 0)


def _words(text: str) -> str:
    """A date with single spaces between its parts, no weekday, and a three-letter month."""
    offset = ""
    if match := _OFFSET.search(text):
        text, offset = text[: match.start(2)], " " + re.sub("UTC|GMT", "Z", match[2])
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|[-/.,年月日]", " ", re.sub(_WEEKDAY, "", text))
    return " ".join(re.sub(r"([A-Za-z]{1,3})[A-Za-z]*", r" \1 ", text).split()) + offset


def _first_month(text: str) -> str:
    if not (match := _QUARTER_OR_MONTH.match(text)):
        return ""
    year, number = match[1] or match[5], int(match[3] or match[4])
    return f"{year} {number if match[2] in ('M', 'm') else 3 * number - 2}"


def _parse(labels: pd.Index, form: Any, zoned: bool = False) -> pd.Index:
    dates = pd.to_datetime(labels, format=form, utc=True, errors="coerce")
    return dates if zoned else dates.tz_localize(None)


def _disorder(dates: pd.Index) -> tuple[float, float]:
    """Less for dates that run one way, and then for those with no long jump."""
    steps = np.diff(in_days(dates.dropna()))
    return -abs(np.sign(steps).sum()), np.abs(steps).max(initial=0)
