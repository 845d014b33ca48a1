"""The one check that every volatility forecast, long-run level and risk figure passes.

It judges the number, against what the series suggests by itself, and so it knows no model. It warns
of a doubtful figure, and refuses an absurd one.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit
from .plausible import (
    MEMORY,
    Plausible,
    median_volatility,
    plausible,
    scaled,
    surely_plausible,
    with_regressors,
)
from .regressors import Future, known_future
from .shocks import Dist

#: A figure this many times outside the plausible range is doubtful, and one further out is absurd.
DOUBTFUL, ABSURD = 2.0, 3.0
#: Among many origins a few are doubtful by chance, so up to this share of them may be.
_BY_CHANCE = 0.05
#: A simulated variance with this error, as a share of it, makes the volatility jump by about 5%.
_NOISY = 0.08


class Term(NamedTuple):
    """A term of the mean that is poorly estimated, and may yet set a risk figure."""

    #: It sets one that it raises by more than this share, or lowers by more than a third.
    limit: float
    story: str

    def limit_for(self, added: Any) -> Any:
        return np.where(added < 0, 1 / 3, self.limit)


PREMIUM = Term(
    1 / 3,
    "The risk premium sets it: the mean adds {:.3g}, and an in-mean term is poorly estimated. Fit "
    "without in_mean, or with no mean at all.",
)
#: An AR(1) that is too weak to be taken as given raises a long horizon's risk by less than half.
WEAK_ARMA = Term(
    1 / 2,
    "The AR and MA terms set it: the mean adds {:.3g}, although they explain little of the series, "
    "as when their roots nearly cancel. Fit without them, or with no mean at all.",
)
DRIFT = Term(
    1 / 2,
    "The estimated mean sets it: it adds {:.3g}, although the sample can hardly tell it from 0. "
    "Fit without a constant, or use fewer steps.",
)


class Figures(NamedTuple):
    """Numbers for users, with a row for each origin."""

    values: Array
    #: What a message calls each column.
    name: Callable[[int], str]
    #: The horizon of each column, the longest last, and each origin's next volatility.
    steps: Sequence[float]
    first: Any
    #: The least and the most that each figure would be, less `centre`, at a volatility of 1.
    least: Any = 1.0
    most: Any = 1.0
    #: What the mean adds to each figure without any doubtful `term`, and what that adds.
    centre: Any = 0.0
    added: Any = None
    term: Term = PREMIUM
    #: What an event, which no volatility scales, may add to each figure.
    event: float = 0.0


class Verdict(NamedTuple):
    figures: Figures
    range: Plausible
    #: The ends of each figure's range, less its centre.
    low: Any
    high: Any
    #: How many times outside its range each figure is. Inside it that is at most 1.
    distances: Array

    def worst(self) -> Array:
        return self.distances.max(axis=1)

    def by_size(self) -> "Verdict":
        """With the distances above the range alone, and without any doubtful term of the mean."""
        figures = self.figures
        own = figures.values - figures.centre - (0.0 if figures.added is None else figures.added)
        return self._replace(distances=np.abs(own) / self.high)

    def is_too_large(self) -> Array:
        return ~(self.by_size().worst() <= ABSURD)

    def is_lost(self, e: Array, row: int) -> Array:
        """Whether each origin's next volatility is absurd, given the errors before the first.

        One wild error raises every mean of their sizes, so a low one must be below the median too.
        """
        first, (low, high, _) = self.figures.first, self.range
        least = np.minimum(low, median_volatility(e, row)) if np.any(ABSURD * first < low) else 0.0
        return ~((least <= ABSURD * first) & (first <= ABSURD * high))[:, 0]

    def of_next_volatility(self) -> "Verdict":
        first = self.figures.first
        return judge(Figures(first, lambda _: "next volatility", [1], first), self.range)

    def at_worst(self, origin: int) -> Callable[[Any], float]:
        """A function that takes the entry of an origin's worst figure from an array of them."""
        at = origin, int(self.distances[origin].argmax())
        return lambda values: float(np.broadcast_to(values, self.distances.shape)[at])


