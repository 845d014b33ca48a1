"""Prediction intervals."""

from typing import NamedTuple

import numpy as np

from .._typing import Array, Seed
from .origin import Future, Origin


class Outcomes(NamedTuple):
    """What y may be at each step ahead."""

    #: The exact distribution of the first step: one value for each residual.
    first: Array
    #: Simulated paths, a row for each, if there are further steps.
    paths: Array | None

    def intervals(self, alpha: float) -> Array:
        """A row for each step, with the ends that hold y with probability 1 − alpha."""
        ends = [alpha / 2, 1 - alpha / 2]
        first = np.quantile(self.first, ends, method="weibull")  # As the value at risk.
        if self.paths is None:
            return first[None]
        return np.vstack([first, np.quantile(self.paths[:, 1:], ends, axis=0).T])


def outcomes(origin: Origin, future: Future, repetitions: int, rng: Seed) -> Outcomes:
    paths = origin.paths(future, repetitions, rng).y if future.x.shape[1] > 1 else None
    return Outcomes(origin.next_values(future), paths)
