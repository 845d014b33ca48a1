"""A portfolio's risk, each series' part in it, and joint paths.

At each step all series get the residuals of one past date. Under constant dependence those are
taken as they were, and under DCC with that date's correlations replaced by the forecast ones.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._typing import Array, Seed
from ..engine.dynamics.innovations import Innovations, outliers
from ..engine.dynamics.simulation import check_size
from ..forecasting import risk
from ..forecasting.check import complaint, judge, plausible
from ..forecasting.origin import Moments, Origin
from ..forecasting.risk import Cases, Returns
from ..forecasting.shocks import Calibrated, Shocks
from ..progress import with_progress
from .dcc.correlations import CONSTANT
from .dependence import Dependence

#: A portfolio's next value under a density has this many outcomes beyond the level.
_IN_TAIL = 100
#: A Pareto tail is split among the series as at least this many of the worst dates were.
_LEAST_WORST = 5


class Margin:
    """The series at a position `at` of a `dependence`, from one origin or from several in a row.

    `moments` are those of its sums, for at least one step. Its tails must be right up to `level`.
    """

    def __init__(
        self, origin: Origin, moments: Moments, dependence: Dependence, at: int, level: float
    ) -> None:
        self.origin, self.moments = origin, moments
        fit, places = origin.fit, dependence.places[at]
        self._places, self._least = places[: dependence.nobs], math.ceil(_IN_TAIL / (1 - level))
        innovations = dependence.innovations(at, dependence.z[at])
        self.shocks = self.shocks_like(innovations[: dependence.nobs])
        #: Its error on each date. One that was filled in is at the series' typical volatility.
        self.errors = innovations * fit.typical_w**0.5
        self.errors[places >= 0] = fit.path.e[fit.criterion.used][places[places >= 0]]
        self.response = origin.response(origin.steps, cumulative=True)

    def shocks_like(self, innovations: Array) -> Shocks:
        """What is drawn, if the sample's dates had had these innovations."""
        return self.origin.shocks.on_dates(self._places, self._least, innovations)


def joint_paths(
    margins: Sequence[Margin], dependence: Dependence, repetitions: int, rng: Seed
) -> Array:
    """Paths of y, with the axes series, path and step. Correlations move along each path."""
    size, slices = len(margins[0].shocks.outcomes), margins[0].shocks.slices
    places = dependence.draw(size * slices, repetitions, margins[0].origin.steps, rng)
    drawn, copies = places // slices, size // dependence.nobs
    dates, within = drawn // copies, (drawn % copies + 0.5) / copies
    if is_moving := dependence.params != CONSTANT:
        z = dependence.correlations.simulate(dependence.uncorrelated.T[dates])
    paths = np.empty((len(margins), *drawn.shape))
    for i, margin in enumerate(with_progress(margins, "series")):
        own, origin = margin.shocks, margin.origin
        if is_moving:
            eps = origin.shocks.for_residuals(dependence.innovations(i, z[..., i], dates), within)
        else:
            eps = own.outcomes[drawn]
        paths[i] = origin.paths_of(own, eps, own.centred(eps), places).y
    return paths


