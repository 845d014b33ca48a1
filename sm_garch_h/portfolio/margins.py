"""The fits to the columns of a panel, as the parts of a model for all of them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array
from ..alerts import naming, warn
from ..estimation.constraints import Constraints
from ..estimation.fit import Fit
from ..forecasting.regressors import Future
from ..inputs.future import read_future
from ..inputs.new_rows import warn_of_new_rows
from ..inputs.options import Regressors
from ..inputs.specification import Specification
from ..parallel.runner import Workers
from .appending import with_new_rows
from .calendar import Calendar, calendar_of, require_trading
from .data import Panel
from .dcc.correlations import Moves
from .dependence import Dependence
from .fitting import ColumnFit, fit_panel
from .residuals import residuals_of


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
    def constraints(self) -> dict[Hashable, Constraints]:
        return {name: fit.estimate.constraints for name, fit in self.fits.items()}

    def source(self, column: Hashable) -> Specification:
        """The rows from which the estimate comes."""
        return self._source(self.panel.specification(column), self.fits[column])

    def _source(self, whole: Specification, found: ColumnFit) -> Specification:
        if found.rows is not None:
            whole = replace(whole, sample=whole.sample.take(slice(found.rows)))
        return whole.as_fitted(found.estimate)

    def parts(self, column: Hashable) -> tuple[Specification, Fit]:
        """The specification and the fit, carried on through any rows that were appended."""
        found, whole = self.fits[column], self.panel.specification(column)
        spec = self._source(whole, found)
        fit = Fit(spec.problem, found.estimate, found.covariance)
        if found.rows is None:
            return spec, fit
        presample = fit.criterion.filter.settled_presample()
        spec = replace(spec, sample=whole.sample, presample=presample)
        return spec, fit.on(spec.problem)

    def ahead(
        self, column: Hashable, steps: int, regressors: Regressors, repetitions: int = 1
    ) -> tuple[Fit, Future]:
        """A column's fit, and those of the future `regressors` that it takes."""
        spec, fit = self.parts(column)
        own = self.panel.taken_by(column, regressors)
        return fit, read_future(spec, steps, own, None, repetitions)[0]

    def calendar(
        self, names: Sequence[Hashable], matters: Array | None = None, traded: int = 1
    ) -> Calendar:
        """The dates on which at least `traded` of the series that matter have a residual."""
        matters = np.ones(len(names), bool) if matters is None else matters
        own, ends = {}, []
        for name in names:
            positions = self.panel.positions(name)
            own[name] = positions[-self.panel.specification(name).nobs :]
            ends.append(positions[: self.fits[name].rows][-1])
        return calendar_of(self.panel, own, matters, max(np.array(ends)[matters]), traded)

    def require_trading(self, calendar: Calendar) -> None:
        """Refuse a series that matters and has ended long before the others."""
        names = [name for name, flag in zip(calendar.names, calendar.matters, strict=True) if flag]
        last = max(self.panel.positions(name)[-1] for name in names)
        for name in names:
            require_trading(self.panel, name, np.array([last]))

    def on(self, calendar: Calendar) -> Iterator[tuple[Fit, Array]]:
        """Each of the calendar's fits, and the places of its dates among their residuals."""
        fits = (self.parts(name)[1] for name in calendar.names)
        return zip(fits, calendar.places, strict=True)

    def dependence(self, calendar: Calendar, moves: Moves) -> Dependence:
        return Dependence(moves, residuals_of(self.on(calendar)), calendar.nobs, calendar.matters)

    def appended(self, frame: Any, shared: Mapping[str, Any]) -> "Margins":
        """With new rows, and the `shared` data of those rows, such as regressors, by keyword."""
        panel = with_new_rows(self.panel, self.names(), frame, shared)
        outcomes = dict(self.outcomes)
        for name, found in self.fits.items():
            count = len(self.panel.positions(name))
            if len(panel.positions(name)) > count:
                outcomes[name] = found._replace(rows=found.rows or count)
                spec, fit = self.parts(name)
                presample = fit.criterion.filter.settled_presample()
                longer = replace(spec, sample=panel.specification(name).sample, presample=presample)
                with naming(name):
                    warn_of_new_rows(spec.sample, longer, fit, count)
        return Margins(panel, outcomes)

    def refitted(self) -> "Margins":
        """Fitted again to all rows. A series for which that fails keeps its last fit."""
        cov_type = self.fits[self.names()[0]].covariance.cov_type
        options = cov_type.name, cov_type.keywords, self.constraints, Workers(1, None)
        fresh = fit_panel(self.panel, self.errors, *options, partial=False)
        outcomes = dict(self.outcomes)
        for name in self.fits:
            if not isinstance(found := fresh[name], str) and found.estimate.converged:
                outcomes[name] = found
                continue
            cause = found if isinstance(found, str) else "The search did not converge."
            warn(
                f"Column {name!r} could not be fitted again, so it keeps its last estimates and "
                f"takes the new rows. {cause}",
                ConvergenceWarning,
            )
        return Margins(self.panel, outcomes)
