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
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit, evaluate
from ..estimation.problem import Problem
from ..forecasting.check import DOUBTFUL
from ..forecasting.risk import BOTH, Returns
from ..inputs.params import as_constraints
from ..inputs.specification import Specification
from ..jobs.rolling import windows
from ..jobs.rolling.windows import Outlook, Request, Roller, Run, Schedule, Stretch
from ..parallel.attempt import attempt
from .calendar import LEAST_DATES, Calendar
from .data import Panel, panel_of
from .dcc.correlations import CONSTANT
from .dcc.likelihood import NOT_CONVERGED, Form, estimate_dcc
from .dependence import Dependence, Residuals, likelihood_of
from .positions import Positions
from .risk import Holding, Margin, Portfolio

#: A task has at least this many windows, since each search starts from what the last one found.
_LEAST_FITS = 4


class _Series(NamedTuple):
    """One series on the roller's dates."""

    column: Hashable
    problem: Problem
    names: list[str]
    constraints: Constraints
    matters: bool
    #: For each date, the number of the problem's rows before it, and whether it has one on it.
    before: Array
    is_open: Array

    def least_rows(self, window: int) -> int:
        """The fewest rows that it is fitted to."""
        return max(self.problem.least_rows, min(LEAST_DATES, window // 2))


class Backtest:
    """A portfolio and its data. `constraints` names the series that are fitted to each window."""

    def __init__(
        self, panel: Panel, constraints: Mapping[Hashable, Any], held: Positions, form: Form | None
    ) -> None:
        self._panel, self._held, self._form = panel, held, form
        self.specs = [panel.specification(name).with_options() for name in constraints]
        self._is_held = np.array([name in held.names for name in constraints])
        matters = self._is_held.copy()
        matters[self._is_held] = held.matters
        own = {name: panel.positions(name, with_left_out=True) for name in constraints}
        self._calendar = calendar = Calendar(panel, own, matters, len(panel.table.rows))
        calendar.require_overlap()
        self.rows, self.labels = calendar.rows, calendar.dates
        problems = [self.specs[i].problem for i in np.flatnonzero(matters)]
        #: The number of first dates that serve only as lags.
        self.lags = max(len(problem.before) for problem in problems)
        self.least_rows = max(problem.least_rows for problem in problems)
        if len(own) > 1:
            self.least_rows = max(self.least_rows, LEAST_DATES, 2 * len(own) if form else 0)
        self._dates = dates = calendar.positions[self.lags :]
        self._series = []
        for name, spec, is_main in zip(own, self.specs, matters, strict=True):
            rows = panel.positions(name)[len(spec.problem.before) :]
            fixed = as_constraints(constraints[name], spec.names, spec.problem)
            counts = rows.searchsorted(np.append(dates, dates[-1] + 1)), np.isin(dates, rows)
            self._series.append(_Series(name, spec.problem, spec.names, fixed, is_main, *counts))

    def first_row(self, window: int) -> int:
        """The first that can be forecast. A portfolio that never changes needs all its series."""
        needed = [one for one in self._series if one.matters and self._held.rows is None]
        return max([window, *(int(x.before.searchsorted(x.least_rows(window))) for x in needed)])

    def roller(self, schedule: Schedule, request: Request) -> "PortfolioRoller":
        names = self._form.names if self._form else []
        names += [f"{one.column}.{name}" for one in self._series for name in one.names]
        dates, first, columns = self._dates, schedule.first, self._calendar.names
        weights, returns = np.zeros((len(dates), len(columns))), self._held.returns
        rows = self.rows.take(slice(self.lags + first, None))
        weights[first:, self._is_held] = self._held.weights_on(rows)
        self._calendar.require_trading(
            {name: dates[weights[:, i] != 0] for i, name in enumerate(columns)}
        )
        # A return between two dates of the calendar counts on the later one.
        y = np.nan_to_num([self._panel.series(name).y[: dates[-1] + 1] for name in columns])
        y = returns.as_logs(y * self._is_held[:, None]) if returns else y
        outcomes = np.add.reduceat(y, dates[first - 1 : -1] + 1, axis=1).T
        # Markets count as open after the data end. Such a horizon is dropped later.
        later = np.ones(request.cases.steps[-1], bool)
        series = [one._replace(is_open=np.append(one.is_open, later)) for one in self._series]
        job = schedule, request, len(dates), 0, names
        return PortfolioRoller(*job, series, weights, self._form, returns, outcomes)


def backtest_in_money(
    spec: Specification, constraints: Any, positions: Any, returns: Any
) -> Backtest:
    """The backtest of an amount of money in one series, as a portfolio of that series alone."""
    panel = panel_of({(name := spec.sample.name): spec.as_given()})
    positions = positions.to_frame(name) if isinstance(positions, pd.Series) else positions
    held = Positions(panel, {}, (None, positions, returns), by_date=True)
    return Backtest(panel, {name: constraints}, held, None)


class _Window(NamedTuple):
    """A window's fits, carried on to the end of the next window."""

    #: They are listed by the position of their series. One that has too few rows has none.
    residuals: dict[int, Residuals]
    #: The date on which the residuals begin, and the one after the window.
    start: int
    stop: int
    #: The last good estimates of each series by its position, and of the correlations as "dcc".
    estimates: dict[int | str, Any]


@dataclass(frozen=True)
class PortfolioRoller(Roller):
    """Its rows are the calendar's. A window holds all of a series' own rows between two of them.

    Where one series or the correlations cannot be fitted, only they keep their last parameters.
    """

    series: list[_Series]
    #: A row for each date, and a column for each series.
    weights: Array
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
            problem = one.problem.rows(int(before[0]), int(before[-1]))
            series.append(one._replace(problem=problem, before=before - before[0], is_open=is_open))
        weights, outcomes = self.weights[first:last], self.outcomes[:0]
        return replace(self, offset=first, series=series, weights=weights, outcomes=outcomes)

    def fit(self, stop: int, memory: dict[Any, Any], errors: dict[int, str]) -> _Window | None:
        good, fits, is_whole = memory.setdefault("good", {}), {}, True
        start, end = self.start_of(stop) - self.offset, self.end_of(stop) - self.offset
        for i, one in enumerate(self.series):
            first, after, last = one.before[[start, stop - self.offset, end]].tolist()
            if after - first < one.least_rows(self.schedule.window):
                continue
            window = one.problem.rows(first, after)
            fit: Any = attempt(window, one.names, memory.setdefault(i, {}), one.constraints)
            if isinstance(fit, str):
                if one.matters:
                    errors.setdefault(stop, f"Column {one.column!r}: {fit}")
                fit = _kept(window, good[i]) if i in good else None
            if fit:
                good[i], places = fit.estimate, one.before[start:end] - first
                places = np.where(one.is_open[start:end], places - fit.criterion.used.start, -1)
                fits[i] = windows.carried_on(fit, one.problem.rows(first, last)), places
            elif one.matters:
                is_whole = False
        main = [places for i, (_, places) in fits.items() if self.series[i].matters]
        if not (is_whole and main):
            errors.setdefault(stop, "No series that is held has enough rows in the window.")
            return None
        # A truncated presample leaves the first date with no residual.
        skip = int((np.max(main, axis=0) >= 0).argmax())
        residuals = {i: Residuals(fit, places[skip:]) for i, (fit, places) in fits.items()}
        start += self.offset + skip
        if self.form and len(fits) > 1:
            series, names = list(residuals.values()), [self.series[i].column for i in fits]
            dates = np.flatnonzero(sum(one.places[: stop - start] >= 0 for one in series) >= 2)
            try:
                found = estimate_dcc(likelihood_of(series, dates, self.form), names)
                if not found.converged:
                    raise ValueError(NOT_CONVERGED)
                good["dcc"] = found
            except ValueError as error:
                errors.setdefault(stop, str(error))
                if "dcc" not in good:
                    return None
        return _Window(residuals, start, stop, dict(good))

    def run(self, fit: _Window, stop: int, end: int, errors: dict[int, str]) -> Run:
        found = self.until_failure(partial(self._forecast, fit, errors), stop, end, errors)
        params = [
            fit.residuals[i].fit.params if i in fit.residuals else np.full(len(one.names), np.nan)
            for i, one in enumerate(self.series)
        ]
        if self.form:
            dcc = fit.estimates.get("dcc")
            params.insert(0, dcc.params if dcc else np.full(len(self.form.names), np.nan))
        names = [one.fit.h.name for one in fit.residuals.values()]
        h_name = ", ".join(names) if len(set(names)) > 1 else names[0]
        return Run(stop, np.concatenate(params), h_name, found, [], fit.estimates)

    def _forecast(self, fit: _Window, errors: dict[int, str], stop: int, count: int) -> Array:
        """The forecasts from `stop`, until a series that matters loses track of its volatility."""
        cases, at, views = self.request.cases, stop - self.offset, {}
        weights, is_fresh = self.weights[at:][:count].copy(), stop == fit.stop
        for i, one in enumerate(self.series):
            before = one.before[at:][:count].tolist()
            if (
                i not in fit.residuals
                and one.matters
                and weights[one.is_open[at:][:count], i].any()
            ):
                least = one.least_rows(self.schedule.window)
                raise ValueError(
                    f"Column {one.column!r} is held, and needs {least} rows in a fit. Give it a "
                    "weight of 0 until it has them, or start later."
                )
            if i not in fit.residuals or before[0] == one.before[-1] or not weights[:, i].any():
                weights[:, i] = 0.0
                continue
            row = before[0] - int(one.before[self.start_of(fit.stop) - self.offset])
            origins = fit.residuals[i].fit, row, before[-1] - before[0] + 1
            views[i] = Outlook(*origins, one.problem, before[0], self.request)
            if one.matters and (lost := views[i].first_unusable(is_fresh)) is not None:
                if sound := int(np.searchsorted(before, before[0] + lost)):
                    return self._forecast(fit, errors, stop, sound)
                if is_fresh:
                    errors[stop] = f"Column {one.column!r}: {views[i].why_unusable(lost)}"
                return windows.blank(0, cases)
        return self._portfolios(fit, errors, stop, weights, views)

    def _portfolios(
        self,
        fit: _Window,
        errors: dict[int, str],
        stop: int,
        weights: Array,
        views: dict[int, Outlook],
    ) -> Array:
        """The forecast of each row of `weights`, from the outlook of each series that is held."""
        cases, at, known = self.request.cases, stop - self.offset, None
        found = windows.blank(len(weights), cases)
        moments = found["moments"]
        params = fit.estimates["dcc"].recursion if "dcc" in fit.estimates else CONSTANT
        for k, own in enumerate(weights):
            held, date, steps = np.flatnonzero(own).tolist(), stop + k - fit.start, cases.steps[-1]
            series = [self.series[i] for i in held]
            if not any(one.is_open[at + k] for one in series):
                continue
            if held != known:
                known, matters = held, np.array([one.matters for one in series])
                matters |= ~matters.any()  # Small positions matter if there are no others.
                residuals = (fit.residuals[i] for i in held)
                dependence = Dependence(residuals, params, fit.stop - fit.start, matters)
                dependence.progress = False
                margins = [
                    Margin(view.origin, view.moments, dependence, j, cases.levels[-1])
                    for j, view in enumerate(views[i] for i in held)
                ]
            is_open = [one.is_open[at + k :][:steps] for one in series]
            origins = [one.before[at + k] - one.before[at] for one in series]
            moved = dependence.recorrelated(date, steps)
            each = list(map(Holding, margins, own[held], moved, is_open, origins))
            drawn = self.request.repetitions, self.rng_of(stop + k)
            portfolio = Portfolio(each, dependence, cases, *drawn, self.returns, date)
            distance, is_refused, message = portfolio.check(BOTH)
            if is_refused:
                errors[stop + k] = windows.ABSURD_PERIOD + message
                continue
            found["risks"][k] = portfolio.risks
            if distance > DOUBTFUL:
                found["distance"][k], found["doubt"][k] = distance, message
            sums, moments[k] = np.array([one.moments() for one in each]), np.inf
            moments[k, :, 0] = own[held] @ sums[:, 0, cases.last_steps]
            if np.isfinite(sums).all():
                matrices = dependence.correlations.covariances(sums[:, 1:], date, cases.steps)
                moments[k, :, 1] = [own[held] @ matrix @ own[held] for matrix in matrices]
        return found

    def with_fallbacks(self, stretches: Iterable[tuple[int, Stretch]]) -> Iterator[Stretch]:
        """A task knows only the estimates of its own windows, and here all are known."""
        good: dict[int | str, Any] = {}
        for stop, (runs, errors) in stretches:
            if not runs:
                runs, errors = self.stretch(stop, {"good": dict(good)})
            if runs:
                good.update(runs[-1].estimates)
            yield runs, errors

    def realized(self, steps: int) -> Array:
        sums = sliding_window_view(self.outcomes, steps, axis=0).sum(axis=-1)
        gains = self.returns.unit * np.expm1(sums) if self.returns else sums
        return np.einsum("ti,ti->t", self.weights[self.schedule.first :][: len(gains)], gains)


def _kept(window: Problem, estimate: Any) -> Fit | None:
    """An earlier estimate on these rows, if it can filter them."""
    try:
        given = evaluate(window.with_h(estimate.h) if window.choose_h else window, estimate.params)
    except ValueError:
        return None
    # It has the innovations of these rows. It still counts as an estimate, so it finds a level.
    fit = replace(given, estimate=estimate)
    vars(fit).update(criterion=given.criterion, innovations=given.innovations)
    return fit
