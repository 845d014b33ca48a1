"""The one check that every volatility forecast, long-run level and risk figure passes.

It compares a figure with the range that the series suggests by itself, so it knows no model. A
figure's *distance* is how many times above or below that range it lies, and is at most 1 inside it.
A doubtful figure gets a warning, and an absurd one is refused.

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
from .plausible import MEMORY, Plausible, median_volatility, plausible, plausible_ahead
from .regressors import Future, known_future

#: The distances beyond which a figure is doubtful, and absurd.
DOUBTFUL, ABSURD = 2.0, 3.0
#: Among many origins a few are doubtful by chance, so up to this share of them gets no warning.
_BY_CHANCE = 0.05


class MeanTerm(NamedTuple):
    """A term of the mean that is poorly estimated, and may yet set a risk figure."""

    name: str
    #: It makes a figure doubtful if it raises that by more than this share, or lowers it by 1/3.
    limit: float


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
    #: What the mean adds to each figure without any `term`, and what that term adds.
    centre: Any = 0.0
    added: Any = 0.0
    term: MeanTerm | None = None
    #: What an outlier may add to each figure. No volatility scales it.
    event: float = 0.0

    def term_distances(self, low: Array) -> Any:
        """The share of each figure that the term adds, scaled to be `DOUBTFUL` at its limit.

        `low` is the bottom of each figure's range. Where that is 0, a share means nothing.
        """
        if self.term is None:
            return np.zeros(self.values.shape)
        without = np.maximum(np.abs(self.values - self.centre - self.added), low + 1e-100)
        limit = np.where(self.added < 0, 1 / 3, self.term.limit)
        return np.where(low > 0, DOUBTFUL * np.abs(self.added) / without / limit, 0.0)


def next_volatilities(volatility: Array, name: str = "next volatility") -> Figures:
    """A column of one-step volatilities, as figures."""
    return Figures(volatility, lambda _: name, [1], volatility)


class Verdict(NamedTuple):
    """Figures beside the range of volatilities that their series suggests."""

    figures: Figures
    suggested: Plausible
    #: The ends of each figure's own range, less its centre.
    low: Any
    high: Any
    distances: Array

    def is_too_large(self) -> Array:
        """Whether each origin has a figure that is absurdly large, or NaN, even without a term."""
        sizes = np.abs(self.figures.values - self.figures.centre - self.figures.added)
        return ~(sizes <= ABSURD * self.high).all(axis=1)

    def is_lost(self, e: Array, row: int) -> Array:
        """Whether each origin's next volatility is absurd, given the errors e before `row`."""
        volatility = self.figures.next_volatility
        is_low = ABSURD * volatility < self.suggested.low
        if is_low.any():  # One wild error raises the whole range, but not the median.
            is_low &= ABSURD * volatility < median_volatility(e, row)
        return (is_low | ~(volatility <= ABSURD * self.suggested.high))[:, 0]


def judge(figures: Figures, suggested: Plausible) -> Verdict:
    """Find each figure's range and its distance from that."""
    values, top = figures.values - figures.centre, suggested.high
    if figures.steps[-1] > MEMORY:
        # Recent rows say nothing about distant steps. Those may stay as they start, or turn usual.
        is_distant = np.greater(figures.steps, MEMORY)
        top = np.where(is_distant, np.maximum(suggested.usual, figures.next_volatility), top)
    low, high = suggested.low * figures.least, top * figures.most + figures.event
    distances = np.maximum(np.abs(values) / high, low / np.maximum(values, 1e-100))
    distances = np.maximum(distances, figures.term_distances(low))
    return Verdict(figures, suggested, low, high, distances)


def complaint(verdict: Verdict, origin: int) -> str:
    """A sentence with an origin's worst figure, and what the sample suggests."""
    figures, column = verdict.figures, int(verdict.distances[origin].argmax())
    ends = verdict.low + figures.centre, verdict.high + figures.centre
    value, low, high = (x[origin, column] for x in np.broadcast_arrays(figures.values, *ends))
    return (
        f"The {figures.name(column)} is {value:.3g}, where the sample suggests {low:.3g} to "
        f"{high:.3g}."
    )


def doubtful_origins(distances: Array, limit: float = DOUBTFUL) -> Array:
    """The origins that call for a warning, given the largest distance of each."""
    is_far = distances > limit
    return np.flatnonzero(is_far if is_far.mean() > _BY_CHANCE else distances > ABSURD)


def _limit(fit: Fit) -> float:
    """The distance that gets a warning. Given parameters were not meant to match the sample."""
    return DOUBTFUL if fit.estimate.convergence else ABSURD


