"""The two steps of a fit: a model for each column, called its *margin*, and then any DCC model."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array
from ..alerts import brief, collect, naming, warn
from ..estimation.covariance import Covariance
from ..estimation.fit import Estimate, Fit, estimate
from ..forecasting.origin import Future
from ..inputs.future import read_future
from ..inputs.new_rows import warn_of_new_rows
from ..inputs.options import Regressors, check_covariance
from ..inputs.params import as_constraints
from ..inputs.specification import Specification
from ..parallel.attempt import reason
from ..parallel.runner import Workers
from ..reporting.notes import alerts
from .calendar import Calendar
from .data import Panel, with_new_rows
from .dcc.correlations import CONSTANT
from .dcc.likelihood import (
    NOT_CONVERGED,
    STEP,
    DCCEstimate,
    Form,
    Likelihood,
    estimate_dcc,
    repeat_message,
    stepped,
    swap_df,
)
from .dependence import Residuals, likelihood_of
from .positions import Positions

#: A task has at most this many columns, so that workers share a job evenly.
_COLUMNS_PER_TASK = 32
#: These bound the memory of a DCC fit. The values are the rows times the series, and for the full
#: likelihood the rows times the square of the series.
_MAX_SERIES, _MAX_VALUES = 1000, 10_000_000


class ColumnFit(NamedTuple):
    """All that travels back from a worker. The parent has the data."""

    estimate: Estimate
    covariance: Covariance
    names: list[str]
    #: The number of the sample's rows from which the estimate comes, if more have been appended.
    rows: int | None = None


#: Each column's fit, or the reason why it has none.
Outcomes = dict[Hashable, ColumnFit | str]


def fit_columns(
    panel: Panel,
    constraints: Mapping[Hashable, Any],
    cov: tuple[Any, Any],
    workers: Workers,
    partial: bool = False,
) -> Outcomes:
    """Fit the columns that `constraints` names. Each warning names its column.

    `cov` is the cov_type and the cov_kwds, and `partial` is as in `Workers.run`.
    """
    names = list(constraints)
    size = min(_COLUMNS_PER_TASK, 1 + len(names) // 16)
    columns = ((panel.specification(name), constraints[name]) for name in names)
    tasks = ((list(islice(columns, size)), cov, not panel.models) for _ in names[::size])
    outcomes, done = {}, workers.run(_fit_some, tasks, len(names), "series", partial=partial)
    for (outcome, raised), name in zip(done, names, strict=False):
        outcomes[name] = outcome
        for message, category in raised:
            warn(f"Column {name!r}: {message}", category)
    return outcomes


def _fit_some(columns: list[Any], cov: tuple[Any, Any], needs_check: bool) -> list[Any]:
    """The outcome and the warnings of each pair of a specification and its constraints."""
    found: list[Any] = []
    for spec, given in columns:
        with collect() as raised:
            try:
                if needs_check:  # A model was checked when it was built.
                    spec.checked()
                held = as_constraints(given, spec.names, spec.problem)
                cov_type = check_covariance(*cov, spec.nobs)
                fit = estimate(spec.problem, cov_type=cov_type, constraints=held)
                raised.extend(alerts(fit, spec))
                found.append((ColumnFit(fit.estimate, fit.covariance, spec.names), raised))
            except Exception as error:  # The user's own h or model may raise anything.
                found.append((reason(error), raised))
    return found


def warn_of_failures(outcomes: Outcomes, consequence: str, category: type[Warning]) -> None:
    if failed := [name for name, outcome in outcomes.items() if isinstance(outcome, str)]:
        first = f"Column {failed[0]!r}: {outcomes[failed[0]]}"
        warn(f"{brief(failed)} could not be fitted{consequence}. {first}", category)


class Margins:
    """It keeps the data and the estimates alone, and builds each column's `Fit` when asked."""

    def __init__(self, panel: Panel, outcomes: Outcomes) -> None:
        self.panel, self.outcomes = panel, outcomes
        self.fits = {name: fit for name, fit in outcomes.items() if not isinstance(fit, str)}
        self.errors = {name: text for name, text in outcomes.items() if isinstance(text, str)}

    @property
    def names(self) -> list[Hashable]:
        """The columns that were fitted, of which there must be one."""
        if not self.fits:
            first = next(iter(self.errors.values()), "It has none.")
            raise ValueError(f"No column of this panel could be fitted; see .errors. {first}")
        return list(self.fits)

    def fit_of(self, name: Hashable) -> ColumnFit:
        if name in self.errors:
            raise KeyError(f"Column {name!r} could not be fitted: {self.errors[name]}")
        if name not in self.fits:
            raise KeyError(f"The panel has no column {name!r}. It has {brief(list(self.fits))}.")
        return self.fits[name]

    def places(self, names: Iterable[Hashable]) -> Array:
        """The positions of some series among those that were fitted."""
        places = {name: at for at, name in enumerate(self.fits)}
        return np.array([places[name] for name in names if self.fit_of(name)])

    def source(self, name: Hashable) -> Specification:
        """The rows from which a column's estimate comes."""
        found, spec = self.fit_of(name), self.panel.specification(name)
        if found.rows is not None:
            spec = replace(spec, sample=spec.sample.take(slice(found.rows)))
        return spec.as_fitted(found.estimate)

    def parts(self, name: Hashable) -> tuple[Specification, Fit]:
        """The specification and the fit, carried on through any rows that were appended."""
        spec, found = self.source(name), self.fits[name]
        fit = Fit(spec.problem, found.estimate, found.covariance)
        if found.rows is None:
            return spec, fit
        presample = fit.criterion.filter.settled_presample()
        spec = replace(spec, sample=self.panel.specification(name).sample, presample=presample)
        return spec, fit.on(spec.problem)

    def residuals(self, name: Hashable, places: Array) -> Residuals:
        return Residuals(self.parts(name)[1], places)

    def ahead(
        self, name: Hashable, steps: int, regressors: Regressors, repetitions: int = 1
    ) -> tuple[Fit, Future]:
        """A column's fit, and those of the future `regressors` that it takes."""
        (spec, fit), own = self.parts(name), self.panel.taken_by(name, regressors)
        return fit, read_future(spec, steps, own, None, repetitions)[0]

    def calendar(self, held: Positions | None = None, traded: int = 1) -> Calendar:
        """The calendar of a portfolio, or else of all series."""
        names = held.names if held else self.names
        matters = held.matters if held else np.ones(len(names), bool)
        own, ends = {}, []
        for name in names:
            positions = self.panel.positions(name)
            own[name] = positions[-self.panel.specification(name).nobs :]
            ends.append(positions[: self.fits[name].rows][-1])
        return Calendar(self.panel, own, matters, np.array(ends)[matters].max(), traded)

    def appended(self, frame: Any, shared: Mapping[str, Any]) -> "Margins":
        """With new rows, and the `shared` data of those rows, such as regressors, by keyword."""
        longer = Margins(with_new_rows(self.panel, self.names, frame, shared), dict(self.outcomes))
        for name, found in self.fits.items():
            count = len(self.panel.positions(name))
            if len(longer.panel.positions(name)) > count:
                longer.outcomes[name] = longer.fits[name] = found._replace(rows=found.rows or count)
                with naming(name):
                    spec, fit = longer.parts(name)
                    warn_of_new_rows(spec.sample.take(slice(count)), spec, fit, count)
        return longer

    def refitted(self) -> "Margins":
        """Fitted again to all rows. A series for which that fails keeps its last fit."""
        cov = self.fits[self.names[0]].covariance.cov_type
        held = {name: fit.estimate.constraints for name, fit in self.fits.items()}
        fresh = fit_columns(self.panel, held, (cov.name, cov.keywords), Workers(1, None))
        outcomes = dict(self.outcomes)
        for name, found in fresh.items():
            if isinstance(found, ColumnFit) and found.estimate.converged:
                outcomes[name] = found
            elif isinstance(found, ColumnFit):
                fresh[name] = "The search did not converge."
        warn_of_failures(fresh, " again, so the last estimates stay", ConvergenceWarning)
        return Margins(self.panel, outcomes)


