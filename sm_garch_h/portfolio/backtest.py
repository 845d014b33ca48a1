"""Out-of-sample forecasts of a portfolio, from a window that moves through its calendar.

A market's holidays count as known in advance, so a period's risk leaves out those that are closed.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from ..engine.dynamics.innovations import NO_OUTLIERS
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit, evaluate
from ..estimation.problem import Problem
from ..forecasting.check import DOUBTFUL
from ..forecasting.money import Returns
from ..inputs.params import as_constraints
from ..inputs.specification import Specification
from ..jobs.rolling.windows import (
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
from ..parallel.attempt import attempt, reason
from .calendar import LEAST_DATES, calendar_of, require_trading, which_matter
from .data import Panel, panel_of
from .dcc.correlations import NO_MOVES, Moves
from .dcc.estimation import estimate_dcc
from .dcc.likelihood import Form
from .dcc.options import least_dates, require_distinct
from .dcc.summary import NOT_CONVERGED
from .dependence import Dependence
from .paths import Margin, covariances
from .positions import Positions, read_positions
from .residuals import Residuals, residuals_of
from .risk import Portfolio, explain, holdings

#: A task has at least this many windows, since each search starts from what the last one found.
_LEAST_FITS = 4


class Backtest:
    """A portfolio and its data. `constraints` names the series that are fitted to each window."""

    def __init__(
        self,
        panel: Panel,
        constraints: Mapping[Hashable, Any],
        positions: Positions,
        form: Form | None,
    ) -> None:
        self._panel, self._positions, self._form = panel, positions, form
        self._constraints, self._names = constraints, list(constraints)
        self.specs = [panel.specification(name).with_options() for name in self._names]
        self._is_held = np.array([name in positions.names for name in self._names])
        matters = self._is_held.copy()
        matters[matters] = which_matter(panel, positions.names, np.nan_to_num(positions.amounts))
        own = {name: panel.positions(name, with_left_out=True) for name in self._names}
        self.calendar = calendar_of(panel, own, matters, len(panel.table.rows))
        self.calendar.require_overlap()
        self.rows, self.labels = self.calendar.rows, self.calendar.dates
        problems = [spec.problem for spec, flag in zip(self.specs, matters, strict=True) if flag]
        #: The number of first dates that serve only as lags.
        self.lags = max(len(problem.before) for problem in problems)
        self.least_rows = max(problem.least_rows for problem in problems)
        if len(self._names) > 1:
            self.least_rows = max(
                self.least_rows, LEAST_DATES, least_dates(len(own)) if form else 0
            )

    def _series(self, at: int, window: int) -> "_Series":
        name, spec = self._names[at], self.specs[at]
        own = self._panel.positions(name)[len(spec.problem.before) :]
        dates = self.calendar.positions[self.lags :]
        before = own.searchsorted(np.append(dates, dates[-1] + 1))
        held = as_constraints(self._constraints[name], spec.names, spec.problem)
        least = max(spec.problem.least_rows, min(LEAST_DATES, window // 2))
        return _Series(name, spec.problem, spec.names, held, least, before, np.isin(dates, own), 0)

    def first_date(self, window: int) -> int:
        """The first that can be forecast. A portfolio that never changes needs all its series."""
        if self._positions.rows is not None:
            return window
        series = (self._series(at, window) for at in np.flatnonzero(self.calendar.matters).tolist())
        return max(window, *(int(one.before.searchsorted(one.least)) for one in series))

    def roller(self, schedule: Schedule, request: Request) -> "PortfolioRoller":
        series = [self._series(at, schedule.window) for at in range(len(self._names))]
        names = list(self._form.names) if self._form else []
        names += [f"{one.column}.{name}" for one in series for name in one.names]
        dates, first = self.calendar.positions[self.lags :], schedule.first
        weights = np.zeros((len(dates), len(series)))
        rows = self.calendar.rows.take(slice(self.lags + first, None))
        weights[first:, self._is_held] = self._positions.weights_on(rows)
        for at in np.flatnonzero(self.calendar.matters):
            require_trading(self._panel, self._names[at], dates[weights[:, at] != 0])
        # A return between two dates of the calendar counts on the later one.
        y = np.nan_to_num([self._panel.series(name).y[: dates[-1] + 1] for name in self._names])
        returns = self._positions.returns
        y = returns.as_logs(y * self._is_held[:, None]) if returns else y
        outcomes = np.add.reduceat(y, dates[first - 1 : -1] + 1, axis=1).T
        job = schedule, request, len(dates), 0, names
        matters = self.calendar.matters
        return PortfolioRoller(*job, series, weights, matters, self._form, returns, outcomes)


def backtest_in_money(
    spec: Specification, constraints: Any, positions: Any, returns: Any
) -> Backtest:
    """The backtest of an amount of money in one series, as a portfolio of that series alone."""
    name = spec.sample.name
    panel = panel_of({name: spec.as_given()})
    positions = positions.to_frame(name) if isinstance(positions, pd.Series) else positions
    held = read_positions(panel, {}, None, positions, returns, by_date=True)
    return Backtest(panel, {name: constraints}, held, None)


class _Series(NamedTuple):
    """One series, from its row `offset` on."""

    column: Hashable
    problem: Problem
    names: list[str]
    constraints: Constraints
    #: The fewest rows that it is fitted to.
    least: int
    #: For each date, the number of the problem's rows before it, and whether it has one on it.
    before: Array
    is_open: Array
    offset: int


class _Fitted(NamedTuple):
    """A window's fits, carried on to the next one's end, and what follows from them."""

    #: They are listed by the position of their series. One that has too few rows has none.
    fits: dict[int, Fit]
    #: For each series, the place of each date among its residuals, and the first row of its fit.
    places: dict[int, Array]
    first_rows: dict[int, int]
    residuals: Residuals
    moves: Moves
    #: The date on which the residuals begin, and the one after the window.
    start: int
    stop: int
    #: The last good estimates of each series by its position, and of the correlations under None.
    estimates: dict[int | None, Any]


@dataclass(frozen=True)
class PortfolioRoller(Roller):
    """Its rows are the calendar's. A window holds all of a series' own rows between two of them.

    Where one series or the correlations cannot be fitted, only they keep their last parameters.
    """

    series: list[_Series]
    #: A row for each date, and a column for each series.
    weights: Array
    matters: Array
    form: Form | None
    returns: Returns | None
    #: The returns on the dates that are forecast. With money they are logs in decimals.
    outcomes: Array

    @property
    def fits_per_task(self) -> int:
        whole = super().fits_per_task
        return min(whole, max(whole // len(self.series), _LEAST_FITS))

    def part(self, first: int, last: int) -> "PortfolioRoller":
        series, stop = [], last + self.request.cases.steps[-1]
        for one in self.series:
            before, is_open = one.before[first : stop + 1], one.is_open[first:stop]
            start = int(before[0])
            problem = one.problem.rows(start, before[-1])
            series.append(
                one._replace(problem=problem, before=before - start, is_open=is_open, offset=start)
            )
        weights, outcomes = self.weights[first:last], self.outcomes[:0]
        return replace(self, offset=first, series=series, weights=weights, outcomes=outcomes)

    def fit(self, stop: int, memory: dict[Any, Any], errors: dict[int, str]) -> _Fitted | None:
        good, fits, places, first_rows = memory.setdefault("good", {}), {}, {}, {}
        start, end = self.start_of(stop) - self.offset, self.end_of(stop) - self.offset
        is_whole = True
        for i, one in enumerate(self.series):
            first, after, last = one.before[[start, stop - self.offset, end]].tolist()
            if after - first < one.least:
                continue
            window = one.problem.rows(first, after)
            fit = attempt(window, one.names, memory.setdefault(i, {}), one.constraints)
            if isinstance(fit, str):
                if self.matters[i]:
                    errors.setdefault(stop, f"Column {one.column!r}: {fit}")
                if (kept := _kept(window, good.get(i))) is None:
                    is_whole = is_whole and not self.matters[i]
                    continue
                fit = kept
            else:
                good[i] = fit.estimate
            fits[i], first_rows[i] = carried_on(fit, one.problem.rows(first, last)), first
            own = one.before[start:end] - first - fit.criterion.used.start
            places[i] = np.where(one.is_open[start:end], own, -1)
        if not (is_whole and (main := [own for i, own in places.items() if self.matters[i]])):
            errors.setdefault(stop, "No series that is held has enough rows in the window.")
            return None
        # A truncated presample leaves the first date with no residual.
        skip = int((np.array(main) >= 0).any(axis=0).argmax())
        places = {i: own[skip:] for i, own in places.items()}
        residuals = residuals_of(zip(fits.values(), places.values(), strict=True))
        begins = self.start_of(stop) + skip
        if self.form and len(fits) > 1:
            try:
                good[None] = self._estimate_dcc(residuals, stop - begins, fits)
            except ValueError as error:
                errors.setdefault(stop, reason(error))
                if None not in good:
                    return None
        moves = good[None].moves if None in good else NO_MOVES
        return _Fitted(fits, places, first_rows, residuals, moves, begins, stop, dict(good))

    def _estimate_dcc(self, residuals: Residuals, nobs: int, series: Iterable[int]) -> Any:
        dates = np.flatnonzero(residuals.is_known[:, :nobs].sum(axis=0) >= 2)
        sample = Dependence(NO_MOVES, residuals.on_dates(dates), len(dates))
        require_distinct(sample.z, [self.series[i].column for i in series])
        found = estimate_dcc(sample.z, sample.residuals.is_known, self.form)  # type: ignore[arg-type]
        if not found.converged:
            raise ValueError(NOT_CONVERGED)
        return found

    def run(self, fit: _Fitted, stop: int, end: int, errors: dict[int, str]) -> Run:
        found = self.until_failure(partial(self._forecast, fit, errors), stop, end, errors)
        params = []
        if self.form:
            dcc = fit.estimates.get(None)
            params.append(dcc.params if dcc else np.full(len(self.form.names), np.nan))
        for i, one in enumerate(self.series):
            params.append(fit.fits[i].params if i in fit.fits else np.full(len(one.names), np.nan))
        names = [one.h.name for one in fit.fits.values()]
        h_name = ", ".join(names) if len(set(names)) > 1 else names[0]
        return Run(stop, np.concatenate(params), h_name, found, NO_OUTLIERS, fit.estimates)

    def _forecast(self, fit: _Fitted, errors: dict[int, str], stop: int, count: int) -> Forecasts:
        """The forecasts from `stop`, until a series that matters loses track."""
        cases, at = self.request.cases, stop - self.offset
        weights, views = self._exposed(fit, at, count), {}
        for i in np.flatnonzero(weights.any(axis=0)).tolist():
            views[i] = seen = self._outlook(fit, i, at, count)
            is_fresh = stop == fit.stop
            if self.matters[i] and (lost := seen.lost_at(1 if is_fresh else 0)) is not None:
                before = self.series[i].before[at:][:count]
                sound = int(np.count_nonzero(before - before[0] < lost))
                if is_fresh and not sound:
                    errors[stop] = f"Column {self.series[i].column!r}: {seen.why_lost(lost)}"
                return self._forecast(fit, errors, stop, sound) if sound else blank(0, cases)
        moments, risks, distances, doubt = blank(count, cases)
        known: list[int] = []
        for k in np.flatnonzero(weights.any(axis=1)).tolist():
            held, date = np.flatnonzero(weights[k]).tolist(), stop + k - fit.start
            is_open = np.array([self._open_steps(i, at + k) for i in held])
            if not is_open[:, 0].any():
                continue
            if held != known:
                known, (dependence, margins) = held, self._margins(fit, held, views)
            origins = [self.series[i].before[at + k] - self.series[i].before[at] for i in held]
            each = holdings(margins, weights[k, held], dependence, is_open, origins, date)
            paths = self.request.repetitions, self.rng_of(stop + k)
            portfolio = Portfolio(each, dependence, cases, *paths, self.returns, date)
            if portfolio.is_refused(verdict := portfolio.verdict()):
                errors[stop + k] = ABSURD_PERIOD + explain(verdict)
                continue
            moments[k] = _moments([views[i] for i in held], each, dependence, date, cases.steps)
            risks[k] = portfolio.risks
            if (distance := verdict.distances.max()) > distances.max(initial=DOUBTFUL):
                doubt = explain(verdict)
            distances[k] = distance
        return Forecasts(moments, risks, distances, doubt)

    def _exposed(self, fit: _Fitted, at: int, count: int) -> Array:
        """The weights from the date `at` on, less the series with no fit or no more rows."""
        weights = self.weights[at:][:count].copy()
        for i, one in enumerate(self.series):
            if i not in fit.fits and self.matters[i] and weights[one.is_open[at:][:count], i].any():
                raise ValueError(
                    f"Column {one.column!r} is held, but has no fit. That needs {one.least} rows "
                    "in the window."
                )
            if i not in fit.fits or one.before[at] == one.before[-1]:
                weights[:, i] = 0.0
        return weights

    def _open_steps(self, i: int, at: int) -> Array:
        """Whether a series is open at each step. A horizon that ends after the data is dropped."""
        is_open = np.ones(steps := self.request.cases.steps[-1], bool)
        known = self.series[i].is_open[at : at + steps]
        is_open[: len(known)] = known
        return is_open

    def _outlook(self, fit: _Fitted, i: int, at: int, count: int) -> Outlook:
        """One series from each of its own rows, for `count` dates from the date `at`."""
        series = self.series[i]
        first, last = series.before[[at, at + count - 1]].tolist()
        origins = fit.fits[i], first - fit.first_rows[i], last - first + 1
        return outlook(*origins, series.problem, first, self.request, series.offset)

    def _margins(
        self, fit: _Fitted, held: list[int], views: dict[int, Outlook]
    ) -> tuple[Dependence, list[Margin]]:
        residuals = fit.residuals.of_series(np.searchsorted(list(fit.fits), held))
        matters = self.matters[held] if self.matters[held].any() else None
        dependence = Dependence(fit.moves, residuals, fit.stop - fit.start, matters)
        level = self.request.cases.levels[-1]
        return dependence, [
            Margin(views[i].origin, views[i].future, fit.places[i], dependence, at, level)
            for at, i in enumerate(held)
        ]

    def mended(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """A task knows only the estimates of its own windows, and here all are known."""
        good: dict[int | None, Any] = {}
        for stop, (runs, errors) in stretches:
            if not runs:
                runs, errors = self.stretch(stop, {"good": dict(good)})
            if runs:
                good.update(runs[-1].rest)
            yield runs, errors

    def realized(self, steps: int) -> Array:
        sums = sliding_window_view(self.outcomes, steps, axis=0).sum(axis=-1)
        gains = self.returns.unit * np.expm1(sums) if self.returns else sums
        return np.einsum("ti,ti->t", self.weights[self.schedule.first :][: len(gains)], gains)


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
    views: list[Outlook], held: list[Any], dependence: Dependence, date: int, steps: tuple[int, ...]
) -> Array:
    """The mean and the variance of a portfolio's weighted sum, a row for each horizon."""
    tables = []
    for seen, one in zip(views, held, strict=True):
        own_steps = one.is_open.cumsum()
        mean, variance, w = (np.append(0.0, part[one.origin])[own_steps] for part in seen.moments)
        w = np.where(one.is_open, w, 1e-100)  # A correlation needs a variance above 0.
        tables.append([mean, variance, w, one.margin.summed_response])
    means, *series = np.swapaxes(tables, 0, 1)
    weights, variances = np.array([one.weight for one in held]), [np.inf] * len(steps)
    if np.isfinite(series[0]).all():
        matrices = covariances(np.array(series), dependence, date, steps)
        variances = [weights @ matrix @ weights for matrix in matrices]
    return np.column_stack([(weights @ means)[np.subtract(steps, 1)], variances])
