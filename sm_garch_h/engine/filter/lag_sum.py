"""A weighted sum over lags: its weights, and their share of the derivatives.

A model computes the weights in plain NumPy, so they are differentiated by differences.
"""

from itertools import combinations
from typing import Any

import numpy as np

from ..._typing import Array
from ..kernel.filters import BY_SHAPE, OWN
from ..kernel.stage import Weights
from ..system import System

_STEP = 1e-5  # Times a parameter. The first differences are then good to about 10 digits.


class LagSum:
    """A kernel's filter, with all the sums over lags that its stage does not take in turn.

    The first `means` parameters are the mean's. `given` ends in the total of the weights, as a
    quadratic form in 1 and the changes of their parameters.
    """

    def __init__(
        self, system: System, means: int, given: Array, weights: Weights, stage: Any, filter: Any
    ) -> None:
        self._system, self._given, self._weights = system, given, weights
        self._stage, self._filter, self.write_terms = stage, filter, filter.write_terms
        self._theta = given[means : means + system.size]
        self._at, size = means + np.array(system.weights_at, int), 1 + len(system.weights_at)
        self._total = given[-size * size :].reshape(size, size)

    def value(self, params: Array, form: Any) -> tuple[float, float]:
        weights, size = self._weights, self._stage.row.params
        self._given[:size], self._total[:] = params[:size], 0.0
        weights.values[::-1] = self._system.weights(self._theta)
        self._total[0, 0] = weights.values.sum()
        if not weights.in_turn:  # A first run gives the source.
            self._filter.value(params, None)
            weights.received[0] = weights.sums(weights.sent[:1])
        return self._filter.value(params, form)

    def differentiate(self, terms: Any, exact: bool, out: Any, slopes: Any) -> None:
        """The kernel's method, with the slopes that it needs and the curvature that it lacks."""
        weights, stage, at = self._weights, self._stage, self._at
        source, count, received = weights.sent[:-1], len(weights.sent) - 2, weights.received
        adjoint = stage.adjoint[self._system.weighted, : weights.n]
        first, second = self._differences(exact)
        self._total[0, 1:], self._total[1:, 1:] = first.sum(axis=1), second.sum(axis=2) / 2
        if count and not weights.in_turn:  # A first run gives the source's slopes and the adjoint.
            self._filter.differentiate(None, False, None, None)
            received[1 : 1 + count] = weights.sums(source[1:])
            if exact:
                stage.carry_back(self._given, terms[OWN:BY_SHAPE])
                received[-1] = weights.spread(adjoint)
        received[1 + at] += weights.correlated(source[:1], first)
        self._filter.differentiate(terms, exact, out, slopes)
        received[1:] = 0.0
        if exact:
            by_weight = weights.correlated(source, adjoint[None])
            cross = first @ by_weight[1:].T
            out[at, :count] += cross
            out[:count, at] += cross.T
            out[np.ix_(at, at)] += second @ by_weight[0]

    def _differences(self, exact: bool) -> tuple[Array, Array]:
        """The first derivatives of the weights, and if `exact` the second. The lag is last."""
        values, sizes = self._weights.values, _STEP * np.maximum(abs(self._given[self._at]), 0.1)
        moves = np.eye(len(self._theta))[list(self._system.weights_at)] * sizes[:, None]

        def change(move: Array) -> Array:
            return self._system.weights(self._theta + move)[::-1] - values

        first = np.empty((len(moves), len(values)))
        second = np.zeros((len(moves), *first.shape))
        for i, move in enumerate(moves):
            up, down = change(move), change(-move)
            first[i], second[i, i] = (up - down) / (2 * sizes[i]), up + down
        for i, j in combinations(range(len(moves)), 2) if exact else ():
            both = change(moves[i] + moves[j]) + change(-moves[i] - moves[j])
            second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
        return first, second / np.outer(sizes, sizes)[..., None]
