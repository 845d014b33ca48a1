"""A realised measure of each period's variance: matched to the returns, and checked."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.stats import rankdata

from .._typing import Array
from ..alerts import warn
from .rows import Rows, label, place
from .table import Table, read_table, with_rows

#: A measure is wild if its log is this many standard deviations from the median of this many
#: rows around it. Sound daily ranges stay within that.
_WILD, _NEIGHBOURS = 7.0, 21
#: A shift of up to this many rows is looked for, in the new rows or at least this many last ones.
_MOST_SHIFT, _RECENT = 5, 100
#: Any measure of the variance has at least this rank correlation with the size of the returns.
_WEAK = 0.1


def read_measure(measure: Any, rows: Rows, what: str = "measure") -> Array:
    """The measure in each of the rows, by date if it has dates. It is NaN where there is none."""
    if isinstance(measure, str):
        raise TypeError(f"{what} can name a column only in from_formula. Pass its values.")
    table = read_table(measure, what, rows)
    if (count := len(table.names)) != 1:
        raise ValueError(f"{what} has {count} columns. Pass the one that measures the variance.")
    return _looked_up(table, rows, what)[0]


def read_measures(measure: Any, rows: Rows, columns: pd.Index) -> Array:
    """The same for a panel, with a row for each of its series. Other columns are not read."""
    table = read_table(measure, "measure", rows)
    if isinstance(table.data, pd.DataFrame):
        if absent := [name for name in columns if name not in table.data]:
            raise ValueError(f"measure lacks the columns {absent[:5]}. Give one for each series.")
        table = Table(table.data[columns], table.rows)
    elif table.data.shape[1:] != columns.shape:
        raise ValueError("measure must be a DataFrame with a column for each series.")
    return _looked_up(table, rows, "measure")


def _looked_up(table: Table, rows: Rows, what: str) -> Array:
    values, found = table.floats(what), rows.positions_in(table.rows, what)
    if (wrong := (values < 0) | np.isinf(values)).any():
        column, row = np.argwhere(wrong)[0]
        raise ValueError(
            f"{what} is {values[column, row]:g} at {table.rows.place(row)}. It must be a "
            "variance, and not its log. Where it is not known, give NaN."
        )
    if (found < 0).all():
        raise ValueError(f"{what} has no value for any period of the returns. Give it their dates.")
    return np.where(found < 0, np.nan, values[:, found])


def measure_in(table: Table, measure: Any) -> pd.Series | None:
    """The measure on the rows of a formula's frame, of which it may name a column."""
    if measure is None:
        return None
    if isinstance(measure, str):
        if measure not in table.data:
            raise ValueError(f"The data have no column {measure!r}. Add it, or pass measure=.")
        measure = with_rows(table.data[measure].copy(), table.rows)
    values = read_measure(measure, table.rows)
    return with_rows(pd.Series(values, name=getattr(measure, "name", None)), table.rows)


def warn_if_doubtful(
    measure: Array, y: Array, index: pd.Index, first: int = 0, least: float = 0
) -> None:
    """Warn of a measure that covers too little of the returns `y`, or that does not suit them.

    It should cover at `least` this share of the rows. Those before `first` were checked already.
    """
    rows, lack = np.flatnonzero(measure > 0), None
    if len(rows) < least * len(y):
        lack = f"is missing or 0 on {len(y) - len(rows)} of the {len(y)} rows"
    elif len(rows) and (last := np.flatnonzero(~np.isnan(measure))[-1]) < len(y) - 1:
        lack = f"ends at {label(index[last])}, and the returns go on to {label(index[-1])}"
    if lack:
        warn(f"The measure {lack}. Give it on all dates of the returns.")
    if len(rows) >= _NEIGHBOURS and (doubt := _doubt(measure, rows, y, index, first)):
        warn(f"The measure {doubt}")


def _doubt(measure: Array, rows: Array, y: Array, index: pd.Index, first: int) -> str | None:
    """The gravest doubt about a measure that is positive on these rows, and the remedy."""
    log_x, sizes = np.log(measure[rows]), np.abs(y - np.median(y))
    # A rank correlation has a standard error of 1/√n.
    if np.mean(_ranks(log_x) * _ranks(sizes[rows])) + 2 / len(rows) ** 0.5 < _WEAK:
        return "does not rise with the size of the returns. Check that it is their variance."
    # Given one dimension, the filter of scipy 1.15.0 writes beyond its memory.
    gaps = log_x - median_filter(log_x[None], (1, _NEIGHBOURS), mode="mirror")[0]
    recent = rows >= min(first, rows[-1] - _RECENT)
    if shift := _shift(gaps[recent], rows[recent], sizes):
        cause = "lagged already" if shift > 0 else "taken from the future"
        return (
            f"seems to be {cause}. Align it with the returns of the same day, with "
            f".shift({-shift})."
        )
    limit = _WILD * 1.48 * np.median(np.abs(gaps)) or np.inf
    # A high value is sound if the day's return is as large.
    ratios = log_x - 2 * np.log(np.maximum(sizes[rows], 1e-150))
    is_wild = (gaps < -limit) | (np.minimum(gaps, 2 * (ratios - np.median(ratios))) > limit)
    if not len(wild := np.flatnonzero(is_wild & (rows >= first))):
        return None
    worst = wild[np.argsort(-np.abs(gaps[wild]))[:4]]
    return (
        f"at {', '.join(place(index, row) for row in rows[worst])} is far from those around it, "
        f"by a factor of up to {np.exp(abs(gaps[worst[0]])):.2g}. Set a wrong value to NaN."
    )


def _shift(gaps: Array, rows: Array, sizes: Array) -> int:
    """The number of rows by which the measure is lagged, if that is clear, or else 0.

    The `gaps` between each day's log measure and its neighbours' rise with that day's return. A
    shift is clear if its rank correlation is higher than that of none by 4 standard errors.
    """
    ours, theirs = _ranks(gaps), np.pad(_ranks(sizes), _MOST_SHIFT)
    shifts = range(-_MOST_SHIFT, _MOST_SHIFT + 1)
    correlations = {shift: np.mean(ours * theirs[rows + _MOST_SHIFT - shift]) for shift in shifts}
    best = max(shifts, key=correlations.__getitem__)
    return best if correlations[best] > max(correlations[0], 0) + 4 / len(rows) ** 0.5 else 0


def _ranks(values: Array) -> Array:
    """The ranks, scaled to a mean of 0 and a variance of 1."""
    return 12**0.5 * ((rankdata(values) - 0.5) / len(values) - 0.5)
