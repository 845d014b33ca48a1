"""The order of rows in time, the gaps between them, and the dates of those after a sample."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from .._typing import Array
from ..alerts import filtered, warn
from .dates import COMPACT, CONVERT
from .rows import Rows, localized

#: Beyond this many steps, labels are not dates, since pandas makes most of those one by one.
_MAX_DATES = 200_000

#: What a gap before new rows gets: an error, a warning, or a warning only if it is very long.
OnGap = Literal["refuse", "warn", "close"]
#: The end of a message about returns that were computed from prices that ran newest first.
WRONG_WAY = "They have the wrong sign and date, so sort the prices first, and compute them again."

#: In days: a long weekend such as Easter, the longest holiday, and the shortest month.
_WEEKEND, _HOLIDAY, _MONTH = 5.1, 14.1, 27
#: The usual spacing of a sample is judged from this many of its last rows.
_RECENT = 5000


def joined(old: Rows, new: Rows) -> Rows:
    """The rows of both, labelled as the old ones are, or else by position.

    New rows with no dates continue the old frequency. If there is none, no row keeps its date.
    """
    labels, dates = new.labels, new.dates
    has_own_labels = new.is_labelled and not new.has_date_index
    if old.has_date_index:
        has_own_labels = new.has_date_index and labels.inferred_type == old.labels.inferred_type
    elif has_own_labels:  # Row numbers may start again where the dates have settled the order.
        has_own_labels = not new.is_dated or follows_by_number(old.labels, labels)
    if old.dates is not None:
        dates = _next_dates(old.dates, len(new)) if dates is None else dates
    if not has_own_labels or old.labels is old.dates:
        labels = _next_labels(old, dates, len(new))
    both = None if old.dates is None or dates is None else old.dates.append(dates)
    if labels is None:
        return replace(old, labels=pd.RangeIndex(len(old) + len(new)), dates=both)
    return replace(old, labels=both if labels is dates else old.labels.append(labels), dates=both)


def follows_by_number(old: pd.Index, new: pd.Index) -> bool:
    """Whether row numbers go on rising. Labels that are not numbers always pass."""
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


def newest_first(rows: Rows) -> bool:
    """Whether the dates run backwards, with a warning if so. Any other disorder is an error."""
    if rows.dates is None:
        labels = rows.labels
        is_shuffled = labels.dtype.kind in "iu" and not labels.is_monotonic_increasing
        if is_shuffled and labels.is_unique and not labels.is_monotonic_decreasing:
            warn(
                "The row numbers are out of order, as after sorting dates that are text. "
                f"{CONVERT} and sort them, or use reset_index(drop=True) if the order is right."
            )
        return False
    if (steps := rows.steps).min(initial=1) > 0:
        return False
    if (steps < 0).all():
        warn(
            "The dates run newest first, so the rows were put in order. If you computed returns "
            "or lags before sorting, they run backwards: sort, and compute them again."
        )
        return True
    source = f" in the column {rows.columns[0]!r}" if rows.columns else ""
    if (repeats := pd.Index(rows.keys).duplicated()).any():
        raise ValueError(
            f"The date {rows.place(int(repeats.argmax()))}{source} is repeated. Pivot stacked "
            "series to a column each, drop duplicate rows, or add the time of day and its zone."
        )
    row = int((steps * np.median(steps) < 0).argmax())
    raise ValueError(
        f"The date {rows.place(row + 1)}{source} is out of order: it comes after "
        f"{rows.name(row)}. {CONVERT}, sort them, and then compute the returns."
    )


def after_holes(rows: Rows) -> Array:
    """The rows that follow a skipped month or longer period, or weeks without a row."""
    if rows.dates is None or rows.steps.size < 9 or rows.steps.max() < _HOLIDAY:
        return np.empty(0, int)
    typical = float(np.median(steps := rows.steps))
    # A series of uneven events has no periods to skip.
    if typical > _MONTH:
        is_even = bool((np.abs(steps / typical - 1) < 0.2).mean() > 0.8)
    else:
        is_even = bool(np.quantile(steps, 0.95) < max(_WEEKEND, 1.5 * typical))
    return 1 + np.flatnonzero(is_even & (steps > _longest_step(typical)))


def _longest_step(typical: float) -> float:
    """The most days between two rows that leave no hole, given the typical number."""
    return 1.5 * typical if typical > _MONTH else max(_HOLIDAY, 2.5 * typical)


def require_after(old: Rows, new: Rows, what: str, on_gap: OnGap, remedy: str) -> Rows:
    """The old rows and then the new ones, which must follow. `remedy` says how to mend a gap."""
    both, n = joined(old, new), len(old)
    if old.is_dated and new.is_dated:
        follows = bool((both.steps[n - 1 :] > 0).all())
    elif new.is_labelled and (old.has_date_index or new.has_date_index):
        raise ValueError("The old and new labels are not of the same kind. Label both with dates.")
    else:
        follows = not (new.is_labelled and old.labels.is_monotonic_increasing)
        follows = follows or follows_by_number(old.labels, new.labels)
    if not follows:
        raise ValueError(
            f"{what} must come after the sample, which ends at {old.name(-1)}, but it starts at "
            f"{new.name(0)}. Leave out the rows that overlap."
        )
    if new.is_dated and (gap := first_gap(both, n, on_gap == "close")):
        row, is_certain = gap
        message = f"{what} skips periods: after {both.name(row - 1)} comes {both.name(row)}. "
        if is_certain and on_gap == "refuse":
            raise ValueError(message + remedy)
        warn(f"{message}If the market was closed, nothing is wrong. {remedy}")
    return both


def first_gap(rows: Rows, first: int, closes_gaps: bool = False) -> tuple[int, bool] | None:
    """The first row from `first` on that comes too late, and whether no holiday explains that.

    Where the rows are monthly, or evenly spaced round the clock, any skipped period is certain.
    On trading days a gap is doubtful if it is longer than a long weekend and than the sample's
    holidays, and certain if it is over two weeks. If the model `closes_gaps`, it must also be twice
    the sample's longest.
    """
    if not rows.is_dated or first < 3:
        return None
    usual, steps = rows.steps[: first - 1][-_RECENT:], rows.steps[first - 1 :]
    typical, longest = float(np.median(usual)), float(usual.max())
    is_round_the_clock = longest < 1.1 * typical and usual.sum() >= 7
    if closes_gaps:
        steps, doubtful = steps[:1], max(_longest_step(typical), 2 * longest)
        certain = doubtful
    elif typical > _MONTH or is_round_the_clock:
        is_even = np.quantile(usual, 0.9) < 1.3 * typical
        doubtful = certain = 1.5 * (typical if is_even else longest)
    else:
        steps = steps[:1]  # Among themselves, new rows may have the holidays that a sample may.
        doubtful = max(1.05 * min(longest, max(_HOLIDAY, 3 * typical)), _WEEKEND, 1.5 * typical)
        certain = max(_longest_step(typical), doubtful)
    late = np.flatnonzero(steps > doubtful)
    return (first + int(late[0]), bool(steps[late[0]] > certain)) if len(late) else None