class DCCFit(NamedTuple):
    estimate: DCCEstimate
    cov: Array
    #: The log-likelihood of the returns, or its sum over the pairs.
    llf: float
    #: How many series have traded on each date of the sample. In format 3 it was all of them.
    traded: int | None = None


def fit_dcc(margins: Margins, form: Form) -> DCCFit:
    if not 2 <= (count := len(names := margins.names)) <= _MAX_SERIES:
        raise ValueError(
            f"A DCC model takes from 2 series up to a limit of {_MAX_SERIES:,}, and {count:,} were "
            "fitted. For any other number, use the panel's risk(), with constant correlations."
        )
    calendar = margins.calendar(traded=2)
    is_full, nobs = form.method == "full", calendar.nobs
    if nobs * (count**2 if is_full else count) > _MAX_VALUES:
        remedy = "method='pairwise', or " if is_full else ""
        raise ValueError(
            f"A DCC model of {count:,} series on {nobs:,} rows is beyond the limit of "
            f"{_MAX_VALUES:,} values. Use {remedy}fewer rows or series."
        )
    # With fewer dates, Q̄ is too near to singular for its inverse root to mean anything.
    calendar.require(f"a DCC model of {count} series", least := 2 * count)
    series = []
    for name, places in zip(names, calendar.places[:, :nobs], strict=True):
        fit = margins.parts(name)[1].source  # A series may have kept an earlier estimate.
        series.append(Residuals(fit, np.where(places < fit.problem.nobs, places, -1)))
    estimate = estimate_dcc(likelihood := likelihood_of(series, np.arange(nobs), form), names)
    # A mix of series, or a copy with a shorter history, has residuals of its own. Its errors still
    # repeat those of the others.
    shared = np.min([one.places for one in series], axis=0) >= 0
    errors = [one.fit.path.e[one.fit.criterion.used][one.places[shared]] for one in series]
    if shared.sum() >= least and (message := repeat_message(np.array(errors), names)):
        warn(message)
    if not estimate.converged:
        warn(NOT_CONVERGED, ConvergenceWarning)
    variances = (one.size**2 * one.fit.criterion.w[one.places[one.places >= 0]] for one in series)
    jacobian = -sum(float(np.log(own).sum()) for own in variances) / 2
    times = 1 if is_full else 2 * estimate.pairs / count  # Each series is in this many pairs.
    cov = _covariance(likelihood, estimate, series)
    return DCCFit(estimate, cov, estimate.llf + times * jacobian, traded=2)


