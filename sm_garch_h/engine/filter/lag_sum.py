"""A weighted sum over lags: its weights, and their share of the derivatives.

A model computes the weights in plain NumPy, so they are differentiated by differences.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import fft

from ..._typing import Array
from ..kernel.backend import kernel
from ..system import System
from .row_programs import Constants

_STEP = 1e-5  # Times a parameter. The first differences are then good to about 10 digits.


class LagSum:
    """A workspace around a kernel's filter, which takes the sum row by row.

    The first `means` parameters are the mean's. The last of `given` is the sum of the weights.
    """

    filter: Any

    def __init__(self, system: System, means: int, given: Array) -> None:
        self._system, self._theta_at, self._given = system, slice(means, means + system.size), given
        self._at, self.lags = means + np.array(system.weights_at, np.intp), system.lags
        # The kernel takes the lags from the longest to the first.
        self._table = np.zeros((1 + len(self._at), self.lags))
        self._sums = np.zeros((1 + len(given) - len(Constants._fields), self.lags))
        #: What the kernel takes for the rows before the sample, and for those of the sample.
        self.before = self.within = kernel.Weights(self._table, self._at, self._sums)

    def value(self, params: Array, form: Any) -> tuple[float, float]:
        self._theta = params[self._theta_at].copy()
        self._table[0, ::-1] = self.weights = self._system.weights(self._theta)
        self._given[-1] = self.weights.sum()
        return self._value(params, form)

    def derivatives(
        self, form: Any, shape: Any, terms: Any, exact: bool, out: Any, slopes: Any
    ) -> Any:
        """The kernel's, with the slopes that it needs and the curvature that it lacks."""
        steps = np.diag(_STEP * np.maximum(np.abs(self._theta), 0.1))[list(self._system.weights_at)]
        sizes, (up, down) = steps.sum(axis=1), (self._moved(sign * steps) for sign in (1, -1))
        self._table[1:] = (up - down) / (2 * sizes[:, None])
        found = self._derivatives(form, shape, terms, exact, out, slopes)
        if exact:
            cross = self._table[1:] @ self._sums[1:].T
            out[self._at, : cross.shape[1]] += cross
            out[: cross.shape[1], self._at] += cross.T
            bends = self._bends(steps, up + down)
            out[np.ix_(self._at, self._at)] += bends / np.outer(sizes, sizes)
        return found

    def _value(self, params: Array, form: Any) -> tuple[float, float]:
        return self.filter.value(params, form)

    def _derivatives(self, *arguments: Any) -> Any:
        self._sums[:] = 0.0
        return self.filter.derivatives(*arguments)

    def _moved(self, steps: Array) -> Array:
        """The change of the weights under each move of θ."""
        found = [self._system.weights(self._theta + step) - self.weights for step in steps]
        return np.reshape(found, (-1, self.lags))[:, ::-1]

    def _bends(self, steps: Array, both_ways: Array) -> Array:
        """The second differences of the weights, times the sums that the kernel has left."""
        bends = np.diag(both_ways @ self._sums[0])
        for i, j in combinations(range(len(steps)), 2):
            both = self._moved(np.outer([1, -1], steps[i] + steps[j])).sum(axis=0) @ self._sums[0]
            bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
        return bends


class FourierSum(LagSum):
    """The sum on all n rows at once, where what is summed does not depend on it.

    The compiled kernel runs twice. First it sends what is to be summed: the source, its slopes by
    the first `count` parameters, and the adjoint. Then it receives their sums, and those of the
    source under each slope of the weights.
    """

    def __init__(self, system: System, means: int, given: Array, n: int, count: int) -> None:
        super().__init__(system, means, given)
        self._sent, self._received = (
            np.zeros((count + 2, n)),
            np.zeros((count + 2 + len(self._at), n)),
        )
        self.within = kernel.Weights(self._table, self._at, self._sums, self._sent, self._received)
        self._size, self._rows = (
            fft.next_fast_len(n + self.lags, True),
            slice(self.lags, self.lags + n),
        )

    def _transformed(self, series: Array, is_padded: bool = True) -> Array:
        """Before the first row a source is as on that row, and an adjoint is 0."""
        padded = np.zeros((len(series), self._size))
        padded[:, : self.lags], padded[:, self._rows] = series[:, :1] * is_padded, series
        return fft.rfft(padded)

    def _value(self, params: Array, form: Any) -> tuple[float, float]:
        self.filter.value(params, None)
        self._source, self._filter = (
            self._transformed(self._sent[:1]),
            fft.rfft(self.weights, self._size),
        )
        self._received[0] = fft.irfft(self._source[0] * self._filter, self._size)[self._rows]
        return self.filter.value(params, form)

    def _derivatives(
        self, form: Any, shape: Any, terms: Any, exact: bool, out: Any, slopes: Any
    ) -> Any:
        count, size, lags = len(self._sent) - 2, self._size, self.lags
        if exact or count:
            self.filter.derivatives(form, shape, terms, exact, out, None)
        sources = np.vstack([self._source, self._transformed(self._sent[1:-1])])
        by_weights = fft.rfft(self._table[1:, ::-1], size) * self._source
        summed = fft.irfft(np.vstack([sources[1:] * self._filter, by_weights]), size)[:, self._rows]
        self._received[1 : 1 + count], self._received[2 + count :] = summed[:count], summed[count:]
        if not exact:
            return super()._derivatives(form, shape, terms, exact, out, slopes)
        adjoint = self._transformed(self._sent[-1:], is_padded=False)
        spread, *sums = fft.irfft(adjoint * np.vstack([self._filter, sources]).conj(), size)
        self._received[1 + count] = spread[self._rows]
        self._received[1 + count, 0] += spread[:lags].sum()
        found = super()._derivatives(form, shape, terms, exact, out, slopes)
        self._sums[: 1 + count] += np.array(sums)[:, lags - 1 :: -1]
        self._received[1 + count] = 0.0
        return found
