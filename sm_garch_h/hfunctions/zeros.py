"""Zeros in the data. On each of them the criterion grows without limit as w → 0.

StudentT, SkewT, Polynomial and GED with a shape below 1 can collapse onto such zeros, and under
them over 25% of zeros always get a warning. "auto" and "adaptive" keep to the safe h's if over 10%
of the values are zeros, or more than ten in a row.
"""

import numpy as np

from .._typing import Array
from .base import HFunction

#: A longer run of zeros can capture a fit, however long the series is.
_RUN = 10
#: A density leaves no range of sizes empty that is as wide as this factor.
_GAP = 3.0
#: A longer series is judged by a subsample of this many rows.
_SORTED = 1000
_SPREAD = np.arange(_SORTED) * 0.6180339887498949 % 1


def copes_with_zeros(h: HFunction) -> bool:
    """Whether log h falls at least linearly, so that no run of zeros can pull w to 0."""
    if h.power_form:
        return not h.power_form[2]
    far = h.width * np.array([5.0, 10.0, 15.0])
    with np.errstate(all="ignore"):
        first, second = np.diff(h.log_h(far))
    return not second > 0.99 * first


class Zeros:
    """Where a series y is 0, or where its errors e are as good as 0.

    Taking off a mean or a trend turns exact zeros into tiny equal values, which pull w down
    just the same.
    """

    def __init__(self, y: Array, e: Array) -> None:
        size = np.abs(e)
        zero = (y == 0) | (size <= _top_of_spike(size))
        zero[_stale(e, size)] = True
        self.rows = rows = zero.nonzero()[0]
        self.share = len(rows) / len(y)
        #: Whether there are enough to keep away from an h that does not cope with them.
        self.many = self.share > 0.1 or len(_run_starts(rows)) > 0


def _top_of_spike(size: Array) -> float:
    """The largest size in a cluster at 0 that a wide gap parts from the rest, or else −1."""
    # Steps of the golden ratio follow no pattern of the calendar.
    if len(size) > _SORTED:
        size = size[(_SPREAD * len(size)).astype(np.intp)]
    ordered, n = np.sort(size), len(size)
    step = 3 + n // 500
    below = ordered[5 * step : max(int(0.9 * n) - step, 0)]
    gaps = (ordered[6 * step : 6 * step + len(below)] > _GAP * below).nonzero()[0]
    if not len(gaps):
        return -1.0
    rank = 5 * step + gaps[-1]
    # Bursts and explosive growth leave gaps too, but spread the rest far more widely.
    low, high, middle = ordered[[rank, rank + step, (rank + n) // 2]].tolist()
    if (low / high) ** 2 * (middle / high) > 1:
        return -1.0
    near = np.maximum(ordered[rank - step : rank + step + 1], 1e-300)
    widest = np.diff(np.log(near)).argmax()
    return float(np.sqrt(near[widest]) * np.sqrt(near[widest + 1]))


def _stale(e: Array, size: Array) -> Array:
    """The rows that are small, and in a run of almost equal values."""
    starts = _run_starts((np.abs(e[1:] - e[:-1]) <= 0.02 * size[1:]).nonzero()[0])
    if not len(starts):
        return starts
    rows = np.unique(starts[:, None] + np.arange(_RUN + 2))
    return rows[size[rows] < 0.1 * size.mean()]


def _run_starts(rows: Array) -> Array:
    """Those of these ascending rows that `_RUN` more follow without a gap."""
    return rows[:-_RUN][rows[_RUN:] - rows[:-_RUN] == _RUN]
