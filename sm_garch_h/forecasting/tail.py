"""The distribution of a loss: a sample's own values, and a Pareto tail in place of its worst.

The tail is that of McNeil and Frey (2000), averaged over what the sample leaves unknown of it.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import roots_laguerre

from .._typing import Array

#: The normal prior of the shape ξ, which is 1 over the tail index. Daily returns have about this.
_PRIOR_MEAN, _PRIOR_SD = 0.15, 0.1
#: An *excess* is a loss less the tail's threshold. Its unit is the excess that is exceeded with the
#: chance 1/e. Then ξ/σ is exp(ξ) − 1, and these are its values on a grid of shapes that avoids 0.
_RATIOS = np.expm1(np.linspace(-0.3, 1.02, 34))
#: The excesses at which the tail is computed. Between them it is exponential.
_EXCESSES = np.concatenate([np.geomspace(0.15, 20, 27), np.geomspace(27, 1e4, 11)])
_LOGS = np.log(np.maximum(1 + np.outer(_RATIOS, _EXCESSES), 1e-300))
_NODES, _WEIGHTS = roots_laguerre(12)


def tail_size(n: int) -> int:
    """The tail takes the worst tenth of n values.

    It takes up to a third of a very short sample, so as to have ten values. It takes at most a
    thousand, since a longer sample's own quantiles are precise enough up to there.
    """
    return min(max(n // 10, min(10, n // 3)), 1000)


def _log_survival(excesses: Array) -> Array:
    """The log of the chance that a new excess is beyond each of `_EXCESSES`.

    There are k sorted `excesses`. Given θ = ξ/σ, log(1 + θx) is exponential with the mean ξ.
    With T as the sum of those logs, a new one is beyond t with the chance (1 + t/T)^−k. That
    leaves one dimension to average over, as in Zhang and Stephens (2009).
    """
    k, first = len(excesses), _RATIOS.searchsorted(-1 / excesses[-1], "right")
    # Lower shapes end before the largest excess. A wide posterior needs only every other one.
    shapes = slice(first, None) if k > 250 else slice(first + first % 2, None, 2)
    ratios = _RATIOS[shapes]
    # Logs of products are several times as quick, which counts in a daily backtest.
    products = np.multiply.reduceat(1 + ratios[:, None] * excesses, np.arange(0, k, 10), axis=1)
    totals = np.add.reduce(np.log(products), axis=1)
    gaps = (totals - k * _PRIOR_MEAN) / (math.sqrt(2) * k * _PRIOR_SD)
    posterior = k * np.log(ratios / totals) - totals - gaps * gaps
    weights = np.exp(posterior - posterior[posterior.argmax()])
    chances = np.exp(np.maximum(-k * np.log(1 + _LOGS[shapes] / totals[:, None]), -300.0))
    return np.log(weights.dot(chances) / np.add.reduce(weights))


@lru_cache(maxsize=16)
def _body_depths(n: int) -> Array:
    """A new value is beyond the j-th worst of n with the chance j/(n + 1)."""
    return np.log((n + 1) / np.arange(n, tail_size(n), -1))


class Losses:
    """The distribution of a loss, from its ordinary values in rising order, and any `events`.

    An event is an outlier, with the chance of any one value. Its size is in the data's units, so a
    volatility does not scale it. A *depth* is minus the log of the chance of a larger loss.
    """

    def __init__(self, ordered: Array, events: Array) -> None:
        n, k = len(ordered), tail_size(len(ordered))
        self._events, self._each = sorted(events.tolist(), reverse=True), 1 / (n + len(events))
        self._ordinary, self._k = n * self._each, k
        threshold, body = ordered[n - k - 1], _body_depths(n)
        excesses = ordered[n - k :] - threshold
        unit = float(excesses[int(k * (1 - 1 / math.e))] or excesses.mean())  # It can be 0.
        beyond = _log_survival(excesses / unit) if unit else -_EXCESSES
        self._values = np.concatenate([ordered[: n - k], threshold + unit * _EXCESSES])
        self._depths = np.concatenate([body, body[-1] - beyond])

    def at_depth(self, depth: Any) -> Any:
        """The quantile of an ordinary loss."""
        return np.interp(depth, self._depths, self._values)

    def _excess(self, depth: Any, least: float) -> Any:
        """E max(loss − quantile, 0) for an ordinary loss, at depths of `least` or more."""
        first = max(int(self._depths.searchsorted(least)) - 1, 0)
        values, depths = self._values[first:][::-1], self._depths[first:][::-1]
        chances, found = np.exp(-depths), np.zeros(len(depths))
        slopes = (values[:-1] - values[1:]) / np.maximum(depths[:-1] - depths[1:], 1e-9)
        np.add.accumulate(slopes * (chances[1:] - chances[:-1]), out=found[1:])
        return np.interp(np.exp(-depth), chances, found)

    def value_at_risk(self, chance: Any, scale: Any) -> Any:
        """The loss that is exceeded with this chance, if `scale` multiplies the ordinary ones."""
        found = scale * self.at_depth(np.log(self._ordinary / chance))
        for j, event in enumerate(self._events, 1):
            # Either the j-th event is within the quantile, or it takes its part of the chance.
            left = chance - j * self._each
            rest = scale * self.at_depth(np.log(self._ordinary / np.maximum(left, 1e-300)))
            found = np.maximum(found, np.where(left > 1e-15, np.minimum(event, rest), event))
            if not np.any(left > 1e-15):
                break
        return found

    def risks(self, level: float, scale: Any) -> tuple[Any, Any]:
        """The value at risk and the expected shortfall."""
        chance = 1 - level
        if not self._events:
            var = self.at_depth(depth := -math.log(chance))
            return scale * var, scale * (var + self._excess(depth, depth) / chance)
        var = self.value_at_risk(chance, scale)
        depth = np.interp(var / scale, self._values, self._depths)
        ordinary = self._ordinary * scale * self._excess(depth, np.min(depth))
        events = self._each * np.maximum(np.subtract.outer(self._events, var), 0.0).sum(axis=0)
        return var, var + (ordinary + events) / chance

    def influence(self, losses: Array, level: float) -> Array:
        """What each ordinary loss adds to a value at risk in the tail, and to the shortfall.

        An excess bears on how often the tail is reached, on its scale and on its shape. As
        functions of the depth, those three scores are the first Laguerre polynomials. The shape
        gets the error that it would have with no prior, which allows for a prior that is wrong.
        """
        start, k = self._depths[-len(_EXCESSES) - 1], self._k
        own = np.interp(losses, self._values, self._depths) - start
        scores = (own > 0) * np.array([own**0, own - 1, own**2 / 2 - 2 * own + 1])
        depths = -math.log(1 - level) + np.append(0.0, _NODES)
        slopes, t = (self.at_depth(depths + 0.2) - self.at_depth(depths)) / 0.2, depths - start
        effects = slopes * np.array([t**0, t, t**2 / 2 - t]) * (len(losses) / k)
        return np.array([effects[:, 0], effects[:, 1:] @ _WEIGHTS]) @ scores
