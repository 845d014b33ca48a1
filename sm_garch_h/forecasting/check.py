"""The one check that every volatility forecast, long-run level and risk figure passes.

It compares a figure with the range that the series suggests by itself, so it knows no model. A
figure's *distance* is how many times above or below that range it lies, and is at most 1 inside it.
Beyond a distance of 2 a figure is *doubtful*, and gets a warning. Beyond 3 it is *absurd*, and is
refused.

It has three steps. `plausible` finds the range of volatilities, `judge` sets `Figures` beside that
and gives a `Verdict`, and a `Check` warns or refuses. The functions at the end check forecasts and
long-run levels, and `risk.py` checks risk figures in the same way.

An *origin* is a point in time from which figures are computed. Arrays have a row for each origin,
and a column for each figure, or can be broadcast to that shape.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit
from .long_run import long_run_variance
from .origin import Moments, Origin, known_future

#: The distances beyond which a figure is doubtful, and absurd.
DOUBTFUL, ABSURD = 2.0, 3.0
#: Among many origins a few are doubtful by chance, so up to this share of them gets no warning.
_BY_CHANCE = 0.05
#: A simulated variance with this relative error makes the volatility jump by about 5%.
_NOISY = 0.08

#: The decays of moving averages that follow the last few days, the last month, and several months.
_DECAYS = np.array([[0.8], [0.94], [0.99]])
#: The number of rows that the slowest average remembers. No average says much beyond so many steps.
_MEMORY = 100
#: The averages are cut off at this lag, which drops a thousandth of the slowest one's weight.
_LAGS = 7 * _MEMORY
_WEIGHTS = (1 - _DECAYS) * _DECAYS ** np.arange(_LAGS)[::-1]
#: The mean and the median of |z| for a standard normal z.
_MEAN_SIZE, _MEDIAN_SIZE = 0.7979, 0.6745
#: The volatility at a new value of the regressors is that of this many rows to either side of it.
_NEIGHBOURS = 5


class Plausible(NamedTuple):
    """The least and the most volatility. Each is a number, or a column with a row per origin."""

    low: Any
    high: Any
    #: The standard deviation, which is all that the series says about the distant future.
    usual: Any
    #: The errors before the first origin.
    past: Array

    def scaled(self, least: Array, most: Array) -> "Plausible":
        """The range times factors, which have a row for each origin and a column for each step."""
        down, up = least.min(axis=1, keepdims=True), most.max(axis=1, keepdims=True)
        return Plausible(self.low * down, self.high * up, self.usual * up, self.past)


def plausible(e: Array, row: int, count: int, known: int) -> Plausible:
    """The plausible range of the volatility just before each of `count` rows, from `row` on.

    The sample means use the first `known` errors, and the moving averages use only earlier rows.
    The top is the highest of the standard deviation and the moving averages of e². The bottom is
    the lowest of the mean and the two slower averages of |e|, which one extreme value raises less.
    """
    sizes = np.abs(e[:known])
    square, size = sizes.dot(sizes) / known, sizes.sum() / known
    if not square:  # A series that has never moved suggests nothing.
        return Plausible(0.0, np.inf, np.inf, e[:row])
    recent = np.abs(e[max(row - _LAGS, 0) : row + count - 1])
    squares = recent**2
    if row < _LAGS:  # The means stand in before the sample.
        recent = np.concatenate([np.full(_LAGS - row, size), recent])
        squares = np.concatenate([np.full(_LAGS - row, square), squares])
    low, high = size, square
    for weights in _WEIGHTS:
        high = np.maximum(high, np.correlate(squares, weights)[:, None])
    for weights in _WEIGHTS[1:]:
        low = np.minimum(low, np.correlate(recent, weights)[:, None])
    return Plausible(low / _MEAN_SIZE, np.sqrt(high), np.sqrt(square), e[:row])


def plain_errors(fit: Fit) -> Array:
    """The errors with any premium held at its usual size.

    An exploding variance inflates the premium, and so the errors. A range from those errors would
    make that variance look plausible.
    """
    if not fit.problem.feedback.in_mean:
        return fit.path.e
    return fit.problem.errors_given(fit.params, float(np.median(fit.source.path.w)))


def _plausible_from(origin: Origin) -> Plausible:
    """The range for a fit's errors, allowing for the variance regressors and multiplier to come."""
    fit, future = origin.fit, origin.future
    problem, errors = fit.problem, plain_errors(fit)
    e = problem.deflated(errors, fit.delta)
    # The rows that the estimate has seen count as known, even where they follow the origin.
    known = min(max(origin.row, len(fit.source.problem.y)), len(e))
    found = plausible(e, origin.row, origin.count, known)
    if len(future.x):  # A row's intercept sums up its regressors in one number.
        past, ahead = (problem.volatility.intercept(fit.theta, x) for x in (problem.x, future.x))
        ratios = origin.by_step(_volatility_at(ahead, past[:known], e) / found.usual)
        found = found.scaled(ratios.clip(max=1.0), ratios.clip(min=1.0))
    if len(future.multiplier):
        # The sample says nothing about a multiplier beyond those that it has had.
        seen, coming = map(fit.multiplier, (fit.source.problem.multiplier, future.multiplier))
        ratios = origin.by_step(np.clip(coming, np.min(seen), np.max(seen)) ** 0.5)
        found = found.scaled(ratios, ratios)._replace(past=errors[: origin.row])
    return found


