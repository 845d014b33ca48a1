"""Out-of-sample forecasts from a window that moves through the data.

A window is fitted every `refit_every` rows. Its *stop* is the row after its last, which is the
first that it forecasts. The rows from one scheduled stop to the next are a *stretch*. Usually one
fit forecasts a whole stretch. If its volatility turns doubtful on the way, a new fit takes over at
that row. The forecasts of one fit are a *run*.

Stretches do not depend on each other, so workers compute them. Only afterwards is a stretch whose
fit has failed *mended*, with the last good parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from ...estimation.constraints import Constraints
from ...estimation.fit import Fit
from ...estimation.problem import Problem
from ...estimation.standardize import with_outlying_errors
from ...forecasting import risk
from ...forecasting.check import DOUBTFUL, Check, Verdict
from ...forecasting.origin import Moments, Origin
from ...forecasting.regressors import Future, known_future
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
    #: Together with a row's number, this seeds the paths from that row.
    key: int
    dist: Dist


class Forecasts(NamedTuple):
    """The forecasts of consecutive periods, with a row for each. NaN means that one has none."""

    #: The axes are the period, the horizon, and the mean and the variance of the sum.
    moments: Array
    risks: Array
    #: The distance that the check found for each period's worst figure.
    distances: Array
    #: What the check says about the worst of those, if it is doubtful.
    doubt: str = ""

    def filled(self, first: int, part: "Forecasts") -> "Forecasts":
        """Write `part` into these arrays from the period `first` on, and keep the worse doubt."""
        rows = slice(first, first + len(part.moments))
        self.moments[rows], self.risks[rows] = part.moments, part.risks
        self.distances[rows] = part.distances
        is_worst = part.doubt and part.distances.max() >= self.distances.max()
        return self._replace(doubt=part.doubt) if is_worst else self


def blank(count: int, cases: risk.Cases) -> Forecasts:
    moments = np.full((count, len(cases.steps), 2), np.nan)
    risks = np.full((count, *cases.shape, len(risk.COLUMNS)), np.nan)
    return Forecasts(moments, risks, np.zeros(count))


class Run(NamedTuple):
    """The forecasts of one fit, from the row `stop` on."""

    stop: int
    params: Array
    h_name: str
    forecasts: Forecasts
    #: The rows that were outliers in the fit's window.
    outliers: Iterable[int]
    #: The estimates that `Roller.mended` needs, should the next window's fit fail.
    rest: Any


#: The runs of a stretch, and why a fit or a forecast failed at any of its rows.
Stretch = tuple[list[Run], dict[int, str]]


class Outlook(NamedTuple):
    """The moments of a series' sums from consecutive origins, and the check's verdict on them."""

    origin: Origin
    future: Future
    moments: Moments
    check: Check
    verdict: Verdict

    def lost_at(self, fresh: int) -> int | None:
        """The first origin at which the model has lost track of the next volatility.

        A doubtful volatility is reason enough to fit again. At the first `fresh` origins a new fit
        would not help, so there only an absurd one counts.
        """
        is_lost = ~(self.verdict.distances[:, 0] <= DOUBTFUL)
        if is_lost[:fresh].any():
            is_lost[:fresh] = self.check.is_lost(self.verdict)[:fresh]
        return int(is_lost.argmax()) if is_lost.any() else None

    def why_lost(self, at: int) -> str:
        return ABSURD_PERIOD + self.check.explain(self.verdict, at)


def outlook(fit: Fit, row: int, count: int, whole: Problem, at: int, request: Request) -> Outlook:
    """The outlook from `count` rows. The first is the fit's `row`, and row `at` of the `whole`."""
    length = count + request.cases.steps[-1] - 1
    future = known_future(whole, at, at + length).padded(length)
    origin = Origin(fit, row, count, request.dist)
    mean, variance, w = judged = moments = origin.moments(future, cumulative=True)
    if not origin.shocks.has_variance:  # Then only the next volatility can be judged.
        moments = Moments(mean, np.full_like(variance, np.inf), w)
        judged = Moments(mean, origin.first_volatility(w) ** 2, w[:, :1])
    check = origin.check(future)
    return Outlook(origin, future, moments, check, check.judge(origin.volatilities(judged, True)))


