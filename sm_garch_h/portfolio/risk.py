"""A portfolio's risk, and each series' part in it.

At each step all series get the residuals of one past date. Under constant dependence those are
taken as they were, and under DCC with that date's correlations replaced by the forecast ones.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..engine.dynamics.innovations import Innovations, outliers
from ..engine.dynamics.simulation import check_size
from ..forecasting.check import DOUBTFUL, Verdict, complaint, judge
from ..forecasting.money import Returns
from ..forecasting.plausible import plausible
from ..forecasting.risk import (
    COLUMNS,
    SIGNS,
    Cases,
    as_figures,
    blocks,
    one_step_in_money,
    one_step_risk,
    sums_over,
    warn_of_large_errors,
    write_simulated,
)
from ..forecasting.shocks import Calibrated, Shocks
from .dependence import Dependence
from .paths import Margin

#: A Pareto tail is split among the series as at least this many of the worst dates were.
_LEAST_WORST = 5


class Holding(NamedTuple):
    """One series in a portfolio."""

    margin: Margin
    weight: float
    #: Which of the margin's origins it starts from.
    origin: int
    #: Whether its market is open at each step.
    is_open: Array
    #: The innovations of each step, or one set for all. They match the other series' by position.
    shocks: list[Shocks]

    @property
    def exposure(self) -> float:
        """Its weight in the next period."""
        return self.weight * self.is_open[0]

    def next_values(self, events: Array) -> tuple[float, Array, Array]:
        """The mean of the next value, and the error of each equally likely outcome.

        The outcomes at the `events` have the errors of their own dates. The last result has the
        errors if the volatility scaled every outlier too.
        """
        (mean, _, w), shocks = self.margin.next, self.shocks[0]
        errors = shocks.by_date(scale := w[self.origin, 0] ** 0.5)
        errors[events] = self.margin.errors[events]
        return mean[self.origin, 0], errors, scale * shocks.outcomes

    def gains(self, drawn: Array, cases: Cases, returns: Returns | None) -> Array:
        """The gains on paths that draw these places, with a row for each horizon.

        The first table has the weighted sums of the series, and a second has any money.
        """
        margin, own = self.margin, self.margin.shocks
        eps = np.array([step.outcomes for step in self.shocks])
        # The tails are those of the series' own residuals, and so is the centring that they need.
        centring = [own] * len(eps) if isinstance(own, Calibrated) else self.shocks
        centred = np.array([one.centred(row) for one, row in zip(centring, eps, strict=True)])
        # The series' own steps are those at which it is open, and any others come after them.
        order = np.argsort(~self.is_open, kind="stable")
        counts = self.is_open.cumsum()[np.subtract(cases.steps, 1)].tolist()
        offsets = order * eps.shape[1] if len(eps) > 1 else 0
        volatility = margin.origin.first_volatility(margin.next.w)[self.origin, 0]
        gains = np.empty((2 if returns else 1, len(counts), len(drawn)))
        for block in blocks(len(drawn)):
            places = drawn[block] if self.is_open.all() else drawn[block].take(order, axis=1)
            at = places // own.slices + offsets
            taken = eps.take(at), centred.take(at), places
            paths = margin.origin.paths_of(margin.future, own, *taken, self.origin).y
            gains[0, :, block] = sums_over(paths, counts)
            if returns:
                gains[1, :, block] = returns.unit * returns.gains_over(paths, counts, volatility)
        return self.weight * gains


def holdings(
    margins: Sequence[Margin],
    weights: Array,
    dependence: Dependence,
    is_open: Array,
    origins: Sequence[int] | None = None,
    date: int | None = None,
) -> list[Holding]:
    """The series just before a `date` of their `dependence`, by default after its last."""
    held, steps = [], is_open.shape[1]
    moved = dependence.recorrelated(date, steps)
    for i, (margin, innovations) in enumerate(zip(margins, moved, strict=True)):
        shocks = [margin.shocks]
        if innovations is not None:
            check_size(steps * len(margin.shocks.outcomes))
            shocks = list(map(margin.shocks_like, innovations))
        held.append(Holding(margin, weights[i], origins[i] if origins else 0, is_open[i], shocks))
    return held


class Portfolio:
    """The equally likely gains of a portfolio over each horizon, and their risks.

    With `returns`, the weights stand for money, and each position is revalued exactly. The check
    still judges the weighted sum.
    """

    def __init__(
        self,
        held: Sequence[Holding],
        dependence: Dependence,
        cases: Cases,
        repetitions: int,
        rng: Seed,
        returns: Returns | None = None,
        date: int | None = None,
    ) -> None:
        self.cases, self._held, self._returns = cases, held, returns
        shocks, steps = held[0].margin.shocks, cases.steps[-1]
        self._has_tails, self._events = isinstance(shocks, Calibrated), np.empty(0, int)
        self._errors = _total(one.exposure * one.margin.errors[:date] for one in held)
        # Errors that were filled in for years would hide how closely a hedge has held.
        self._past = self._errors[dependence.begun :]
        if self._has_tails:  # The tails and the events are those of the portfolio's own outcomes.
            self._events = outliers(
                _total(x.exposure * x.next_values(self._events)[2] for x in held)
            )
        self._sums = np.zeros((2 if returns else 1, len(cases.steps), 0))
        if steps > 1:
            per_date = len(shocks.outcomes) // dependence.nobs * shocks.slices
            self._drawn = dependence.draw(per_date, repetitions, steps, rng)
            self._sums = _total(one.gains(self._drawn, cases, returns) for one in held)
        self._plain_next = self._next = _total(self._next_gains(one, None) for one in held)
        self._plain_risks = self.risks = self._risks(self._sums[0], None)
        if returns:
            self._next = _total(self._next_gains(one, returns) for one in held)
            self.risks = self._risks(self._sums[1], returns)

    def _next_gains(self, holding: Holding, returns: Returns | None) -> Array:
        """The gain at the mean of the next period, and then that of each outcome."""
        mean, errors, _ = holding.next_values(self._events)
        values = np.append(mean, mean + errors)
        return holding.exposure * (returns.unit * returns.gain(values) if returns else values)

    def _risks(self, sums: Array, returns: Returns | None) -> Array:
        risks = np.zeros((*self.cases.shape, len(COLUMNS)))
        write_simulated(risks, sums, self.cases)
        if self.cases.steps[0] > 1:
            return risks
        values, gain = self._next, None
        if returns and self._has_tails:
            values, gain = self._as_returns(returns)
        errors = Innovations(values[1:] - values[0], np.ones(1))
        shocks = Shocks(errors)
        if self._has_tails:
            shocks = Calibrated(errors, self._events, errors.sample[self._events])
        if gain:
            risks[..., 0, :2] = one_step_in_money(shocks, values[0], 1.0, self.cases, gain)
        else:
            risks[..., 0, :2] = one_step_risk(shocks, values[:1], np.ones(1), self.cases)[0]
        return risks

    def _as_returns(self, returns: Returns) -> tuple[Array, Callable[[Array], Array]]:
        """The next gains as returns of the series' own kind, and the way back to money.

        A tail is fitted to those, so that a book of long positions cannot lose more than it holds.
        """
        amounts = returns.unit * np.array([one.exposure for one in self._held])
        gross = np.abs(amounts).sum()
        tilt = math.copysign(max(abs(amounts.sum()) / gross, 1e-9), amounts.sum())
        values = returns.unit * np.maximum(tilt * self._next / gross, 1e-12 - 1)
        if returns.is_log:
            values = returns.unit * np.log1p(values / returns.unit)
        return values / tilt, lambda y: gross * returns.gain(tilt * y) / tilt

    def verdict(self, watched: slice = slice(2)) -> Verdict:
        """The risks, judged by the past that the portfolio would have had with these weights."""
        cases, n, gains = self.cases, len(self._past), self._plain_next[1:]
        means = self._sums[0].mean(axis=1) if self._sums.size else gains.mean(keepdims=True)
        spread = _total(
            abs(one.weight) * one.margin.next.w[one.origin, 0] ** 0.5 * one.margin.spread
            for one in self._held
        )
        spread = spread[np.subtract(cases.steps, 1)] / spread[0]
        volatility = np.array([[gains.std()]])
        figures = as_figures(
            self._plain_risks[None], cases, volatility, means[None], spread, watched
        )
        event = sum(abs(one.weight) * one.margin.shocks.largest_event for one in self._held)
        event = max(event, np.abs(self._errors[self._events]).max(initial=0.0))
        return judge(figures._replace(event=event), plausible(self._past, n, 1, n))

    def is_refused(self, verdict: Verdict) -> bool:
        """Whether a figure may not be returned. As for one series, that is a default one."""
        is_absurd = verdict.is_too_large() | verdict.is_lost(self._past, len(self._past))
        return self._has_tails and bool(is_absurd[0])

    def screen(self, watched: slice = slice(2)) -> None:
        """Refuse an absurd figure, and warn of a doubtful one."""
        if self.is_refused(verdict := self.verdict(watched)):
            raise ValueError(explain(verdict))
        if verdict.distances.max() > DOUBTFUL:
            warn(explain(verdict), EstimationWarning)
        warn_of_large_errors(self.risks, self.cases, self._sums.shape[-1], watched)

    def contributions(self) -> Array:
        """Each series' mean loss in the worst outcomes of the one case.

        They add up to the expected shortfall.
        """
        ((side, level, steps),) = self.cases.each()
        sign = SIGNS[side]
        if steps > 1:
            worst, shares = _worst(sign * self._sums[-1, 0], len(self._drawn) * (1 - level))
            drawn = self._drawn[worst]
            parts = [one.gains(drawn, self.cases, self._returns)[-1, 0] for one in self._held]
            return -sign * np.array(parts) @ shares
        shares = self._shares(sign, level)
        gains = (self._next_gains(one, self._returns) for one in self._held)
        return -sign * np.array([own[0] + (own[1:] - own[0]) @ shares for own in gains])

    def _shares(self, sign: float, level: float) -> Array:
        """The weight of each of the next period's outcomes in the shortfall.

        The worst ordinary outcomes stand for a Pareto tail, and are scaled up or down to it.
        """
        gains, events = sign * (self._next[1:] - self._next[0]), self._events
        shares, mass = np.zeros(len(gains)), len(gains) * (1 - level)
        if not self._has_tails:
            worst, weights = _worst(gains, mass)
            shares[worst] = weights
            return shares
        var, shortfall = self.risks[0, 0, 0, :2] + sign * self._next[0]
        beyond = events[-gains[events] >= var * (1 - 1e-12)]
        if len(beyond):
            worst, weights = _worst(gains[beyond], taken := min(mass, len(beyond)))
            shares[beyond[worst]] = weights * taken / mass
        ordinary = np.delete(np.arange(len(gains)), events)
        worst, weights = _worst(gains[ordinary], max(mass - len(beyond), _LEAST_WORST))
        if mean_gain := gains[ordinary[worst]] @ weights:
            shares[ordinary[worst]] = weights * (-shortfall - gains @ shares) / mean_gain
        return shares


def _total(parts: Iterable[Array]) -> Array:
    """Their sum, one at a time, so that memory does not grow with their number."""
    return reduce(np.add, parts)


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