def _volatility_at(intercepts: Array, seen: Array, e: Array) -> Array:
    """A nearest-neighbour estimate of the volatility at each of `intercepts`.

    It is the root mean square of e on the rows whose intercept, in `seen`, is the same or nearest.
    """
    order = seen.argsort()
    start, stop = (seen[order].searchsorted(intercepts, side) for side in ("left", "right"))
    # A value that has been seen, as a dummy's has, needs no neighbours.
    reach = np.where(stop > start, 0, _NEIGHBOURS)
    start, stop = np.maximum(start - reach, 0), np.minimum(stop + reach, len(seen))
    squares = np.append(0.0, (e[order] ** 2).cumsum())
    return np.sqrt((squares[stop] - squares[start]) / (stop - start))


class Figures(NamedTuple):
    """Numbers for users, with what the check needs to know about them."""

    values: Array
    #: It gives the name of a column, for a message.
    name: Callable[[int], str]
    #: The horizon of each column, with the longest last.
    steps: Sequence[float]
    #: The volatility of each origin's next period, as a column.
    next_volatility: Any
    #: The least and the most that each figure, less `centre`, would be at a volatility of 1.
    least: Any = 1.0
    most: Any = 1.0
    #: The part of each figure that comes from the well estimated terms of the mean.
    centre: Any = 0.0
    #: The part that comes from poorly estimated terms of the mean, such as an in-mean premium.
    added: Any = 0.0
    #: A figure is doubtful if `added` raises it by more than this share, or lowers it by more than
    #: a third. None turns that test off.
    most_added: float | None = None
    #: The allowance for one outlier, which is added to the top of the range in the data's units.
    event: float = 0.0


def next_volatilities(volatility: Array) -> Figures:
    """A column of one-step volatilities, as figures."""
    return Figures(volatility, lambda _: "next volatility", [1], volatility)


def volatilities(origin: Origin, variance: Array, cumulative: bool) -> Figures:
    """Forecasts of the variance at each step, or of that of the sum, as figures."""
    name = "volatility of the sum up to step" if cumulative else "volatility at step"
    volatility, spread = np.sqrt(variance), origin.spread(cumulative)
    steps, first = range(1, origin.steps + 1), volatility[:, :1]
    return Figures(
        volatility, lambda at: f"{name} {at + 1}", steps, first, least=spread, most=spread
    )


class Verdict(NamedTuple):
    """Figures beside the range of volatilities that their series suggests."""

    figures: Figures
    suggested: Plausible
    #: The ends of each figure's own range, less its centre.
    low: Any
    high: Any
    distances: Array
    #: Which figures are doubtful because of what the poorly estimated terms add.
    is_set_by_mean: Array

    def is_too_large(self) -> Array:
        """Whether each origin has a figure that is absurdly large, or NaN, whatever its mean."""
        sizes = np.abs(self.figures.values - self.figures.centre - self.figures.added)
        return ~(sizes <= ABSURD * self.high).all(axis=1)

    def starts_absurd(self) -> Array:
        """Whether each origin's next volatility is absurd."""
        volatility, suggested = self.figures.next_volatility, self.suggested
        is_low = ABSURD * volatility < suggested.low
        if is_low.any():
            # One wild error raises the whole range, but not the median of the last twenty moves.
            last = np.abs(suggested.past[-_MEMORY:])
            median = np.median(last[last > 0][-20:]) if last.any() else 0.0
            is_low &= ABSURD * volatility < median / _MEDIAN_SIZE
        return (is_low | ~(volatility <= ABSURD * suggested.high))[:, 0]


