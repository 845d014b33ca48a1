"""The volatility that a series suggests by itself, with no model."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from .._typing import Array

#: Moving averages that follow the last few moves, the last month, and the last few months.
_DECAYS = 0.8, 0.94, 0.99
#: The rows that the slowest of them remembers.
MEMORY = 100
_WEIGHTS = np.array([(1 - d) * d ** np.arange(5 * MEMORY)[::-1] for d in _DECAYS])
_MONTH = _WEIGHTS[1, -2 * MEMORY :]
_SD_PER_SIZE, _MEDIAN_SIZE = math.sqrt(math.pi / 2), 0.6745
#: The volatility at a value of the regressors rests on at least this many rows.
_ALIKE = 10


class Plausible(NamedTuple):
    """The least and the most volatility. Each is a number, or a column with a row per origin."""

    low: Any
    high: Any
    #: The standard deviation, which is all that the series says about the distant future.
    usual: Any


def plausible(e: Array, row: int, count: int, known: int) -> Plausible:
    """The range just before each of `count` rows from `row`, given the first `known` rows too.

    The top is the highest of the standard deviation and the moving averages of e². The bottom is
    the lowest of those of |e|, which one extreme value raises far less.
    """
    sizes = np.abs(e[:known])
    square, size = float(sizes.dot(sizes)) / known, float(np.add.reduce(sizes)) / known
    if not square:  # A series that has never moved suggests nothing.
        return Plausible(0.0, math.inf, math.inf)
    last = sizes[max(row - _WEIGHTS.shape[1], 0) : row]
    weights, rest = _WEIGHTS[:, _WEIGHTS.shape[1] - len(last) :], [d ** len(last) for d in _DECAYS]
    squares, means = (
        [
            recent + share * whole
            for recent, share in zip(weights.dot(x).tolist(), rest, strict=True)
        ]
        for x, whole in ((last * last, square), (last, size))
    )
    if count == 1:
        low, high = min(size, *means[1:]), max(square, *squares)
        return Plausible(_SD_PER_SIZE * low, math.sqrt(high), math.sqrt(square))
    later = np.abs(e[row : row + count - 1])
    lows = _carried(means, later)[1:].min(axis=0, initial=size)[:, None]
    highs = _carried(squares, later**2).max(axis=0, initial=square)[:, None]
    return Plausible(_SD_PER_SIZE * lows, np.sqrt(highs), math.sqrt(square))


def surely_plausible(e: Array, row: int) -> tuple[float, float]:
    """Bounds from one moving average: `plausible` has no higher bottom, and no lower top."""
    if row < len(_MONTH):
        return math.inf, 0.0
    last = e[row - len(_MONTH) : row]
    volatility = math.sqrt(_MONTH.dot(last * last))
    return _SD_PER_SIZE * volatility, volatility


def median_volatility(e: Array, row: int) -> float:
    """What the median of the last twenty moves suggests. No extreme value raises it."""
    last = np.abs(e[max(row - MEMORY, 0) : row])
    return float(np.median(last[last > 0][-20:])) / _MEDIAN_SIZE if last.any() else 0.0


def _carried(averages: list[float], values: Array) -> Array:
    """The moving averages before each of some further values, and after the last."""
    later = [
        lfilter([1 - decay], [1, -decay], values, zi=[decay * average])[0]
        for decay, average in zip(_DECAYS, averages, strict=True)
    ]
    return np.column_stack([averages, later])


def with_regressors(
    plain: Plausible, e: Array, past: Array, future: Array, count: int
) -> Plausible:
    """The range, widened by how volatile the rows were whose regressors were like those to come.

    `past` and `future` sum up the regressors of each row in one number.
    """
    order = past.argsort()
    start, stop = (np.searchsorted(past[order], future, side) for side in ("left", "right"))
    # A dummy that was seen even once speaks for itself. Other values borrow their neighbours.
    reach = np.where(stop > start, 0, _ALIKE // 2)
    start, stop = np.maximum(start - reach, 0), np.minimum(stop + reach, len(e))
    squares = np.append(0.0, (e[order] ** 2).cumsum())
    ratios = np.sqrt((squares[stop] - squares[start]) / (stop - start)) / plain.usual
    return scaled(plain, ratios, count, initial=1.0)


def scaled(plain: Plausible, ratios: Array, count: int, **also: float) -> Plausible:
    """The range, from the least to the most of the ratios at each origin's steps."""
    ahead: Any = sliding_window_view(ratios, len(ratios) - count + 1)
    least, most = (f(axis=1, keepdims=True, **also) for f in (ahead.min, ahead.max))
    return Plausible(plain.low * least, plain.high * most, plain.usual * most)
