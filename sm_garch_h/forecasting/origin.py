"""Forecasts and simulated paths from one point in time, on arrays."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, lfiltic, oaconvolve

from .._typing import Array, Seed
from ..estimation.fit import Fit
from ..estimation.innovations import Innovations
from ..estimation.problem import Problem
from ..volatility.simulation import check_size
from .long_run import warn_of_runaway

_DIRECT = 2048  # Longer convolutions take their later lags by FFT.


class Future(NamedTuple):
    """The regressors at each step ahead, a row for each. The mean's are without AR terms."""

    design: Array
    x: Array


class Origin:
    """What is known just before `row` of a fit's sample. By default that is its end."""

    def __init__(
        self, fit: Fit, row: int | None = None, innovations: Innovations | None = None
    ) -> None:
        problem, params = fit.problem, fit.params
        row = len(problem.y) if row is None else row
        self._fit = fit
        self.volatility, self.theta = problem.volatility, params[problem.theta]
        self.state, self.innovations = (
            fit.criterion.recursion.state(row),
            innovations or fit.innovations,
        )
        self._coef = params[: problem.first_ar]
        self._ar = np.ones(1)
        if problem.lags:
            self._ar = np.eye(1, problem.lags[-1] + 1)[0]
            self._ar[list(problem.lags)] = -params[problem.first_ar : problem.means]
            past = np.concatenate([problem.before, problem.y[:row]])
            self._carried = lfiltic([1.0], self._ar, past[::-1][: problem.lags[-1]])

    def mean(self, future: Future) -> Array:
        regression = self._coef @ future.design
        if len(self._ar) == 1:
            return regression
        return lfilter([1.0], self._ar, regression, zi=self._carried)[0]

    def variance(self, future: Future) -> Array:
        """The variance of y at each step. AR terms carry earlier errors into it."""
        w = self.expected_w(future)
        if len(self._ar) > 1:
            w = _convolved(w, lfilter([1.0], self._ar, np.eye(1, len(w))[0]) ** 2)
        return self.innovations.mean_square * w

    def expected_w(self, future: Future) -> Array:
        self._require_positive(future)
        w = self.volatility.expected(self.theta, self.state, future.x, self.innovations.ordinary)
        warn_of_runaway(self._fit, w)
        return w

    def _require_positive(self, future: Future) -> None:
        if len(future.x) and (low := self.volatility.intercept(self.theta, future.x) < 0).any():
            raise ValueError(
                f"The variance regressors at step {low.argmax() + 1} make the intercept of the "
                "variance, omega + var.* times the regressors, negative. Keep them within the "
                "range that they had in the sample."
            )

    def next_w(self, future: Future) -> Array:
        self._require_positive(future)
        return self.volatility.intercept(self.theta, future.x[:, :1]) + self.state[0]

    def next_values(self, future: Future) -> Array:
        """The exact distribution of the next y: one value for each residual."""
        return self.mean(future)[0] + np.sqrt(self.next_w(future)) * self.innovations.sample

    def paths(self, future: Future, repetitions: int, rng: Seed) -> Array:
        """Filtered historical simulation: a row for each path, from resampled residuals."""
        steps = future.x.shape[1]
        check_size(repetitions * steps)
        self._require_positive(future)
        eps = np.random.default_rng(rng).choice(self.innovations.sample, (repetitions, steps))
        e = self.volatility.simulate(self.theta, self.state, future.x, eps)
        if len(self._ar) > 1:
            e = lfilter([1.0], self._ar, e)
        e += self.mean(future)
        return e


def known_future(problem: Problem, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    return Future(problem.design[: problem.first_ar, start:stop], problem.x[:, start:stop])


def _convolved(values: Array, weights: Array) -> Array:
    """Σ weights[j] values[k − j] for each k, in a time that is about linear in their length."""
    n = len(values)
    weights = np.where(weights > 1e-30, weights, 0.0)  # Subnormal numbers are slow.
    total = np.convolve(values, weights[:_DIRECT])[:n]
    if weights[_DIRECT:].any():
        total[_DIRECT:] += oaconvolve(values, weights[_DIRECT:])[: n - _DIRECT]
    return total
