"""A realised measure of each period's variance: matched to the returns, and checked."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.stats import rankdata
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array
from ..alerts import warn
from .rows import Rows, label, place
from .table import Table, read_table, with_rows

#: The column under which a measure goes along with a frame's rows.
_COLUMN = " measure"
#: A measure is wild if its log is this many standard deviations from that of its neighbours.
_WILD, _NEIGHBOURS = 7.0, 21
#: A shift of up to this many rows is looked for, in the new rows or at least in the recent ones.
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
    if isinstance(table.data, np.ndarray) and table.data.shape[1] == len(columns):
        return _looked_up(table, rows, "measure")
    if not isinstance(table.data, pd.DataFrame):
        raise ValueError("measure must be a DataFrame with a column for each series.")
    if absent := [name for name in columns if name not in table.data]:
        raise ValueError(f"measure lacks the columns {absent[:5]}. Give it one for each series.")
    return _looked_up(Table(table.data[columns], table.rows), rows, "measure")


def _looked_up(table: Table, rows: Rows, what: str) -> Array:
    values, found = table.floats(what), rows.positions_in(table.rows, what)
    if (wrong := (values < 0) | np.isinf(values)).any():
        column, row = np.argwhere(wrong)[0]
        raise ValueError(
            f"{what} is {values[column, row]:g} at {table.rows.place(row)}. It must be a "
            "variance, and not its log. Where it is not known, give NaN."
        )
    if (found < 0).all():
        raise ValueError(
            f"{what} has no value for any period from {rows.name(0)} to {rows.name(-1)}. Give it "
            "the dates of the returns."
        )
    return np.where(found < 0, np.nan, values[:, found])


def with_measure(table: Table, measure: Any) -> Table:
    """The frame with the measure in a column, so that it follows the rows. It may name a column."""
    if measure is None:
        return table
    if isinstance(measure, str) and measure not in table.data:
        raise ValueError(
            f"The data have no column {measure!r} for the measure. Add it, or pass measure=."
        )
    values = table.data[measure].to_numpy() if isinstance(measure, str) else measure
    return table._replace(data=table.data.assign(**{_COLUMN: read_measure(values, table.rows)}))


def measure_in(table: Table, name: Any) -> pd.Series | None:
    """What `with_measure` has put there."""
    if _COLUMN not in table.data:
        return None
    values = pd.Series(table.data[_COLUMN].to_numpy(), name=name if isinstance(name, str) else None)
    return with_rows(values, table.rows)


def require_enough(measure: Array, least: int) -> None:
    known = measure[measure > 0]
    if len(known) < least or np.ptp(known) == 0:
        raise ValueError(
            f"The measure is above 0 on {len(known)} of the {len(measure)} rows, and must vary "
            f"over at least {least}. Check that it covers the dates of the returns."
        )
    if 2 * len(known) < len(measure):
        warn(
            f"The measure is missing or 0 on {len(measure) - len(known)} of the {len(measure)} "
            "rows. "
            "Check that it covers the dates of the returns, or fit only the rows that it covers.",
            ValueWarning,
        )


def warn_if_doubtful(measure: Array, y: Array, index: pd.Index, first: int = 0) -> None:
    """Warn of a measure that ends early, or is wild or not the returns' own from row `first` on."""
    rows = np.flatnonzero(measure > 0)
    if len(rows) < _NEIGHBOURS:
        return
    if (last := np.flatnonzero(~np.isnan(measure))[-1]) < len(measure) - 1:
        warn(
            f"The measure ends at {label(index[last])}, and the returns go on to "
            f"{label(index[-1])}. Forecasts rest on the latest measures, so they know little of "
            "what happened since. Give the measure up to the last return.",
            ValueWarning,
        )
    log_x, sizes = np.log(measure[rows]), np.abs(y - np.median(y))
    agreement = np.mean(_ranks(log_x) * _ranks(sizes[rows]))
    if agreement + 2 / len(rows) ** 0.5 < _WEAK:
        warn(
            "The measure does not rise with the size of the returns: their rank correlation is "
            f"{agreement:.2f}. Check that it is this series' variance, and in the same order.",
            ValueWarning,
        )
        return
    # Given one dimension, the filter of scipy 1.15.0 writes beyond its memory.
    gaps = log_x - median_filter(log_x[None], (1, _NEIGHBOURS), mode="mirror")[0]
    limit = _WILD * 1.48 * np.median(np.abs(gaps)) or np.inf
    # A high value is sound if the day's return is as large.
    ratios = log_x - 2 * np.log(np.maximum(sizes[rows], 1e-150))
    is_wild = (gaps < -limit) | (np.minimum(gaps, 2 * (ratios - np.median(ratios))) > limit)
    if len(wild := np.flatnonzero(is_wild & (rows >= first))):
        worst = wild[np.abs(gaps[wild]).argmax()]
        others = ", ".join(label(index[row]) for row in rows[wild[wild != worst][:3]])
        warn(
            f"The measure at {place(index, rows[worst])} is {np.exp(gaps[worst]):.2g} times that "
            f"of the days around it{f', and it is wild at {others} too' * bool(others)}"
            f"{f', among {len(wild)} in all' * (len(wild) > 4)}. Check the prices there, and set a "
            "wrong value to NaN.",
            ValueWarning,
        )
    recent = rows >= min(first, rows[-1] - _RECENT)
    _warn_if_shifted(gaps[recent], rows[recent], sizes)


def _warn_if_shifted(gaps: Array, rows: Array, sizes: Array) -> None:
    """What sets a day's measure apart from its neighbours' goes with that day's return."""
    ours, theirs = _ranks(gaps), np.pad(_ranks(sizes), _MOST_SHIFT)
    shifts = range(-_MOST_SHIFT, _MOST_SHIFT + 1)
    correlations = [np.mean(ours * theirs[rows + _MOST_SHIFT - shift]) for shift in shifts]
    best = int(np.argmax(correlations))
    if correlations[best] > max(correlations[_MOST_SHIFT], 0.0) + 4 / len(rows) ** 0.5:
        shift = shifts[best]
        warn(
            f"The measure goes with the return {abs(shift)} row{'s' * (abs(shift) > 1)} "
            f"{'before' if shift > 0 else 'after'} it, and not with its own, so it seems to be "
            f"{'lagged already' if shift > 0 else 'led, which lets the model see the future'}. "
            f"Give each day its own measure, with .shift({-shift}). The model lags it.",
            ValueWarning,
        )


def _ranks(values: Array) -> Array:
    """They have a mean of 0 and a variance of 1."""
    return 12**0.5 * ((rankdata(values) - 0.5) / len(values) - 0.5)
