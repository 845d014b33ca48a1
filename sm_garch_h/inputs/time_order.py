"""The order of rows in time, and the gaps between them."""

from typing import Literal

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from .dates import how_to_convert
from .periods import follows_by_number, joined
from .rows import Rows

#: What a gap before new rows gets: an error, a warning, or a warning only if it is very long.
OnGap = Literal["refuse", "warn", "close"]

#: In days: a long weekend such as Easter, the longest holiday, and the shortest month.
_WEEKEND, _HOLIDAY, _MONTH = 5.1, 14.1, 27
#: The usual spacing of a sample is judged from this many of its last rows.
_RECENT = 5000


def newest_first(rows: Rows) -> bool:
    """Whether the dates run backwards, with a warning if so. Any other disorder is an error."""
    if rows.dates is None:
        _warn_if_shuffled(rows.labels)
        return False
    if (steps := rows.steps).min(initial=1) > 0:
        return False
    if (steps < 0).all():
        warn(
            "The dates run newest first, so the rows were put in order. If you computed returns "
            f"or lags before sorting, they run backwards: {_how_to_sort(rows)}, and compute them "
            "again.",
            ValueWarning,
        )
        return True
    source = f" in the column {rows.columns[0]!r}" if rows.columns else ""
    remedy = " If that column is not the time of the rows, leave it out." if source else ""
    if (repeats := pd.Index(rows.keys).duplicated()).any():
        raise ValueError(
            f"The date {rows.place(int(repeats.argmax()))}{source} is repeated. If several series "
            "are stacked, select one, or pivot them to a column each and use fit_many. Otherwise "
            "drop the duplicate rows, or add the time of day to the dates, with its time zone if "
            f"the clocks go back.{remedy}"
        )
    row = int((steps * np.median(steps) < 0).argmax())
    raise ValueError(
        f"The date {rows.place(row + 1)}{source} is out of order: it comes after "
        f"{rows.place(row)}. Check that day and month were read the right way round, "
        f"{_how_to_sort(rows)}, and then compute the returns.{remedy}"
    )


def _how_to_sort(rows: Rows) -> str:
    column = rows.columns[0] if rows.columns else None
    by = list(rows.columns) if len(rows.columns) > 1 else column
    sort = "sort with sort_index()" if column is None else f"sort with sort_values({by!r})"
    if rows.dayfirst is None:
        return sort
    return f"convert the text with {how_to_convert(column)}, {sort}"


def _warn_if_shuffled(labels: pd.Index) -> None:
    """Row numbers that run neither up nor down are what sorting by dates as text leaves."""
    if labels.dtype.kind not in "iu" or labels.is_monotonic_increasing:
        return
    if labels.is_unique and not labels.is_monotonic_decreasing:
        warn(
            f"The row numbers in the index are out of order, from {labels[0]} to {labels[-1]}, as "
            "they are after sorting by dates that are text. Convert the dates with "
            "pd.to_datetime, sort by them, and make them the index. If the rows are oldest first, "
            "use reset_index(drop=True).",
            ValueWarning,
        )


def after_holes(rows: Rows) -> Array:
    """The rows that follow a skipped month or longer period, or weeks without a row."""
    if rows.dates is None or len(rows) < 10 or rows.steps.max() < _HOLIDAY:
        return np.empty(0, int)
    typical = float(np.median(steps := rows.steps))
    # A series of uneven events has no periods to skip.
    if typical > _MONTH:
        is_even = bool((np.abs(steps / typical - 1) < 0.2).mean() > 0.8)
    else:
        is_even = bool(np.quantile(steps, 0.95) < max(_WEEKEND, 1.5 * typical))
    return 1 + np.flatnonzero(is_even & (steps > _longest_step(typical)))


def _longest_step(typical: float) -> float:
    return 1.5 * typical if typical > _MONTH else max(_HOLIDAY, 2.5 * typical)


def require_after(old: Rows, new: Rows, what: str, on_gap: OnGap, remedy: str) -> Rows:
    """The old rows and then the new ones, which must follow. `remedy` says how to mend a gap."""
    both, n = joined(old, new), len(old)
    if old.dates is not None and new.dates is not None:
        follows = bool((both.steps[n - 1 :] > 0).all())
    elif new.is_labelled and (old.has_date_index or new.has_date_index):
        raise ValueError(
            f"The labels of {what} ({new.labels[0]!r}) are not of the same kind as the sample's "
            f"({old.labels[-1]!r}). Give both dates, or neither."
        )
    else:
        follows = not (new.is_labelled and old.labels.is_monotonic_increasing)
        follows = follows or follows_by_number(old.labels, new.labels)
    if not follows:
        raise ValueError(
            f"{what} must come after the sample, which ends at {old.name(-1)}, but it starts at "
            f"{new.name(0)}. Leave out the rows that overlap, and keep the rest in order."
        )
    if new.dates is not None and (gap := first_gap(both, n, on_gap == "close")):
        row, is_certain = gap
        message = f"{what} skips periods: after {both.name(row - 1)} comes {both.name(row)}. "
        if is_certain and on_gap == "refuse":
            raise ValueError(message + remedy)
        warn(f"{message}If the market was closed, nothing is wrong. {remedy}", ValueWarning)
    return both


def first_gap(rows: Rows, first: int, closes_gaps: bool = False) -> tuple[int, bool] | None:
    """The first row from `first` on that comes too late, and whether no holiday explains that."""
    if rows.dates is None or first < 3:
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
