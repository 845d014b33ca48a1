"""Positions in money, revalued exactly from the returns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .shocks import losses

#: The exponential of a heavy tail has no mean, so a few paths would set a short position's
#: shortfall. A simulated price may rise tenfold, or by this many volatilities if that is more.
_LARGEST_RISE, _MOST_VOLATILITIES = np.log(10.0), 5.0


class Returns(NamedTuple):
    """What the values of a series are."""

    is_log: bool
    #: 100 for returns in percent, and otherwise 1.
    unit: float

    def as_logs(self, y: Array) -> Array:
        """Log returns in decimals, which add up over periods. No price falls below 0."""
        with np.errstate(divide="ignore"):
            return y / self.unit if self.is_log else np.log1p(np.maximum(y / self.unit, -1.0))

    def gain(self, y: Array) -> Array:
        """What one unit of money gains in the next period, if it has this return."""
        return np.expm1(np.minimum(self.as_logs(y), _LARGEST_RISE))

    def gains_over(self, paths: Array, horizons: Sequence[int], volatility: float) -> Array:
        """What one unit of money gains on each path, with a row for each horizon."""
        logs, most = self.as_logs(paths), _MOST_VOLATILITIES * volatility / self.unit
        sums = [
            logs[:, :n].sum(axis=1).clip(max=max(_LARGEST_RISE, most * n**0.5)) for n in horizons
        ]
        return np.expm1(sums)


class Position(NamedTuple):
    """An amount of money in one series."""

    amount: float
    returns: Returns


RETURNS = {
    "log": Returns(True, 1.0),
    "log%": Returns(True, 100.0),
    "simple": Returns(False, 1.0),
    "simple%": Returns(False, 100.0),
}


def revalued(
    figures: Array,
    errors: Array,
    mean: float,
    gain: Callable[[Array], Array],
    sign: float,
    level: float,
) -> tuple[float, float]:
    """The value at risk and the expected shortfall of `sign` times the `gain` of the next value.

    The `figures` are those of its error, and `errors` are sorted, equally likely values of that.
    The gain rises with the value, so a quantile carries over as it is. The shortfall also gets what
    the curvature of the gain adds within the tail.
    """
    var, shortfall = -sign * gain(mean - sign * figures)
    ordered = errors if sign > 0 else -errors[::-1]
    in_tail = losses(ordered, level)[1]
    curvature = losses(sign * gain(mean + sign * ordered), level)[1]
    curvature += sign * float(gain(np.array(mean - sign * in_tail)))
    return var, max(shortfall + curvature, var)