def _covariance(likelihood: Likelihood, estimate: DCCEstimate, series: list[Residuals]) -> Array:
    """The sandwich of the scores, with all that each date adds to them through the first step.

    That step gave each series' parameters and scale, and Q̄ and N̄. A parameter that has no effect
    gets NaN, and so does a df at its bound.
    """
    params, size = swap_df(estimate.params, estimate.form), len(estimate.params)
    by_data = np.zeros((size + 1, len(series) + 1, likelihood.nobs))
    scores, *near = map(likelihood.scores, stepped(params), by_data)
    hessian = np.sum(scores - near, axis=2) / STEP
    # The derivatives of the scores by the data are those of the likelihood, differenced.
    by_data, meat = (by_data[0] - by_data[1:]) / STEP, np.zeros_like(hessian)
    scores += by_data[:, -1] - by_data[:, -1].mean(axis=1, keepdims=True)
    for i, one in enumerate(series):
        dates, own = one.places >= 0, np.zeros((size, one.fit.problem.nobs))
        rows = one.places[dates]
        own[:, rows] = by_data[:, i, dates]
        influence = one.influence(own)
        scores[:, dates] += influence[:, rows]
        influence[:, rows] = 0.0  # What is left is from dates that no other series has.
        meat += influence @ influence.T
    meat += scores @ scores.T
    known, slopes = np.full(size, estimate.recursion != CONSTANT), np.ones(size)
    if estimate.form.h == "t":
        known[-1], slopes[-1] = not estimate.on_boundary[-1], -(estimate.params[-1] ** 2)
    block, cov = np.ix_(known, known), np.full(hessian.shape, np.nan)
    response = slopes[known, None] * np.linalg.inv(hessian[block])
    cov[block] = response @ meat[block] @ response.T
    return cov
