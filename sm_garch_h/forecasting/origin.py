"""Forecasts and simulated paths from one point in time, on arrays."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, lfiltic

from .._typing import Array, Seed
from ..estimation.fit import Fit
from ..estimation.innovations import Innovations
from ..estimation.problem import Problem
from ..volatility.simulation import check_size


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
        w = self.volatility.expected(self.theta, self.state, future.x, self.innovations.moments)
        if len(self._ar) > 1:
            response = lfilter([1.0], self._ar, np.eye(1, len(w))[0])
            w = np.convolve(w, response**2)[: len(w)]
        return self.innovations.mean_square * w

    def next_w(self, future: Future) -> Array:
        return self.volatility.intercept(self.theta, future.x[:, :1]) + self.state[0]

    def next_values(self, future: Future) -> Array:
        """The exact distribution of the next y: one value for each residual."""
        return self.mean(future)[0] + np.sqrt(self.next_w(future)) * self.innovations.sample

    def paths(self, future: Future, repetitions: int, rng: Seed) -> Array:
        """Filtered historical simulation: a row for each path, from resampled residuals."""
        steps = future.x.shape[1]
        check_size(repetitions * steps)
        eps = np.random.default_rng(rng).choice(self.innovations.sample, (repetitions, steps))
        e = self.volatility.simulate(self.theta, self.state, future.x, eps)
        if len(self._ar) > 1:
            e = lfilter([1.0], self._ar, e)
        e += self.mean(future)
        return e


def known_future(problem: Problem, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    return Future(problem.design[: problem.first_ar, start:stop], problem.x[:, start:stop])
