"""The range of volatilities that a series suggests by itself, with no model."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.fit import Fit
from .regressors import Future, by_origin

#: The decays of moving averages that follow the last few days, the last month, and several months.
_DECAYS = np.array([[0.8], [0.94], [0.99]])
#: The number of rows that the slowest average remembers. No average says much beyond so many steps.
MEMORY = 100
#: The averages are cut off at this lag, which drops a thousandth of the slowest one's weight.
_LAGS = 7 * MEMORY
_WEIGHTS = (1 - _DECAYS) * _DECAYS ** np.arange(_LAGS)
#: The mean and the median of |z| for a standard normal z.
_MEAN_SIZE, _MEDIAN_SIZE = math.sqrt(2 / math.pi), 0.6745
#: The volatility at a new value of the regressors is that of this many rows to either side of it.
_NEIGHBOURS = 5


class Plausible(NamedTuple):
    """The least and the most volatility. Each is a number, or a column with a row per origin."""

    low: Any
    high: Any
    #: The standard deviation, which is all that the series says about the distant future.
    usual: Any

    def scaled(self, least: Array, most: Array) -> "Plausible":
        """The range times factors, which have a row for each origin and a column for each step."""
        down, up = least.min(axis=1, keepdims=True), most.max(axis=1, keepdims=True)
        return Plausible(self.low * down, self.high * up, self.usual * up)


def plausible(e: Array, row: int, count: int, known: int) -> Plausible:
    """The range just before each of `count` rows from `row`, given the first `known` errors too.

    The top is the highest of the standard deviation and the moving averages of e². The bottom is
    the lowest of the mean and the two slower averages of |e|, which one extreme value raises less.
    """
    sizes = np.abs(e[:known])
    square, size = sizes.dot(sizes) / known, sizes.sum() / known
    if not square:  # A series that has never moved suggests nothing.
        return Plausible(0.0, math.inf, math.inf)
    recent = np.abs(e[max(row - _LAGS, 0) : row + count - 1])

    def averages(values: Array, mean: float, weights: Array) -> Array:
        padded = np.full(_LAGS + count - 1, mean)  # The mean stands in before the sample.
        padded[len(padded) - len(values) :] = values
        return np.array([np.convolve(padded, one, "valid") for one in weights])[:, :, None]

    low = averages(recent, size, _WEIGHTS[1:]).min(axis=0, initial=size)
    high = averages(recent**2, square, _WEIGHTS).max(axis=0, initial=square)
    return Plausible(low / _MEAN_SIZE, np.sqrt(high), math.sqrt(square))


def plausible_ahead(fit: Fit, row: int, count: int, future: Future) -> Plausible:
    """The range for a fit's errors, allowing for the variance regressors and multiplier to come."""
    problem, e = fit.problem, fit.criterion.deflated_errors
    known = min(max(row, len(fit.source.problem.y)), len(e))
    found = plausible(e, row, count, known)
    if len(future.x):
        past = problem.volatility.intercept(fit.theta, problem.x[:, :known])
        ahead = problem.volatility.intercept(fit.theta, future.x)
        ratios = by_origin(_volatility_at(ahead, past, e) / found.usual, count)
        found = found.scaled(ratios.clip(max=1.0), ratios.clip(min=1.0))
    if len(future.multiplier):
        # The sample says nothing about a multiplier beyond those that it has had.
        seen = fit.multiplier(fit.source.problem.multiplier)
        ahead = np.clip(fit.multiplier(future.multiplier), np.min(seen), np.max(seen))
        ratios = by_origin(np.sqrt(ahead), count)
        found = found.scaled(ratios, ratios)
    return found


def _volatility_at(intercepts: Array, past: Array, e: Array) -> Array:
    """For each intercept, the root mean square of e on the rows whose `past` one was like it."""
    order = past.argsort()
    start, stop = (past[order].searchsorted(intercepts, side) for side in ("left", "right"))
    # A value that has been seen, as a dummy's has, needs no neighbours.
    reach = np.where(stop > start, 0, _NEIGHBOURS)
    start, stop = np.maximum(start - reach, 0), np.minimum(stop + reach, len(past))
    squares = np.append(0.0, (e[order] ** 2).cumsum())
    return np.sqrt((squares[stop] - squares[start]) / (stop - start))


def median_volatility(e: Array, row: int) -> float:
    """What the median of the last twenty moves suggests. No extreme value raises it."""
    last = np.abs(e[max(row - MEMORY, 0) : row])
    return float(np.median(last[last > 0][-20:])) / _MEDIAN_SIZE if last.any() else 0.0
