"""Out-of-sample forecasts from a window that moves through the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit, evaluate
from ..estimation.innovations import outlying_rows
from ..estimation.problem import Problem
from ..estimation.search import Memory
from ..forecasting.check import ABSURD, DOUBTFUL
from ..forecasting.origin import Moments, Origin, known_future
from ..forecasting.risk import COLUMNS, Cases, from_origins, risk_figures
from ..forecasting.shocks import Dist
from ..hfunctions.base import HFunction
from .attempt import attempt
from .runner import Workers, spans

_FITS_PER_TASK = 128
#: A task with simulated paths takes about this many origins, so that workers share the job evenly.
_ORIGINS_PER_TASK = 128
_BREAKDOWN = (
    "The filter breaks down here, so the model is fitted again, or else the period is NaN. "
)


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


class _Forecasts(NamedTuple):
    """As in `Rolled`, for some periods in a row."""

    moments: Array
    risks: Array
    distances: Array
    doubt: str = ""


class _Run(NamedTuple):
    """The forecasts of one fit, from the row `stop` that follows its window."""

    stop: int
    params: Array
    h: HFunction
    forecasts: _Forecasts
    outliers: Array


#: The runs between two scheduled fits, and the failures among them by row.
_Stretch = tuple[list[_Run], dict[int, str]]


class _Roller(NamedTuple):
    """The job, with the part of the data that starts at the row `offset`."""

    problem: Problem
    offset: int
    names: list[str]
    schedule: Schedule
    request: Request

    def start_of(self, stop: int) -> int:
        return 0 if self.schedule.expanding else stop - self.schedule.window

    def rows(self, stop: int, end: int) -> Problem:
        """The window before `stop`, and the further rows up to `end`."""
        return self.problem.rows(self.start_of(stop) - self.offset, end - self.offset)

    def end_of(self, stop: int) -> int:
        return min(stop + self.schedule.refit_every, self.offset + len(self.problem.y))

    def part(self, stops: range) -> "_Roller":
        first, last = self.start_of(stops[0]), self.end_of(stops[-1])
        problem = self.problem.rows(first, last + self.request.cases.steps[-1] - 1)
        return self._replace(problem=problem, offset=first)

    def stretches(self, stops: range) -> list[_Stretch]:
        memory: Memory = {}
        return [self._stretch(stop, memory) for stop in stops]

    def _stretch(self, first: int, memory: Memory) -> _Stretch:
        """Fit at `first`, and again wherever the filter breaks down before the next fit is due."""
        runs: list[_Run] = []
        errors: dict[int, str] = {}
        stop, end, wait = first, self.end_of(first), 1
        while stop < end:
            fit = attempt(self.rows(stop, stop), self.names, memory, self.schedule.constraints)
            if isinstance(fit, str):
                errors.setdefault(stop, fit)
                if stop == first:
                    break
                reached = stop
            else:
                runs.append(self.run(fit, stop, end, errors))
                reached = stop + len(runs[-1].forecasts.moments)
            # Each fit that gets nowhere doubles the wait for the next.
            stop, wait = (reached, 1) if reached > stop else (stop + wait, 2 * wait)
        return runs, errors

    def run(self, fit: Fit, stop: int, end: int, errors: dict[int, str]) -> _Run:
        """Forecast from each row up to `end`, or up to a failure, which goes into `errors`."""
        carried, count, row = fit, end - stop, len(fit.problem.y)
        if count > 1:
            presample = fit.criterion.recursion.settled_presample()
            carried = fit.on(replace(self.rows(stop, end), rule=presample, h=fit.problem.h))
        try:
            found = self._forecast(carried, stop, row, count, errors)
        except ValueError:
            found = self._one_by_one(carried, stop, row, count, errors)
        return _Run(
            stop,
            fit.params,
            fit.h,
            found,
            self.start_of(stop) + outlying_rows(fit.criterion, fit.innovations.sample),
        )

    def _one_by_one(
        self, carried: Fit, stop: int, row: int, count: int, errors: dict[int, str]
    ) -> _Forecasts:
        """The forecasts before the first origin that fails, which must not depend on it."""
        parts = [_blank(0, self.request.cases)]
        for i in range(count):
            try:
                parts.append(self._forecast(carried, stop + i, row + i, 1, errors))
            except ValueError as error:
                errors[stop + i] = str(error)
            if len(parts) < i + 2 or not len(parts[-1].moments):
                break
        moments, risks, distances = (np.concatenate([p[at] for p in parts]) for at in range(3))
        return _Forecasts(moments, risks, distances, _worst_doubt(parts))

    def _forecast(
        self, carried: Fit, stop: int, row: int, count: int, errors: dict[int, str]
    ) -> _Forecasts:
        """The forecasts from `stop`, the fit's `row`, up to any whose next volatility is absurd."""
        cases, repetitions, key, dist = self.request
        if not count:
            return _blank(0, cases)
        first, length = stop - self.offset, count + cases.steps[-1] - 1
        future = known_future(self.problem, first, first + length).padded(length)
        origin = Origin(carried, row, count, dist)
        mean, variance, w = found = origin.moments(future, cumulative=True)
        if not origin.shocks.has_variance:
            variance = np.full_like(variance, np.inf)
            found = Moments(mean, origin.first_volatility(w) ** 2, w[:, :1])
        check = origin.check(future, stop - row)
        verdicts = [check.judge(origin.volatilities(found, cumulative=True))]
        if (absurd := verdicts[0].distances[:, 0] > ABSURD).any():
            sound, next_only = int(absurd.argmax()), verdicts[0].distances.copy()
            next_only[:, 1:] = 0.0
            reason = check.explain(verdicts[0]._replace(distances=next_only), sound)
            errors[stop + sound] = _BREAKDOWN + reason
            return self._forecast(carried, stop, row, sound, errors)

        def rng_of(i: int) -> np.random.Generator:
            return np.random.default_rng([key, stop + i])

        risks, means = from_origins(origin, future, mean[:, 0], w[:, 0], cases, repetitions, rng_of)
        verdicts.append(check.judge(risk_figures(origin, future, risks, means, w, cases)))
        distances, doubt = np.array([verdict.worst() for verdict in verdicts]), ""
        if distances.max() > DOUBTFUL:
            kind, at = divmod(int(distances.argmax()), origin.count)
            doubt = check.explain(verdicts[kind], at)
        moments = np.array([mean.T, variance.T]).T[:, np.subtract(cases.steps, 1)]
        return _Forecasts(moments, risks, distances.max(axis=0), doubt)