def judge(figures: Figures, suggested: Plausible) -> Verdict:
    """Compare figures with the range of volatilities that their series suggests."""
    values, top = figures.values - figures.centre, suggested.high
    if figures.steps[-1] > MEMORY:
        # Recent rows say nothing about distant ones. Those may stay as they start, or turn usual.
        distant = np.asarray(figures.steps) > MEMORY
        top = np.where(distant, np.maximum(suggested.usual, figures.first), top)
    low, high = suggested.low * figures.least, top * figures.most + figures.event
    distances = np.maximum(np.abs(values) / high, low / np.maximum(values, 1e-100))
    if figures.added is not None:
        share = np.abs(figures.added) / np.maximum(np.abs(values - figures.added), low + 1e-100)
        limit = figures.term.limit_for(figures.added)
        distances = np.maximum(distances, (low > 0) * share * (DOUBTFUL / limit))
    return Verdict(figures, suggested, low, high, distances)


def passes_at_a_glance(e: Array, row: int, w: Array, mean_square: float) -> bool:
    """Whether a forecast of w from `row` is sure to pass. Most are, and this is far quicker."""
    if len(w) > MEMORY:
        return False
    (low, high), values = surely_plausible(e, row), w.tolist()
    least, most = math.sqrt(mean_square * min(values)), math.sqrt(mean_square * max(values))
    return low / DOUBTFUL <= least and most <= DOUBTFUL * high


def alarm(worst: Array, limit: float = DOUBTFUL) -> Array:
    """The origins that call for a warning, given the distance of the worst figure of each."""
    doubtful = worst > limit
    return np.flatnonzero(doubtful if doubtful.mean() > _BY_CHANCE else worst > ABSURD)


def complaint(verdict: Verdict, origin: int) -> str:
    """An origin's worst figure, and what the sample suggests."""
    figures, here = verdict.figures, verdict.at_worst(origin)
    low, high = (here(end + figures.centre) for end in (verdict.low, verdict.high))
    return (
        f"The {figures.name(int(verdict.distances[origin].argmax()))} is "
        f"{here(figures.values):.3g}, where the sample suggests {low:.3g} to {high:.3g}."
    )


