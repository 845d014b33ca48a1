"""Out-of-sample forecasts of a portfolio, from a window that moves through its common dates."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from ..correlation.dependence import Dependence
from ..correlation.estimation import estimate_dcc
from ..correlation.likelihood import Form
from ..correlation.process import NO_MOVES
from ..correlation.residuals import residuals_of
from ..dynamics.innovations import NO_OUTLIERS
from ..estimation.fit import Fit, evaluate
from ..estimation.problem import Problem
from ..forecasting.check import DOUBTFUL
from ..forecasting.portfolio import Margin, Portfolio, covariances, explain, holdings
from ..inputs.correlation import least_dates, require_distinct
from ..inputs.portfolio import LEAST_DATES, Calendar, backtest_weights, shared_calendar, weights_on
from ..inputs.specification import Specification
from ..inputs.table import Table
from ..reporting.dcc import NOT_CONVERGED
from .attempt import attempt, reason
from .margins import Margins
from .rolling import (
    ABSURD_PERIOD,
    Forecasts,
    Outlook,
    Request,
    Roller,
    Run,
    Schedule,
    Stretch,
    blank,
    carried_on,
    outlook,
)

#: A task has at least this many windows, since each search starts from what the last one found.
_LEAST_FITS = 4


class Book(NamedTuple):
    """A portfolio and its data, as a backtest takes them."""

    columns: list[Hashable]
    specs: list[Specification]
    #: Its `rows` are positions among all of a series' rows, and not only among its residuals.
    calendar: Calendar
    form: Form | None
    constraints: Any
    weights: Table

    @property
    def least_rows(self) -> int:
        own = least_dates(len(self.columns)) if self.form else 0
        return max(own, LEAST_DATES, self.specs[0].problem.least_rows)

    def roller(self, schedule: Schedule, request: Request) -> "PortfolioRoller":
        own, held = self.specs[0].names, len(self.specs[0].problem.before)
        names = [f"{column}.{name}" for column in self.columns for name in own]
        names[:0] = self.form.names if self.form else []
        forecast = self.calendar.common.take(slice(held + schedule.first, None))
        weights = weights_on(forecast, self.weights, self.columns)
        weights = np.pad(weights, ((schedule.first, 0), (0, 0)))
        series = [
            _Series(column, spec.problem, own, self.calendar.rows[column][held:] - held, 0)
            for column, spec in zip(self.columns, self.specs, strict=True)
        ]
        return PortfolioRoller(
            schedule, request, len(weights), 0, names, series, weights, self.form
        )


def read_book(margins: Margins, form: Form | None, weights: Any) -> Book:
    """A DCC model is fitted to all its series, and constant dependence to those with a weight."""
    panel, table = margins.panel, backtest_weights(weights, margins.panel, margins.errors)
    columns = margins.names() if form else list(table.data.columns)
    specs = [margins.whole(name).with_options() for name in columns]
    positions = {name: panel.positions(name) for name in columns}
    calendar = shared_calendar(panel, positions, [0] * len(columns))
    calendar.require(0, "a backtest")
    calendar.warn_of_ends("The backtest stops at that date, whatever the weights are after it.")
    return Book(columns, specs, calendar, form, margins.constraints, table)


class _Series(NamedTuple):
    """One series from its row `offset` on. `rows` are those of the common dates in `problem`."""

    column: Hashable
    problem: Problem
    names: list[str]
    rows: Array
    offset: int


class _Fitted(NamedTuple):
    """A window's fits, carried on to the next one's end, and what follows from them."""

    fits: list[Fit]
    #: For each, the positions of the common dates among its residuals.
    rows: list[Array]
    dependence: Dependence
    #: The date on which they begin.
    start: int
    #: The last good estimates of each series by its position, and of the correlations under None.
    estimates: dict[int | None, Any]


@dataclass(frozen=True)
class PortfolioRoller(Roller):
    """Its rows are the common dates. A window holds all of a series' own rows between two of them.

    Where one series or the correlations cannot be fitted, only they keep their last parameters.
    """

    series: list[_Series]
    #: A row for each date, and a column for each series.
    weights: Array
    form: Form | None

    @property
    def fits_per_task(self) -> int:
        whole = super().fits_per_task
        return min(whole, max(whole // len(self.series), _LEAST_FITS))

    def part(self, first: int, last: int) -> "PortfolioRoller":
        series, steps = [], self.request.cases.steps[-1]
        for one in self.series:
            start, rows = int(one.rows[first]), one.rows[first:last]
            problem = one.problem.rows(start, rows[-1] + steps)
            series.append(one._replace(problem=problem, rows=rows - start, offset=start))
        return replace(self, offset=first, series=series, weights=self.weights[first:last])

    def fit(self, stop: int, memory: dict[Any, Any], errors: dict[int, str]) -> _Fitted | None:
        good, fits, rows = memory.setdefault("good", {}), [], []
        dates = slice(self.start_of(stop) - self.offset, self.end_of(stop) - self.offset)
        for i, (column, problem, names, own, _) in enumerate(self.series):
            first, last = own[dates][[0, -1]]
            window = problem.rows(first, own[stop - self.offset])
            fit = attempt(window, names, memory.setdefault(i, {}), self.schedule.constraints)
            if isinstance(fit, str):
                errors.setdefault(stop, f"Column {column!r}: {fit}")
                if (kept := _kept(window, good.get(i))) is None:
                    continue
                fit = kept
            else:
                good[i] = fit.estimate
            fits.append(carried_on(fit, problem.rows(first, last + 1)))
            # A truncated presample leaves the first row with no residual.
            skip = fit.criterion.used.start
            rows.append(own[dates][skip:] - first - skip)
        if len(fits) < len(self.series):
            return None
        start = self.end_of(stop) - len(rows[0])
        residuals = residuals_of(zip(fits, rows, strict=True))
        if self.form:
            try:
                require_distinct(
                    z := residuals.z[:, : stop - start], [s.column for s in self.series]
                )
                if not (found := estimate_dcc(z, self.form)).converged:
                    raise ValueError(NOT_CONVERGED)
                good[None] = found
            except ValueError as error:
                errors.setdefault(stop, reason(error))
                if None not in good:
                    return None
        moves = good[None].moves if self.form else NO_MOVES
        return _Fitted(fits, rows, Dependence(moves, residuals, stop - start), start, dict(good))

    def run(self, fit: _Fitted, stop: int, end: int, errors: dict[int, str]) -> Run:
        found = self.until_failure(partial(self._forecast, fit, errors), stop, end, errors)
        params = [fit.estimates[None].params] if self.form else []
        params += [one.params for one in fit.fits]
        names = [one.h.name for one in fit.fits]
        h_name = ", ".join(names) if len(set(names)) > 1 else names[0]
        return Run(stop, np.concatenate(params), h_name, found, NO_OUTLIERS, fit.estimates)

    def _forecast(self, fit: _Fitted, errors: dict[int, str], stop: int, count: int) -> Forecasts:
        """The forecasts from `stop`, until a series that has a weight loses track."""
        cases, date = self.request.cases, stop - fit.start
        weights = self.weights[stop - self.offset :][:count]
        needed = np.flatnonzero(weights.any(axis=0)).tolist()
        views = {i: self._view(fit, i, stop, count) for i in needed}
        for i, (seen, margin) in views.items():
            is_fresh = date == fit.dependence.nobs
            if (lost := seen.lost_at(fresh=1 if is_fresh else 0)) is not None:
                sound = sum(margin.origin_of(date + k) < lost for k in range(count))
                if is_fresh and not sound:
                    errors[stop] = f"Column {self.series[i].column!r}: {seen.why_lost(lost)}"
                return self._forecast(fit, errors, stop, sound) if sound else blank(0, cases)
        moments, risks, distances, doubt = blank(count, cases)
        for k in np.flatnonzero(weights.any(axis=1)).tolist():
            held = np.flatnonzero(weights[k])
            own, dependence = [views[i] for i in held.tolist()], fit.dependence.part(held)
            moments[k] = _moments(own, weights[k, held], dependence, date + k, cases.steps)
            margins = (margin for _, margin in own)
            each = holdings(margins, weights[k, held], cases.steps[-1], dependence, date + k)
            portfolio = Portfolio(each, cases, self.request.repetitions, self.rng_of(stop + k))
            if portfolio.is_refused(verdict := portfolio.verdict()):
                moments[k], errors[stop + k] = np.nan, ABSURD_PERIOD + explain(verdict)
                continue
            risks[k] = portfolio.risks
            if (distance := verdict.distances.max()) > distances.max(initial=DOUBTFUL):
                doubt = explain(verdict)
            distances[k] = distance
        return Forecasts(moments, risks, distances, doubt)

    def _view(self, fit: _Fitted, i: int, stop: int, count: int) -> tuple[Outlook, Margin]:
        """One series from each of its own rows, from the date `stop` to the last of `count`."""
        series, carried, rows = self.series[i], fit.fits[i], fit.rows[i]
        at, last = series.rows[stop - self.offset :][[0, count - 1]].tolist()
        row = int(rows[stop - fit.start]) + carried.criterion.used.start
        seen = outlook(carried, row, last - at + 1, series.problem, at, self.request, series.offset)
        level = self.request.cases.levels[-1]
        return seen, Margin(seen.origin, seen.future, rows, fit.dependence.nobs, level)

    def mended(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """A task knows only the estimates of its own windows, and here all are known."""
        good: dict[int | None, Any] = {}
        for stop, (runs, errors) in stretches:
            if runs:
                good = dict(runs[-1].rest)
            yield (runs, errors) if runs else self.stretch(stop, {"good": good})

    def realized(self, steps: int) -> Array:
        """Each series adds its own next rows, which are what was forecast."""
        dates = slice(self.schedule.first, self.length - steps + 1)
        sums = [sliding_window_view(s.problem.y, steps)[s.rows[dates]].sum(1) for s in self.series]
        return np.einsum("ti,it->t", self.weights[dates], sums)


def _kept(window: Problem, estimate: Any) -> Fit | None:
    """An earlier estimate on these rows, if there is one and it can filter them."""
    if estimate is None:
        return None
    try:
        given = evaluate(window.with_h(estimate.h) if window.choose_h else window, estimate.params)
    except ValueError:
        return None
    # It has the innovations of these rows. It still counts as an estimate, so it finds a level.
    fit = replace(given, estimate=estimate)
    vars(fit).update(criterion=given.criterion, innovations=given.innovations)
    return fit


def _moments(
    views: list[tuple[Outlook, Margin]],
    weights: Array,
    dependence: Dependence,
    date: int,
    steps: tuple[int, ...],
) -> Array:
    """The mean and the variance of a portfolio's sum, a row for each horizon."""
    tables = [
        [*(part[margin.origin_of(date)] for part in seen.moments), margin.summed_response]
        for seen, margin in views
    ]
    means, *series = np.swapaxes(tables, 0, 1)
    variances = [np.inf] * len(steps)
    if np.isfinite(series[0]).all():
        matrices = covariances(np.array(series), dependence, date, steps)
        variances = [weights @ matrix @ weights for matrix in matrices]
    return np.column_stack([(weights @ means)[np.subtract(steps, 1)], variances])
