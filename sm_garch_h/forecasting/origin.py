"""Forecasts and simulated paths from a point in time, or from several in a row, on arrays."""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, oaconvolve
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.simulation import BLOCK, check_size, check_work, cuts, row_blocks
from ..estimation.fit import Fit
from .check import Check, Figures, next_volatilities
from .level import anchor_of
from .plausible import MEMORY
from .regressors import Future, by_origin
from .shocks import Calibrated, Dist, Shocks, shocks_of

#: A convolution takes this many lags directly, which is exact, and any later ones by FFT.
_DIRECT = 2048
#: Forecasts from many origins are made and checked in groups of about this many values.
_AT_A_TIME = 1_000_000
#: A sample mean of this many standard errors is clearly not 0.
_CLEAR = 4.0
#: A simulated variance with this relative error makes the volatility jump by about 5%.
_NOISY = 0.08
_ONE = np.ones(1)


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

    By default that is the end of the sample. A `Future` starts at `row`, and has one more column
    for each further origin. Methods that give one result give that of the first origin.
    """

    def __init__(
        self, fit: Fit, row: int | None = None, count: int = 1, dist: Dist = "residuals"
    ) -> None:
        problem = fit.problem
        self.fit, self.count, self.dist = fit, count, dist
        self.row = len(problem.y) if row is None else row
        self.shocks = shocks_of(fit, dist)
        self.innovations = self.shocks.innovations
        self.in_mean = problem.feedback.in_mean
        #: Whether the mean has AR or MA terms.
        self.has_memory = bool(problem.lags or problem.feedback.ma)
        self._coef = fit.params[: problem.ar.start]
        self._ar, self._ma = problem.polynomials(fit.params) if self.has_memory else (_ONE, _ONE)
        rows = np.arange(self.row, self.row + count)
        #: It gives what the past adds to the model's states, over a number of steps.
        self._starts = cache(partial(fit.criterion.filter.states, rows))
        #: What past values and errors add to the mean at each of the next steps.
        self._carried = self._from_past(rows) if self.has_memory else np.empty((count, 0))

    def _from_past(self, rows: Array) -> Array:
        fit, problem = self.fit, self.fit.problem
        depth = max(len(self._ar), len(self._ma)) - 1
        check_size(self.count * depth)
        carried = np.zeros((self.count, depth))
        for lags, part, past in (
            (problem.lags, problem.ar, [problem.before, problem.y]),
            (problem.feedback.ma, problem.ma, [fit.path.e]),
        ):
            series = np.concatenate([np.zeros(depth), *past])
            places = rows[:, None] + (len(series) - len(problem.y))
            for lag, coef in zip(lags, fit.params[part], strict=True):
                carried[:, :lag] += coef * series[places + np.arange(-lag, 0)]
        return carried

    @cached_property
    def dynamics(self) -> Dynamics:
        """The dynamics beyond the first step. Under the default dist they find a level."""
        fit = self.fit
        anchor = anchor_of(fit) if isinstance(self.shocks, Calibrated) else None
        if anchor is None and self.innovations is fit.innovations:
            return fit.dynamics
        return Dynamics(fit.problem.volatility, fit.theta, self.innovations, anchor)

    def nearby(self, fit: Fit) -> "Origin":
        """The same origins after a small change of the fit.

        The outliers and any anchor stay as they are, so that the level keeps its estimation error.
        """
        moved = Origin(fit, self.row, self.count, self.dist)
        if isinstance(self.shocks, Calibrated):
            moved.shocks = Calibrated(fit.innovations, self.shocks.events, self.shocks.sizes)
            moved.dynamics = self.dynamics.nearby(fit.theta, fit.innovations)
        return moved

    def _intercept(self, future: Future) -> Array:
        return self.fit.problem.volatility.intercept(self.fit.theta, future.x)

    def _premium(self, w: Array) -> Array:
        """The in-mean term at these values of w."""
        problem = self.fit.problem
        return self.fit.params[problem.ma.stop] * problem.feedback.premium(w)

    def _mean_given(self, future: Future, premium: Array | float = 0.0) -> Array:
        """The mean of y at each step, if the in-mean term has these values."""
        terms = by_origin(self._coef @ future.design, self.count) + premium
        carried = self._carried[:, : terms.shape[1]]
        terms[:, : carried.shape[1]] += carried
        return _Filter(_ONE, self._ar, terms.shape[1])(terms)

    def mean(self, future: Future) -> Array:
        return (self.moments(future).mean if self.in_mean else self._mean_given(future))[0]

    @property
    @np.errstate(over="ignore", invalid="ignore")  # An explosive AR term is not weak.
    def has_strong_memory(self) -> bool:
        """Whether AR and MA terms explain at least a tenth of the variance."""
        return self.has_memory and not self._weights(MEMORY, False).sum() < 1 / 0.9

    def sure_mean(self, future: Future) -> Array:
        """The mean of the sum of y up to each step, without the terms that are poorly estimated.

        Under strong memory only the premium is replaced, by its mean in the sample. Otherwise what
        is left is the regressors, and the sample's mean if that is clearly not 0.
        """
        source = self.fit.source
        if self.has_strong_memory:
            return self._mean_given(future, self._premium(source.path.w).mean()).cumsum(axis=1)
        y, e = source.problem.y, source.path.e
        total = y.sum() if y.sum() ** 2 > _CLEAR**2 * e.dot(e) else 0.0
        level = (total - self._coef @ source.problem.design[: len(self._coef)].sum(axis=1)) / len(y)
        return by_origin(level + self._coef @ future.design, self.count).cumsum(axis=1)

    def _weights(self, steps: int, cumulative: bool, damping: float = 1.0) -> Array:
        """The weight of the error at each lag in the variance of y, or in that of its sum."""
        ar = self._ar / damping ** np.arange(len(self._ar))
        response = _Filter(self._ma, ar, steps)(np.eye(1, steps))[0]
        return (response.cumsum() if cumulative else response) ** 2

    def spread(self, steps: int, cumulative: bool) -> Array:
        """The standard deviation of y at each step, or of its sum, if each error has one of 1.

        It says what is plausible, so an explosive AR term counts as no more than a unit root.
        """
        if steps == 1:
            return _ONE
        may_explode = np.abs(self._ar[1:]).sum() > 1  # Otherwise no root is outside the circle.
        growth = max(np.abs(np.roots(self._ar)).max(), 1.0) if may_explode else 1.0
        return np.sqrt(self._weights(steps, cumulative, growth).cumsum())

    def expected_w(self, future: Future, noise: Array | None = None) -> Array:
        """The expected w. Any relative error that a simulation leaves in it goes into `noise`."""
        intercepts = by_origin(self._intercept(future), self.count)
        dynamics = self.dynamics if intercepts.shape[1] > 1 else self.fit.dynamics
        w = dynamics.expected(self._starts(intercepts.shape[1]), intercepts, noise)
        if len(future.multiplier):
            w *= by_origin(np.asarray(self.fit.multiplier(future.multiplier)), self.count)
        return w

    @np.errstate(over="ignore", invalid="ignore")  # The check reports a forecast that overflows.
    def moments(
        self, future: Future, cumulative: bool = False, noise: Array | None = None
    ) -> Moments:
        """The mean and the variance of y at each step, or of its sum up to each step.

        Any relative error that a simulation leaves in the variance goes into `noise`.
        """
        w = self.expected_w(future, noise)
        variance, steps = self.innovations.mean_square * w, w.shape[1]
        if self.has_memory and steps > 1:  # AR and MA terms carry earlier errors into y.
            weights = self._weights(steps, cumulative)
            variance = np.array([_convolved(row, weights) for row in variance])
        elif cumulative:
            variance = variance.cumsum(axis=1)
            if noise is not None:
                noise[:] = (noise * w).cumsum(axis=1) / w.cumsum(axis=1)
        premium = self._premium(w) if self.in_mean else 0.0
        if self.in_mean and steps > 1:
            simulated = self._simulate_premium(future, variance, cumulative, noise)
            if self.in_mean != "variance" or self.dynamics.anchor:  # Otherwise its mean is exact.
                premium = simulated
        mean = self._mean_given(future, premium)
        return Moments(mean.cumsum(axis=1) if cumulative else mean, variance, w)

    def _premium_cap(self, w: Array) -> float:
        """The w beyond which a premium on the variance stops growing, on paths with this w.

        The mean of w² is often infinite, so a few explosive paths would set the premium's variance.
        By default it stops at twice the highest volatility of the sample or of the next period.
        """
        is_capped = isinstance(self.shocks, Calibrated) and self.fit.estimate.convergence
        if is_capped and self.in_mean == "variance":
            return 4 * max(self.fit.source.path.w.max(), w[0, 0])
        return np.inf

    def _simulate_premium(
        self, future: Future, variance: Array, cumulative: bool, noise: Array | None
    ) -> Array:
        """The mean of the in-mean term on fixed paths. Its own variance is added to `variance`."""
        steps, draws = variance.shape[1], self.dynamics.standard_draws
        first = next(draws(1))
        check_size(len(first) * steps)
        check_work(self.count, len(first) * steps)
        eps = np.fromiter(draws(steps), (float, len(first)), steps).T
        mean, parts = np.zeros_like(variance), np.empty((2, *eps.shape))
        errors, premium = parts  # These are what the errors and the in-mean term add to y.
        for i in range(self.count):
            premium[:] = self._variances(future, eps, i)  # It holds w until the loop replaces that.
            cap = self._premium_cap(premium)
            for rows in row_blocks(eps):
                e = (eps[rows] - first.mean()) * np.sqrt(premium[rows])
                term = self._premium(premium[rows].clip(max=cap))
                mean[i] += term.sum(axis=0) / len(eps)
                errors[rows] = _Filter(self._ma, self._ar, steps)(e)
                premium[rows] = _Filter(_ONE, self._ar, steps)(term)
            if cumulative:
                parts.cumsum(axis=2, out=parts)
            parts -= parts.mean(axis=1, keepdims=True)
            # Only earlier errors are correlated with a premium. The simulated correlation is
            # applied to their exact variance, so that the total stays positive.
            if cumulative or self.has_memory:
                ratio = variance[i] / _mean_product(errors, errors)
                variance[i] += 2 * _mean_product(errors, premium) * np.sqrt(ratio)
            variance[i] += (own := _mean_product(premium, premium))
            if noise is not None:
                premium *= premium
                premium -= own
                noise[i] += np.sqrt(_mean_product(premium, premium) / len(eps)) / variance[i]
        return mean

    def forecast(self, future: Future, cumulative: bool = False) -> Moments:
        """The `moments`, checked. Among several origins, those of an absurd one are NaN."""
        if not self.shocks.has_variance:
            raise ValueError(
                f"h = {self.fit.h.name} has no finite variance, so dist='h' gives no variance "
                "forecast. Use the default dist for that."
            )
        noise = np.zeros((self.count, future.steps - self.count + 1))
        moments = self.moments(future, cumulative, noise)
        refused = self.check(future).screen(self.volatilities(moments, cumulative))
        for part in moments:
            part[refused] = np.nan
        if len(noisy := np.flatnonzero(noise.max(axis=0) > _NOISY)):
            warn(
                f"From step {noisy[0] + 1} on, the simulated variance is noise: its standard error "
                f"reaches {noise.max():.0%} of it. Use fewer steps, the quantiles of get_forecast, "
                "or vol='garch' without in_mean.",
                EstimationWarning,
            )
        return moments

    def columns(self, moments: Moments, cumulative: bool = False) -> dict[str, Array]:
        """The forecasts as users see them."""
        mean, variance, w = moments
        found = {"mean": mean, "variance": variance, "volatility": np.sqrt(variance)}
        if self.has_memory or self.in_mean:
            own = self.innovations.mean_square * w
            found["residual_variance"] = own.cumsum(axis=1) if cumulative else own
        return found

    def check(self, future: Future) -> Check:
        return Check(self.fit, self.row, self.count, future, isinstance(self.shocks, Calibrated))

    def check_next(self, future: Future) -> None:
        """Check the next period's volatility alone."""
        future = future.first(self.count)
        self.check(future).screen(next_volatilities(self.first_volatility(self.expected_w(future))))

    def first_volatility(self, w: Array) -> Array:
        """The volatility of each origin's next period, as a column. It is finite under any dist."""
        return np.sqrt(self.fit.innovations.mean_square * w[:, :1])

    def volatilities(self, moments: Moments, cumulative: bool) -> Figures:
        """The forecasts as the check takes them."""
        steps, volatility = moments.w.shape[1], np.sqrt(moments.variance)
        name = "volatility of the sum up to step" if cumulative else "volatility at step"
        spread, horizons = self.spread(steps, cumulative), range(1, steps + 1)
        first = volatility[:, :1]
        return Figures(volatility, lambda at: f"{name} {at + 1}", horizons, first, spread, spread)

    def paths(self, future: Future, repetitions: int, rng: Seed) -> Paths:
        """Paths from drawn innovations. With the residuals it is filtered historical simulation."""
        eps, places = self.shocks.draw(repetitions, future.steps, rng)
        w, flat = self._variances(future, self.shocks.driving(eps)), eps.reshape(-1)
        for part in cuts(eps.size, BLOCK):  # They are centred in place, which saves memory.
            flat[part] = self.shocks.centred(flat[part])
        self.shocks.complete(centred := flat.reshape(eps.shape), places, w)
        return self._with_values(future, centred, w)

    def paths_of(
        self, future: Future, shocks: Shocks, eps: Array, centred: Array, places: Array, at: int = 0
    ) -> Paths:
        """The paths from the origin `at`, on which `shocks` have drawn `eps` at these places.

        `centred` holds the same innovations as they enter y, and may be overwritten.
        """
        w = self._variances(future, shocks.driving(eps), at)
        shocks.complete(centred := np.ascontiguousarray(centred), places, w)
        return self._with_values(future, centred, w, at)

    def paths_from(self, future: Future, eps: Array) -> Paths:
        """The paths that follow from just these innovations, which are overwritten."""
        return self._with_values(future, eps, self._variances(future, eps))

    def _variances(self, future: Future, eps: Array, at: int = 0) -> Array:
        """w along paths from the origin `at`, with a row of innovations for each path."""
        steps = eps.shape[1]
        ahead = future.take(slice(at, at + steps))
        w = self.dynamics.simulate(self._starts(steps)[at], self._intercept(ahead), eps)
        if len(ahead.multiplier):
            w *= self.fit.multiplier(ahead.multiplier)
        return w

    def _with_values(self, future: Future, y: Array, w: Array, at: int = 0) -> Paths:
        """Turn the innovations in `y` into the values of the series, a block at a time."""
        steps, cap = y.shape[1], self._premium_cap(w)
        for rows in row_blocks(y):
            ma, ar = _Filter(self._ma, _ONE, steps), _Filter(_ONE, self._ar, steps)
            for part in cuts(steps, BLOCK):
                terms, carried = (
                    self._coef @ future.design[:, at:][:, part],
                    self._carried[at, part],
                )
                terms[: len(carried)] += carried
                if self.in_mean:
                    terms = terms + self._premium(w[rows, part].clip(max=cap))
                y[rows, part] = ar(ma(y[rows, part] * np.sqrt(w[rows, part])) + terms)
        return Paths(y, w)


def origins_from(
    fit: Fit, row: int, future: Future, steps: int, dist: Dist
) -> Iterator[tuple[Origin, Future]]:
    """`row` and each later origin, as many at a time as memory allows, with their regressors."""
    for part in cuts(future.steps - steps + 1, max(_AT_A_TIME // steps, 1)):
        ahead = future.take(slice(part.start, part.stop + steps - 1))
        yield Origin(fit, row + part.start, part.stop - part.start, dist), ahead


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
