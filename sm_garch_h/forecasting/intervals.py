"""Prediction intervals for y, and quantiles of its future volatility."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Seed
from .origin import Future, Origin


class Outcomes(NamedTuple):
    """What y and its volatility may be at each step ahead."""

    #: The distribution of the first step, as equally likely values.
    first: Array
    #: Simulated paths, a row for each, if there are further steps.
    paths: Array | None
    #: The conditional volatility along those paths. Format 1 did not save it.
    volatility: Array | None = None

    def intervals(self, alpha: float) -> Array:
        """A row for each step, with the ends that hold y with probability 1 − alpha."""
        ends = [alpha / 2, 1 - alpha / 2]
        first = np.quantile(self.first, ends, method="weibull")  # As the value at risk.
        if self.paths is None:
            return first[None]
        return np.vstack([first, np.quantile(self.paths[:, 1:], ends, axis=0).T])

    def volatility_quantiles(self, probabilities: list[float]) -> Array:
        """A row for each step, and a column for each probability."""
        if self.volatility is None:
            raise ValueError(
                "This forecast was saved without the paths of its volatility. Call get_forecast "
                "on the results again."
            )
        return np.quantile(self.volatility, probabilities, axis=0).T


def outcomes(origin: Origin, future: Future, repetitions: int, rng: Seed) -> Outcomes:
    if future.steps == 1:
        y, w = None, origin.expected_w(future)
    else:
        y, w = origin.paths(future, repetitions, rng)
    first = origin.next_values(future, origin.shocks.outcomes)
    w *= origin.innovations.mean_square
    return Outcomes(first, y, np.sqrt(w, out=w))