def roll(
    problem: Problem, names: list[str], schedule: Schedule, request: Request, workers: Workers
) -> Rolled:
    """A window whose fit fails keeps the last good parameters and innovations."""
    roller, first, n = _Roller(problem, 0, names, schedule, request), schedule.first, len(problem.y)
    stops, size = range(first, n, schedule.refit_every), _FITS_PER_TASK
    if request.cases.steps[-1] > 1:
        size = max(_ORIGINS_PER_TASK // schedule.refit_every, 1)

    def tasks() -> Iterator[tuple[Any, ...]]:
        for span in spans(len(stops), size):
            own = stops[span.start : span.stop]
            yield roller.part(own), own

    moments, risks, distances, _ = _blank(n - first, request.cases)
    params, h_names = np.full((n - first, len(names)), np.nan), np.full(n - first, None)
    errors: dict[int, str] = {}
    outliers, doubts, good = set(), [], None
    stretches = workers.run(_Roller.stretches, tasks(), len(stops), "fit", partial=True)
    for (runs, failures), stop in zip(stretches, stops, strict=False):
        for run in runs:
            outliers.update(run.outliers.tolist())
        if runs:
            good = runs[-1]
        elif good is not None:
            kept = roller._replace(problem=problem.with_h(good.h)) if problem.choose_h else roller
            last = evaluate(kept.rows(good.stop, good.stop), good.params).on(kept.rows(stop, stop))
            runs = [kept.run(last, stop, roller.end_of(stop), failures)]
        errors.update({row - first: failures[row] for row in sorted(failures)})
        for run in runs:
            filled = slice(run.stop - first, run.stop - first + len(run.forecasts.moments))
            moments[filled], risks[filled], distances[filled], doubt = run.forecasts
            doubts += [run.forecasts] * bool(doubt)
            params[filled], h_names[filled] = run.params, run.h.name
    if np.isnan(moments).all():
        raise ValueError(f"No window could be fitted. The first failed thus: {errors[0]}")
    rows = np.array(sorted(outliers), int)
    return Rolled(moments, risks, params, h_names, errors, rows, distances, _worst_doubt(doubts))


def _blank(count: int, cases: Cases) -> _Forecasts:
    shapes = (count, len(cases.steps), 2), (count, *cases.shape, len(COLUMNS))
    return _Forecasts(np.full(shapes[0], np.nan), np.full(shapes[1], np.nan), np.zeros(count))


def _worst_doubt(parts: list[_Forecasts]) -> str:
    return max(parts, key=lambda part: part.distances.max(initial=0.0)).doubt if parts else ""
