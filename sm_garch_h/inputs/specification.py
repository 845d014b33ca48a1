"""All that a user has said about a model: its labelled data and its options."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..engine.dynamics.dynamics import can_target_variance
from ..engine.feedback import Feedback
from ..engine.filter.presample import Presample
from ..engine.volatility import Volatility
from ..estimation.fit import Estimate
from ..estimation.problem import Problem
from ..hfunctions.families import Laplace
from ..models import BUILT_IN
from ..models.binding import bind
from . import estimable
from .formula import Formulas
from .measure import warn_if_doubtful
from .options import REGRESSORS, Options, Regressors
from .rows import Rows
from .sample import Sample, read


@dataclass(frozen=True, eq=False)
class Specification:
    """A sample and options, which give the `Problem` and the labels of its rows and parameters."""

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
        """The arrays to fit, or an error if the options do not suit each other or the sample."""
        if self.removed_nobs is not None:
            raise ValueError("This needs the data, which remove_data dropped. Fit the model again.")
        sample, options = self.sample, self.options
        y, lags, n, h = sample.y, options.lags, sample.y.size, options.h
        first = lags[-1] if lags else 0
        if (longest := first + max(options.ma, default=0)) >= n:
            raise ValueError(
                f"Too few rows: lag {longest} leaves none of the {n} to fit. Use more data or "
                "shorter lags."
            )
        if lags or sample.all_regressor_names:
            estimable.require_few_regressors(sample, len(lags))
        lagged = [y[None, first - lag : n - lag] for lag in lags]
        design = np.concatenate(
            [trend_rows(options.trend, first, n), sample.exog[:, first:], *lagged]
        )
        method = self.mean_method
        # For a joint fit, "auto" chooses among the smooth h's.
        is_smooth = h == "auto" if isinstance(h, str) else h.smooth
        if method == "joint" and (options.vol.has_pole or not is_smooth):
            raise ValueError(
                f"The criterion of {options.vol.name} under {h} has a kink or a pole where an "
                "error is 0, so the mean cannot be estimated jointly with the variance. Use "
                "mean_method='two-step'."
            )
        volatility = self.volatility
        if options.variance_targeting and not can_target_variance(volatility):
            raise ValueError(
                "variance_targeting needs a long-run variance that is linear in omega, unlike that "
                f"of {options.vol.name}. Use vol='garch' or 'gjr', or set max_persistence."
            )
        if options.variance_targeting and sample.multiplier_names:
            raise ValueError(
                "variance_targeting needs a constant long-run variance, and a multiplier moves it. "
                "Drop the targeting or the multiplier."
            )
        x = sample.measure
        return Problem(
            y=y[first:],
            design=np.ascontiguousarray(design),
            x=np.ascontiguousarray(sample.exog_var[:, first:]),
            multiplier=np.ascontiguousarray(sample.exog_multiplier[:, first:]),
            volatility=volatility,
            h=Laplace() if isinstance(h, str) else h,
            rule=self.presample or options.presample,
            two_step=method == "two-step",
            choose_h=h if isinstance(h, str) else None,
            lags=lags,
            before=y[:first],
            max_persistence=options.max_persistence,
            feedback=Feedback(options.ma, options.in_mean),
            log_measure=None if x is None else np.log(np.where(x > 0, x, np.nan))[first:],
            variance_targeting=options.variance_targeting,
        )

    @property
    def volatility(self) -> Volatility:
        """The volatility model with its orders."""
        options = self.options
        volatility = bind(options.vol, options.p, options.o, options.q, len(self.sample.var_names))
        if type(options.vol) not in BUILT_IN:
            estimable.require_rescaling(volatility)
        return volatility

    @property
    def nobs(self) -> int:
        return self.problem.nobs if self.removed_nobs is None else self.removed_nobs

    @cached_property
    def mean_names(self) -> list[str]:
        options = self.options
        names = [name for name in ("const", "trend") if name[0] in options.trend]
        names += self.sample.exog_names + [f"ar[{lag}]" for lag in options.lags]
        return names + Feedback(options.ma, options.in_mean).names

    @cached_property
    def names(self) -> list[str]:
        """The names of all parameters. A shape whose name is taken gets the prefix "h."."""
        sample, h = self.sample, self.options.h
        names = self.mean_names + self.volatility.names(sample.var_names)
        names += [REGRESSORS["exog_multiplier"] + name for name in sample.multiplier_names]
        shapes = () if isinstance(h, str) else h.shapes
        names += [f"h.{shape.name}" if shape.name in names else shape.name for shape in shapes]
        if len(set(names)) < len(names):
            twice = max(names, key=names.count)
            raise ValueError(f"Two parameters would be named {twice!r}. Rename that regressor.")
        return names

    @property
    def mean_method(self) -> str | None:
        """How the mean is estimated, if there is one."""
        options = self.options
        has_terms = self.sample.exog_names or options.lags or options.ma or options.in_mean
        if options.trend == "n" and not has_terms:
            return None
        if options.mean_method == "auto":  # In formats 1 to 3 it was joint wherever possible.
            return "joint" if options.can_be_joint else "two-step"
        return options.mean_method

    @property
    def mean_label(self) -> str:
        """What reports call the mean, such as "const + ARMA(1,1), two-step"."""
        options, names = self.options, self.sample.exog_names
        terms = ["const"] if "c" in options.trend or "Intercept" in names else []
        if "t" in options.trend:
            terms.append("trend")
        if count := len(names) - names.count("Intercept"):
            terms.append(f"{count} regressors" if count > 1 else "1 regressor")
        if orders := {k: lags for k, lags in (("AR", options.lags), ("MA", options.ma)) if lags}:
            shown = (str(len(x) if x[-1] == len(x) else list(x)) for x in orders.values())
            terms.append(f"{''.join(orders)}({','.join(shown).replace(' ', '')})")
        if options.in_mean:
            terms.append("log variance" if options.in_mean == "log" else options.in_mean)
        return f"{' + '.join(terms)}, {self.mean_method}" if terms else "zero"

    @property
    def label(self) -> str:
        """What reports call the volatility model."""
        return self.volatility.label

    @property
    def index(self) -> pd.Index:
        """The labels of the problem's rows."""
        return self.sample.index[len(self.problem.before) :]

    @property
    def shown_rows(self) -> Rows:
        """The rows that results cover: not those that only serve as lags or that `extend` hides."""
        first = len(self.problem.before) + self.problem.shown.start
        return self.sample.rows.take(slice(first, None))

    @property
    def shown_index(self) -> pd.Index:
        """The labels of the rows that results cover."""
        return self.index[self.problem.shown]

    def place(self, row: int) -> str:
        """One of the problem's rows, as a message names it."""
        return self.sample.rows.place(len(self.problem.before) + row)

    def checked(self) -> "Specification":
        """Refuse data from which the model cannot be estimated, and return this specification."""
        problem, sample = self.problem, self.sample
        estimable.require_variation(problem)
        # A lone constant needs no check, which saves making the names.
        if sample.all_regressor_names or problem.lags or "t" in self.options.trend:
            estimable.require_independent(problem, self.names)
            estimable.require_near_zero(problem.multiplier, self.names[problem.delta])
        estimable.check_for_prices(problem)
        if sample.measure is not None:
            warn_if_doubtful(sample.measure, sample.y, sample.index, least=0.5)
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
        """The specification with the h that a fit chose, in place of "auto" or "adaptive"."""
        if not estimate.h_was_chosen:
            return self
        return replace(self.with_options(h=estimate.h), choice=estimate.choice)

    def as_given(self) -> "Specification":
        """The specification as the user gave it, without a chosen h or an earlier presample."""
        return self.with_options(h=self.choice) if self.choice else self.with_options()

    def without_data(self) -> "Specification":
        sample = self.sample.take(np.empty(0, int))
        formulas = self.formulas and self.formulas.without_data()
        return Specification(sample, self.options, formulas, None, self.nobs, self.choice)


def trend_rows(trend: str, start: int, stop: int) -> Array:
    """The constant and the time trend, which counts from 1, for the rows start to stop."""
    rows = np.ones((("c" in trend) + ("t" in trend), stop - start))
    if "t" in trend:
        rows[-1] = np.arange(start + 1, stop + 1)
    return rows


def require_measure(options: Options, measure: Any) -> None:
    """A measure must be given if, and only if, the model takes one."""
    if (model := options.vol).has_measure and measure is None:
        raise ValueError(f"{model.name} needs a measure, as in measure=range_variance(high, low).")
    if measure is not None and not model.has_measure:
        raise ValueError(
            f"{model.name} takes no measure. Use vol='realized', or leave out measure=."
        )


def specify(
    endog: Any, regressors: Regressors, options: Options, measure: Any = None
) -> Specification:
    require_measure(options, measure)
    return Specification(read(endog, regressors, options.missing, measure), options).checked()
