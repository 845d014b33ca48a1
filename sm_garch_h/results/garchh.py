"""The results class that users see."""

import pickle
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import storage
from .._typing import Seed
from ..alerts import warn
from ..criteria.custom import as_h
from ..estimation.criterion import Criterion
from ..estimation.fit import Estimate
from ..estimation.inference import precision, pulled_by_zeros
from ..estimation.newton import Settings
from ..estimation.stationarity import exponent_and_error
from ..inputs import design
from ..inputs import sample as samples
from ..inputs.dates import in_order
from ..reporting import comparison, diagnostics, notes, plots
from ..reporting.stationarity import Stationarity
from ..reporting.summary import Findings, findings, summarize
from .fitted import Record
from .forecasts import Forecasts
from .rescaled import Rescaled

if TYPE_CHECKING:
    from ..model import GARCHH
    from ..workflows.bootstrap import Bootstrap

Covariance = tuple[str, dict[str, int]]


class GARCHHResults(Forecasts):
    """The results of `GARCHH.fit`, with all that a `LikelihoodModelResults` has.

    Attributes
    ----------
    params : Series
        The estimates. ω, α, γ and the variance regressors' coefficients are on h's scale;
        `rescale` gives them on the usual one.
    h : HFunction
        The h that was used, with any estimated shape.
    tau2 : float
        τ̂², through which alone h affects the variance of the estimate.
    mle_retvals : dict
        ``converged`` and ``iterations``.
    """

    @classmethod
    def _estimated(
        cls,
        model: "GARCHH",
        found: Estimate,
        settings: Settings,
        fixed: list[int],
        covariance: Covariance,
        use_t: bool,
    ) -> "GARCHHResults":
        chosen, zeros = model._problem.choose_h, pulled_by_zeros(found.criterion)
        record = _record(found.criterion, fixed, covariance)._replace(
            use_t=use_t,
            mle_retvals={
                "converged": found.converged and not zeros,
                "iterations": found.iterations,
                "pulled_by_zeros": zeros,
            },
            mle_settings={
                "optimizer": settings.method, "maxiter": settings.maxiter, "tol": settings.tol
            },
            chosen=chosen,
        )  # fmt: skip
        results = cls(model._variant(h=found.criterion.h) if chosen else model, record)
        for alert in notes.alerts(results):
            warn(*alert)
        return results

    @classmethod
    def _filtered(
        cls, model: "GARCHH", criterion: Criterion, covariance: Covariance
    ) -> "GARCHHResults":
        return cls(model, _record(criterion, [], covariance))

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:
        """A report with `as_text`, `as_html`, `as_latex` and `as_csv`.

        `yname`, `xname` and `title` replace the names of the series, the parameters and the
        report. The intervals are at the level 1 − alpha.
        """
        return summarize(self, yname, xname, title, alpha)

    @cached_property
    def _findings(self) -> Findings:
        """The parts of the summary that need the data."""
        return findings(self)

    def rescale(self, h: Any = "gaussian") -> Rescaled:
        """The estimates on the scale of another h. The default is the usual one, E ε² = 1.

        The covariance allows for the scale being estimated.
        """
        return Rescaled(self._source, as_h(h))

    def compare_h(self, candidates: Iterable[Any] | None = None) -> pd.DataFrame:
        """τ̂² for each candidate h, and the variance that it would give relative to this fit's.

        By default the candidates are the built-in families, each at its best shape, less any
        that zeros in the data would break. Nothing is refitted.
        """
        return comparison.compare(self._source._criterion, candidates)

    def stationarity(self) -> Stationarity:
        """The Lyapunov exponent, its standard error, and tests of strict stationarity."""
        source = self._source
        return Stationarity(*exponent_and_error(source._criterion, source.normalized_cov_params))

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Tests on the residuals: `statistic`, `pvalue`, the `null`, and the `moments` needed."""
        return diagnostics.table(self._criterion, self.normalized_cov_params, lags)

    def bootstrap(
        self, nrep: int = 999, rng: Seed = None, *, n_jobs: int = 1, progress: bool | None = None
    ) -> "Bootstrap":
        """Refit `nrep` series that the recursion builds from resampled residuals."""
        from ..workflows.bootstrap import bootstrap  # It builds on these classes.

        return bootstrap(self._source, nrep, rng, n_jobs, progress)

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        exog_var: Any = None,
    ) -> "GARCHHResults":
        """Results for the old rows and the new ones that follow them.

        Parameters
        ----------
        endog : array_like
            The new values. For a formula, a DataFrame with the columns that it uses.
        exog, exog_var : array_like, optional
            Their regressors.
        refit : bool
            Estimate again. Otherwise the parameters, their covariance and the law of the
            innovations all stay as they are.
        fit_kwargs : dict, optional
            Options for that fit. By default it has this one's covariance type.
        """
        return self._on(endog, exog, exog_var, "append", refit, fit_kwargs)

    def extend(self, endog: Any, exog: Any = None, *, exog_var: Any = None) -> "GARCHHResults":
        """`append` without a refit, whose series and `llf` cover the new rows only."""
        return self._on(endog, exog, exog_var, "extend", False, None)

    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        exog_var: Any = None,
    ) -> "GARCHHResults":
        """Results for an unrelated sample. The arguments are those of `append`."""
        return self._on(endog, exog, exog_var, "apply", refit, fit_kwargs)

    def _on(
        self, endog: Any, exog: Any, exog_var: Any, how: str, refit: bool, fit_kwargs: Any
    ) -> "GARCHHResults":
        if fit_kwargs and not refit:
            raise ValueError("fit_kwargs is only used with refit=True.")
        old, problem, continued = self.model, self.model._problem, how != "apply"
        options, formula, presample = old._options, old._formula, None
        if formula is not None:
            if exog is not None or exog_var is not None:
                raise ValueError("For a formula, pass one DataFrame with all columns that it uses.")
            frame = formula.named(endog, old._sample.index if continued else None)
            frame = frame if continued else in_order(frame)
            endog, exog, exog_var = formula.evaluate(frame, response=True, continued=continued)
            formula = formula.on(pd.concat([formula.frame, frame]) if continued else frame)
        read = samples.appended if continued else samples.read_like
        sample = read(old._sample, endog, exog, exog_var, options.missing)
        if refit:
            options = options._replace(h=None) if self._record.chosen else options
            sample = sample.take(self._shown) if continued else sample
        elif continued:
            presample = self._criterion.recursion.settled_presample()
            if how == "extend":
                presample = presample._replace(skip=len(problem.y), hides=True)
        model = old._assemble(sample, options, presample, formula)
        if refit or not continued:
            design.check(model._problem, model.param_names)
        if refit:
            inherited = {"cov_type": self.cov_type, "cov_kwds": self.cov_kwds, "use_t": self.use_t}
            if fit_kwargs and "cov_type" in fit_kwargs:
                del inherited["cov_kwds"]
            return model._fit(self._held, **{**inherited, **(fit_kwargs or {})})
        llf = model.loglike(self._values)
        return type(self)(model, self._record._replace(llf=llf), self._source)

    def plot_volatility(self, ax: Any = None, *, figsize: Any = None) -> Any:
        """Draw the conditional volatility over the size of the errors. Returns the Figure."""
        return plots.volatility(self, ax, figsize)

    def plot_diagnostics(self, lags: int = 20, fig: Any = None, figsize: Any = None) -> Any:
        """Draw the residuals, their histogram, a Q-Q plot and correlograms. Returns the Figure."""
        return plots.diagnostics(self, lags, fig, figsize)

    def plot_forecast(
        self,
        steps: int = 20,
        ax: Any = None,
        *,
        history: int = 100,
        figsize: Any = None,
        **forecast_options: Any,
    ) -> Any:
        """Draw the last `history` rows and the fan from `get_forecast`. Returns the Figure."""
        return plots.fan(self, self.get_forecast(steps, **forecast_options), history, ax, figsize)

    def plot_news_impact(self, ax: Any = None, *, figsize: Any = None) -> Any:
        """Draw the next period's variance against this period's error. Returns the Figure."""
        return plots.news_impact(self, ax, figsize)

    def plot_efficiency(
        self, ax: Any = None, *, candidates: Iterable[Any] | None = None, figsize: Any = None
    ) -> Any:
        """Draw `compare_h`. Returns the Figure."""
        return plots.efficiency(self.compare_h(candidates), self.h.name, ax, figsize)

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.restore_results, (type(self), storage.results_state(self))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle to a path or an open file. With `remove_data` only the file lacks the data."""
        state = storage.results_state(self, remove_data)
        try:
            content = pickle.dumps(storage.restore_results(type(self), state))
        except (pickle.PicklingError, AttributeError) as error:
            raise pickle.PicklingError(
                f"These results cannot be saved: {error}. Define your h with def or class at the "
                "top level of a module, not as a lambda or inside a function."
            ) from error
        if hasattr(fname, "write"):
            fname.write(content)
        else:
            Path(fname).write_bytes(content)

    def remove_data(self) -> None:
        """Drop the data from these results. Estimates, tests and `summary` stay.

        The model that was fitted, which other results may share, is not touched.
        """
        self.__dict__ = storage.restore_results(
            type(self), storage.results_state(self, True)
        ).__dict__


def _record(criterion: Criterion, fixed: list[int], covariance: Covariance) -> Record:
    free = np.ones(criterion.problem.size, bool)
    if fixed:
        free[fixed] = False
    cov_type, cov_kwds = covariance
    found = precision(criterion, free, cov_type, cov_kwds.get("maxlags", 0))
    settings = {"optimizer": None}
    return Record(
        criterion.params, criterion.total, found, cov_type, cov_kwds, False, fixed, {}, settings
    )