def judge(figures: Figures, suggested: Plausible) -> Verdict:
    """Find each figure's range and its distance from that."""
    values, top = figures.values - figures.centre, suggested.high
    if figures.steps[-1] > _MEMORY:
        # The moving averages say nothing about distant steps. There the top of the range is the
        # larger of the standard deviation and the next period's volatility.
        is_distant = np.greater(figures.steps, _MEMORY)
        top = np.where(is_distant, np.maximum(suggested.usual, figures.next_volatility), top)
    low, high = suggested.low * figures.least, top * figures.most + figures.event
    by_size = np.maximum(np.abs(values) / high, low / np.maximum(values, 1e-100))
    # A second test takes `added` as a share of the figure without it. That share is rescaled to
    # equal DOUBTFUL at its limit, so that it can be compared with `by_size`.
    by_mean = np.zeros(values.shape)
    if figures.most_added:
        # A figure whose range starts at 0 may be 0, and no share of it means anything.
        without = np.where(low > 0, np.maximum(np.abs(values - figures.added), low), np.inf)
        limit = np.where(figures.added < 0, -1 / 3, figures.most_added)
        by_mean = DOUBTFUL * figures.added / without / limit
    return Verdict(figures, suggested, low, high, np.maximum(by_size, by_mean), by_mean > DOUBTFUL)


def complaint(verdict: Verdict, at: int) -> str:
    """A sentence with an origin's worst figure, and what the sample suggests."""
    figures, column = verdict.figures, int(verdict.distances[at].argmax())
    ends = verdict.low + figures.centre, verdict.high + figures.centre
    value, low, high = (x[at, column] for x in np.broadcast_arrays(figures.values, *ends))
    name = figures.name(column)
    return f"The {name} is {value:.3g}, where the sample suggests {low:.3g} to {high:.3g}."


def doubtful_origins(distances: Array, limit: float = DOUBTFUL) -> Array:
    """The positions of the origins to warn of, given the largest distance of each.

    If over 5% are beyond `limit`, all of those count. Otherwise only the absurd ones do.
    """
    is_far = distances > limit
    return np.flatnonzero(is_far if is_far.mean() > _BY_CHANCE else distances > ABSURD)