class Holding:
    """One series in a portfolio, from one `origin` of its margin.

    `moved` is as in `Dependence.recorrelated`, and `is_open` says whether the series' market is
    open at each step.
    """

    def __init__(
        self,
        margin: Margin,
        weight: float,
        moved: Array | None,
        is_open: Any = True,
        origin: int = 0,
    ) -> None:
        self.margin, self.weight, self._origin = margin, weight, origin
        self._is_open = np.full(len(margin.response), is_open)
        #: Its weight in the next period, and that period's mean and √w.
        self.exposure = weight * self._is_open[0]
        self.mean, self.scale = margin.moments.mean[origin, 0], margin.moments.w[origin, 0] ** 0.5
        #: The innovations of each step, or one set for all. They match other series' by position.
        self.shocks = [margin.shocks]
        if moved is not None:
            check_size(len(moved) * len(margin.shocks.outcomes))
            self.shocks = list(map(margin.shocks_like, moved))

    def moments(self) -> list[Array]:
        """The mean of its sum up to each step, and then what `Correlations.covariances` takes."""
        steps = self._is_open.cumsum()  # Its own forecasts count the steps at which it is open.
        mean, variance, w = (np.append(0.0, x[self._origin])[steps] for x in self.margin.moments)
        w[~self._is_open] = 1e-100  # A correlation needs a variance above 0.
        return [mean, variance, w, self.margin.response]

    def next_gains(self, events: Array, returns: Returns | None) -> Array:
        """The gain at the mean of the next period, and then that of each equally likely outcome.

        The outcomes at the `events` have the errors of their own dates.
        """
        errors = self.shocks[0].by_date(self.scale)
        errors[events] = self.margin.errors[events]
        values = self.mean + np.append(0.0, errors)
        return self.exposure * (returns.unit * returns.gain(values) if returns else values)

    def gains(self, drawn: Array, cases: Cases, returns: Returns | None) -> Array:
        """The gains on paths that draw these places, with a row for each horizon.

        The first table has the weighted sums of the series, and a second has any money.
        """
        origin, own = self.margin.origin, self.margin.shocks
        eps = np.array([step.outcomes for step in self.shocks])
        # The tails are those of the series' own residuals, and so is the centring that they need.
        has_tails = isinstance(own, Calibrated)
        centred = np.array([(own if has_tails else x).centred(x.outcomes) for x in self.shocks])
        # The series' own steps are those at which it is open, and any others come after them.
        order = np.argsort(~self._is_open, kind="stable")
        counts = self._is_open.cumsum()[cases.last_steps].tolist()
        offsets = order % len(eps) * eps.shape[1]
        volatility = origin.next_volatility[self._origin, 0]
        gains = np.empty((2 if returns else 1, len(counts), len(drawn)))
        for block in risk.blocks(len(drawn)):
            places = drawn[block].take(order, axis=1)
            at = places // own.slices + offsets
            taken = eps.take(at), centred.take(at), places
            paths = origin.paths_of(own, *taken, self._origin).y
            gains[0, :, block] = risk.sums_over(paths, counts)
            if returns:
                gains[1, :, block] = returns.unit * returns.gains_over(paths, counts, volatility)
        return self.weight * gains


