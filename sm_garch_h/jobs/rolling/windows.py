"""Out-of-sample forecasts from a window that moves through the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ...engine.dynamics.innovations import NO_OUTLIERS
from ...estimation.constraints import Constraints
from ...estimation.fit import Fit
from ...estimation.problem import Problem
from ...estimation.search import Memory
from ...estimation.standardize import with_outlying_errors
from ...forecasting.check import DOUBTFUL, Check, Verdict
from ...forecasting.origin import Moments, Origin
from ...forecasting.regressors import Future, known_future
from ...forecasting.risk import COLUMNS, Cases, from_origins, risk_figures
from ...forecasting.shocks import Dist
from ...parallel.attempt import attempt
from ...parallel.runner import Workers, spans

_FITS_PER_TASK = 128
#: A task with simulated paths takes about this many origins, so that workers share the job evenly.
_ORIGINS_PER_TASK = 128
ABSURD_PERIOD = "A figure is absurd, so the period is NaN. "


class Schedule(NamedTuple):
    #: The number of rows in each fit, unless `expanding`.
    window: int
    #: The first row that is forecast.
    first: int
    refit_every: int
    expanding: bool
    constraints: Constraints


class Request(NamedTuple):
    """What is computed from each origin."""

    cases: Cases
    repetitions: int
    #: With an origin's row, this seeds its paths.
    key: int
    dist: Dist


class Rolled(NamedTuple):
    """A row for each period from which a horizon starts. It is NaN where there is no forecast."""

    #: The mean and the variance of the sum over each horizon, on the last axis.
    moments: Array
    risks: Array
    params: Array
    h_names: Array
    #: Why a fit or a forecast failed, at the first row that it was to forecast.
    errors: dict[int, str]
    #: The problem's rows that were outliers in some window.
    outliers: Array
    #: How far outside its plausible range each period's worst figure is, and the worst's story.
    distances: Array
    doubt: str


class Forecasts(NamedTuple):
    """As in `Rolled`, for some periods in a row."""

    moments: Array
    risks: Array
    distances: Array
    doubt: str = ""


class Run(NamedTuple):
    """The forecasts of one fit, from the row `stop` that follows its window."""

    stop: int
    params: Array
    h_name: str
    forecasts: Forecasts
    outliers: Array
    #: What the roller needs to use this fit for a window that fails.
    rest: Any


#: The runs between two scheduled fits, and the failures among them by row.
Stretch = tuple[list[Run], dict[int, str]]


class Outlook(NamedTuple):
    """The moments of a series' sums from some origins in a row, and their check."""

    origin: Origin
    future: Future
    moments: Moments
    check: Check
    verdict: Verdict

    def lost_at(self, fresh: int) -> int | None:
        """The first origin at which the model has lost track of the volatility.

        A doubtful one is reason enough to fit again. At the first `fresh` origins that would not
        help, so there only an absurd one counts.
        """
        distances = self.verdict.distances[:, 0]
        if distances.max() <= DOUBTFUL:
            return None
        lost = ~(distances <= DOUBTFUL)
        lost[:fresh] = self.check.is_lost(self.verdict)[:fresh]
        return int(lost.argmax()) if lost.any() else None

    def why_lost(self, at: int) -> str:
        return ABSURD_PERIOD + self.check.why_refused(self.verdict, at)


def outlook(
    carried: Fit, row: int, count: int, whole: Problem, at: int, request: Request, offset: int
) -> Outlook:
    """From `count` rows, of which the first is the fit's `row`, and the row `at` of the `whole`.

    Messages number the first row of the whole as `offset`.
    """
    length = count + request.cases.steps[-1] - 1
    future = known_future(whole, at, at + length).padded(length)
    origin = Origin(carried, row, count, request.dist)
    mean, variance, w = judged = moments = origin.moments(future, cumulative=True)
    if not origin.shocks.has_variance:
        moments = Moments(mean, np.full_like(variance, np.inf), w)
        judged = Moments(mean, origin.first_volatility(w) ** 2, w[:, :1])
    check = origin.check(future, offset + at - row)
    return Outlook(origin, future, moments, check, check.judge(origin.volatilities(judged, True)))


def carried_on(fit: Fit, longer: Problem) -> Fit:
    """A fit on its own rows and further ones."""
    presample = fit.criterion.filter.settled_presample()
    return fit.on(replace(longer, rule=presample, h=fit.problem.h))