class Check:
    """The check of a fit's figures from `count` origins, of which the first is just before `row`.

    `future` holds the regressors from that row on. `is_default` says whether the figures are those
    of the default dist.
    """

    def __init__(
        self, fit: Fit, row: int, count: int, future: Future, is_default: bool = True
    ) -> None:
        self._fit, self._row, self._count, self._future = fit, row, count, future
        self._is_default, self._suggested = is_default, plausible_ahead(fit, row, count, future)

    def judge(self, figures: Figures) -> Verdict:
        return judge(figures, self._suggested)

    def refused(self, verdict: Verdict) -> Array:
        """Which origins have a figure that may not be returned.

        Users who give the parameters, or a scenario for the regressors under another dist, get
        whatever the model says. Any other figure is refused if the next volatility is absurd, and
        a default one also if it is absurdly large itself.
        """
        if not self._fit.estimate.convergence or (not self._is_default and self._is_extrapolated()):
            return np.zeros(self._count, bool)
        return self.is_lost(verdict) | (self._is_default & verdict.is_too_large())

    def is_lost(self, verdict: Verdict) -> Array:
        return verdict.is_lost(self._fit.path.e, self._row)

    def screen(self, figures: Figures) -> Array:
        """Refuse an absurd figure, and warn of a doubtful one.

        Several origins raise no error. The result marks the absurd ones, to be set to NaN.
        """
        verdict = self.judge(figures)
        refused = self.refused(verdict)
        if not refused.any():
            self.warn_if_doubtful(verdict)
        elif self._count == 1:
            raise ValueError(self.explain(verdict, 0))
        else:
            self._report(verdict, np.flatnonzero(refused), "absurd, and are left as NaN")
        return refused

    def warn_if_doubtful(self, verdict: Verdict) -> None:
        if len(origins := doubtful_origins(verdict.distances.max(axis=1), _limit(self._fit))):
            self._report(verdict, origins, "doubtful")

    def _report(self, verdict: Verdict, origins: Array, state: str) -> None:
        worst = origins[verdict.distances[origins].max(axis=1).argmax()]
        message = self.explain(verdict, worst)
        if self._count > 1:
            message = (
                f"The figures for {len(origins)} of {self._count} periods are {state}. The worst "
                f"are for row {self._row + worst}. {message}"
            )
        warn(message, EstimationWarning)

    def explain(self, verdict: Verdict, origin: int) -> str:
        """What is wrong at an origin, and what to do about it."""
        figures, worst = verdict.figures, (origin, verdict.distances[origin].argmax())
        next_period = self.judge(next_volatilities(figures.next_volatility))
        remedy = (
            "Compare with vol='garch', no constraint, a simpler mean and the default dist. Under "
            "dist='empirical' the model stands as estimated."
        )
        if not next_period.distances[origin, 0] <= DOUBTFUL:  # All later figures follow from it.
            verdict = next_period
            remedy = (
                "The model has lost track of the recent values. Check those and any given "
                "parameters, or fit again, as with refit=True. After a crash, use vol='garch' "
                "with h='laplace'."
            )
        elif figures.term and figures.term_distances(verdict.low)[worst] > DOUBTFUL:
            name, added = figures.term.name, figures.added[worst]
            remedy = f"Of that, {added:.3g} comes from the poorly estimated {name}. Fit without it."
        if self._is_extrapolated():
            remedy = (
                "The variance regressors are outside the range that they had in the sample. "
                "Check their units. For a scenario, pass dist='empirical'."
            )
        return f"{complaint(verdict, origin)} {remedy}"

    def _is_extrapolated(self) -> bool:
        """Whether a regressor of the variance or the multiplier leaves its range in the sample."""
        problem, future = self._fit.source.problem, self._future
        past = [*problem.x, *problem.multiplier]
        pairs = zip(past, [*future.x, *future.multiplier], strict=True)
        return any(new.min() < old.min() or new.max() > old.max() for old, new in pairs)


def breakdown_message(place: str) -> str:
    return (
        f"The filter breaks down at {place}: the variance would overflow or vanish, so the "
        "volatilities from there on mean nothing. Check those values and fit again, or use "
        "vol='garch'."
    )


def check_long_run(fit: Fit, volatility: float) -> None:
    """Warn if the long-run volatility is far from the sample's."""
    n, level = len(fit.path.e), np.array([[volatility]])
    suggested = plausible(fit.path.e, n, 1, n)
    verdict = judge(Figures(level, lambda _: "long-run volatility", [np.inf], 0.0), suggested)
    if verdict.distances.item() > _limit(fit):
        warn(f"{complaint(verdict, 0)} The sample hardly determines it.", EstimationWarning)


def check_volatilities(fit: Fit, row: int) -> None:
    """Warn if the conditional volatility of the rows from `row` on is doubtful."""
    volatility = fit.volatility[row:, None]
    check = Check(fit, row, len(volatility), known_future(fit.problem, row, len(fit.problem.y)))
    check.warn_if_doubtful(check.judge(next_volatilities(volatility, "volatility")))
