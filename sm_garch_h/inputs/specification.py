"""All that a user has said about a model: its labelled data and its options."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..engine.filter.presample import Presample
from ..estimation.fit import Estimate
from ..estimation.problem import Problem
from . import design
from .estimable import check
from .formula import Formulas
from .measure import warn_if_doubtful
from .options import Options, Regressors
from .rows import Rows
from .sample import Sample, read


@dataclass(frozen=True, eq=False)
class Specification:
    """It gives the `Problem` that is estimated, and the labels of its rows and parameters."""

    sample: Sample
    options: Options
    formulas: Formulas | None = None
    #: The presample of an earlier fit that these rows continue. It overrides the options' rule.
    presample: Presample | None = None
    #: The number of observations that there were, if the data have been removed.
    removed_nobs: int | None = None
    #: The option, such as "auto", through which h was chosen on these rows, if it was.
    choice: str | None = None

    @property
    def has_data(self) -> bool:
        return self.removed_nobs is None

    @cached_property
    def problem(self) -> Problem:
        if not self.has_data:
            raise ValueError("This needs the data, which remove_data dropped. Fit the model again.")
        return design.build(self.sample, self.options, self.presample)

    @property
    def nobs(self) -> int:
        return self.problem.nobs if self.removed_nobs is None else self.removed_nobs

    @cached_property
    def mean_names(self) -> list[str]:
        return design.mean_names(self.sample, self.options)

    @cached_property
    def names(self) -> list[str]:
        """The names of all parameters."""
        return self.mean_names + design.variance_names(self.sample, self.options)

    @property
    def mean_method(self) -> str | None:
        if not self.mean_names:
            return None
        return "two-step" if design.is_two_step(self.options) else "joint"

    @property
    def mean_label(self) -> str:
        """What reports call the mean, such as "const + ARMA(1,1), two-step"."""
        options, names = self.options, self.sample.exog_names
        terms = ["const"] * ("c" in options.trend or "Intercept" in names) + ["trend"] * (
            "t" in options.trend
        )
        if count := len(names) - ("Intercept" in names):
            terms.append(f"{count} regressor" + "s" * (count > 1))
        orders = {"AR": options.lags, "MA": options.ma}
        if orders := {kind: lags for kind, lags in orders.items() if lags}:
            shown = [
                str(len(lags) if lags[-1] == len(lags) else list(lags)) for lags in orders.values()
            ]
            terms.append(f"{''.join(orders)}({','.join(shown).replace(' ', '')})")
        if options.in_mean:
            terms.append(options.in_mean + " variance" * (options.in_mean == "log"))
        return f"{' + '.join(terms)}, {self.mean_method}" if terms else "zero"

    @property
    def label(self) -> str:
        """What reports call the volatility model."""
        return design.volatility_of(self.sample, self.options).label

    @property
    def index(self) -> pd.Index:
        """The labels of the problem's rows."""
        return self.sample.index[len(self.problem.before) :]

    @property
    def shown_rows(self) -> Rows:
        """The rows that results cover."""
        first = len(self.problem.before) + self.problem.shown.start
        return self.sample.rows.take(slice(first, None))

    @property
    def shown_index(self) -> pd.Index:
        """The labels of the rows that results cover."""
        return self.index[self.problem.shown]

    def place(self, row: int) -> str:
        """One of the problem's rows, as a message names it."""
        return self.sample.rows.take(slice(len(self.problem.before), None)).place(row)

    def checked(self) -> "Specification":
        """Refuse data from which this cannot be estimated."""
        check(self.problem, self.names)
        if (measure := self.sample.measure) is not None:
            warn_if_doubtful(measure, self.sample.y, self.sample.index)
        return self

    def with_options(self, **options: Any) -> "Specification":
        """The same data under other options. A two-step mean stays one under any h."""
        if self.problem.two_step:
            options["mean_method"] = "two-step"
        changed, sample = self.options._replace(**options), self.sample
        if not changed.vol.has_measure:
            sample = sample._replace(measure=None, measure_name=None)
        return Specification(sample, changed, self.formulas)

    def as_fitted(self, estimate: Estimate) -> "Specification":
        """This, with the h that was chosen in place of ``"auto"``."""
        if not estimate.h_was_chosen:
            return self
        return replace(self.with_options(h=estimate.h), choice=estimate.choice)

    def as_given(self) -> "Specification":
        """This, with nothing that a fit has taken from the rows."""
        return self.with_options(h=self.choice) if self.choice else self.with_options()

    def without_data(self) -> "Specification":
        sample = self.sample.take(np.empty(0, int))
        formulas = self.formulas and self.formulas.without_data()
        return replace(
            self, sample=sample, formulas=formulas, presample=None, removed_nobs=self.nobs
        )


def require_measure(options: Options, measure: Any) -> None:
    """A measure must be given if, and only if, the model takes one."""
    if (model := options.vol).has_measure and measure is None:
        raise ValueError(
            f"{model.name} needs a measure of each day's variance. Pass one, such as "
            "measure=range_variance(high, low)."
        )
    if measure is not None and not model.has_measure:
        raise ValueError(
            f"{model.name} takes no measure. Use vol='realized', or leave measure= out."
        )


def specify(
    endog: Any, regressors: Regressors, options: Options, measure: Any = None
) -> Specification:
    require_measure(options, measure)
    return Specification(read(endog, regressors, options.missing, measure), options).checked()
