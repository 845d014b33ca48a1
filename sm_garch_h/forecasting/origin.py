"""Forecasts and simulated paths from one point in time, on arrays."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, lfiltic

from .._typing import Array, Seed
from ..estimation.criterion import Criterion
from ..volatility import simulation


class Innovations:
    """The residuals on h's scale, as the law of the innovations to come."""

    def __init__(self, sample: Array) -> None:
        self.sample = sample

    @cached_property
    def m2(self) -> float:
        """E ε², which turns w into a variance."""
        return float(self.sample @ self.sample) / len(self.sample)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """E ε² and E ε² 1{ε < 0}."""
        negative = np.minimum(self.sample, 0.0)
        return self.m2, float(negative @ negative) / len(self.sample)


class Future(NamedTuple):
    """The regressors at each step ahead, a row for each. The mean's are without AR terms."""

    design: Array
    x: Array


class Origin:
    """What is known just before `row` of a criterion's sample, which may be its end."""

    def __init__(self, criterion: Criterion, row: int, innovations: Innovations) -> None:
        problem, params = criterion.problem, criterion.params
        self.garch, self.theta = problem.garch, params[problem.variance]
        self.state, self.innovations = criterion.recursion.state(row), innovations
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
        w = self.garch.expected(self.theta, self.state, future.x, self.innovations.moments)
        if len(self._ar) > 1:
            response = lfilter([1.0], self._ar, np.eye(1, len(w))[0])
            w = np.convolve(w, response**2)[: len(w)]
        return self.innovations.m2 * w

    def next_values(self, future: Future) -> Array:
        """The exact distribution of the next y: one value for each residual."""
        w = self.garch.intercept(self.theta, future.x[:, :1]) + self.state[0]
        return self.mean(future)[0] + np.sqrt(w) * self.innovations.sample

    def paths(self, future: Future, repetitions: int, rng: Seed) -> Array:
        """Filtered historical simulation: a row for each path, from resampled residuals."""
        steps = future.x.shape[1]
        simulation.check_size(repetitions * steps)
        eps = np.random.default_rng(rng).choice(self.innovations.sample, (repetitions, steps))
        intercept = self.garch.intercept(self.theta, future.x)
        e = simulation.errors(self.garch.lags(self.theta), self.state, intercept, eps)
        if len(self._ar) > 1:
            e = lfilter([1.0], self._ar, e)
        e += self.mean(future)
        return e


def known_future(criterion: Criterion, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    problem = criterion.problem
    return Future(problem.design[: problem.first_ar, start:stop], problem.x[:, start:stop])
