"""Forecasts and simulated paths from one point in time, on arrays."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, lfiltic, oaconvolve

from .._typing import Array, Seed
from ..estimation.fit import Fit
from ..estimation.problem import Problem
from ..volatility.simulation import check_size
from .long_run import warn_of_runaway

_DIRECT = 2048  # Longer convolutions take their later lags by FFT.


class Future(NamedTuple):
    """The regressors at each step ahead, a row for each. The mean's are without AR terms."""

    design: Array
    x: Array


class Paths(NamedTuple):
    """Simulated values, a row for each path."""

    y: Array
    w: Array


class Origin:
    """What is known just before `row` of a fit's sample. By default that is its end."""

    def __init__(self, fit: Fit, row: int | None = None) -> None:
        problem, params = fit.problem, fit.params
        row = len(problem.y) if row is None else row
        self._fit, self.innovations, self._feedback = fit, fit.innovations, problem.feedback
        self._state = fit.criterion.recursion.states(np.array([row]))
        self._coef, self._ar, self._ma = params[: problem.ar.start], np.ones(1), np.ones(1)
        self._premium = params[problem.ma.stop] if problem.feedback.in_mean else 0.0
        if not (problem.lags or problem.feedback.ma):
            return
        self._ar = np.eye(1, max(problem.lags, default=0) + 1)[0]
        self._ar[list(problem.lags)] = -params[problem.ar]
        self._ma = problem.feedback.polynomial(params[problem.ma])
        past = np.concatenate([problem.before, problem.y[:row]])[::-1][: len(self._ar) - 1]
        #: What past values and errors add to the mean at each of the next steps.
        self._carried = lfiltic(
            self._ma, self._ar, past, fit.path.e[:row][::-1][: len(self._ma) - 1]
        )

    @property
    def _has_memory(self) -> bool:
        return len(self._ar) > 1 or len(self._ma) > 1

    def _intercept(self, future: Future) -> Array:
        volatility = self._fit.problem.volatility
        intercept = volatility.intercept(self._fit.theta, future.x)
        if len(future.x) and not volatility.is_log and (low := intercept < 0).any():
            raise ValueError(
                f"The variance regressors at step {low.argmax() + 1} make the intercept of the "
                "variance, omega + var.* times the regressors, negative. Keep them within the "
                "range that they had in the sample."
            )
        return intercept

    def _through_ar(self, values: Array) -> Array:
        """The mean that follows from these further terms at each step, and from the past."""
        if not self._has_memory:
            return values
        values = values.copy()
        values[: len(self._carried)] += self._carried[: len(values)]
        return lfilter([1.0], self._ar, values)

    def mean(self, future: Future) -> Array:
        terms = self._coef @ future.design
        if self._feedback.in_mean:
            terms = terms + self._premium * self._expected_premium(future)
        return self._through_ar(terms)

    def _expected_premium(self, future: Future) -> Array:
        if self._feedback.in_mean == "variance" or future.x.shape[1] == 1:
            return self._feedback.premium(self._w(future))
        return self._feedback.premium(self._standard_paths(future)[1]).mean(axis=0)

    def _standard_paths(self, future: Future) -> tuple[Array, Array]:
        """Centred errors and w on paths that are the same at every call."""
        draws, steps = self._fit.dynamics.standard_draws(future.x.shape[1]), future.x.shape[1]
        first = next(draws)
        check_size(len(first) * steps)
        eps = np.array([first, *draws]).T
        w = self._fit.dynamics.simulate(self._state[0], self._intercept(future), eps)
        return (eps - first.mean()) * np.sqrt(w), w

    def _w(self, future: Future) -> Array:
        return self._fit.dynamics.expected(self._state, self._intercept(future)[None])[0]

    def expected_w(self, future: Future) -> Array:
        """The expected w at each step, with a warning if it runs away."""
        w = self._w(future)
        warn_of_runaway(self._fit, w)
        return w

    def variance(self, future: Future) -> Array:
        """The variance of y at each step. AR and MA terms carry earlier errors into it."""
        variance = self.innovations.mean_square * self.expected_w(future)
        if self._has_memory:
            response = lfilter(self._ma, self._ar, np.eye(1, len(variance))[0])
            variance = _convolved(variance, response**2)
        if self._feedback.in_mean and len(variance) > 1:  # The premium to come is uncertain too.
            e, w = self._standard_paths(future)
            errors, premium = self._responses(e, w)
            variance = variance + (errors + premium).var(axis=0) - errors.var(axis=0)
        return variance

    def _responses(self, e: Array, w: Array) -> tuple[Array, Array | float]:
        """What errors, and the in-mean term, add to y along paths."""
        premium = self._premium * self._feedback.premium(w) if self._feedback.in_mean else 0.0
        if not self._has_memory:
            return e, premium
        return lfilter(self._ma, self._ar, e), lfilter([1.0], self._ar, premium) if np.ndim(
            premium
        ) else 0.0

    def next_w(self, future: Future) -> Array:
        return self._w(Future(future.design[:, :1], future.x[:, :1]))

    def next_values(self, future: Future) -> Array:
        """The exact distribution of the next y: one value for each residual."""
        first = Future(future.design[:, :1], future.x[:, :1])
        return self.mean(first)[0] + np.sqrt(self._w(first)) * self.innovations.sample

    def paths(self, future: Future, repetitions: int, rng: Seed) -> Paths:
        """Filtered historical simulation: paths from resampled residuals."""
        steps = future.x.shape[1]
        check_size(repetitions * steps)
        eps = np.random.default_rng(rng).choice(self.innovations.sample, (repetitions, steps))
        return self.paths_from(future, eps)

    def paths_from(self, future: Future, eps: Array) -> Paths:
        """The paths that follow from innovations, a row for each. It overwrites them."""
        w = self._fit.dynamics.simulate(self._state[0], self._intercept(future), eps)
        eps *= np.sqrt(w)
        y, premium = self._responses(eps, w)
        y += premium + self._through_ar(self._coef @ future.design)
        return Paths(y, w)


def known_future(problem: Problem, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    return Future(problem.design[: problem.ar.start, start:stop], problem.x[:, start:stop])


def _convolved(values: Array, weights: Array) -> Array:
    """Σ weights[j] values[k − j] for each k, in a time that is about linear in their length."""
    n = len(values)
    weights = np.where(weights > 1e-30, weights, 0.0)  # Subnormal numbers are slow.
    total = np.convolve(values, weights[:_DIRECT])[:n]
    if weights[_DIRECT:].any():
        total[_DIRECT:] += oaconvolve(values, weights[_DIRECT:])[: n - _DIRECT]
    return total