class Check:
    """The check of one series' figures from some origins."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self.suggested = origin, _plausible_from(origin)

    def refused(self, verdict: Verdict) -> Array:
        """Which origins have a figure that may not be returned.

        Nothing is refused if the user gave the parameters. Nor is it if the regressors leave their
        range in the sample and `dist` is not the default. Otherwise an origin is refused if its
        next volatility is absurd, and under the default `dist` also if a figure is absurdly large.
        """
        is_default = self._origin.is_default
        is_given = self._origin.fit.estimate.convergence is None
        if is_given or (not is_default and self._is_extrapolated()):
            return np.zeros(self._origin.count, bool)
        return verdict.starts_absurd() | (is_default & verdict.is_too_large())

    def screen(self, figures: Figures, may_refuse: bool = True) -> Array:
        """Refuse an absurd figure, and warn of a doubtful one.

        Several origins raise no error. The result marks the absurd ones, to be set to NaN.
        """
        origin, verdict = self._origin, judge(figures, self.suggested)
        distances, refused = verdict.distances.max(axis=1), self.refused(verdict) & may_refuse
        if refused.any() and origin.count == 1:
            raise ValueError(self.explain(verdict, 0))
        far, state = np.flatnonzero(refused), "absurd, and are left as NaN"
        if not refused.any():
            far, state = doubtful_origins(distances, _limit(origin.fit)), "doubtful"
        if len(far):
            worst = far[distances[far].argmax()]
            message = self.explain(verdict, worst)
            if origin.count > 1:
                many = f"The figures for {len(far)} of {origin.count} periods are {state}."
                message = f"{many} The worst are for row {origin.row + worst}. {message}"
            warn(message, EstimationWarning)
        return refused

    def explain(self, verdict: Verdict, at: int) -> str:
        """What is wrong at one of the origins, and what to do about it."""
        worst = at, verdict.distances[at].argmax()
        next_period = judge(next_volatilities(verdict.figures.next_volatility), self.suggested)
        remedy = "Compare with vol='garch', a simpler mean, and the default dist or 'empirical'."
        if not next_period.distances[at, 0] <= DOUBTFUL:  # All later figures follow from it.
            verdict = next_period
            remedy = (
                "The model has lost track of the last values, so check them and any given "
                "parameters. Fit again, as with refit=True, or after a crash use vol='garch' with "
                "h='laplace'."
            )
        elif verdict.is_set_by_mean[worst]:
            added = verdict.figures.added[worst]
            remedy = (
                f"The mean is poorly estimated, and adds {added:.3g} to it. Fit without in_mean or "
                "ARMA terms, or with no mean at all."
            )
        if self._is_extrapolated():
            remedy = "The regressors of the variance are outside the range that they had."
            if self._origin.is_default:
                remedy += " Check their units, or pass dist='empirical' for such a scenario."
        return f"{complaint(verdict, at)} {remedy}"

    def _is_extrapolated(self) -> bool:
        """Whether a regressor of the variance or the multiplier leaves its range in the sample."""
        problem, future = self._origin.fit.source.problem, self._origin.future
        pairs = zip([*problem.x, *problem.multiplier], [*future.x, *future.multiplier], strict=True)
        return any(new.min() < old.min() or new.max() > old.max() for old, new in pairs)


def _limit(fit: Fit) -> float:
    """The distance that gets a warning. Given parameters were not meant to match the sample."""
    return DOUBTFUL if fit.estimate.convergence else ABSURD


def checked_moments(origin: Origin, cumulative: bool = False) -> Moments:
    """The origin's moments. Among several origins, those of an absurd one are NaN."""
    if not origin.shocks.has_variance:
        raise ValueError(
            "This h has no finite variance, so dist='h' gives no variance forecast. Use the "
            "default dist."
        )
    noise = np.zeros((origin.count, origin.steps))
    moments = origin.moments(cumulative, noise)
    refused = Check(origin).screen(volatilities(origin, moments.variance, cumulative))
    if len(noisy := np.flatnonzero(noise.max(axis=0) > _NOISY)):
        warn(
            f"From step {noisy[0] + 1} on, the simulated variance is noise, with an error of up to "
            f"{noise.max():.0%}. Use fewer steps, or the quantiles of get_forecast.",
            EstimationWarning,
        )
    return Moments(*np.where(refused[:, None], np.nan, moments)) if refused.any() else moments


def check_next(origin: Origin) -> None:
    """Check the next period's volatility alone."""
    first = Origin(origin.fit, origin.future.take(slice(1)), origin.dist, origin.row)
    Check(first).screen(next_volatilities(first.next_volatility))


def check_volatilities(fit: Fit, row: int) -> None:
    """Warn if the conditional volatility of the rows from `row` on is doubtful."""
    future = known_future(fit.problem, row, len(fit.problem.y))
    check = Check(Origin(fit, future, "residuals", row, future.steps))
    check.screen(next_volatilities(fit.volatility[row:, None]), may_refuse=False)


def checked_long_run_variance(fit: Fit) -> float:
    """The long-run variance, with a warning if it is finite and far from the sample's."""
    variance, e = long_run_variance(fit), plain_errors(fit.source)
    volatility = np.sqrt([[variance]])
    figures = Figures(volatility, lambda _: "long-run volatility", [np.inf], next_volatility=0.0)
    verdict = judge(figures, plausible(e, len(e), 1, len(e)))
    if _limit(fit) < verdict.distances.item() < np.inf:
        warn(
            f"{complaint(verdict, 0)} The sample hardly determines it, so use forecast() for the "
            "horizon that you need.",
            EstimationWarning,
        )
    return variance


def breakdown_message(place: str) -> str:
    return (
        f"The filter breaks down at {place}, where the variance would overflow or vanish, so later "
        "volatilities mean nothing. Check the data there and fit again, or use vol='garch'."
    )
