"""Out-of-sample forecasts from a window that moves through the data.

A window is fitted every `refit_every` rows. Its *stop* is the row after its last, which is the
first that it forecasts. The rows from one scheduled stop to the next are a *stretch*. Usually one
fit forecasts a whole stretch. If its volatility turns doubtful on the way, a new fit takes over at
that row. The forecasts of one fit are a *run*.

Stretches do not depend on each other, so workers compute them. Only afterwards does a stretch whose
fit has failed get a *fallback*: the last good parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ...estimation.constraints import Constraints
from ...estimation.fit import Fit
from ...estimation.problem import Problem
from ...estimation.standardize import with_outlying_errors
from ...forecasting import risk
from ...forecasting.check import DOUBTFUL, Check, judge, next_volatilities, volatilities
from ...forecasting.origin import Origin, known_future
from ...forecasting.shocks import Dist
from ...parallel.attempt import attempt
from ...parallel.runner import Workers, spans

#: A worker's task has this many fits, or about this many origins if paths are simulated.
_TASK_SIZE = 128
ABSURD_PERIOD = "A figure is absurd, so the period is NaN. "


class Schedule(NamedTuple):
    """Which windows are fitted."""

    #: The number of rows in each fit, unless `expanding`.
    window: int
    #: The first row that is forecast.
    first: int
    refit_every: int
    expanding: bool


class Request(NamedTuple):
    """What is computed from each origin."""

    cases: risk.Cases
    repetitions: int
    #: Together with the number of a fit's first row, this seeds the paths of its forecasts.
    key: int
    dist: Dist


def blank(count: int, cases: risk.Cases) -> Array:
    """A structured array for the forecasts of consecutive periods. NaN means that there is none.

    `moments` has the axes (horizon, 2), for the mean and the variance of the horizon's sum. `risks`
    has the axes (side, level, horizon, `risk.COLUMNS`). If the check doubts a figure, `distance` is
    the period's largest distance, and `doubt` is the message.
    """
    return _blank_period(cases).repeat(count)


@lru_cache(maxsize=8)
def _blank_period(cases: risk.Cases) -> Array:
    moments = "moments", float, (len(cases.steps), 2)
    risks = "risks", float, (*cases.shape, len(risk.COLUMNS))
    return np.full(1, np.nan, [moments, risks, ("distance", float), ("doubt", object)])


class Run(NamedTuple):
    """The forecasts of one fit, from the row `stop` on."""

    stop: int
    params: Array
    h_name: str
    #: They are laid out as by `blank`.
    forecasts: Array
    #: The rows that were outliers in the fit's window.
    outliers: Iterable[int]
    #: They are what `Roller.with_fallbacks` needs, should the next window's fit fail.
    estimates: Any


#: Why a fit or a forecast failed, by the first row that it was to forecast.
Errors = dict[int, str]
Stretch = tuple[list[Run], Errors]


class Outlook:
    """The moments of a series' sums from `count` origins, and the check's verdict on them.

    The first origin is just before the fit's `row`, which is row `at` of the `whole` data.
    """

    def __init__(
        self, fit: Fit, row: int, count: int, whole: Problem, at: int, request: Request
    ) -> None:
        length = count + request.cases.steps[-1] - 1
        future = known_future(whole, at, at + length).padded(length)
        self.origin = origin = Origin(fit, future, request.dist, row, count)
        self.moments, self.check = origin.moments(cumulative=True), Check(origin)
        figures = volatilities(origin, self.moments.variance, True)
        if not origin.shocks.has_variance:  # Then only the next volatility can be judged.
            figures = next_volatilities(origin.next_volatility)
            self.moments.variance[:] = np.inf
        self.verdict = judge(figures, self.check.suggested)

    def first_unusable(self, is_new_fit: bool) -> int | None:
        """The position of the first origin whose one-step forecast is unusable, or None.

        A doubtful one counts, since a new fit may do better. At the first origin of a fit that is
        new itself, only an absurd one counts.
        """
        is_unusable = ~(self.verdict.distances[:, 0] <= DOUBTFUL)
        if is_new_fit and is_unusable[0]:
            is_unusable[0] = self.verdict.starts_absurd()[0]
        return int(is_unusable.argmax()) if is_unusable.any() else None

    def why_unusable(self, at: int) -> str:
        return ABSURD_PERIOD + self.check.explain(self.verdict, at)


def carried_on(fit: Fit, longer: Problem) -> Fit:
    """The fit with its filter run on through further rows, from the same presample."""
    presample = fit.criterion.filter.settled_presample()
    return fit.on(replace(longer, rule=presample, h=fit.problem.h))


@dataclass(frozen=True)
class Roller(ABC):
    """A backtest on `length` rows. A subclass holds its data from the row `offset` on."""

    schedule: Schedule
    request: Request
    length: int
    offset: int
    #: The names of the parameters.
    names: list[str]

    @abstractmethod
    def part(self, first: int, last: int) -> "Roller":
        """The same with only the data for the rows between these, to be sent to a worker."""

    @abstractmethod
    def fit(self, stop: int, memory: dict[Any, Any], errors: Errors) -> Any:
        """The fit of the window before `stop`, or None, with the reason in `errors`.

        `memory` passes from each fit to the next, whose search it shortens.
        """

    @abstractmethod
    def run(self, fit: Any, stop: int, end: int, errors: Errors) -> Run:
        """Forecast from each row up to `end`, or until the fit loses track or fails."""

    @abstractmethod
    def with_fallbacks(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """The stretch from each stop, with the last good parameters where one has no fit."""

    @abstractmethod
    def realized(self, steps: int) -> Array:
        """The outcome of each horizon that starts at a row that is forecast, and ends in time."""

    @property
    def fits_per_task(self) -> int:
        is_simulated = self.request.cases.steps[-1] > 1
        return max(_TASK_SIZE // self.schedule.refit_every, 1) if is_simulated else _TASK_SIZE

    @property
    def stops(self) -> range:
        return range(self.schedule.first, self.length, self.schedule.refit_every)

    def start_of(self, stop: int) -> int:
        """The first row of the window before `stop`."""
        return 0 if self.schedule.expanding else stop - self.schedule.window

    def end_of(self, stop: int) -> int:
        """The row after the stretch that begins at `stop`."""
        return min(stop + self.schedule.refit_every, self.length)

    def rng_of(self, row: int) -> np.random.Generator:
        return np.random.default_rng([self.request.key, row])

    def roll(self, workers: Workers) -> Iterator[Stretch]:
        """All stretches, in order. After Ctrl-C they end early."""
        stops = self.stops
        groups = (stops[span.start : span.stop] for span in spans(len(stops), self.fits_per_task))
        tasks = ((self.part(self.start_of(own[0]), self.end_of(own[-1])), own) for own in groups)
        stretches = workers.run(Roller.stretches, tasks, len(stops), "fit", partial=True)
        # The workers come first in the zip, so that they run to their end and close their bar.
        return self.with_fallbacks((stop, one) for one, stop in zip(stretches, stops, strict=False))

    def stretches(self, stops: range) -> list[Stretch]:
        memory: dict[Any, Any] = {}
        return [self.stretch(stop, memory) for stop in stops]

    def stretch(self, first: int, memory: dict[Any, Any]) -> Stretch:
        """Fit at `first`, and again wherever a run ends before the stretch does."""
        runs: list[Run] = []
        errors: Errors = {}
        stop, end, wait = first, self.end_of(first), 1
        while stop < end:
            count = 0
            if (fit := self.fit(stop, memory, errors)) is not None:
                runs.append(self.run(fit, stop, end, errors))
                count = len(runs[-1].forecasts)
            elif stop == first:  # The whole stretch will get the fallback.
                break
            # Each fit that forecasts nothing doubles the number of rows to wait for the next.
            stop += count or wait
            wait = 1 if count else 2 * wait
        return runs, errors

    def until_failure(
        self, forecast: Callable[[int, int], Array], stop: int, end: int, errors: Errors
    ) -> Array:
        """Call `forecast`, which takes a first origin and a number of origins, on all at once.

        If that fails, the origins are taken one by one, so that no forecast is lost to a later
        row's failure. The result is shorter than was asked if one fails, or the fit loses track.
        """
        with suppress(ValueError):
            return forecast(stop, end - stop)
        parts = [blank(0, self.request.cases)]
        try:
            for row in range(stop, end):
                parts.append(forecast(row, 1))
                if not len(parts[-1]):
                    break
        except ValueError as error:
            errors[row] = str(error)
        return np.concatenate(parts)


@dataclass(frozen=True)
class SeriesRoller(Roller):
    """The backtest of one series."""

    problem: Problem
    constraints: Constraints

    def rows(self, stop: int, end: int) -> Problem:
        """The window before `stop`, and the further rows up to `end`."""
        return self.problem.rows(self.start_of(stop) - self.offset, end - self.offset)

    def part(self, first: int, last: int) -> "SeriesRoller":
        problem = self.problem.rows(first, last + self.request.cases.steps[-1] - 1)
        return replace(self, problem=problem, offset=first)

    def fit(self, stop: int, memory: dict[Any, Any], errors: Errors) -> Fit | None:
        fit = attempt(self.rows(stop, stop), self.names, memory, self.constraints)
        if isinstance(fit, str):
            errors.setdefault(stop, fit)
            return None
        return fit

    def run(self, fit: Fit, stop: int, end: int, errors: Errors) -> Run:
        carried = carried_on(fit, self.rows(stop, end)) if end > stop + 1 else fit
        outliers, is_fallback = [], fit.earlier is not None
        if not is_fallback:  # Otherwise they have been listed with the fit's own window.
            rows = with_outlying_errors(fit.criterion, fit.innovations.events)
            outliers = (self.start_of(stop) + rows).tolist()
        forecast = partial(self._forecast, carried, stop, is_fallback, errors)
        found = self.until_failure(forecast, stop, end, errors)
        return Run(stop, fit.params, fit.h.name, found, outliers, fit.estimate)

    def _forecast(
        self, fit: Fit, stop: int, is_fallback: bool, errors: Errors, row: int, count: int
    ) -> Array:
        """Forecast from `count` rows from `row`, with the fit of the window before `stop`.

        The forecasts end where the fit loses track of the volatility, so that a new fit takes over.
        A fallback goes on instead, since no new fit follows it, and its absurd periods are NaN.
        """
        request, cases = self.request, self.request.cases
        found, own_row = blank(count, cases), row - self.start_of(stop)
        if not count:
            return found
        seen = Outlook(fit, own_row, count, self.problem, row - self.offset, request)
        if not is_fallback and (usable := seen.first_unusable(row == stop)) is not None:
            if row + usable == stop:
                errors[stop] = seen.why_unusable(0)
            # Start again with only the origins before that one.
            return self._forecast(fit, stop, is_fallback, errors, row, usable)

        origin, check, (mean, variance, w) = seen.origin, seen.check, seen.moments
        risks = risk.one_step_risks(origin.shocks, mean[:, :1], w[:, :1], cases)
        if origin.steps > 1:
            each = risk.sums_by_origin(origin, cases, request.repetitions, self.rng_of(stop))
            for at, sums in enumerate(each):
                risk.write_simulated(risks[at], sums, cases, request.repetitions)
        found["risks"] = risks
        found["moments"] = np.stack([mean, variance], axis=-1).take(cases.last_steps, 1)

        # The check notes each doubtful period, and turns an absurd one into NaN.
        figures = risk.risk_figures(origin, risks, mean, cases)
        verdicts = seen.verdict, judge(figures, check.suggested)
        by_moments, by_risks = (verdict.distances.max(axis=1) for verdict in verdicts)
        for at, distance in enumerate(np.maximum(by_moments, by_risks).tolist()):
            if distance <= DOUBTFUL:
                continue
            doubt = check.explain(verdicts[int(by_risks[at] > by_moments[at])], at)
            found["distance"][at], found["doubt"][at] = distance, doubt
            if any(check.refused(verdict)[at] for verdict in verdicts):
                found[at] = np.nan
                errors.setdefault(row + at, ABSURD_PERIOD + doubt)
        return found

    def with_fallbacks(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """A window whose fit fails keeps the last good fit's innovations and level too."""
        good = None
        for stop, (runs, errors) in stretches:
            good = next((run for run in reversed(runs) if len(run.forecasts)), good)
            if not runs and good is not None:
                own = self
                if self.problem.choose_h:  # The h that was chosen then is kept too.
                    own = replace(self, problem=self.problem.with_h(good.estimates.h))
                fit = Fit(own.rows(good.stop, good.stop), good.estimates).on(own.rows(stop, stop))
                runs = [own.run(fit, stop, self.end_of(stop), errors)]
            yield runs, errors

    def realized(self, steps: int) -> Array:
        return sliding_window_view(self.problem.y[self.schedule.first :], steps).sum(axis=1)
