"""Forecasts and simulated paths from a point in time, or from several in a row, on arrays.

Nothing here is checked. Figures for users pass through `check.py`.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter, oaconvolve

from .._typing import Array, Seed
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.simulation import BLOCK, check_size, check_work, cuts, row_blocks
from ..engine.filter.presample import NO_REGRESSORS
from ..estimation.fit import Fit
from ..estimation.problem import Problem
from .long_run import anchor_of
from .shocks import Calibrated, Dist, Shocks, shocks_of

#: A convolution takes this many lags directly, which is exact, and any later ones by FFT.
_DIRECT = 2048
#: Forecasts from many origins are made and checked in groups of about this many values.
_AT_A_TIME = 1_000_000
#: A sample mean of this many standard errors is clearly not 0.
_CLEAR = 4.0
_ONE: Array = np.ones(1)


class Future(NamedTuple):
    """The regressors ahead, with a row for each regressor and a column for each step."""

    #: Those of the mean without its AR terms, those of the variance, and those of the multiplier.
    design: Array
    x: Array
    multiplier: Array = NO_REGRESSORS

    @property
    def steps(self) -> int:
        return self.x.shape[1]

    def take(self, steps: slice | Array) -> "Future":
        return Future(*(values[:, steps] for values in self))

    def followed_by(self, later: "Future") -> "Future":
        return Future(*map(np.hstack, zip(self, later, strict=True)))

    def padded(self, steps: int) -> "Future":
        """The last values stand in for those of later steps, whose results must be dropped."""
        return self.take(np.arange(steps).clip(max=self.steps - 1)) if steps > self.steps else self


def known_future(problem: Problem, start: int, stop: int) -> Future:
    """The regressors of rows inside the sample."""
    design, rows = problem.design[: problem.ar.start], slice(start, stop)
    return Future(design[:, rows], problem.x[:, rows], problem.multiplier[:, rows])


class Paths(NamedTuple):
    """Simulated values, with a row for each path."""

    y: Array
    w: Array


class Moments(NamedTuple):
    """Forecasts, with a row for each origin and a column for each step."""

    mean: Array
    variance: Array
    #: The expected w.
    w: Array


class Origin:
    """What is known just before `row` of a fit's sample, and before each of `count` rows from it.

    By default that is the end of the sample. `future` starts at `row`, and has a column for each
    step and one more for each further origin. Paths are those of the first origin, unless a method
    takes another's position `at`.
    """

    def __init__(
        self, fit: Fit, future: Future, dist: Dist, row: int | None = None, count: int = 1
    ) -> None:
        problem = fit.problem
        self.fit, self.future, self.dist, self.count = fit, future, dist, count
        self.row, self.steps = len(problem.y) if row is None else row, future.steps - count + 1
        self.shocks = shocks_of(fit, dist)
        self.is_default = isinstance(self.shocks, Calibrated)
        self.in_mean = problem.feedback.in_mean
        #: Whether the mean has AR or MA terms.
        self.has_memory = bool(problem.lags or problem.feedback.ma)
        self._coef = fit.params[: problem.ar.start]
        self._ar, self._ma = problem.polynomials(fit.params) if self.has_memory else (_ONE, _ONE)
        self._rows = np.arange(self.row, self.row + count)

    @cached_property
    def _starts(self) -> Array:
        """What the past adds to the model's states at each of the next steps."""
        return self.fit.criterion.filter.states(self._rows, self.steps)

    @cached_property
    def _carried(self) -> Array:
        """What past values and errors add to the mean at each of the next steps."""
        fit, problem = self.fit, self.fit.problem
        depth = max(len(self._ar), len(self._ma)) - 1
        check_size(self.count * depth)
        carried = np.zeros((self.count, depth))
        for lags, part, past in (
            (problem.lags, problem.ar, [problem.before, problem.y]),
            (problem.feedback.ma, problem.ma, [fit.path.e]),
        ):
            series = np.concatenate([np.zeros(depth), *past])
            places = self._rows[:, None] + len(series) - len(problem.y)
            for lag, coef in zip(lags, fit.params[part], strict=True):
                carried[:, :lag] += coef * series[places + np.arange(-lag, 0)]
        return carried

    @cached_property
    def dynamics(self) -> Dynamics:
        """The dynamics beyond the first step. Under the default dist they find a level."""
        fit, innovations = self.fit, self.shocks.innovations
        anchor = anchor_of(fit.source) if self.is_default else None
        if anchor is None and innovations is fit.innovations:
            return fit.dynamics
        return Dynamics(fit.problem.volatility, fit.theta, innovations, anchor)

    def nearby(self, fit: Fit) -> "Origin":
        """The same origins after a small change of the fit.

        The outliers and any anchor stay as they are, so that the level keeps its estimation error.
        """
        moved = Origin(fit, self.future, self.dist, self.row, self.count)
        if isinstance(self.shocks, Calibrated):
            moved.shocks = Calibrated(fit.innovations, self.shocks.events, self.shocks.sizes)
            moved.dynamics = self.dynamics.nearby(fit.theta, fit.innovations)
        return moved

    def by_step(self, values: Any) -> Array:
        """A value for each period of the future, as a view with a row of steps for each origin."""
        return values[None] if self.count == 1 else sliding_window_view(values, self.steps)

    # The mean

    def _premium(self, w: Array) -> Any:
        """The in-mean term at these values of w."""
        return self.fit.problem.premium(self.fit.params, w)

    def _mean_given(self, premium: Any, steps: int) -> Array:
        """The mean of y at the first steps, if the in-mean term has these values."""
        terms = self.by_step(self._coef @ self.future.design)[:, :steps] + premium
        if not self.has_memory:
            return terms
        terms[:, : self._carried.shape[1]] += self._carried[:, :steps]
        return _Filter(_ONE, self._ar, steps)(terms)

    def mean(self) -> Array:
        """The mean of y at each step. Only a premium makes that need the variance."""
        return self.moments().mean if self.in_mean else self._mean_given(0.0, self.steps)

    @property
    @np.errstate(over="ignore", invalid="ignore")  # An explosive AR term is not weak.
    def has_strong_memory(self) -> bool:
        """Whether AR and MA terms explain at least a tenth of the variance, within 100 steps."""
        return self.has_memory and not np.sum(self.response(100, False) ** 2) < 1 / 0.9

    def sure_mean(self) -> Array:
        """The mean of y at each step, without the terms that are poorly estimated.

        Under strong memory only the premium is replaced, by its mean in the sample. Otherwise what
        is left is the regressors, and the sample's mean if that is clearly not 0.
        """
        source, coef = self.fit.source, self._coef
        if self.has_strong_memory:
            return self._mean_given(self._premium(source.path.w).mean(), self.steps)
        y, e = source.problem.y, source.criterion.filter.e
        if (total := y.sum()) ** 2 <= _CLEAR**2 * e.dot(e):
            total = 0.0
        level = (total - coef @ source.problem.design[: len(coef)].sum(axis=1)) / len(y)
        return self.by_step(level + coef @ self.future.design)

    # The variance

    def response(self, steps: int, cumulative: bool, damping: float = 1.0) -> Array:
        """What an error of 1 adds to y, or to its sum, at once and at each later step.

        The roots of the AR part are divided by `damping`.
        """
        ar = self._ar / damping ** np.arange(len(self._ar))
        impulse = np.ones((1, steps)) if cumulative else np.eye(1, steps)
        return _Filter(self._ma, ar, steps)(impulse)[0]

    def spread(self, cumulative: bool) -> Array:
        """The standard deviation of y at each step, or of its sum, if each error has one of 1.

        It says what is plausible, so an explosive AR term counts as no more than a unit root.
        """
        if self.steps == 1:
            return _ONE
        may_explode = np.abs(self._ar[1:]).sum() > 1  # Otherwise no root is outside the circle.
        growth = np.abs(np.roots(self._ar)).max(initial=1.0) if may_explode else 1.0
        return np.cumsum(self.response(self.steps, cumulative, growth) ** 2) ** 0.5

    def _expected_w(self, steps: int, noise: Array | None = None) -> Array:
        fit, future = self.fit, self.future
        intercepts = self.by_step(fit.problem.volatility.intercept(fit.theta, future.x))[:, :steps]
        dynamics = self.dynamics if steps > 1 else fit.dynamics
        w = dynamics.expected(self._starts, intercepts, noise)
        if len(future.multiplier):
            w *= self.by_step(fit.multiplier(future.multiplier))[:, :steps]
        return w

    @cached_property
    def next(self) -> Moments:
        """The moments of each origin's next period alone."""
        w = self._expected_w(1)
        variance = self.shocks.innovations.mean_square * w
        return Moments(self._mean_given(self._premium(w), 1), variance, w)

    @property
    def next_volatility(self) -> Array:
        """That period's volatility by the residuals, which is finite under any dist."""
        return np.sqrt(self.fit.innovations.mean_square * self.next.w)

    @np.errstate(over="ignore", invalid="ignore")  # The check reports a forecast that overflows.
    def moments(self, cumulative: bool = False, noise: Array | None = None) -> Moments:
        """The mean and the variance of y at each step, or of its sum up to each step.

        Any relative error that a simulation leaves in the variance is written into `noise`.
        """
        if self.steps == 1:
            return self.next
        w = self._expected_w(self.steps, noise)
        variance = self.shocks.innovations.mean_square * w
        if self.has_memory:  # AR and MA terms carry earlier errors into y.
            weights = self.response(self.steps, cumulative) ** 2
            variance = np.array([_convolved(row, weights) for row in variance])
        elif cumulative:
            variance = variance.cumsum(axis=1)
            if noise is not None:
                noise[:] = (noise * w).cumsum(axis=1) / w.cumsum(axis=1)
        mean = self._mean_given(self._premium(w), self.steps)
        if self.in_mean:
            simulated = self._simulate_premium(variance, cumulative, noise)
            if self.in_mean != "variance" or self.dynamics.anchor:  # Otherwise the mean is exact.
                mean = simulated
        return Moments(mean.cumsum(axis=1) if cumulative else mean, variance, w)

    def _simulate_premium(self, variance: Array, cumulative: bool, noise: Array | None) -> Array:
        """The mean of y on fixed paths. The in-mean term's variance is added to `variance`."""
        first = next(self.dynamics.standard_draws(1))
        check_size(len(first) * self.steps)
        check_work(self.count, len(first) * self.steps)
        eps = np.fromiter(self.dynamics.standard_draws(self.steps), (float, len(first))).T
        mean, parts = np.empty_like(variance), np.empty((2, *eps.shape))
        errors, premium = parts
        for i in range(self.count):
            # With the same w but no innovations, y varies by the premium alone.
            errors[:], premium[:] = eps - first.mean(), 0.0
            w = self._variances(eps, i)
            self._with_values(errors, w, i)
            mean[i] = self._with_values(premium, w, i).y.mean(axis=0)
            errors -= premium
            if cumulative:
                parts.cumsum(axis=2, out=parts)
            parts -= parts.mean(axis=1, keepdims=True)
            # Only earlier errors are correlated with a premium. The simulated correlation is
            # applied to their exact variance, so that the total stays positive.
            if cumulative or self.has_memory:
                ratio = variance[i] / _mean_product(errors, errors)
                variance[i] += 2 * _mean_product(errors, premium) * np.sqrt(ratio)
            variance[i] += _mean_product(premium, premium)
            if noise is not None:
                squares = np.square(premium, out=w)  # In place, which saves memory.
                squares -= squares.mean(axis=0)
                noise[i] += np.sqrt(_mean_product(squares, squares) / len(w)) / variance[i]
        return mean

    def columns(self, moments: Moments, cumulative: bool = False) -> dict[str, Array]:
        """The forecasts as users see them."""
        mean, variance, w = moments
        found = {"mean": mean, "variance": variance, "volatility": np.sqrt(variance)}
        if self.has_memory or self.in_mean:
            own = self.shocks.innovations.mean_square * w
            found["residual_variance"] = own.cumsum(axis=1) if cumulative else own
        return found

    # Paths

    def paths(self, repetitions: int, rng: Seed) -> Paths:
        """Paths from drawn innovations. With the residuals it is filtered historical simulation."""
        eps, places = self.shocks.draw(repetitions, self.steps, rng)
        w, flat = self._variances(self.shocks.driving(eps)), eps.reshape(-1)
        for part in cuts(eps.size, BLOCK):  # They are centred in place, which saves memory.
            flat[part] = self.shocks.centred(flat[part])
        self.shocks.complete(eps, places, w)
        return self._with_values(eps, w)

    def paths_of(
        self, shocks: Shocks, eps: Array, centred: Array, places: Array, at: int = 0
    ) -> Paths:
        """The paths on which `shocks` have drawn `eps` at these places.

        `centred` holds the same innovations as they enter y, and may be overwritten.
        """
        w = self._variances(shocks.driving(eps), at)
        shocks.complete(centred := np.ascontiguousarray(centred), places, w)
        return self._with_values(centred, w, at)

    def paths_from(self, eps: Array) -> Paths:
        """The paths that follow from just these innovations, which are overwritten."""
        return self._with_values(eps, self._variances(eps))

    def _variances(self, eps: Array, at: int = 0) -> Array:
        """w along paths, which each have a row of innovations."""
        fit, steps = self.fit, slice(at, at + eps.shape[1])
        start, x = self._starts[at], self.future.x[:, steps]
        w = self.dynamics.simulate(start, fit.problem.volatility.intercept(fit.theta, x), eps)
        w *= fit.multiplier(self.future.multiplier[:, steps])
        return w

    def _with_values(self, y: Array, w: Array, at: int = 0) -> Paths:
        """Turn the innovations in `y` into the values of the series, a block at a time."""
        steps, design, cap = y.shape[1], self.future.design[:, at:], np.inf
        if self.in_mean == "variance" and self.is_default and self.fit.estimate.convergence:
            # The mean of w² is often infinite, so a few explosive paths would set the premium's
            # variance. It stops at twice the highest volatility of the sample or the next period.
            cap = 4 * max(self.fit.source.path.w.max(), w[0, 0])
        for rows in row_blocks(y):
            ma, ar = _Filter(self._ma, _ONE, steps), _Filter(_ONE, self._ar, steps)
            for part in cuts(steps, BLOCK):
                terms, carried = self._coef @ design[:, part], self._carried[at, part]
                terms[: len(carried)] += carried
                if self.in_mean:
                    terms = terms + self._premium(w[rows, part].clip(max=cap))
                y[rows, part] = ar(ma(y[rows, part] * np.sqrt(w[rows, part])) + terms)
        return Paths(y, w)


