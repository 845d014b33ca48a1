"""The periods after a sample: their labels, and whether new rows follow without a gap."""

from typing import Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from ..alerts import filtered, warn
from .dates import (
    as_dates,
    as_numbers,
    comparable,
    in_days,
    in_terms_of,
    read_after,
    starts_with_year,
)
from .time_order import CLOSURE, HOLIDAY, WEEKEND, newest_first
from .values import label

OnGap = Literal["refuse", "warn", "close"]

#: pandas makes the dates of most frequencies one by one.
_MAX_DATES = 200_000


def require_after(old: pd.Index, new: pd.Index, what: str, on_gap: OnGap, remedy: str) -> None:
    """Refuse new labels that do not follow the old ones. `remedy` says how to mend a gap."""
    before, after = read_after(old, new)
    if after is None and old.dtype.kind in "iu" and new.dtype.kind in "iu" and old[-1] < 10_000:
        before = None  # Row numbers that looked like years.
    newest_first(new, after, reorder=False)
    if before is None and after is None:
        numbered = old.dtype.kind in "iu" and new.dtype.kind in "iu" and old.is_monotonic_increasing
        follows = new[0] > old[-1] and new.is_monotonic_increasing if numbered else True
    elif before is None or after is None or not comparable(before, after):
        raise ValueError(
            f"The labels of {what} ({new[0]!r}) are not of the same kind as the sample's "
            f"({old[-1]!r}). Use the same type of index, with a time zone on both or on neither."
        )
    else:
        follows = after[0] > before.max()
    if not follows:
        raise ValueError(
            f"{what} must come after the sample, which ends at {label(old[-1])}, but it starts at "
            f"{label(new[0])}. Leave out the rows that overlap, and keep the rest in order."
        )
    if before is None or after is None:
        return
    if on_gap == "close" and not _is_long_after(before, after):
        return
    if gap := first_gap(before, after):
        row, certain = gap
        last = label(new[row - 1]) if row else f"the sample's end, {label(old[-1])},"
        remedy = "Pass any rows between them too." if on_gap == "close" else remedy
        message = f"{what} skips periods: after {last} comes {label(new[row])}. {remedy}"
        if certain and on_gap == "refuse":
            raise ValueError(message)
        warn(message + " If the market was closed, nothing is wrong." * (not certain), ValueWarning)


def _is_long_after(before: pd.Index, after: pd.Index) -> bool:
    """Whether the gap is too long for those that `missing="drop"` is meant to accept."""
    past = in_days(before[-5000:].dropna())
    return bool(in_days(after)[0] - past[-1] > max(CLOSURE, 2 * np.diff(past).max(initial=0.0)))


def first_gap(before: pd.Index, after: pd.Index) -> tuple[int, bool] | None:
    """The first new row that comes too late, and whether no holiday could explain that."""
    past = in_days(before[-5000:].dropna())
    if len(past) < 3:
        return None
    usual, steps = np.diff(past), np.diff(in_days(after), prepend=past[-1])
    typical, longest = float(np.median(usual)), float(usual.max())
    round_the_clock = longest < 1.1 * typical and past[-1] - past[0] >= 7
    if typical > 27 or round_the_clock:
        # A series of uneven events has no periods to skip.
        even = np.quantile(usual, 0.9) < 1.3 * typical
        doubtful = certain = 1.5 * (typical if even else longest)
    else:
        doubtful = max(1.05 * min(longest, max(HOLIDAY, 3 * typical)), WEEKEND, 1.5 * typical)
        certain = max(1.5 * doubtful, CLOSURE)
        steps = steps[:1]  # Among themselves, new rows may have the holidays that a sample may.
    for limit in (certain, doubtful):
        if (late := steps > limit).any():
            return int(late.argmax()), limit == certain
    return None


def follows_directly(old: pd.Index, new: pd.Index) -> bool:
    """Whether the new labels are dates that go on from the old ones, in order and with no gap."""
    before, after = read_after(old, new)
    if before is None or after is None or not comparable(before, after):
        return False
    in_order = after.is_monotonic_increasing and after.is_unique and after[0] > before.max()
    return bool(in_order) and first_gap(before, after) is None


def joined(old: pd.Index, new: pd.Index) -> pd.Index:
    """One index for both. Dates stay dates, in the sample's time zone."""
    if old.dtype != new.dtype or old.dtype == object:
        before, after = read_after(old, new)
        alike = old.inferred_type == new.inferred_type and not isinstance(old, pd.DatetimeIndex)
        if before is not None and after is not None and comparable(before, after) and not alike:
            return before.append(in_terms_of(before, after))
    return old.append(new)


def following(index: pd.Index, steps: int) -> pd.Index | None:
    """The next labels, if the index has a frequency or is evenly spaced, and they exist."""
    if isinstance(index, pd.PeriodIndex):
        with filtered("ignore"):  # pandas is retiring periods of business days.
            periods = pd.period_range(index[-1] + 1, periods=steps, name=index.name)
            return periods if periods[-1].year <= 9999 or index[-1].year > 9999 else None
    if isinstance(index, pd.DatetimeIndex):
        return _next_dates(index, steps)
    if index.dtype.kind not in "iu" or len(index) < 2:
        return None
    last, step = int(index[-1]), int(index[-1]) - int(index[-2])
    even = isinstance(index, pd.RangeIndex) or bool((np.diff(index) == step).all())
    if 1e5 < last < 1e9 and (dates := as_dates(index)) is not None:
        later, own = _next_dates(dates, steps), as_numbers(dates[-1:], index)
        return None if later is None or own is None or own[0] != last else as_numbers(later, index)
    if not even and starts_with_year(last) and starts_with_year(int(index[0])):
        return None  # Such as a year and its week.
    if step > 0 and (step == 1 or even) and last + step * (steps + 1) < 2**63:
        return pd.RangeIndex(last + step, last + step * (steps + 1), step, name=index.name)
    return None


def _next_dates(index: pd.DatetimeIndex, steps: int) -> pd.Index | None:
    with filtered("ignore"):  # pandas 3.1 announces a change of return type.
        freq = index.freq or index.inferred_freq
    if freq is None:
        return None
    freq, last = pd.tseries.frequencies.to_offset(freq), index[-1]
    by_clock = isinstance(freq, pd.offsets.Tick) and not isinstance(freq, pd.offsets.Day)
    if steps > _MAX_DATES and not (by_clock or isinstance(freq, pd.offsets.Day)):
        return None
    # Days are counted on the wall clock, where a midnight may be skipped or come twice.
    start = last if by_clock else last.tz_localize(None)
    if not by_clock and index.tz and len(index) > 2 and index[-2].time() == index[-3].time():
        start = pd.Timestamp.combine(start.date(), index[-2].time())
    try:
        dates = pd.date_range(start, periods=steps + 1, freq=freq, name=index.name)[1:]
        if index.tz is not None and not by_clock:
            summer = np.ones(steps, bool)
            dates = dates.tz_localize(index.tz, ambiguous=summer, nonexistent="shift_forward")
            dates = _with_frequency(dates, freq)
        return dates.as_unit(index.unit) if dates.year[-1] <= 9999 else None
    except (ValueError, OverflowError, NotImplementedError):  # Beyond the dates that pandas has.
        return None


def _with_frequency(dates: pd.DatetimeIndex, freq: pd.DateOffset) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(dates, freq=freq)
    except Exception:  # A time was moved or comes twice, for which pytz has its own errors.
        return dates