class Check:
    """The check of figures from just before `row` of a fit's sample, and `count` rows from it.

    `future` holds the regressors from that row on, if figures depend on them. Messages number
    the fit's first row as `offset`.
    """

    def __init__(
        self,
        fit: Fit,
        row: int | None = None,
        count: int = 1,
        future: Future | None = None,
        offset: int = 0,
        dist: Dist = "residuals",
    ) -> None:
        self._fit, self._count, self._future, self._offset = fit, count, future, offset
        self._is_default = dist == "residuals"
        self._row = row = len(fit.problem.y) if row is None else row
        known = min(max(row, len(fit.source.problem.y)), len(fit.problem.y))
        e = fit.path.e if future is None else fit.criterion.deflated_errors
        self._range = plausible(e, row, count, known)
        self.usual = self._range.usual
        # Given parameters were not meant to match the sample.
        self._limit = DOUBTFUL if fit.estimate.convergence else ABSURD
        if future is not None and len(x := future.x):
            intercept, past = fit.problem.volatility.intercept, fit.problem.x[:, :known]
            parts = e[:known], intercept(fit.theta, past), intercept(fit.theta, x)
            self._range = with_regressors(self._range, *parts, count)
        if future is not None and len(future.multiplier):
            # The sample vouches for no multiplier beyond those that it has had.
            seen, ahead = map(fit.multiplier, (fit.source.problem.multiplier, future.multiplier))
            ratios = np.sqrt(np.clip(ahead, np.min(seen), np.max(seen)))
            self._range = scaled(self._range, ratios, count)

    def judge(self, figures: Figures) -> Verdict:
        return judge(figures, self._range)

    def refused(self, verdict: Verdict) -> Array:
        """Which origins have a figure that may not be returned.

        Users who give the parameters or name a distribution ask what the model says, however far
        it runs. An estimate whose very next volatility is absurd says nothing.
        """
        if not self._fit.estimate.convergence or (not self._is_default and self._is_extrapolated()):
            return np.zeros(self._count, bool)
        return self.is_lost(verdict) | (self._is_default & verdict.is_too_large())

    def is_lost(self, verdict: Verdict) -> Array:
        return verdict.is_lost(self._fit.path.e, self._row)

    def why_refused(self, verdict: Verdict, origin: int) -> str:
        is_lost = self.is_lost(verdict)[origin]
        return self.explain(verdict.of_next_volatility() if is_lost else verdict.by_size(), origin)

    def screen(self, figures: Figures) -> Array:
        """Refuse an absurd figure, and warn of a doubtful one.

        Among several origins, the absurd ones are marked in the result, and must be left blank.
        """
        verdict = self.judge(figures)
        if not (refused := self.refused(verdict)).any():
            self._warn(verdict)
            return refused
        story = self.why_refused(verdict, origin := int(refused.argmax()))
        if self._count == 1:
            raise ValueError(story)
        warn(
            f"The figures for {refused.sum()} of {self._count} periods are absurd, and are left as "
            f"NaN. The first are those for row {self._offset + self._row + origin}. {story}",
            EstimationWarning,
        )
        return refused

    def warn(self, figures: Figures) -> None:
        """Warn of figures that describe the estimate, and are far from what the sample suggests."""
        self._warn(self.judge(figures))

    def _warn(self, verdict: Verdict) -> None:
        worst = verdict.worst()
        if not (worst.max() > self._limit and len(far := alarm(worst, self._limit))):
            return
        origin, many = int(far[worst[far].argmax()]), ""
        if self._count > 1:
            many = (
                f"The figures for {len(far)} of {self._count} periods are doubtful, most of all "
                f"those for row {self._offset + self._row + origin}. "
            )
        warn(many + self.explain(verdict, origin), EstimationWarning)

    def explain(self, verdict: Verdict, origin: int) -> str:
        return f"{complaint(verdict, origin)} {self._remedy(verdict, origin)}"

    def _remedy(self, verdict: Verdict, origin: int) -> str:
        fit, figures, row = self._fit, verdict.figures, self._row + origin
        here = verdict.at_worst(origin)
        low, high, first = here(verdict.range.low), here(verdict.range.high), here(figures.first)
        if (broke_at := fit.criterion.filter.broke_at) is not None and broke_at <= row:
            return breakdown_message(f"row {self._offset + broke_at}")
        if figures.added is not None:
            added, size = here(figures.added), here(figures.values - figures.centre)
            if abs(added) > figures.term.limit_for(added) * abs(size - added):
                return figures.term.story.format(added)
        if self._is_extrapolated():
            return (
                "The variance regressors are outside the range that they had in the sample. "
                "Check their values and their units. For a scenario, pass dist='empirical'."
            )
        if not low / DOUBTFUL < first < DOUBTFUL * high:
            if not fit.estimate.convergence:
                return "Check that the given parameters suit the units of the data and h's scale."
            is_fresh = not fit.earlier or row == len(fit.source.problem.y)
            again = "Check" if is_fresh else "Fit again, as with refit=True, or check"
            return (
                f"The model's variance has lost track of the recent values. {again} those values, "
                "and use vol='garch' with h='laplace', which reacts to a crash in proportion."
            )
        if math.isinf(here(figures.steps)):
            return "The sample hardly determines it. Default forecasts settle near the sample's."
        if not self._is_default:
            return "The model stands as estimated under this dist. Compare with the default one."
        return (
            "Compare with vol='garch' with no constraint and a simpler mean, or pass "
            "dist='empirical' for the figure of the model as it stands."
        )

    def _is_extrapolated(self) -> bool:
        if (future := self._future) is None:
            return False
        problem = self._fit.source.problem
        return any(
            len(x) and ((past.min(axis=1) > x.T) | (past.max(axis=1) < x.T)).any()
            for past, x in ((problem.x, future.x), (problem.multiplier, future.multiplier))
        )


def breakdown_message(place: str) -> str:
    return (
        f"The filter breaks down at {place}: it does not forget its past there, and the variance "
        "would overflow or vanish. It is held at a limit, so the volatilities from there on mean "
        "nothing. Check those values and fit again, or use vol='garch', which cannot break down."
    )


def check_volatilities(fit: Fit, row: int) -> None:
    """Check the conditional volatility of the rows from `row` on."""
    volatility = fit.volatility[row:, None]
    check = Check(fit, row, len(volatility), known_future(fit.problem, row, len(fit.problem.y)))
    check.warn(Figures(volatility, lambda _: "volatility", [1], volatility))


def warn_of_noise(errors: Array) -> None:
    """Warn if a variance forecast, which has a column for each step, is mostly simulation error."""
    if np.count_nonzero(errors) and errors.max() > _NOISY:
        shares = errors.max(axis=0)
        step = int((shares > _NOISY).argmax()) + 1
        warn(
            f"From step {step} on, the simulated variance is noise: a few extreme paths set it, "
            f"and its standard error reaches {shares.max():.0%} of it. Use fewer steps, or the "
            "quantiles of get_forecast, or vol='garch' without in_mean, whose forecasts are exact.",
            EstimationWarning,
        )
