"""The weights of a sum over lags, and their share of the derivatives.

A model computes them in plain NumPy, so they are differentiated by differences.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from .._kernel.backend import kernel
from .._typing import Array
from ..models.system import System

_STEP = 1e-5  # Times a parameter. The first differences are then good to about 10 digits.


def moves(system: System, theta: Array) -> Array:
    """A small move of θ for each parameter of the weights, a row each."""
    return np.diag(_STEP * np.maximum(np.abs(theta), 0.1))[system.weights_at]


class LagWeights:
    """A workspace. The first `means` parameters are the mean's."""

    def __init__(self, system: System, means: int) -> None:
        self._system, self._theta_at = system, slice(means, means + system.size)
        self._at = means + np.array(system.weights_at, np.intp)
        self.lags = system.lags
        # The kernel takes the lags from the longest to the first.
        self._table = np.zeros((1 + len(self._at), self.lags))
        self._sums = np.zeros((1 + self._theta_at.stop, self.lags))
        self.kernel = kernel.Weights(self._table, self._at, self._sums)

    def update(self, params: Array) -> float:
        """Return the sum of the weights."""
        self._theta = params[self._theta_at].copy()
        self._table[0, ::-1] = self.values = self._system.weights(self._theta)
        return float(self.values.sum())

    def completing(self, derivatives: Callable[..., Any]) -> Callable[..., Any]:
        """The kernel's `derivatives`, with the slopes that it needs and the curvature it lacks."""

        def complete(form: Any, shape: Any, terms: Any, exact: bool, out: Any, slopes: Any) -> Any:
            steps = moves(self._system, self._theta)
            sizes = steps.sum(axis=1)
            up, down = (self._moved(sign * steps) for sign in (1, -1))
            self._table[1:], self._sums[:] = (up - down) / (2 * sizes[:, None]), 0.0
            found = derivatives(form, shape, terms, exact, out, slopes)
            if exact:
                cross = self._table[1:] @ self._sums[1:].T
                out[self._at, : cross.shape[1]] += cross
                out[: cross.shape[1], self._at] += cross.T
                out[np.ix_(self._at, self._at)] += self._bends(steps, up + down) / np.outer(
                    sizes, sizes
                )
            return found

        return complete

    def _moved(self, steps: Array) -> Array:
        """The change of the weights under each move of θ."""
        found = [self._system.weights(self._theta + step) - self.values for step in steps]
        return np.reshape(found, (-1, self.lags))[:, ::-1]

    def _bends(self, steps: Array, both_ways: Array) -> Array:
        """The second differences of the weights, times the sums that the kernel has left."""
        bends = np.diag(both_ways @ self._sums[0])
        for i, j in combinations(range(len(steps)), 2):
            both = self._moved(np.outer([1, -1], steps[i] + steps[j])).sum(axis=0) @ self._sums[0]
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        return bends
