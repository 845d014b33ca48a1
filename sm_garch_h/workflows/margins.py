"""The fits to the columns of a panel, as the parts of a model for all of them."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from .._typing import Array
from ..alerts import collect, warn
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit
from ..inputs.new_rows import with_new_rows
from ..inputs.panel import Panel, read_new_rows
from ..inputs.portfolio import Calendar, row_dates, shared_calendar
from ..inputs.specification import Specification
from .panel import ColumnFit, fit_panel
from .runner import Workers


class Margins:
    """It keeps the data and the estimates alone, and builds each column's `Fit` when asked."""

    def __init__(self, panel: Panel, outcomes: dict[Hashable, ColumnFit | str]) -> None:
        self.panel, self.outcomes = panel, outcomes
        self.fits = {name: fit for name, fit in outcomes.items() if not isinstance(fit, str)}
        self.errors = {name: text for name, text in outcomes.items() if isinstance(text, str)}

    def names(self) -> list[Hashable]:
        """The columns that were fitted, of which there must be one."""
        if not self.fits:
            raise ValueError("No column of this panel could be fitted. See .errors.")
        return list(self.fits)

    @property
    def constraints(self) -> Constraints:
        """Those that held for every column."""
        return self.fits[self.names()[0]].estimate.constraints

    def whole(self, column: Hashable) -> Specification:
        """All rows of a column, under the options as they were given."""
        with collect():  # Its warnings were given when it was read.
            return self.panel.specification(column)

    def source(self, column: Hashable) -> Specification:
        """The rows from which the estimate comes."""
        return self._source(self.whole(column), self.fits[column])

    def _source(self, whole: Specification, found: ColumnFit) -> Specification:
        if found.rows is not None:
            whole = replace(whole, sample=whole.sample.take(slice(found.rows)))
        return whole.as_fitted(found.estimate)

    def parts(self, column: Hashable) -> tuple[Specification, Fit]:
        """The specification and the fit, carried on through any rows that were appended."""
        found, whole = self.fits[column], self.whole(column)
        spec = self._source(whole, found)
        fit = Fit(spec.problem, found.estimate, found.covariance)
        if found.rows is None:
            return spec, fit
        presample = fit.criterion.filter.settled_presample()
        spec = replace(spec, sample=whole.sample, presample=presample)
        return spec, fit.on(spec.problem)

    def calendar(self, columns: Iterable[Hashable]) -> Calendar:
        dates, appended = {}, []
        for name in columns:
            whole = self.whole(name)
            dates[name] = row_dates(whole)[-whole.nobs :]
            appended.append(len(whole.sample.y) - (self.fits[name].rows or len(whole.sample.y)))
        return shared_calendar(dates, appended)

    def on(self, calendar: Calendar) -> Iterator[tuple[Fit, Array]]:
        """Each of the calendar's fits, and the positions of its dates among their residuals."""
        return ((self.parts(name)[1], rows) for name, rows in calendar.rows.items())

    def _behind(self) -> set[Hashable]:
        """The series whose last date another one has passed."""
        labels = {name: self.whole(name).sample.index for name in self.fits}
        by_end = {index[-1]: index for index in labels.values()}
        passed = {a for a in by_end for b, index in by_end.items() if a != b and a in index}
        return {name for name, index in labels.items() if index[-1] in passed}

    def appended(self, frame: Any, shared: dict[str, Any], refit: bool) -> "Margins":
        """With new rows, and the `shared` data of those rows, such as regressors, by keyword."""
        new = read_new_rows(self.panel, self.names(), frame, shared)
        samples, outcomes, behind = {}, dict(self.outcomes), self._behind()
        for name, found in self.fits.items():
            spec, fit = self.parts(name)
            if name in new:
                outcomes[name] = found._replace(rows=found.rows or len(spec.sample.y))
                skips = name in behind or pd.isna(new[name]["endog"]).any()
                if skips and spec.options.missing == "trim":  # Its market was closed.
                    spec = replace(spec, options=spec.options._replace(missing="drop"))
                with naming(name):
                    spec = with_new_rows(spec, fit, **new[name], how="append", refit=False)
            samples[name] = spec.sample
        columns = self.panel.columns
        if refit:
            own = self.panel.with_samples(samples, columns.drop(list(self.errors)))
            cov_type, held = self.fits[self.names()[0]].covariance.cov_type, self.constraints
            outcomes.update(
                fit_panel(own, cov_type.name, cov_type.keywords, held, Workers(1, None))
            )
        return Margins(self.panel.with_samples(samples, columns), outcomes)


@contextmanager
def naming(column: Hashable) -> Iterator[None]:
    """Put the column's name before each warning and error."""
    try:
        with collect() as raised:
            yield
    except ValueError as error:
        raise ValueError(f"Column {column!r}: {error}") from error
    for message, category in raised:
        warn(f"Column {column!r}: {message}", category)
