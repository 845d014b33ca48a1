"""Forecasts and simulated paths from a point in time, or from several in a row, on arrays."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter, oaconvolve

from .._typing import Array, Seed
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.simulation import (
    BLOCK,
    MAX_SIMULATED,
    check_size,
    check_work,
    cuts,
    row_blocks,
)
from ..estimation.fit import Fit
from ..estimation.multiplier import multiplier_at
from .check import Check, Figures, passes_at_a_glance, warn_of_noise
from .level import anchor_of
from .plausible import MEMORY
from .regressors import Future
from .shocks import Calibrated, Dist, Shocks, shocks_of

_DIRECT = 2048  # Longer convolutions take their later lags by FFT.
_AT_A_TIME = 1_000_000  # Forecasts from many origins are made and checked in groups of this size.
_ONE = np.ones(1)
_CLEAR = 4.0  # A mean of this many standard errors is clearly not 0.


class Paths(NamedTuple):
    """Simulated values, a row for each path."""

    y: Array
    w: Array


class Moments(NamedTuple):
    """Forecasts with a row for each origin and a column for each step."""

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
        problem, params = fit.problem, fit.params
        row = len(problem.y) if row is None else row
        rows = np.arange(row, row + count)
        self.fit, self.shocks, self.row, self.count = fit, shocks_of(fit, dist), row, count
        self.innovations, self.dist = self.shocks.innovations, dist
        self._rows = rows
        self._known_starts: dict[int, Array] = {}
        self._feedback = problem.feedback
        self._coef = params[: problem.ar.start]
        self._premium = params[problem.ma.stop] if problem.feedback.in_mean else 0.0
        self.has_memory = bool(problem.lags or problem.feedback.ma)
        if not self.has_memory:
            return
        self._ar, self._ma = problem.polynomials(params)
        if not problem.lags:  # With no AR term, lfilter would take the paths one by one.
            self._ar = np.array([1.0, 0.0])
        depth = max(len(self._ar), len(self._ma)) - 1
        check_size(count * depth)
        #: What past values and errors add to the mean at each of the next steps.
        self._carried = np.zeros((count, depth))
        for lags, part, past in (
            (problem.lags, problem.ar, [problem.before, problem.y]),
            (problem.feedback.ma, problem.ma, [fit.path.e]),
        ):
            series = np.concatenate([np.zeros(depth), *past])
            places = rows[:, None] + (len(series) - len(problem.y))
            for lag, coef in zip(lags, params[part], strict=True):
                self._carried[:, :lag] += coef * series[places + np.arange(-lag, 0)]

    @cached_property
    def dynamics(self) -> Dynamics:
        """Those that lead beyond the first step. By default they have a level."""
        fit = self.fit
        anchor = anchor_of(fit) if self.dist == "residuals" else None
        if anchor is None and self.innovations is fit.innovations:
            return fit.dynamics
        return Dynamics(fit.problem.volatility, fit.theta, self.innovations, anchor)

    def nearby(self, fit: Fit) -> "Origin":
        """This after a small change of the fit. An anchor stays, so the level keeps its error."""
        moved = Origin(fit, self.row, self.count, self.dist)
        if isinstance(self.shocks, Calibrated):
            moved.shocks = Calibrated(fit.innovations, self.shocks.events, self.shocks.sizes)
            has_moved_on = "dynamics" in vars(self)
            known = self.dynamics if has_moved_on else self.fit.dynamics
            moved.dynamics = known.nearby(fit.theta, fit.innovations)
        return moved

    def _starts(self, steps: int) -> Array:
        """What the past has added to the states, for a number of steps."""
        if steps not in self._known_starts:
            self._known_starts[steps] = self.fit.criterion.filter.states(self._rows, steps)
        return self._known_starts[steps]

    def _by_origin(self, values: Array) -> Array:
        if self.count == 1:
            return values[None]
        return sliding_window_view(values, len(values) - self.count + 1)

    def _intercepts(self, future: Future) -> Array:
        return self._by_origin(self.fit.problem.volatility.intercept(self.fit.theta, future.x))

    def _multiplied(self, g: Array, future: Future, origin: int | slice = slice(None)) -> Array:
        """Turn g into w, in place. Its rows are the origins, or the paths from one."""
        if len(future.multiplier):
            g *= self._by_origin(multiplier_at(self.fit.delta, future.multiplier))[origin]
        return g

    def _through_ar(self, terms: Array, origins: slice = slice(None)) -> Array:
        """The mean that follows from these further terms at each step, and from the past."""
        if not self.has_memory:
            return terms
        terms, carried = terms.copy(), self._carried[origins, : terms.shape[1]]
        terms[:, : carried.shape[1]] += carried
        return terms if terms.shape[1] == 1 else _Filter(_ONE, self._ar, terms.shape)(terms)

    def expected_w(self, future: Future, errors: Array | None = None) -> Array:
        """The expected w, with a row for each origin."""
        intercepts = self._intercepts(future)
        dynamics = self.dynamics if intercepts.shape[1] > 1 else self.fit.dynamics
        g = dynamics.expected(self._starts(intercepts.shape[1]), intercepts, errors)
        return self._multiplied(g, future)

    def mean(self, future: Future) -> Array:
        if self._feedback.in_mean:
            return self.moments(future).mean[0]
        return self._through_ar(self._by_origin(self._coef @ future.design))[0]

    def usual_mean(self, future: Future) -> Array:
        """The mean of the sum of y up to each step, with any premium at its mean in the sample."""
        terms = self._by_origin(self._coef @ future.design)
        if self._feedback.in_mean:
            terms = terms + self._premium * self._feedback.premium(self.fit.source.path.w).mean()
        return self._through_ar(terms).cumsum(axis=1)

    @property
    @np.errstate(over="ignore", invalid="ignore")  # An explosive AR term is not weak.
    def has_weak_memory(self) -> bool:
        """Whether there are AR or MA terms, which explain under a tenth of the variance."""
        return self.has_memory and bool(self._weights(MEMORY, False).sum() < 1 / 0.9)

    def sure_mean(self, future: Future) -> Array:
        """The mean of the sum of y up to each step, from the regressors and the sample's mean.

        The latter counts only if it is clearly not 0, which that of returns seldom is.
        """
        y, design = self.fit.source.problem.y, self.fit.source.problem.design[: len(self._coef)]
        total, e = float(np.add.reduce(y)), self.fit.source.path.e
        is_clear = total**2 > _CLEAR**2 * e.dot(e)
        level = (is_clear * total - self._coef @ np.add.reduce(design, 1)) / len(y)
        return self._by_origin(level + self._coef @ future.design).cumsum(axis=1)

    def _weights(self, steps: int, cumulative: bool, damping: float = 1.0) -> Array:
        """The weight in the variance of y, or of its sum, of the error so many steps before."""
        ar = self._ar / damping ** np.arange(len(self._ar))
        response = lfilter(self._ma, ar, np.eye(1, steps)[0])
        return (response.cumsum() if cumulative else response) ** 2

    @cached_property
    def _explosion(self) -> float:
        """The factor by which AR terms make y grow at each step, or else 1."""
        if np.abs(self._ar[1:]).sum() <= 1:  # Then no root is outside the unit circle.
            return 1.0
        return max(float(np.abs(np.roots(self._ar)).max()), 1.0)

    def spread(self, steps: int, cumulative: bool) -> Array:
        """The standard deviation of y at each step, or of its sum, if each error has one of 1.

        It says what is plausible, so an explosive AR term counts as no more than a unit root.
        """
        if self.has_memory and steps > 1:
            return np.sqrt(self._weights(steps, cumulative, self._explosion).cumsum())
        return np.sqrt(np.arange(1, steps + 1)) if cumulative else np.ones(steps)

    @np.errstate(over="ignore", invalid="ignore")  # The check reports a forecast that overflows.
    def moments(
        self, future: Future, cumulative: bool = False, errors: Array | None = None
    ) -> Moments:
        """The mean and the variance of y at each step, or of its sum up to each step.

        The error that any simulation leaves in the variance, as a share of it, goes into `errors`.
        """
        w, terms = self.expected_w(future, errors), self._by_origin(self._coef @ future.design)
        variance, steps = self.innovations.mean_square * w, w.shape[1]
        if self.has_memory and steps > 1:  # AR and MA terms carry earlier errors into y.
            weights = self._weights(steps, cumulative)
            variance = np.array([_convolved(row, weights) for row in variance])
        elif cumulative and steps > 1:
            variance = variance.cumsum(axis=1)
            if errors is not None:
                errors[:] = (errors * w).cumsum(axis=1) / w.cumsum(axis=1)
        if self._feedback.in_mean:
            premium = self._feedback.premium(w)
            if steps > 1:
                simulated, variance = self._uncertain_premium(future, variance, cumulative, errors)
                if self._feedback.in_mean != "variance" or self.dynamics.anchor:
                    premium = simulated
            terms = terms + self._premium * premium
        mean = self._through_ar(terms)
        return Moments(mean.cumsum(axis=1) if cumulative and steps > 1 else mean, variance, w)

    def forecast(self, future: Future, cumulative: bool = False) -> Moments:
        """The `moments`, checked. Among several origins, those of an absurd one are NaN."""
        if not self.shocks.has_variance:
            raise ValueError(
                f"h = {self.fit.h.name} has no finite variance, so dist='h' gives no variance "
                "forecast. Use dist='residuals' for that. risk() and simulate() need no variance."
            )
        errors = np.zeros((self.count, future.steps - self.count + 1))
        moments = self.moments(future, cumulative, errors)
        # Without a premium, any variance of y is a weighted mean of those of the errors.
        is_usual = (
            self.count == 1
            and not self._feedback.in_mean
            and (not self.has_memory or future.steps == 1 or self._explosion == 1)
            and passes_at_a_glance(
                self.fit.path.e, self.row, moments.w[0], self.innovations.mean_square
            )
        )
        if not is_usual:
            refused = self.check(future).screen(self.volatilities(moments, cumulative))
            moments = Moments(*(np.where(refused[:, None], np.nan, part) for part in moments))
        warn_of_noise(errors)
        return moments

    def columns(self, moments: Moments, cumulative: bool = False) -> dict[str, Array]:
        """The forecasts as users see them."""
        mean, variance, w = moments
        found = {"mean": mean, "variance": variance, "volatility": np.sqrt(variance)}
        if self.has_memory or self._feedback.in_mean:
            own = self.innovations.mean_square * w
            found["residual_variance"] = own.cumsum(axis=1) if cumulative else own
        return found

    def check_next(self, future: Future) -> None:
        """Check the next period's volatility alone."""
        first = self.first_volatility(self.expected_w(future := future.first(self.count)))
        self.check(future).screen(Figures(first, lambda _: "next volatility", [1], first))

    def check(self, future: Future, offset: int = 0) -> Check:
        return Check(self.fit, self.row, self.count, future, offset, self.dist)

    def first_volatility(self, w: Array) -> Array:
        """That of each origin's next period, as a column. It is finite under any distribution."""
        return np.sqrt(self.fit.innovations.mean_square * w[:, :1])

    def volatilities(self, moments: Moments, cumulative: bool) -> Figures:
        steps, of = moments.w.shape[1], "of the sum up to" if cumulative else "at"
        volatility = np.sqrt(moments.variance)
        spread = self.spread(steps, cumulative) if cumulative or self.has_memory else 1.0
        parts = range(1, steps + 1), volatility[:, :1], spread, spread
        return Figures(volatility, lambda at: f"volatility {of} step {at + 1}", *parts)

    def _most_rewarded(self, w: Array) -> float:
        """The w beyond which a premium on the variance stops growing, on paths that have these.

        The mean of w² is often infinite, so a few explosive paths would set the premium's variance.
        By default it stops at twice the highest volatility of the sample or of the next period.
        """
        is_calibrated = self.dist == "residuals" and self.fit.estimate.convergence
        if not is_calibrated or self._feedback.in_mean != "variance":
            return np.inf
        return 4 * max(self.fit.source.path.w.max(), w[0, 0])

    def _uncertain_premium(
        self, future: Future, variance: Array, cumulative: bool, noise: Array | None
    ) -> tuple[Array, Array]:
        """The mean of the in-mean term on fixed paths, and the errors' `variance` with its own."""
        intercepts, dynamics = self._intercepts(future), self.dynamics
        draws = dynamics.standard_draws(intercepts.shape[1])
        first = next(draws)
        if intercepts.shape[1] > (most := MAX_SIMULATED // len(first)):
            raise ValueError(
                f"With an in-mean term forecasts are simulated, here for at most {most:,} steps. "
                "Ask for fewer."
            )
        check_work(self.count, len(first) * intercepts.shape[1])
        eps = np.empty((len(first), intercepts.shape[1]))
        for step, column in enumerate(chain([first], draws)):
            eps[:, step] = column
        mean, total, starts = np.zeros_like(variance), variance.copy(), self._starts(eps.shape[1])
        errors, premium = parts = np.empty((2, *eps.shape))
        for i, (state, intercept) in enumerate(zip(starts, intercepts, strict=True)):
            premium[:] = self._multiplied(dynamics.simulate(state, intercept, eps), future, i)
            cap = self._most_rewarded(premium)
            for rows in row_blocks(eps):
                e = (eps[rows] - first.mean()) * np.sqrt(premium[rows])
                w = premium[rows].clip(max=cap)
                mean[i] += self._feedback.premium(w).sum(axis=0) / len(eps)
                parts[:, rows] = self._responses(e, w)
            if cumulative:
                parts.cumsum(axis=2, out=parts)
            parts -= parts.mean(axis=1, keepdims=True)
            own = _mean_product(premium, premium)
            total[i] += own
            # Only earlier errors are correlated with a premium. As a correlation it stays valid.
            if cumulative or self.has_memory:
                ratio = variance[i] / _mean_product(errors, errors)
                total[i] += 2 * _mean_product(errors, premium) * np.sqrt(ratio)
            if noise is not None:
                premium *= premium
                premium -= own
                noise[i] += np.sqrt(_mean_product(premium, premium) / len(eps)) / total[i]
        return mean, total

    def _responses(self, e: Array, w: Array) -> tuple[Array, Array]:
        """What errors, and the in-mean term, add to y along paths."""
        premium = self._premium * self._feedback.premium(w)
        if not self.has_memory:
            return e, premium
        return _Filter(self._ma, self._ar, e.shape)(e), _Filter(_ONE, self._ar, e.shape)(premium)

    def next_values(self, future: Future) -> Array:
        """Equally likely values of the next y."""
        mean, _, w = self.moments(future.first(self.count))
        return mean[0, 0] + self.shocks.errors(float(np.sqrt(w[0, 0])))

    def paths(self, future: Future, repetitions: int, rng: Seed) -> Paths:
        """Paths from drawn innovations. With the residuals it is filtered historical simulation."""
        eps, places = self.shocks.draw(repetitions, future.steps - self.count + 1, rng)
        w, flat = self._variances(future, self.shocks.driving(eps), 0), eps.reshape(-1)
        for part in cuts(eps.size, BLOCK):
            flat[part] = self.shocks.centred(flat[part])
        self.shocks.complete(centred := flat.reshape(eps.shape), places, w)
        return self._with_values(future, centred, w, 0)

    def paths_of(
        self,
        future: Future,
        shocks: Shocks,
        eps: Array,
        centred: Array,
        places: Any,
        origin: int = 0,
    ) -> Paths:
        """The paths on which `shocks` have drawn `eps` at these places. `centred` becomes y."""
        w = self._variances(future, shocks.driving(eps), origin)
        shocks.complete(centred := np.ascontiguousarray(centred), places, w)
        return self._with_values(future, centred, w, origin)

    def paths_from(self, future: Future, eps: Array) -> Paths:
        """The paths that follow from just these innovations, a row for each. They become y."""
        return self._with_values(future, eps, self._variances(future, eps, 0), 0)

    def _variances(self, future: Future, eps: Array, origin: int) -> Array:
        start = self._starts(eps.shape[1])[origin]
        intercept = self._intercepts(future)[origin]
        if not len(future.x):  # One value serves all steps, which saves memory on a long path.
            intercept = np.broadcast_to(intercept[0], intercept.shape)
        g = self.dynamics.simulate(start, intercept, eps)
        return self._multiplied(g, future, origin)

    def _with_values(self, future: Future, y: Array, w: Array, origin: int) -> Paths:
        """Turn the innovations in `y` into the values of the series."""
        design, most = future.design[:, origin:], self._most_rewarded(w)
        for rows in row_blocks(y):
            if self.has_memory:
                shape = y[rows].shape
                ma, ar = _Filter(self._ma, _ONE, shape), _Filter(_ONE, self._ar, shape)
            for part in cuts(y.shape[1], BLOCK):
                e, terms = y[rows, part] * np.sqrt(w[rows, part]), self._coef @ design[:, part]
                if self.has_memory:
                    carried = self._carried[origin, part]
                    terms[: len(carried)] += carried
                if self._feedback.in_mean:
                    premium = self._feedback.premium(w[rows, part].clip(max=most))
                    terms = terms + self._premium * premium
                y[rows, part] = ar(ma(e) + terms) if self.has_memory else e + terms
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
    """A ratio of lag polynomials, for rows of this shape that come in pieces, one after another."""

    def __init__(self, above: Array, below: Array, shape: tuple[int, ...]) -> None:
        # No row reaches the later lags. The 0 keeps lfilter from convolving each row in Python.
        self._above, self._below = above[: shape[1]], np.append(below[: shape[1]], 0.0)
        self._state = np.zeros((shape[0], max(len(self._above), len(self._below)) - 1))

    def __call__(self, piece: Array) -> Array:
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
