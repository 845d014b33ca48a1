"""Out-of-sample forecasts from a window that moves through the data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit, evaluate
from ..estimation.problem import Problem
from ..estimation.search import Memory
from ..forecasting.origin import Origin, known_future
from ..forecasting.risk import COLUMNS, Cases, from_origins
from ..forecasting.shocks import Dist
from ..hfunctions.base import HFunction
from ..inference.level import level_ratio_if_far
from .attempt import attempt
from .runner import Workers, spans

_FITS_PER_TASK = 128
#: A task with simulated paths takes about this many origins, so that workers share the job evenly.
_ORIGINS_PER_TASK = 128
#: A log model's variance is nonsense this far above every e² so far, or below every fitted w.
_FAR_ABOVE, _FAR_BELOW = 4.0, 1e-4
_BREAKDOWN = (
    "The filter breaks down here: an extreme value makes the variance explode or vanish. The model "
    "is fitted again, and periods that no fit can forecast are NaN. vol='beta-t-egarch' limits the "
    "effect of such a value."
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
    #: The first row forecast by each window whose variances are far from the level of e².
    off_level: list[int]


class _Run(NamedTuple):
    """The forecasts of one fit, from the row `stop` that follows its window."""

    stop: int
    params: Array
    h: HFunction
    moments: Array
    risks: Array
    outliers: Array
    off_level: bool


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
                reached = stop + len(runs[-1].moments)
            # Each fit that gets nowhere doubles the wait for the next.
            stop, wait = (reached, 1) if reached > stop else (stop + wait, 2 * wait)
        return runs, errors

    def run(self, fit: Fit, stop: int, end: int, errors: dict[int, str]) -> _Run:
        """Forecast from each row up to `end`, or up to a failure, which goes into `errors`."""
        carried, count, cases = fit, end - stop, self.request.cases
        row = len(fit.problem.y)
        if count > 1:
            presample = fit.criterion.recursion.settled_presample()
            carried = fit.on(replace(self.rows(stop, end), rule=presample, h=fit.problem.h))
        origin = Origin(carried, row, count, self.request.dist)
        if count > 1 or fit.problem.volatility.is_log:
            w = carried.path.w
            if count == 1:
                future = known_future(self.problem, stop - self.offset, end - self.offset)
                w = np.append(w, origin.expected_w(future))
            if (sound := _sound_rows(carried, w, row)) < count:
                count, errors[stop + sound] = sound, _BREAKDOWN
                origin = Origin(carried, row, max(count, 1), self.request.dist)
        moments, risks = _blank(0, cases)
        try:
            if count:
                moments, risks = self._forecast(origin, stop)
        except ValueError as error:
            moments, risks = self._one_by_one(carried, stop, count, errors, str(error))
        outliers = self.start_of(stop) + fit.criterion.used.start + fit.innovations.outliers
        off_level = not fit.earlier and bool(level_ratio_if_far(fit))
        return _Run(stop, fit.params, fit.h, moments, risks, outliers, off_level)

    def _one_by_one(
        self, carried: Fit, stop: int, count: int, errors: dict[int, str], reason: str
    ) -> tuple[Array, Array]:
        """The forecasts before the first origin that fails, which must not depend on it."""
        moments, risks = _blank(count, self.request.cases)
        for i in range(count):
            origin = Origin(carried, stop - self.start_of(stop) + i, 1, self.request.dist)
            try:
                moments[i : i + 1], risks[i : i + 1] = self._forecast(origin, stop + i)
            except ValueError:
                errors[stop + i] = reason
                return moments[:i], risks[:i]
        return moments, risks

    def _forecast(self, origin: Origin, stop: int) -> tuple[Array, Array]:
        cases, repetitions, key, _ = self.request
        first, length = stop - self.offset, origin.count + cases.steps[-1] - 1
        future = known_future(self.problem, first, first + length).padded(length)
        mean, variance, w = origin.moments(future, cumulative=True)
        if not origin.shocks.has_variance:
            variance = np.full_like(variance, np.inf)

        def rng_of(i: int) -> np.random.Generator:
            return np.random.default_rng([key, stop + i])

        risks = from_origins(origin, future, mean[:, 0], w[:, 0], cases, repetitions, rng_of)
        moments = np.array([mean.T, variance.T]).T
        return moments if cases.steps == (1,) else moments[:, np.subtract(cases.steps, 1)], risks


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

    moments, risks = _blank(n - first, request.cases)
    params, h_names = np.full((n - first, len(names)), np.nan), np.full(n - first, None)
    errors: dict[int, str] = {}
    outliers, off_level, good = set(), [], None
    stretches = workers.run(_Roller.stretches, tasks(), len(stops), "fit", partial=True)
    for (runs, failures), stop in zip(stretches, stops, strict=False):
        for run in runs:
            outliers.update(run.outliers.tolist())
            off_level += [run.stop - first] * run.off_level
        if runs:
            good = runs[-1]
        elif good is not None:
            kept = roller._replace(problem=problem.with_h(good.h)) if problem.choose_h else roller
            last = evaluate(kept.rows(good.stop, good.stop), good.params).on(kept.rows(stop, stop))
            runs = [kept.run(last, stop, roller.end_of(stop), failures)]
        errors.update({row - first: failures[row] for row in sorted(failures)})
        for run in runs:
            filled = slice(run.stop - first, run.stop - first + len(run.moments))
            moments[filled], risks[filled] = run.moments, run.risks
            params[filled], h_names[filled] = run.params, run.h.name
    if np.isnan(moments).all():
        raise ValueError(f"No window could be fitted. The first failed thus: {errors[0]}")
    rows = np.array(sorted(outliers), int)
    return Rolled(moments, risks, params, h_names, errors, rows, off_level)


def _blank(count: int, cases: Cases) -> tuple[Array, Array]:
    shapes = (count, len(cases.steps), 2), (count, *cases.shape, len(COLUMNS))
    return np.full(shapes[0], np.nan), np.full(shapes[1], np.nan)


def _sound_rows(carried: Fit, w: Array, first: int) -> int:
    """The number of rows from `first` on that come before any breakdown of the filter."""
    e, broke_at = carried.path.e, carried.criterion.recursion.broke_at
    stop = len(w) if broke_at is None else max(broke_at, first)
    if carried.problem.volatility.is_log:  # One value can multiply its w by any amount.
        largest = np.maximum.accumulate(e[: stop - 1] ** 2)[first - 1 :]
        high = carried.innovations.mean_square * w[first:stop] > _FAR_ABOVE * largest
        if (far := high | (w[first:stop] < _FAR_BELOW * w[:first].min())).any():
            return int(far.argmax())
    return stop - first
