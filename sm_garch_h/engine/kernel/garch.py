"""The filter that is tuned for GARCH, in NumPy and `lfilter`.

w is linear in each parameter's *regressor*, the series that the parameter multiplies, so w and its
slopes are those regressors through one linear filter.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from ..._typing import Array
from .filters import BY_W, Filter


class GarchFilter(Filter):
    """`presample` is the past e², whether the past w is its steady state, and the past x."""

    def __init__(
        self, orders: tuple[int, int, int], y: Array, design: Array, x: Array,
        presample: tuple[float, bool, Array], path: Array, given: Array, skip: int,
    ) -> None:  # fmt: skip
        super().__init__(path, given, skip, len(design) + 1 + sum(orders) + len(x), len(design))
        (self._p, self._o, q), self._y, self._design, self._x = orders, y, design, x
        self._square, self._steady, self._past_x = presample
        self._news = slice(len(design) + 1, len(design) + 1 + self._p + self._o)
        self._beta = slice(self._news.stop, self._news.stop + q)

    def _shocks(self, values: Array, before: float) -> Array:
        """What each α and γ multiplies, if these values stand in the place of e²."""
        falls = values * (self._path[0] < 0)
        lagged = [_lagged(values, lag + 1, before) for lag in range(self._p)]
        lagged += [_lagged(falls, lag + 1, before / 2) for lag in range(self._o)]
        return np.reshape(lagged, (-1, len(values)))

    def _filtered(self, values: Array, past: Any) -> Array:
        if not len(beta := self._given[self._beta]):
            return values
        carried = np.multiply.outer(past, beta[::-1].cumsum()[::-1])
        return lfilter([1.0], np.append(1.0, -beta), values, zi=carried)[0]

    def _run(self) -> bool:
        given, means, square = self._given, self._moving, self._square
        e = self._path[0] = self._y - given[:means] @ self._design
        # These are the regressors before the sample. Times `_drift`, they are w's slopes there.
        past = [0.0] * means + [1.0] + [square] * self._p + [square / 2] * self._o
        self._past = np.concatenate([past, 0 * given[self._beta], self._past_x])
        self._drift = 1 / (1 - given[self._beta].sum()) if self._steady else 0.0
        self.past_w = self._drift * (given @ self._past) if self._steady else square
        self._past[self._beta], self._regressors = self.past_w, self._shocks(e * e, square)
        intercept = given[means] + given[self._beta.stop :] @ self._x
        news = given[self._news] @ self._regressors
        w = self._path[1] = self._filtered(intercept + news, self.past_w)
        self._path[3] = 1 / np.sqrt(w)
        self._path[2] = e * self._path[3]
        return True

    def _slopes(self, terms: Array | None, hessian: Array) -> tuple[Array, Array, Array]:
        (e, w), coef = self._path[:2], self._given[self._news]
        design, beta = self._design, self._beta
        by_mean = [self._shocks(-2 * e * row, 0.0) for row in design]
        past_ws = [_lagged(w, lag + 1, self.past_w) for lag in range(beta.stop - beta.start)]
        of_mean = [coef @ shocks for shocks in by_mean]
        regressors = np.vstack([*of_mean, np.ones(len(w)), self._regressors, *past_ws, self._x])
        past = self._drift * self._past
        slopes = self._filtered(regressors, past)
        a = slopes / w
        if terms is None:
            return a, design, design[:0]
        # Filtering ∂L/∂w backwards gives the adjoint, which weighs the regressors' own slopes.
        adjoint, half = self._filtered((terms[BY_W] / w)[::-1], 0.0)[::-1], np.zeros(hessian.shape)
        first = [adjoint[: lag + 1].sum() for lag in range(len(past_ws))]
        inherited = self._given[beta] @ first
        for lag, at in enumerate(range(beta.start, beta.stop), 1):
            of_past = first[lag - 1] + inherited * self._drift
            half[:, at] = slopes[:, :-lag] @ adjoint[lag:] + past * of_past
        for i, row in enumerate(design):
            half[i, self._news] += by_mean[i] @ adjoint
            for j, other in enumerate(design):
                half[i, j] += coef @ self._shocks(row * other, 0.0) @ adjoint
        hessian += half + half.T - (a * terms[BY_W]) @ a.T
        return a, design, design[:0]

    def differentiate(self, terms: Any, exact: bool, out: Any, slopes: Any) -> None:
        """Here the exact Hessian costs hardly more, so it is always given."""
        super().differentiate(terms, True, out, slopes)


def _lagged(values: Array, lag: int, before: float) -> Array:
    return np.concatenate([np.full(lag, before), values])[: len(values)]