def origins_from(fit: Fit, future: Future, dist: Dist, row: int, steps: int) -> Iterator[Origin]:
    """`row` and each later origin, as many at a time as memory allows."""
    for part in cuts(future.steps - steps + 1, max(_AT_A_TIME // steps, 1)):
        ahead = future.take(slice(part.start, part.stop + steps - 1))
        yield Origin(fit, ahead, dist, row + part.start, part.stop - part.start)


def _mean_product(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->j", one, other) / len(one)


class _Filter:
    """A ratio of lag polynomials, for rows of so many steps, which may come in several pieces."""

    def __init__(self, numerator: Array, denominator: Array, steps: int) -> None:
        # No row reaches the later lags. The 0 keeps lfilter from taking the rows one by one.
        self._above, self._below = numerator[:steps], np.concatenate([denominator[:steps], [0.0]])
        self._state = np.zeros((1, max(len(self._above), len(self._below)) - 1))

    def __call__(self, piece: Array) -> Array:
        if len(self._above) == 1 and len(self._below) == 2:  # Neither polynomial has a lag.
            return piece
        filtered, self._state = lfilter(self._above, self._below, piece, zi=self._state)
        return filtered


def _convolved(values: Array, weights: Array) -> Array:
    """Σ weights[j] values[k − j] for each k, in a time that is about linear in their length."""
    n = len(values)
    weights = np.where(weights > 1e-30, weights, 0.0)  # Subnormal numbers are slow.
    total = np.convolve(values, weights[:_DIRECT])[:n]
    if weights[_DIRECT:].any():
        total[_DIRECT:] += oaconvolve(values, weights[_DIRECT:])[: n - _DIRECT]
    return total
