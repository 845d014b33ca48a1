"""The fits to the columns of a panel, as the parts of a model for all of them."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array
from ..alerts import naming, warn
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit
from ..inputs.new_rows import warn_of_new_rows
from ..inputs.panel import Panel, with_new_rows
from ..inputs.portfolio import Calendar, shared_calendar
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
            first = next(iter(self.errors.values()), "It has none.")
            raise ValueError(f"No column of this panel could be fitted; see .errors. {first}")
        return list(self.fits)

    @property
    def constraints(self) -> Constraints:
        """Those that held for every column."""
        return self.fits[self.names()[0]].estimate.constraints

    def whole(self, column: Hashable) -> Specification:
        """All rows of a column, under the options as they were given."""
        return Specification(self.panel.sample(column), self.panel.options)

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
        positions, appended = {}, []
        for name in columns:
            own = self.panel.positions(name)
            positions[name] = own[-self.whole(name).nobs :]
            appended.append(len(own) - (self.fits[name].rows or len(own)))
        return shared_calendar(self.panel, positions, appended)

    def on(self, calendar: Calendar) -> Iterator[tuple[Fit, Array]]:
        """Each of the calendar's fits, and the positions of its dates among their residuals."""
        return ((self.parts(name)[1], rows) for name, rows in calendar.rows.items())

    def appended(self, frame: Any, shared: dict[str, Any]) -> "Margins":
        """With new rows, and the `shared` data of those rows, such as regressors, by keyword."""
        panel = with_new_rows(self.panel, self.names(), frame, shared)
        outcomes = dict(self.outcomes)
        for name, found in self.fits.items():
            sample, count = panel.sample(name), len(self.panel.positions(name))
            if len(sample.y) > count:
                outcomes[name] = found._replace(rows=found.rows or count)
                spec, fit = self.parts(name)
                presample = fit.criterion.filter.settled_presample()
                with naming(name):
                    longer = replace(spec, sample=sample, presample=presample)
                    warn_of_new_rows(spec.sample, longer, fit, count)
        return Margins(panel, outcomes)

    def refitted(self) -> "Margins":
        """Fitted again to all rows. A series for which that fails keeps its last fit."""
        cov_type = self.fits[self.names()[0]].covariance.cov_type
        panel = self.panel.part(np.flatnonzero(self.panel.columns.isin(self.names())))
        options = cov_type.name, cov_type.keywords, self.constraints
        outcomes = dict(self.outcomes)
        for name, found in fit_panel(panel, {}, *options, Workers(1, None), partial=False).items():
            if not isinstance(found, str) and found.estimate.converged:
                outcomes[name] = found
                continue
            cause = found if isinstance(found, str) else "The search did not converge."
            warn(
                f"Column {name!r} could not be fitted again, so it keeps its last estimates and "
                f"takes the new rows. {cause}",
                ConvergenceWarning,
            )
        return Margins(self.panel, outcomes)
