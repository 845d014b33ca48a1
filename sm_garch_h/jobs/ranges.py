"""A measure of each day's variance from its high and its low."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array
from ..alerts import warn
from ..inputs.rows import Rows
from ..inputs.table import read_table


def range_variance(
    high: ArrayLike | pd.DataFrame, low: ArrayLike | pd.DataFrame
) -> pd.Series | pd.DataFrame:
    """Estimate each day's variance from its range, as Parkinson (1980) does.

    It is ``log(high / low)**2 / (4 * log(2))``, which is the variance of a log return that is not
    in percent. It leaves out the night. ``vol="realized"`` takes it in any units.

    A day with a price that is blank or not above 0, or with a low above its high, is named in a
    warning, and gets NaN.

    Parameters
    ----------
    high, low : array_like or DataFrame
        The highest and the lowest price of each day. Frames have a column for each series.

    Returns
    -------
    Series or DataFrame
        The measure, with the labels of the prices.

    Examples
    --------
    >>> from sm_garch_h import range_variance
    >>> (1e4 * range_variance([102.0, 101.0], [100.0, 100.0])).round(2).tolist()
    [1.41, 0.36]
    """
    highs = read_table(high, "high")
    lows = read_table(low, "low", highs.rows)
    names, others = highs.names, lows.names
    if len(highs.rows) != len(lows.rows) or (len(names + others) > 2 and set(names) != set(others)):
        raise ValueError("high and low differ in their rows or columns. Take both from one table.")
    if ((found := highs.rows.positions_in(lows.rows, "low")) < 0).any():
        raise ValueError("high and low differ in their labels. Take both from one table.")
    rows = highs.rows if highs.rows.is_labelled else lows.rows
    top, bottom = highs.floats("high"), lows.floats("low")[:, found]
    if len(set(names)) > 1:
        bottom = bottom[[others.index(name) for name in names]]
    whose = [f" of {name!r}" for name in names] if len(names) > 1 else [""]
    ranges = [_of_one(top[i], bottom[i], rows, text) for i, text in enumerate(whose)]
    index = rows.dates if rows.columns else rows.labels
    if len(names) == 1 and not (isinstance(high, pd.DataFrame) and isinstance(low, pd.DataFrame)):
        return pd.Series(ranges[0], index, name="range_variance")
    columns = pd.DataFrame(highs.data).columns.drop(list(highs.date_columns))
    return pd.DataFrame(np.transpose(ranges), index, columns)


def _of_one(high: Array, low: Array, dates: Rows, whose: str) -> Array:
    """The measure of one series. `whose` names it in messages, if it is one of several."""
    if np.count_nonzero(low > high) > np.count_nonzero(high > low):
        raise ValueError(
            f"The low{whose} is mostly above the high, so the two are swapped. Pass the high first."
        )
    is_sound = (low > 0) & (low <= high) & (high < np.inf)
    faulty = np.flatnonzero(~is_sound)
    if whose:  # In a table, a series may start late or end early.
        listed = np.flatnonzero(~(np.isnan(high) & np.isnan(low)))
        faulty = faulty[
            (faulty >= listed.min(initial=len(low))) & (faulty <= listed.max(initial=0))
        ]
    if len(faulty):
        warn(
            f"The range{whose} is NaN at {', '.join(map(dates.place, faulty[:5]))} ({len(faulty)} "
            "in all), where a price is blank or not positive, or the low is above the high."
        )
    with np.errstate(all="ignore"):
        return np.where(is_sound, np.log(high / low) ** 2 / (4 * np.log(2)), np.nan)