class Portfolio:
    """The equally likely gains over each horizon from a `date` of the dependence, and their risks.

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
        returns: Returns | None,
        date: int | None = None,
    ) -> None:
        self._cases, self._held, self._returns = cases, held, returns
        shocks, steps = held[0].margin.shocks, cases.steps[-1]
        self._has_tails, self._events = isinstance(shocks, Calibrated), np.empty(0, int)
        errors: Any = sum(one.exposure * one.margin.errors[:date] for one in held)
        # Errors that were filled in for years would hide how closely a hedge has held.
        self._errors, self._past = errors, errors[dependence.begun :]
        if self._has_tails:  # The tails and the events are those of the portfolio's own outcomes.
            outcomes: Any = sum(one.exposure * one.scale * one.shocks[0].outcomes for one in held)
            self._events = outliers(outcomes)
        self._sums: Any = np.zeros((2, len(cases.steps), 0))
        if steps > 1:
            size = len(shocks.outcomes) * shocks.slices
            self._drawn = dependence.draw(size, repetitions, steps, rng)
            each = with_progress(held, "series", show=dependence.progress)
            self._sums = sum(one.gains(self._drawn, cases, returns) for one in each)
        self._plain_next, self._plain_risks = self._next, self.risks = self._measured(None)
        if returns:
            self._next, self.risks = self._measured(returns)

    def _measured(self, returns: Returns | None) -> tuple[Array, Array]:
        """The sum of the `Holding.next_gains`, and the risks."""
        gains: Any = sum(one.next_gains(self._events, returns) for one in self._held)
        values = gains
        gain: Callable[[Array], Array] | None = None
        if returns and self._has_tails:
            # The tail is fitted to returns of the series' own kind, so that long positions cannot
            # lose more than they hold. The tilt is the net position as a share of the gross one.
            amounts = returns.unit * np.array([one.exposure for one in self._held])
            gross = np.abs(amounts).sum()
            tilt = math.copysign(max(abs(amounts.sum()) / gross, 1e-9), amounts.sum())
            values = np.maximum(tilt * gains / gross, 1e-12 - 1)
            values = returns.unit * (np.log1p(values) if returns.is_log else values) / tilt

            def gain(y: Array) -> Array:
                return gross * returns.gain(tilt * y) / tilt

        shocks = Shocks(errors := Innovations(values[1:] - values[0], np.ones(1)))
        if self._has_tails:
            shocks = Calibrated(errors, self._events, errors.sample[self._events])
        risks = risk.one_step_risks(shocks, values[:1, None], np.ones((1, 1)), self._cases, gain)[0]
        risk.write_simulated(risks, self._sums[-1 if returns else 0], self._cases)
        return gains, risks

    def check(self, watched: slice) -> tuple[float, bool, str]:
        """Judge the risks by the past that the portfolio would have had with these weights.

        It gives the worst figure's distance, whether the figures are refused, and the message.
        """
        cases, n, gains = self._cases, len(self._past), self._plain_next[1:]
        means = self._sums[0].mean(axis=1) if self._sums.size else gains.mean(keepdims=True)
        spread: Any = sum(
            abs(one.weight) * one.scale * np.cumsum(one.margin.response**2) ** 0.5
            for one in self._held
        )
        spread = spread[cases.last_steps] / spread[0]
        first, risks = np.array([[gains.std()]]), self._plain_risks[None]
        figures = risk.as_figures(risks, cases, first, means[None], spread, watched)
        event = sum(abs(one.weight) * one.margin.shocks.largest_event for one in self._held)
        event = np.abs(self._errors[self._events]).max(initial=event)
        verdict = judge(figures._replace(event=event), plausible(self._past, n, 1, n))
        # As for one series, only the default dist refuses an absurd figure.
        is_absurd = verdict.is_too_large() | verdict.starts_absurd()
        message = (
            f"Portfolio: {complaint(verdict, 0)} Call risk_contributions with dist='empirical' to "
            "see whether one series causes this. If the correlations have changed, use fit_dcc."
        )
        return verdict.distances.max(), self._has_tails and is_absurd[0], message

    def contributions(self) -> Array:
        """Each series' mean loss in the one case's worst outcomes. They add up to the shortfall."""
        ((side, level, steps),) = self._cases.each()
        sign = risk.SIGNS[side]
        if steps > 1:
            shares = _shares(sign * self._sums[-1, 0], len(self._drawn) * (1 - level))
            drawn = self._drawn[shares > 0]
            parts = [one.gains(drawn, self._cases, self._returns)[-1, 0] for one in self._held]
            return -sign * np.array(parts) @ shares[shares > 0]
        gains, events = sign * (self._next[1:] - self._next[0]), self._events
        mass = len(gains) * (1 - level)
        shares = _shares(gains, mass)
        if self._has_tails:
            # The events beyond the value at risk count as they are. The worst ordinary outcomes
            # stand for the Pareto tail, and are scaled up or down to it.
            var, shortfall = self.risks[0, 0, 0, :2] + sign * self._next[0]
            beyond, shares = events[-gains[events] >= var * (1 - 1e-12)], np.zeros(len(gains))
            shares[beyond] = _shares(gains[beyond], mass)
            ordinary = gains.copy()
            ordinary[events] = np.inf
            rest = _shares(ordinary, max(mass - len(beyond), _LEAST_WORST))
            if mean_gain := gains @ rest:
                shares += rest * (-shortfall - gains @ shares) / mean_gain
        each = (one.next_gains(events, self._returns) for one in self._held)
        return -sign * np.array([own[0] + (own[1:] - own[0]) @ shares for own in each])


def _shares(gains: Array, mass: float) -> Array:
    """Each gain's weight in the mean of the worst `mass` of them. The last counts in part."""
    return np.clip(mass - gains.argsort().argsort(), 0.0, 1.0) / mass
