"""The labels and the dates of the rows that come after a sample."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..alerts import filtered
from .dates import COMPACT
from .rows import Rows, localized

#: pandas makes the dates of most frequencies one by one.
_MAX_DATES = 200_000


def joined(old: Rows, new: Rows) -> Rows:
    """The rows of both, labelled as the old ones are, or else by position.

    New rows with no dates continue the old frequency. If there is none, no row keeps its date.
    """
    labels, dates = new.labels, new.dates
    has_own_labels = new.is_labelled and not new.has_date_index
    if old.has_date_index:
        has_own_labels = new.has_date_index and labels.inferred_type == old.labels.inferred_type
    elif has_own_labels:  # Row numbers may start again where the dates have settled the order.
        has_own_labels = dates is None or follows_by_number(old.labels, labels)
    if old.dates is not None:
        dates = _next_dates(old.dates, len(new)) if dates is None else dates
    if not has_own_labels or old.labels is old.dates:
        labels = _next_labels(old, dates, len(new))
    both = None if old.dates is None or dates is None else old.dates.append(dates)
    if labels is None:
        return replace(old, labels=pd.RangeIndex(len(old) + len(new)), dates=both)
    return replace(old, labels=both if labels is dates else old.labels.append(labels), dates=both)


def follows_by_number(old: pd.Index, new: pd.Index) -> bool:
    """It is False only for row numbers that do not go on rising."""
    if old.dtype.kind not in "iu" or new.dtype.kind not in "iu":
        return True
    return bool(new[0] > old.max() and new.is_monotonic_increasing)


def following(rows: Rows, steps: int) -> pd.Index | None:
    """The next labels, if the rows have a frequency or are evenly numbered."""
    dates = _next_dates(rows.dates, steps) if rows.has_date_index else None
    return _next_labels(rows, dates, steps)


def _next_labels(rows: Rows, dates: pd.Index | None, steps: int) -> pd.Index | None:
    labels = rows.labels
    if labels.dtype.kind not in "iu" or len(labels) < 2:
        return dates if rows.has_date_index else None
    last = int(labels.max())
    if rows.has_date_index:
        form = COMPACT.get(len(str(last)))
        if dates is None or form is None or rows.dates[-1].strftime(form) != str(last):  # type: ignore[index]
            return dates
        return pd.Index(dates.strftime(form).astype(np.int64), name=labels.name)
    step = int(labels[-1]) - int(labels[-2])
    is_even = isinstance(labels, pd.RangeIndex) or (np.diff(labels) == step).all()
    # Row numbers may have gaps, but numbers such as 201752, a year and its week, are no count.
    if step < 1 or not (is_even or (step == 1 and labels.min() < 170_000)):
        return None
    stop = last + step * (steps + 1)
    return pd.RangeIndex(last + step, stop, step, name=labels.name) if stop < 2**63 else None


def _next_dates(dates: pd.Index, steps: int) -> pd.Index | None:
    with filtered("ignore"):  # pandas is retiring business periods, and changing inferred_freq.
        if isinstance(dates, pd.PeriodIndex):
            periods = pd.period_range(dates[-1] + 1, periods=steps, name=dates.name)
            return periods if periods[-1].year <= 9999 or dates[-1].year > 9999 else None
        if (freq := dates.freq or dates.inferred_freq) is None:
            return None
    freq, last = pd.tseries.frequencies.to_offset(freq), dates[-1]
    if steps > _MAX_DATES and not isinstance(freq, pd.offsets.Tick | pd.offsets.Day):
        return None
    # Days are counted on the wall clock, where a midnight may be skipped or come twice.
    by_clock = isinstance(freq, pd.offsets.Tick) and not isinstance(freq, pd.offsets.Day)
    if by_day := dates.tz is not None and not by_clock:
        last = pd.Timestamp.combine(last.date(), min(dates[-2:].time))
    try:
        later = pd.date_range(last, periods=steps + 1, freq=freq, name=dates.name)[1:]
        later = localized(later, dates.tz) if by_day else later
        return later.as_unit(dates.unit) if later.year[-1] <= 9999 else None
    except (ValueError, OverflowError, NotImplementedError):  # They are beyond pandas' range.
        return None
