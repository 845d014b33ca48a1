"""Forecasts of several series together: covariances, joint paths, and a portfolio's risk.

At each step all series get the residuals of one past date. Under constant dependence those are
taken as they were, and under DCC with that date's correlations replaced by the forecast ones.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..correlation.dependence import Dependence
from ..correlation.process import unit
from ..dynamics.simulation import check_size
from ..estimation.fit import Fit
from .check import DOUBTFUL, Verdict, complaint, judge
from .origin import Future, Moments, Origin
from .plausible import plausible
from .risk import (
    COLUMNS,
    SIGNS,
    Cases,
    as_figures,
    blocks,
    by_case,
    sums_over,
    warn_of_large_errors,
    write_simulated,
)
from .shocks import Shocks, losses, positions

#: A portfolio's next value under a density has this many outcomes beyond the level.
_IN_TAIL = 100


class Margin:
    """One series, from one origin or from several in a row.

    `rows` are the positions among its residuals of the dates that all series have, and the first
    `nobs` of those are drawn. The tails matter up to `level`.
    """

    def __init__(
        self, origin: Origin, future: Future, rows: Array, nobs: int, level: float = 0.5
    ) -> None:
        self.origin, self.future, self.rows, self.nobs = origin, future, rows, nobs
        self._least = math.ceil(_IN_TAIL / (1 - level))

    def origin_of(self, date: int | None) -> int:
        """Which origin comes just before a date. None stands for the first."""
        if date is None:
            return 0
        return int(self.rows[date]) + self.origin.fit.criterion.used.start - self.origin.row

    @cached_property
    def errors(self) -> Array:
        fit = self.origin.fit
        return fit.path.e[fit.criterion.used][self.rows]

    @cached_property
    def summed_response(self) -> Array:
        return response(self.origin.fit, self.future.steps - self.origin.count + 1, True)

    @cached_property
    def spread(self) -> Array:
        """The standard deviation of the sum up to each step, if each error has one of 1."""
        return np.sqrt(np.cumsum(self.summed_response**2))

    @cached_property
    def next(self) -> Moments:
        return self.origin.moments(self.future.first(self.origin.count))

    @cached_property
    def shocks(self) -> Shocks:
        return self.origin.shocks.on_dates(self.rows[: self.nobs], self._least)

    def shocks_like(self, residuals: Array) -> Shocks:
        """The innovations, if those dates had had these residuals."""
        return self.origin.shocks.on_dates(self.rows[: self.nobs], self._least, residuals)


class Holding(NamedTuple):
    """One series in a portfolio, just before a date, or else after the last."""

    margin: Margin
    date: int | None
    weight: float
    #: The innovations of each step, or one set for all. They match the other series' by position.
    shocks: list[Shocks]

    def next_gains(self) -> Array:
        """The equally likely outcomes of the next period."""
        (mean, _, w), at = self.margin.next, self.margin.origin_of(self.date)
        return self.weight * (mean[at, 0] + w[at, 0] ** 0.5 * self.shocks[0].outcomes)

    def gains(self, drawn: Array, cases: Cases) -> Array:
        """The outcomes of each horizon, a row for each, on paths that draw these positions."""
        eps = np.array([step.outcomes for step in self.shocks])
        centred = np.array([step.centred(step.outcomes) for step in self.shocks])
        offsets = np.arange(len(eps)) * eps.shape[1]
        margin, gains = self.margin, np.empty((len(cases.steps), len(drawn)))
        for block in blocks(len(drawn)):
            places = drawn[block] + offsets
            paths = margin.origin.paths_from(
                margin.future, eps.take(places), centred.take(places), margin.origin_of(self.date)
            )
            gains[:, block] = sums_over(paths.y, cases)
        return self.weight * gains


def holdings(
    margins: Iterable[Margin],
    weights: Iterable[float],
    steps: int,
    dependence: Dependence | None,
    date: int | None = None,
) -> Iterator[Holding]:
    """The series at a `date` of their `dependence`, which is needed only if correlations move."""
    moved: Iterable[Array | None] = repeat(None)
    if dependence and not dependence.is_constant:
        moved = dependence.recorrelated(date, steps)
    for margin, weight, residuals in zip(margins, weights, moved, strict=False):
        shocks = [margin.shocks]
        if residuals is not None:
            check_size(steps * len(margin.shocks.outcomes))
            shocks = list(map(margin.shocks_like, residuals))
        yield Holding(margin, date, weight, shocks)


class Portfolio:
    """The equally likely gains of a portfolio over each horizon, and their risks.

    It takes one series at a time, so that memory does not grow with their number.
    """

    def __init__(self, held: Iterable[Holding], cases: Cases, repetitions: int, rng: Seed) -> None:
        self.cases, steps = cases, cases.steps[-1]
        self._sums = np.zeros((len(cases.steps), repetitions * (steps > 1)))
        self._drawn: Any = None
        first = errors = spread = np.zeros(1)
        for holding in held:
            margin, gains = holding.margin, holding.next_gains()
            first, errors = first + gains, errors + holding.weight * margin.errors[: holding.date]
            spread = spread + np.abs(gains).sum() * margin.spread
            if steps > 1:
                if self._drawn is None:
                    self._drawn = positions(len(gains), repetitions, steps, rng)
                self._sums += holding.gains(self._drawn, cases)
        self._first, self._errors, self._spread = first, errors, spread / spread[0]
        self.risks = np.zeros((*cases.shape, len(COLUMNS)))
        if cases.steps[0] == 1:
            self.risks[..., 0, :2] = by_case(first, cases, losses)
        write_simulated(self.risks, self._sums, cases)

    def verdict(self, watched: slice = slice(2)) -> Verdict:
        """The risks, judged by the past that the portfolio would have had with these weights."""
        cases, first, n = self.cases, self._first, len(self._errors)
        means = self._sums.mean(axis=1) if self._sums.size else first.mean(keepdims=True)
        spread, volatility = self._spread[np.subtract(cases.steps, 1)], np.array([[first.std()]])
        figures = as_figures(self.risks[None], cases, volatility, means[None], spread, watched)
        return judge(figures, plausible(self._errors, n, 1, n))

    def warn(self, watched: slice = slice(2)) -> None:
        if (verdict := self.verdict(watched)).distances.max() > DOUBTFUL:
            warn(explain(verdict), EstimationWarning)
        warn_of_large_errors(self.risks, self.cases, self._sums.shape[1], watched)

    def contributions(self, held: Iterable[Holding]) -> Array:
        """Each series' mean loss in the worst outcomes of the one case.

        They add up to the expected shortfall, and each is its derivative by the log of a weight.
        """
        ((side, level, steps),) = self.cases.each()
        gains = SIGNS[side] * (self._sums[0] if steps > 1 else self._first)
        mass = len(gains) * (1 - level)
        worst = np.argsort(gains)[: math.ceil(mass)]
        shares = np.minimum(mass - np.arange(len(worst)), 1.0) / mass  # The last counts in part.
        if steps > 1:
            parts = [holding.gains(self._drawn[worst], self.cases)[0] for holding in held]
        else:
            parts = [holding.next_gains()[worst] for holding in held]
        return -SIGNS[side] * np.array(parts) @ shares


def explain(verdict: Verdict) -> str:
    return (
        f"Portfolio: {complaint(verdict, 0)} See in risk_contributions whether one series sets it, "
        "through its volatility or an extreme residual, and compare with dist=scipy.stats.t(5). "
        "Otherwise the correlations may have changed: compare with a fit to the portfolio's own "
        "returns."
    )


def joint_paths(
    margins: Sequence[Margin], dependence: Dependence | None, repetitions: int, rng: Seed
) -> Array:
    """Paths of y, with the axes series, path and step. Correlations move along each path."""
    size, dates = len(margins[0].shocks.outcomes), margins[0].nobs
    drawn = positions(size, repetitions, margins[0].future.steps, rng)
    moved: Iterable[Array | None] = repeat(None)
    if dependence and not dependence.is_constant:
        moved = dependence.simulate(drawn // (size // dates))
    paths = np.empty((len(margins), *drawn.shape))
    for i, (margin, residuals) in enumerate(zip(margins, moved, strict=False)):
        if residuals is None:
            eps = margin.shocks.outcomes[drawn]
        else:
            within = (drawn % (size // dates) + 0.5) / (size // dates)
            eps = margin.origin.shocks.for_residuals(residuals, within)
        paths[i] = margin.origin.paths_from(margin.future, eps, margin.shocks.centred(eps)).y
    return paths


def response(fit: Fit, steps: int, cumulative: bool) -> Array:
    """What an error adds to y, or to its sum, at once and at each later step."""
    ar, ma = fit.problem.polynomials(fit.params)
    return lfilter(ma, ar, np.ones(steps) if cumulative else np.eye(1, steps)[0])


def covariances(
    series: Array, dependence: Dependence, date: int | None, at: Iterable[int]
) -> Iterator[Array]:
    """The covariance matrices of y, or of its sum, at some steps from `date`, which count from 1.

    `series` holds three tables with a row for each series and a column for each step: the variance,
    which gives the diagonal; the expected w; and the `response`, which carries the errors of
    earlier steps into y, each with the correlations of its own step.
    """
    (variance, w, carried), correlations = series, dependence.correlations
    usual, left, q = unit(correlations.level), correlations.left(w.shape[1]), dependence.q_at(date)
    gap, depth = unit(q) - usual, np.flatnonzero(carried.any(axis=0))[-1] + 1
    for step in at:
        errors = slice(max(step - depth, 0), step)
        loads = np.sqrt(w[:, errors]) * carried[:, min(step, depth) - 1 :: -1]
        summed = usual * (loads @ loads.T) + gap * (loads * left[errors] @ loads.T)
        sd = np.sqrt(variance[:, step - 1])
        yield unit((summed + summed.T) / 2) * (sd[:, None] * sd)