def carried_on(fit: Fit, longer: Problem) -> Fit:
    """A fit on its own rows and further ones."""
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
    def fit(self, stop: int, memory: dict[Any, Any], errors: dict[int, str]) -> Any:
        """The fit of the window before `stop`, or None, with the reason in `errors`.

        `memory` passes from each fit to the next, whose search it shortens.
        """

    @abstractmethod
    def run(self, fit: Any, stop: int, end: int, errors: dict[int, str]) -> Run:
        """Forecast from each row up to `end`, or until the fit loses track or fails."""

    @abstractmethod
    def mended(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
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
        return self.mended((stop, one) for one, stop in zip(stretches, stops, strict=False))

    def stretches(self, stops: range) -> list[Stretch]:
        memory: dict[Any, Any] = {}
        return [self.stretch(stop, memory) for stop in stops]

    def stretch(self, first: int, memory: dict[Any, Any]) -> Stretch:
        """Fit at `first`, and again wherever a run ends before the stretch does."""
        runs: list[Run] = []
        errors: dict[int, str] = {}
        stop, end, wait = first, self.end_of(first), 1
        while stop < end:
            count = 0
            if (fit := self.fit(stop, memory, errors)) is not None:
                runs.append(self.run(fit, stop, end, errors))
                count = len(runs[-1].forecasts.moments)
            elif stop == first:  # The whole stretch will be mended.
                break
            # Each fit that forecasts nothing doubles the number of rows to wait for the next.
            stop += count or wait
            wait = 1 if count else 2 * wait
        return runs, errors

    def until_failure(
        self, forecast: Callable[[int, int], Forecasts], stop: int, end: int, errors: dict[int, str]
    ) -> Forecasts:
        """Call `forecast`, which takes a first origin and a number of origins, on all at once.

        If that fails, the origins are taken one by one, so that no forecast is lost to a later
        row's failure. The result is shorter than was asked if one fails, or the fit loses track.
        """
        with suppress(ValueError):
            return forecast(stop, end - stop)
        found, count = blank(end - stop, self.request.cases), 0
        try:
            while stop + count < end and len((part := forecast(stop + count, 1)).moments):
                found = found.filled(count, part)
                count += 1
        except ValueError as error:
            errors[stop + count] = str(error)
        moments, risks, distances, doubt = found
        return Forecasts(moments[:count], risks[:count], distances[:count], doubt)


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

    def fit(self, stop: int, memory: dict[Any, Any], errors: dict[int, str]) -> Fit | None:
        fit = attempt(self.rows(stop, stop), self.names, memory, self.constraints)
        if isinstance(fit, str):
            errors.setdefault(stop, fit)
            return None
        return fit

    def run(self, fit: Fit, stop: int, end: int, errors: dict[int, str]) -> Run:
        carried = carried_on(fit, self.rows(stop, end)) if end > stop + 1 else fit
        outliers, refit_from = [], end
        # A fit that stands in for a failed one gets no successor, and its outliers are known.
        if not fit.earlier:
            rows = with_outlying_errors(fit.criterion, fit.innovations.events)
            outliers, refit_from = (self.start_of(stop) + rows).tolist(), stop + 1
        forecast = partial(self._forecast, carried, stop, refit_from, errors)
        found = self.until_failure(forecast, stop, end, errors)
        return Run(stop, fit.params, fit.h.name, found, outliers, fit.estimate)

    def _forecast(
        self, fit: Fit, stop: int, refit_from: int, errors: dict[int, str], row: int, count: int
    ) -> Forecasts:
        """Forecast from `count` rows from `row`, with the fit of the window before `stop`.

        The forecasts end where the fit loses track. That is listed as an error if it happens before
        `refit_from`, the first row at which a new fit could do better.
        """
        request, cases = self.request, self.request.cases
        if not count:
            return blank(0, cases)
        own_row, fresh = row - self.start_of(stop), max(refit_from - row, 0)
        seen = outlook(fit, own_row, count, self.problem, row - self.offset, request)
        if (lost := seen.lost_at(fresh)) is not None:
            if lost < fresh:
                errors[row + lost] = seen.why_lost(lost)
            return self._forecast(fit, stop, refit_from, errors, row, lost)

        origin, future, check, (mean, variance, w) = (
            seen.origin,
            seen.future,
            seen.check,
            seen.moments,
        )
        moments = np.dstack([mean, variance])[:, cases.last_steps]
        risks = risk.with_one_step(origin.shocks, mean, w, cases)
        if cases.steps[-1] > 1:
            sums = risk.sums_by_origin(
                origin, future, cases, request.repetitions, self.rng_of(stop)
            )
            for own_risks, own_sums in zip(risks, sums, strict=True):
                risk.write_simulated(own_risks, own_sums, cases, request.repetitions)

        verdicts = (
            seen.verdict,
            check.judge(risk.risk_figures(origin, future, risks, mean, w, cases)),
        )
        distances, doubt = np.array([one.distances.max(axis=1) for one in verdicts]), ""
        if not distances.max() <= DOUBTFUL:
            for verdict in verdicts:
                for at in np.flatnonzero(check.refused(verdict)).tolist():
                    errors[row + at] = ABSURD_PERIOD + check.explain(verdict, at)
                    moments[at], risks[at], distances[:, at] = np.nan, np.nan, 0.0
            worst_verdict, worst_origin = divmod(int(distances.argmax()), count)
            doubt = check.explain(verdicts[worst_verdict], worst_origin)
        return Forecasts(moments, risks, distances.max(axis=0), doubt)

    def mended(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """A window whose fit fails keeps the last good fit's innovations and level too."""
        good = None
        for stop, (runs, errors) in stretches:
            if runs:
                good = runs[-1]
            elif good is not None:
                own = self
                if self.problem.choose_h:
                    own = replace(self, problem=self.problem.with_h(good.rest.h))
                fit = Fit(own.rows(good.stop, good.stop), good.rest).on(own.rows(stop, stop))
                runs = [own.run(fit, stop, self.end_of(stop), errors)]
            yield runs, errors

    def realized(self, steps: int) -> Array:
        return sliding_window_view(self.problem.y[self.schedule.first :], steps).sum(axis=1)
