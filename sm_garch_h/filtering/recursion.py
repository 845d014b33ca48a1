"""The recursion of a GARCH on one sample, with its first and second derivatives."""

from typing import NamedTuple

import numpy as np

from .._kernel.backend import kernel
from .._typing import Array
from ..models.orders import Orders
from .presample import Presample


class Series(NamedTuple):
    y: Array
    #: The regressors of the mean and of the variance, a row for each.
    design: Array
    x: Array
    #: Where the user's series is exactly 0, if y is only its errors.
    stale: Array | None = None


class Recursion:
    """A workspace for one sample. It is not shared between threads.

    The other methods describe the last `update`. The parameters are the coefficients of the mean's
    `design` (a row for each), then θ.
    """

    #: The first row at which the filter broke down. That of a GARCH never does.
    broke_at: int | None = None

    def __init__(self, garch: Orders, presample: Presample, series: Series) -> None:
        y, design, x, _ = series
        self.garch, self.presample, self.y, self.design = garch, presample, y, design
        #: This many first parameters move the errors.
        self.moving = len(design)
        means, n, pad = len(design), x.shape[1], garch.depth
        # Each row of the table is a series after its presample. A parameter's regressor, the term
        # that it multiplies in the recursion, is one of these rows at some lag.
        first_x = 4 if garch.o else 3
        first_mean = first_x + len(x)
        rows = np.empty((first_mean + means, pad + n))
        self._table = rows.reshape(-1)
        self._w, self._shocks, self._mean_regressors = rows[1], rows[2:first_x], rows[first_mean:]
        rows[0] = 1.0
        if len(x):
            rows[first_x:first_mean, :pad] = presample.x[:, None]
            rows[first_x:first_mean, pad:] = x
        regressors = [(row, 0) for row in range(first_mean, len(rows))] + [(0, 0)]
        for row, order in ((2, garch.p), (3, garch.o), (1, garch.q)):
            regressors += [(row, lag + 1) for lag in range(order)]
        regressors += [(row, 0) for row in range(first_x, first_mean)]
        self._starts = np.array([row * (pad + n) + pad - lag for row, lag in regressors], np.intp)
        self._own_starts = self._starts[means:]
        self._w_at = 2 * pad + n
        self._adjoint = np.empty(n + garch.q)
        self.w, self.z = self._w[pad:], np.empty(n)
        self._not_beta = np.ones(garch.size)
        self._not_beta[garch.beta] = 0.0
        if not means:
            self._set_errors(y)

    def _set_errors(self, e: Array) -> None:
        pad, square = self.garch.depth, self.presample.square
        self.e = e
        np.multiply(e, e, out=self._shocks[0, pad:])
        self.square = float(e @ e) / len(e) if square is None else square
        self._shocks[0, :pad] = self.square
        if self.garch.o:
            np.multiply(self._shocks[0, pad:], e < 0, out=self._shocks[1, pad:])
            self._shocks[1, :pad] = self.square / 2
        self._before = [1.0] + [self.square] * self.garch.p + [self.square / 2] * self.garch.o
        self._before += [0.0] * self.garch.q + self.presample.x.tolist()

    def update(self, params: Array) -> float:
        """Compute `e`, `w` and `z` = e/√w. Return Σ log w."""
        garch, theta = self.garch, params
        if means := self.moving:
            theta = params[means:]
            self._set_errors(self.y - params[:means].dot(self.design))
        self.theta, self._beta = theta, theta[garch.beta]
        if self.presample.at_steady_state:
            self._drift = 1 / (1 - sum(self._beta.tolist()))
            self._past_w = self._drift * float(theta.dot(self._before))
        else:
            self._drift, self._past_w = 0.0, self.square
        self._w[: garch.depth] = self._past_w
        coef = theta * self._not_beta
        return kernel.variance(
            self._table, self._own_starts, coef, self._beta, self._w_at, self.e, self.z
        )

    def settled_presample(self) -> Presample:
        """The presample in use, as values that further rows do not change."""
        return self.presample._replace(square=self.square)

    def states(self, rows: Array) -> Array:
        """For each of `rows`, what the rows before it add to w there and at each step after it."""
        pad, lags = self.garch.depth, self.garch.lags(self.theta)
        # The places of each row's past, from the latest back.
        recent = rows[:, None] + np.arange(pad - 1, -1, -1)
        series = [(0, self._shocks[0]), (2, self._w)] + [(1, self._shocks[-1])] * bool(self.garch.o)
        states = np.zeros((len(rows), pad))
        for kind, values in series:
            past = values[recent]
            for ahead in range(pad):
                states[:, ahead] += (past[:, : pad - ahead] * lags[kind, ahead:]).sum(axis=1)
        return states

    def jacobian(self, out: Array) -> None:
        """Write the paper's a_k = w'_k / w_k, a row for each parameter."""
        past = self._prepare()
        kernel.jacobian(self._table, self._starts, self._beta, self._w_at, past, out)

    def gram(self) -> Array:
        """Σ d d' over the terms of the criterion, where d is a_k and then 1. No row is stored."""
        past, rows = self._prepare(), (self.presample.skip, len(self.w))
        out = np.empty((len(past) + 1, len(past) + 1))
        kernel.gram(self._table, self._starts, self._beta, self._w_at, past, *rows, out)
        return out

    def derivatives(self, terms: Array, by_error: Array | None, rough: bool) -> Array:
        """Rows of the Hessian, the gradient, and Σ a_k times each row of `terms` after g1, g2.

        Both count only what reaches the criterion through w, except that the Hessian includes
        `error_curvature` for the weights `by_error`. If it may be `rough`, the general engine
        leaves out the second derivatives of w and e.
        """
        past, k = self._prepare(), len(self._starts)
        out = np.empty((k + len(terms) - 1, k))
        beta_at = len(self.design) + self.garch.beta.start
        inherited = kernel.derivatives(
            self._table, self._starts, self._beta, self._w_at, past,
            beta_at, self._drift, terms, self._adjoint, out,
        )  # fmt: skip
        if len(self.design):
            self._add_mean_curvature(out, inherited)
        return out

    def mean_slopes(self) -> Array:
        """The derivatives of the conditional mean, a row for each parameter that moves it."""
        return self.design

    def error_curvature(self, weights: Array) -> Array:
        """The Hessian of a weighted sum of the errors. Here they are linear in the parameters."""
        return np.zeros((len(self._starts),) * 2)

    def forgets(self) -> bool:
        """Whether the filter forgets its start. Σβ < 1 sees to that."""
        return True

    def _prepare(self) -> Array:
        """Write the regressors of the mean's coefficients. Return w' before the sample."""
        garch, means = self.garch, len(self.design)
        past = [0.0] * means + [value * self._drift for value in self._before]
        past[means + garch.beta.start : means + garch.beta.stop] = [
            self._past_w * self._drift
        ] * garch.q
        if means:
            self._lags = garch.lags(self.theta)
            kernel.mean_regressors(self.e, self.design, self._lags, self._mean_regressors)
            if self.presample.square is None:
                past[:means] = self._square_slopes = self.design.dot(self.e) * (-2 / len(self.e))
                first = self._mean_regressors[:, garch.depth :][:, : garch.depth]
                first += np.outer(past[:means], self._from_presample()[: first.shape[1]])
        return np.array(past)

    def _from_presample(self) -> Array:
        """The weight of the presample e² in the news of each first row."""
        return (self._lags[0] + self._lags[1] / 2)[::-1].cumsum()[::-1]

    def _add_mean_curvature(self, hessian: Array, inherited: float) -> None:
        """Add the second derivatives of w that pass through e²."""
        garch, (means, n) = self.garch, self.design.shape
        adjoint = self._adjoint[:n]
        kernel.mean_curvature(self.e, self.design, self._lags, adjoint, garch.p, garch.o, hessian)
        if self.presample.square is None:
            first = np.append(adjoint[: garch.depth], np.zeros(garch.depth))[: garch.depth]
            reach = first.cumsum()
            cross = np.outer(self._square_slopes, np.append(reach[: garch.p], reach[: garch.o] / 2))
            news = slice(means + 1, means + garch.gamma.stop)
            hessian[:means, news] += cross
            hessian[news, :means] += cross.T
            by_square = inherited + first.dot(self._from_presample())
            hessian[:means, :means] += (2 * by_square / n) * self.design @ self.design.T