@dataclass(frozen=True)
class Roller(ABC):
    """A job of `length` rows. A subclass holds its data from the row `offset` on."""

    schedule: Schedule
    request: Request
    length: int
    offset: int
    #: The names of the parameters.
    names: list[str]

    @abstractmethod
    def part(self, first: int, last: int) -> "Roller":
        """With only the data that the windows and the origins between these rows need."""

    @abstractmethod
    def fit(self, stop: int, memory: dict[Any, Any], errors: dict[int, str]) -> Any:
        """What `run` takes, from the window before `stop`, or else None. Failures are listed."""

    @abstractmethod
    def run(self, fit: Any, stop: int, end: int, errors: dict[int, str]) -> Run:
        """Forecast from each row up to `end`, or up to a failure, which goes into `errors`."""

    @abstractmethod
    def mended(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """The stretches from each stop, with the last good parameters where one has no fit."""

    @abstractmethod
    def realized(self, steps: int) -> Array:
        """The outcome of each horizon that starts at a row that is forecast, and ends in time."""

    @property
    def fits_per_task(self) -> int:
        if self.request.cases.steps[-1] > 1:
            return max(_ORIGINS_PER_TASK // self.schedule.refit_every, 1)
        return _FITS_PER_TASK

    def start_of(self, stop: int) -> int:
        return 0 if self.schedule.expanding else stop - self.schedule.window

    def end_of(self, stop: int) -> int:
        return min(stop + self.schedule.refit_every, self.length)

    def rng_of(self, stop: int, later: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.request.key, stop + later])

    def stretches(self, stops: range) -> list[Stretch]:
        memory: dict[Any, Any] = {}
        return [self.stretch(stop, memory) for stop in stops]

    def stretch(self, first: int, memory: dict[Any, Any]) -> Stretch:
        """Fit at `first`, and again wherever the volatility is doubtful until the next is due."""
        runs: list[Run] = []
        errors: dict[int, str] = {}
        stop, end, wait = first, self.end_of(first), 1
        while stop < end:
            reached = stop
            if (fit := self.fit(stop, memory, errors)) is not None:
                runs.append(self.run(fit, stop, end, errors))
                reached += len(runs[-1].forecasts.moments)
            elif stop == first:
                break
            # Each fit that gets nowhere doubles the wait for the next.
            stop, wait = (reached, 1) if reached > stop else (stop + wait, 2 * wait)
        return runs, errors

    def until_failure(
        self, forecast: Callable[[int, int], Forecasts], stop: int, end: int, errors: dict[int, str]
    ) -> Forecasts:
        """The forecasts before the first origin that fails, which must not depend on it.

        `forecast` takes a first origin and a number of them.
        """
        with suppress(ValueError):
            return forecast(stop, end - stop)
        parts = [blank(0, self.request.cases)]
        for at in range(stop, end):
            try:
                parts.append(forecast(at, 1))
            except ValueError as error:
                errors[at] = str(error)
            if len(parts) < at - stop + 2 or not len(parts[-1].moments):
                break
        moments, risks, distances = (np.concatenate([p[at] for p in parts]) for at in range(3))
        return Forecasts(moments, risks, distances, _worst_doubt(parts))


@dataclass(frozen=True)
class SeriesRoller(Roller):
    problem: Problem

    def rows(self, stop: int, end: int) -> Problem:
        """The window before `stop`, and the further rows up to `end`."""
        return self.problem.rows(self.start_of(stop) - self.offset, end - self.offset)

    def part(self, first: int, last: int) -> "SeriesRoller":
        problem = self.problem.rows(first, last + self.request.cases.steps[-1] - 1)
        return replace(self, problem=problem, offset=first)

    def fit(self, stop: int, memory: Memory, errors: dict[int, str]) -> Fit | None:
        fit = attempt(self.rows(stop, stop), self.names, memory, self.schedule.constraints)
        if isinstance(fit, str):
            errors.setdefault(stop, fit)
            return None
        return fit

    def run(self, fit: Fit, stop: int, end: int, errors: dict[int, str]) -> Run:
        carried = carried_on(fit, self.rows(stop, end)) if end > stop + 1 else fit
        # Parameters that stand in for a failed fit cannot be improved on by another.
        due = end if fit.earlier else stop + 1
        forecast = partial(self._forecast, carried, self.start_of(stop), due, errors)
        outliers = NO_OUTLIERS  # Those of an earlier window have been listed.
        if not fit.earlier:
            rows = with_outlying_errors(fit.criterion, fit.innovations.events)
            outliers = self.start_of(stop) + rows
        found = self.until_failure(forecast, stop, end, errors)
        return Run(stop, fit.params, fit.h.name, found, outliers, fit.estimate)

    def _forecast(
        self, carried: Fit, start: int, due: int, errors: dict[int, str], stop: int, count: int
    ) -> Forecasts:
        """The forecasts from `stop` of a fit whose rows begin at `start`, until it loses track.

        From the row `due` on, a new fit can take over.
        """
        cases, repetitions, *_ = self.request
        if not count:
            return blank(0, cases)
        where = self.problem, stop - self.offset, self.request, self.offset
        origin, future, (mean, variance, w), check, verdict = seen = outlook(
            carried, stop - start, count, *where
        )
        if (lost := seen.lost_at(max(due - stop, 0))) is not None:
            if stop + lost < due:
                errors[stop + lost] = seen.why_lost(lost)
            return self._forecast(carried, start, due, errors, stop, lost)
        rng_of = partial(self.rng_of, stop)
        risks, means = from_origins(origin, future, mean[:, 0], w[:, 0], cases, repetitions, rng_of)
        verdicts = verdict, check.judge(risk_figures(origin, future, risks, means, w, cases))
        distances, doubt = np.array([verdict.worst() for verdict in verdicts]), ""
        moments = np.array([mean.T, variance.T]).T.take([steps - 1 for steps in cases.steps], 1)
        if not distances.max() <= DOUBTFUL:
            for one in verdicts:
                for at in np.flatnonzero(check.refused(one)).tolist():
                    errors[stop + at] = ABSURD_PERIOD + check.why_refused(one, at)
                    moments[at], risks[at], distances[:, at] = np.nan, np.nan, 0.0
            kind, at = divmod(int(distances.argmax()), origin.count)
            doubt = check.explain(verdicts[kind], at)
        return Forecasts(moments, risks, distances.max(axis=0), doubt)

    def mended(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """A window whose fit fails keeps the last good innovations and level too."""
        good = None
        for stop, (runs, errors) in stretches:
            if runs:
                good = runs[-1]
            elif good is not None:
                problem = (
                    self.problem.with_h(good.rest.h) if self.problem.choose_h else self.problem
                )
                kept = replace(self, problem=problem)
                last = Fit(kept.rows(good.stop, good.stop), good.rest)
                runs = [kept.run(last.on(kept.rows(stop, stop)), stop, self.end_of(stop), errors)]
            yield runs, errors

    def realized(self, steps: int) -> Array:
        return sliding_window_view(self.problem.y[self.schedule.first :], steps).sum(axis=1)


def roll(roller: Roller, workers: Workers) -> Rolled:
    first, n = roller.schedule.first, roller.length
    stops = range(first, n, roller.schedule.refit_every)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for span in spans(len(stops), roller.fits_per_task):
            own = stops[span.start : span.stop]
            yield roller.part(roller.start_of(own[0]), roller.end_of(own[-1])), own

    moments, risks, distances, _ = blank(n - first, roller.request.cases)
    params, h_names = np.full((n - first, len(roller.names)), np.nan), np.full(n - first, None)
    errors: dict[int, str] = {}
    outliers, doubts = set(), []
    stretches = workers.run(Roller.stretches, tasks(), len(stops), "fit", partial=True)
    by_stop = ((stop, found) for found, stop in zip(stretches, stops, strict=False))
    for runs, failures in roller.mended(by_stop):
        errors.update({row - first: failures[row] for row in sorted(failures)})
        for run in runs:
            outliers.update(run.outliers.tolist())
            filled = slice(run.stop - first, run.stop - first + len(run.forecasts.moments))
            moments[filled], risks[filled], distances[filled], doubt = run.forecasts
            if doubt:
                doubts.append(run.forecasts)
            params[filled], h_names[filled] = run.params, run.h_name
    if errors and np.isnan(moments).all():
        raise ValueError(f"No window could be fitted. The first failed thus: {errors[min(errors)]}")
    rows = np.array(sorted(outliers), int)
    return Rolled(moments, risks, params, h_names, errors, rows, distances, _worst_doubt(doubts))


def blank(count: int, cases: Cases) -> Forecasts:
    shapes = (count, len(cases.steps), 2), (count, *cases.shape, len(COLUMNS))
    return Forecasts(np.full(shapes[0], np.nan), np.full(shapes[1], np.nan), np.zeros(count))


def _worst_doubt(parts: list[Forecasts]) -> str:
    return max(parts, key=lambda part: part.distances.max(initial=0.0)).doubt if parts else ""
