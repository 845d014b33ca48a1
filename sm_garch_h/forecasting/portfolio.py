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
from ..dynamics.innovations import Innovations, outliers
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
    one_step_risk,
    sums_over,
    warn_of_large_errors,
    write_simulated,
)
from .shocks import Calibrated, Shocks, positions

#: A portfolio's next value under a density has this many outcomes beyond the level.
_IN_TAIL = 100
#: A Pareto tail is split among the series as at least this many of the worst dates were.
_LEAST_WORST = 5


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
        """The next period's mean gain, and what each equally likely outcome adds to it.

        The rows are the mean, the errors, and the errors if the volatility scaled an event too.
        """
        (mean, _, w), at = self.margin.next, self.margin.origin_of(self.date)
        shocks, scale = self.shocks[0], w[at, 0] ** 0.5
        parts = np.broadcast_arrays(mean[at, 0], shocks.by_date(scale), scale * shocks.outcomes)
        return self.weight * np.array(parts)

    def gains(self, drawn: Array, cases: Cases) -> Array:
        """The outcomes of each horizon, a row for each, on paths that draw these places."""
        margin, gains = self.margin, np.empty((len(cases.steps), len(drawn)))
        own, origin = margin.shocks, margin.origin_of(self.date)
        eps = np.array([step.outcomes for step in self.shocks])
        # The tails are those of the series' own residuals, and so is the centring that they need.
        centring = [own] * len(eps) if isinstance(own, Calibrated) else self.shocks
        centred = np.array([one.centred(row) for one, row in zip(centring, eps, strict=True)])
        offsets = np.arange(len(eps)) * eps.shape[1]
        for block in blocks(len(drawn)):
            at = drawn[block] // own.slices + offsets
            taken = eps.take(at), centred.take(at), drawn[block]
            paths = margin.origin.paths_of(margin.future, own, *taken, origin)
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
        self._event = 0.0
        for holding in held:
            margin, gains = holding.margin, holding.next_gains()
            first, errors = first + gains, errors + holding.weight * margin.errors[: holding.date]
            spread = spread + np.abs(gains[1]).sum() * margin.spread
            self._event += abs(holding.weight) * margin.shocks.largest_event
            if steps > 1:
                if self._drawn is None:
                    size = gains.shape[1] * margin.shocks.slices
                    self._drawn = positions(size, repetitions, steps, rng)
                self._sums += holding.gains(self._drawn, cases)
        self._errors, self._spread = errors, spread / spread[0]
        self._mean, self._next, self._tails = first[0, :1], first[1], None
        if isinstance(margin.shocks, Calibrated):
            # The tails and the events are those of the portfolio's own outcomes.
            events = outliers(first[2])
            self._next[events] = errors[events]
            self._tails = Calibrated(Innovations(self._next, np.ones(1)), events, errors[events])
            self._event = max(self._event, self._tails.largest_event)
        self.risks = np.zeros((*cases.shape, len(COLUMNS)))
        if cases.steps[0] == 1:
            shocks = self._tails or Shocks(Innovations(self._next, np.ones(1)))
            self.risks[..., 0, :2] = one_step_risk(shocks, self._mean, np.ones(1), cases)[0]
        write_simulated(self.risks, self._sums, cases)

    def verdict(self, watched: slice = slice(2)) -> Verdict:
        """The risks, judged by the past that the portfolio would have had with these weights."""
        cases, n, volatility = self.cases, len(self._errors), np.array([[self._next.std()]])
        means = self._sums.mean(axis=1) if self._sums.size else self._mean + self._next.mean()
        spread = self._spread[np.subtract(cases.steps, 1)]
        figures = as_figures(self.risks[None], cases, volatility, means[None], spread, watched)
        return judge(figures._replace(event=self._event), plausible(self._errors, n, 1, n))

    def is_refused(self, verdict: Verdict) -> bool:
        """Whether a figure may not be returned. As for one series, that is a default one."""
        is_absurd = verdict.is_too_large() | verdict.is_lost(self._errors, len(self._errors))
        return self._tails is not None and bool(is_absurd[0])

    def screen(self, watched: slice = slice(2)) -> None:
        """Refuse an absurd figure, and warn of a doubtful one."""
        if self.is_refused(verdict := self.verdict(watched)):
            raise ValueError(explain(verdict))
        if verdict.distances.max() > DOUBTFUL:
            warn(explain(verdict), EstimationWarning)
        warn_of_large_errors(self.risks, self.cases, self._sums.shape[1], watched)

    def contributions(self, held: Iterable[Holding]) -> Array:
        """Each series' mean loss in the worst outcomes of the one case.

        They add up to the expected shortfall.
        """
        ((side, level, steps),) = self.cases.each()
        sign = SIGNS[side]
        if steps > 1:
            worst, shares = _worst(sign * self._sums[0], self._sums.shape[1] * (1 - level))
            parts = [holding.gains(self._drawn[worst], self.cases)[0] for holding in held]
            return -sign * np.array(parts) @ shares
        shares, found = self._shares(sign, level), []
        for holding in held:
            mean, errors, _ = holding.next_gains()
            if self._tails:
                events = self._tails.events
                errors[events] = holding.weight * holding.margin.errors[events]
            found.append(-sign * (mean[0] + errors @ shares))
        return np.array(found)

    def _shares(self, sign: float, level: float) -> Array:
        """The weight of each of the next period's outcomes in the shortfall.

        The worst ordinary outcomes stand for a Pareto tail, and are scaled up or down to it.
        """
        gains, shares = sign * self._next, np.zeros(len(self._next))
        mass = len(gains) * (1 - level)
        if self._tails is None:
            worst, weights = _worst(gains, mass)
            shares[worst] = weights
            return shares
        var, shortfall = self.risks[0, 0, 0, :2] + sign * self._mean
        events = self._tails.events
        beyond = events[-gains[events] >= var * (1 - 1e-12)]
        if len(beyond):
            worst, weights = _worst(gains[beyond], taken := min(mass, len(beyond)))
            shares[beyond[worst]] = weights * taken / mass
        ordinary = np.delete(np.arange(len(gains)), events)
        worst, weights = _worst(gains[ordinary], max(mass - len(beyond), _LEAST_WORST))
        if mean_gain := gains[ordinary[worst]] @ weights:
            shares[ordinary[worst]] = weights * (-shortfall - gains @ shares) / mean_gain
        return shares


def _worst(gains: Array, mass: float) -> tuple[Array, Array]:
    """The positions of the worst `mass` gains, and their weights. The last counts in part."""
    worst = np.argsort(gains)[: math.ceil(mass)]
    return worst, np.minimum(mass - np.arange(len(worst)), 1.0) / mass


def explain(verdict: Verdict) -> str:
    return (
        f"Portfolio: {complaint(verdict, 0)} See in risk_contributions, with dist='empirical', "
        "whether one series sets it. Otherwise the correlations may have changed: use fit_dcc, or "
        "a fit to the portfolio's own returns."
    )


def joint_paths(
    margins: Sequence[Margin], dependence: Dependence | None, repetitions: int, rng: Seed
) -> Array:
    """Paths of y, with the axes series, path and step. Correlations move along each path."""
    size, dates = len(margins[0].shocks.outcomes), margins[0].nobs
    slices = margins[0].shocks.slices
    places = positions(size * slices, repetitions, margins[0].future.steps, rng)
    drawn = places // slices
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
        own = margin.shocks
        paths[i] = margin.origin.paths_of(margin.future, own, eps, own.centred(eps), places).y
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
