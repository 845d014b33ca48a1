"""The results of a fit: labels and docstrings. The work is done on the `Fit` that they hold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._typing import Array, Seed, Table
from ..alerts import shortened
from ..estimation.covariance import Covariance, CovType, covariance
from ..estimation.fit import Estimate, Fit
from ..forecasting.long_run import LongRun, checked_long_run_variance, long_run_variance
from ..hfunctions.custom import HLike, as_h
from ..hfunctions.families import Gaussian
from ..inference.decomposition import arch_weights, components
from ..inference.likelihood_ratio import likelihood_ratio
from ..inference.persistence import with_persistence
from ..inference.profile import profile_intervals
from ..inference.rescaling import Rescaling, rescale
from ..inference.stationarity import exponent_and_error, greatest_bias
from ..inputs.future import (
    depends_on_time,
    mean_ahead,
    refuse_positions,
    require_no_feedback,
    static_mean,
)
from ..inputs.new_rows import How, with_new_rows
from ..inputs.options import FitKeywords, Regressors, by_keyword, check_alpha, whole_number
from ..parallel.runner import Workers
from ..reporting.frames import efficiency_frame
from ..reporting.summary import SummaryData, fit_report, shown_long_run, summary_data
from ..storage import State, rebuilt
from .bootstrap import Bootstrap
from .bootstrap_draws import bootstrap
from .diagnostics import Diagnostics
from .plots import Plots
from .rescaled import RescaledResults
from .stationarity import Stationarity
from .summary import Summary

if TYPE_CHECKING:
    from ..model import GARCHH


class GARCHHResults(Plots, Diagnostics, kind="results"):
    """The results of `GARCHH.fit`, with all that a `LikelihoodModelResults` has.

    ω, α, γ and the coefficients of variance regressors are on h's scale, and `rescale` gives
    them on the usual one. Volatilities, forecasts and risk mean the same under every h.

    Attributes
    ----------
    h : HFunction
        The h that was used, with any estimated shape.
    tau2 : float
        The estimate of τ², through which alone h affects the variance of the estimates.
    mle_retvals : dict
        How the search ended: ``converged`` and ``iterations``.
    """

    def __init__(
        self,
        model: GARCHH,
        estimate: Estimate,
        covariance: Covariance,
        use_t: bool = False,
        earlier: GARCHHResults | None = None,
    ) -> None:
        super().__init__(model, estimate.params, covariance.matrix, use_t)
        self._estimate, self._covariance, self._earlier = estimate, covariance, earlier
        self.h, self.tau2, self.df_model = estimate.h, covariance.tau2, estimate.free_count
        self.df_resid = earlier.df_resid if earlier else self.nobs - self.df_model
        self.cov_type, self.cov_kwds = covariance.cov_type.name, covariance.cov_type.keywords
        self.mle_retvals: dict[str, Any] = {}
        self.mle_settings: dict[str, Any] = {"optimizer": None}
        if search := estimate.convergence:
            self.mle_retvals.update(converged=estimate.converged, iterations=search.iterations)
            self.mle_retvals.update(pulled_by_zeros=search.pulled_by_zeros)
            self.mle_settings.update(
                optimizer=search.method, maxiter=search.maxiter, tol=search.tol
            )

    def __getstate__(self) -> State:
        return {
            "model": self.model,
            "estimate": self._estimate,
            "covariance": self._covariance,
            "use_t": self.use_t,
            "earlier": self._earlier,
            "df_resid": self.df_resid,
            "summary_data": None if self._spec.has_data else self._summary_data,
        }

    def __setstate__(self, state: State) -> None:
        parts = ("model", "estimate", "covariance", "use_t", "earlier")
        GARCHHResults.__init__(self, *(state[name] for name in parts))
        self.df_resid = state["df_resid"]
        if state["summary_data"]:
            self._summary_data = state["summary_data"]

    @cached_property
    def _fit(self) -> Fit:
        earlier = self._earlier._fit if self._earlier else None  # noqa: SLF001
        problem = self._spec.problem.with_added(self.model.data.added)
        return Fit(problem, self._estimate, self._covariance, earlier)

    @cached_property
    def _summary_data(self) -> SummaryData:
        return summary_data(self._fit, self._spec, (self._earlier or self).model.data.specification)

    @cached_property
    def _long_run(self) -> LongRun:
        return shown_long_run(self._fit) if self._spec.has_data else self._summary_data.long_run

    def __repr__(self) -> str:
        spec, search = self._spec, self._estimate.convergence
        state = "" if self.converged else ", NOT converged" if search else ", not estimated"
        return (
            f"<{type(self).__name__} of {shortened(spec.sample.name)}: {spec.label}, "
            f"h={self.h.name}, {self.nobs} rows, llf={self.llf:.2f}{state}>"
        )

    # The estimates

    @property
    def converged(self) -> bool:
        """Whether a search ended at a maximum. It is False after `GARCHH.filter`."""
        return self._estimate.converged

    @property
    def llf(self) -> float:
        """The criterion at the estimate. It is a log-likelihood if h is a density."""
        return self._estimate.llf

    @property
    def llf_returns(self) -> float:
        """The part of `llf` that is the returns'. It is all of it, unless there is a measure."""
        return self._estimate.llf - self._estimate.llf_measure

    @property
    def llf_obs(self) -> pd.Series:
        """Each row's term of the criterion. They add up to `llf`."""
        criterion = self._fit.criterion
        return pd.Series(criterion.terms(), self._spec.index[criterion.used].view(), name="llf")

    @property
    def score_obsv(self) -> Array:
        """The gradient of each row's term at the estimate, a row for each."""
        return self.model.score_obs(self._estimate.params)

    @property
    def hessv(self) -> Array:
        """The Hessian of the criterion at the estimate."""
        return self.model.hessian(self._estimate.params)

    @property
    def covjac(self) -> Array:
        """The covariance under ``cov_type="opg"``, which holds only if h is the true density."""
        return self._cov_under("opg")

    @property
    def covjhj(self) -> Array:
        """The covariance under ``cov_type="robust"``, the sandwich of the Hessian and scores."""
        return self._cov_under("robust")

    @property
    def bsejac(self) -> pd.Series:
        """The standard errors from `covjac`."""
        return self._series(np.sqrt(self.covjac.diagonal()))

    @property
    def bsejhj(self) -> pd.Series:
        """The standard errors from `covjhj`."""
        return self._series(np.sqrt(self.covjhj.diagonal()))

    def _with_persistence(self, and_others: bool) -> Array:
        if caveat := self._fit.problem.volatility.model.persistence_caveat:
            raise ValueError(caveat)
        return with_persistence(self._fit.source)

    def _profile(self, positions: list[int], quantile: float) -> Array:
        return profile_intervals(self._fit.source, positions, quantile)

    def _cov_under(self, name: str) -> Array:
        fit = self._fit.source
        return covariance(fit.criterion, fit.estimate.fixed, CovType(name), fit.ties).matrix

    @property
    def a_matrix(self) -> pd.DataFrame:
        """The estimate of A, the mean of a aᵀ with a = w'/w, for the variance's parameters."""
        matrix, first = self._covariance.a_matrix, len(self._spec.mean_names)
        names = self._names[first : first + len(matrix)]
        return pd.DataFrame(matrix, names, names, copy=True)

    @property
    def on_boundary(self) -> pd.Series:
        """Which estimates lie on the boundary, where the normal limit does not hold."""
        return self._series(self._covariance.on_boundary)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Report the fit, with notes on anything that is doubtful.

        Parameters
        ----------
        yname : str, optional
            Another name for the series.
        xname : list of str, optional
            Other names for the parameters.
        title : str, optional
            Another title.
        alpha : float
            The intervals are at the level 1 − alpha.

        Returns
        -------
        Summary
            It has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        parts = self._spec, self._estimate, self._covariance, self._coefficients, self._summary_data
        report = fit_report(*parts, yname=yname, xname=xname, title=title, alpha=check_alpha(alpha))
        return Summary(report)

    def rescale(self, h: HLike = "gaussian") -> RescaledResults:
        """Give the estimates on the scale of another h.

        Parameters
        ----------
        h : str, HFunction, scipy distribution or callable
            An h with a fixed shape. The default gives the usual scale, E ε² = 1.

        Returns
        -------
        RescaledResults
            The estimates, with a covariance that allows for the scale being estimated.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> res = GARCHH(datasets.load_wti()["ret"], h="laplace").fit()
        >>> print(res.rescale().params.round(3).to_dict())
        {'omega': 0.05, 'alpha[1]': 0.067, 'beta[1]': 0.927}
        """
        target, fitted = as_h(h), self._earlier or self
        if not self._spec.has_data and target == Gaussian():  # The summary has kept this scale.
            own = Rescaling(self._estimate.params, self._covariance.matrix, self.cov_type, 1.0)
            if kept := own if self.h == target else self._summary_data.unit_variance:
                return RescaledResults(fitted, target, kept)
        return RescaledResults(fitted, target, rescale(self._fit.source, target))

    def compare_lr_test(self, restricted: GARCHHResults) -> tuple[float, float, int]:
        """Test a smaller model against this one, by a likelihood ratio that holds under any h.

        Parameters
        ----------
        restricted : GARCHHResults
            A fit to the same rows under the same h, with fewer terms or with constraints. Either
            model may be your own.

        Returns
        -------
        statistic : float
            Twice the gain in `llf`, divided by κ, the factor by which it is too large when h is
            not the true density. Under a robust `cov_type` the factor is robust too.
        pvalue : float
            It is from χ², or from a mixture of them if the null is on the boundary.
        df : int
            The number of restrictions.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> ret = datasets.load_wti()["ret"]
        >>> garch, gjr = (GARCHH(ret, o=o, h="laplace").fit() for o in (0, 1))
        >>> print("{:.1f} {:.3f} {}".format(*gjr.compare_lr_test(garch)))
        6.8 0.009 1
        """
        if not isinstance(restricted, GARCHHResults):
            raise TypeError("restricted must be the results of a fit, such as GARCHH(y).fit().")
        return likelihood_ratio(self._fit, restricted._fit)

    def compare_h(self, candidates: Iterable[HLike] | HLike | None = None) -> pd.DataFrame:
        """Estimate how precise other h's would be on these residuals. Nothing is refitted.

        Parameters
        ----------
        candidates : list, optional
            The h's to compare. By default they are the built-in families, each at its best
            shape, less any that zeros in the data would break.

        Returns
        -------
        DataFrame
            For each h, ``tau2`` and the ``relative_variance`` of the estimates, best first.
        """
        return efficiency_frame(self._fit.source, candidates)

    def stationarity(self) -> Stationarity:
        """Test whether the process is strictly stationary.

        Returns
        -------
        Stationarity
            The Lyapunov exponent, its standard error, and a p-value for each null.
        """
        return Stationarity(*exponent_and_error(fit := self._fit.source), greatest_bias(fit))

    def bootstrap(
        self,
        nrep: int = 999,
        rng: Seed = None,
        *,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit series that the recursion builds from resampled residuals.

        Parameters
        ----------
        nrep : int
            The number of series.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        n_jobs : int or None
            The number of joblib workers, or None for joblib's setting. The result is the same.
        progress : bool, optional
            Show a progress bar. By default there is one on long interactive runs.

        Returns
        -------
        Bootstrap
            The draws, with standard errors and intervals from them.
        """
        names = self._spec.names
        require_no_feedback(self._spec, "The bootstrap")
        workers = Workers(n_jobs, progress)
        draws = bootstrap(self._fit.source, names, nrep, rng, workers)
        kept = pd.DataFrame(draws, columns=names).dropna()
        return workers.deliver(Bootstrap(self.params, kept, len(draws) - len(kept)))

    # The series and their moments

    @property
    def resid(self) -> pd.Series:
        """The errors e."""
        return self._rows(self._fit.path.e, "resid")

    @property
    def fittedvalues(self) -> pd.Series:
        """The conditional mean m."""
        return self._rows(self._fit.mean, "mean")

    @property
    def conditional_scale(self) -> pd.Series:
        """The square root of w, on h's scale."""
        return self._rows(np.sqrt(self._fit.path.w), "scale")

    @property
    def innovations(self) -> pd.Series:
        """The errors over the conditional scale, on h's scale."""
        return self._rows(self._fit.path.z, "innovations")

    @property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of y given the rows before it, under every h."""
        return self._rows(self._fit.volatility, "volatility")

    @property
    def std_resid(self) -> pd.Series:
        """The errors over the conditional volatility."""
        return self._rows(self._fit.path.e / self._fit.volatility, "std_resid")

    @property
    def persistence(self) -> float:
        """The share of a shock to the variance that carries over. For GARCH it is Σα + Σβ.

        It is on the unit-variance scale, and counts Σγ by negative errors' share of the variance.
        """
        return self._long_run.persistence

    @property
    def half_life(self) -> float:
        """The periods in which a shock to the variance halves, in the long run.

        With one lag it is log ½ / log persistence. With more, the recursion's largest root
        takes the place of the persistence. It is NaN if the fit cannot be told from a constant
        variance.
        """
        return self._long_run.half_life

    @property
    def unconditional_variance(self) -> float:
        """The variance of the errors, with variance regressors and a multiplier at their means."""
        if not self._spec.has_data:
            return self._long_run.variance
        return checked_long_run_variance(self._fit)

    @property
    def components(self) -> pd.DataFrame:
        """The parts of each row's variance: ``long`` and ``short``, or in most models just one."""
        return pd.DataFrame(
            {name: self._rows(part, name) for name, part in components(self._fit).items()}
        )

    def arch_weights(self, n: int, *, negative: bool = False) -> pd.Series:
        """Write w as c_0 plus a weighted sum of all past squared errors, on h's scale.

        With a multiplier, these are w and the squared errors after both are divided by it.

        Parameters
        ----------
        n : int
            The last lag.
        negative : bool
            With leverage, give the weights of negative errors, not of positive ones.

        Returns
        -------
        Series
            The constant c_0, and the weights c_1 to c_n.
        """
        weights = arch_weights(self._fit, n := whole_number("n", n, 0, 10_000_000), negative)
        return pd.Series(weights, pd.RangeIndex(n + 1, name="lag"), name="c")

    def predict(
        self, exog: Table | None = None, transform: bool = True, **unknown: object
    ) -> pd.Series:
        """Give the conditional mean, in the sample or at new values of the regressors.

        For the variance, see `forecast`.

        Parameters
        ----------
        exog : array_like, optional
            The regressors, or for a formula a DataFrame with the columns that it uses. With AR
            terms or a time trend, its rows are the periods that follow the sample.
        transform : bool
            Pass `exog` through the formula. Otherwise it holds the columns of the design.
        **unknown
            ARIMA's ``start`` and ``end`` are refused, with a hint at what to use.

        Returns
        -------
        Series
            The mean of each row.
        """
        refuse_positions(exog, unknown)
        if exog is None:
            return self.fittedvalues
        if depends_on_time(self._spec):
            return mean_ahead(self._spec, self._fit, exog, transform)
        return static_mean(self._spec, self._estimate.params, exog, transform)

    # New rows

    def append(
        self,
        endog: Table,
        exog: Table | None = None,
        refit: bool = False,
        fit_kwargs: FitKeywords | None = None,
        *,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
    ) -> GARCHHResults:
        """Carry the results on through new rows that follow the old ones.

        Parameters
        ----------
        endog : array_like
            The new values. For a formula, a DataFrame with the columns that it uses.
        exog : array_like, optional
            Their regressors of the mean.
        refit : bool
            Estimate again. Otherwise the parameters, their covariance and the distribution of
            the innovations all stay as they are.
        fit_kwargs : dict, optional
            Options for that fit. By default it has this one's covariance type.
        exog_var, exog_multiplier : array_like, optional
            Their regressors of the variance and of the multiplier.
        measure : array_like, optional
            Their measures. For a formula it may be a column of `endog`, named as in the model.

        Returns
        -------
        GARCHHResults
            Results for the old rows and the new ones.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        return self._on(endog, regressors, measure, "append", refit, fit_kwargs)

    def extend(
        self,
        endog: Table,
        exog: Table | None = None,
        *,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
    ) -> GARCHHResults:
        """Carry the results on through new rows, and keep only those.

        Parameters
        ----------
        endog, exog, exog_var, exog_multiplier, measure : array_like
            As in `append`.

        Returns
        -------
        GARCHHResults
            Results whose series and `llf` cover the new rows only.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        return self._on(endog, regressors, measure, "extend", False, None)

    def apply(
        self,
        endog: Table,
        exog: Table | None = None,
        refit: bool = False,
        fit_kwargs: FitKeywords | None = None,
        *,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
    ) -> GARCHHResults:
        """Apply the estimates to an unrelated sample.

        Parameters
        ----------
        endog, exog, refit, fit_kwargs, exog_var, exog_multiplier, measure : optional
            As in `append`.

        Returns
        -------
        GARCHHResults
            Results for that sample.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        return self._on(endog, regressors, measure, "apply", refit, fit_kwargs)

    def _on(
        self,
        endog: Any,
        regressors: Regressors,
        measure: Any,
        how: How,
        refit: bool,
        fit_kwargs: Any,
    ) -> GARCHHResults:
        if fit_kwargs and not refit:
            raise ValueError("fit_kwargs is only used with refit=True.")
        spec = with_new_rows(self._spec, self._fit, endog, regressors, measure, how, refit)
        model = rebuilt(self.model, specification=spec)
        if not refit:
            problem = spec.problem.with_added(model.data.added)
            estimate, earlier = self._fit.on(problem).estimate, self._earlier or self
            return type(self)(model, estimate, self._covariance, self.use_t, earlier)
        options = {"cov_type": self.cov_type, "cov_kwds": self.cov_kwds, "use_t": self.use_t}
        if fit_kwargs and "cov_type" in fit_kwargs:
            del options["cov_kwds"]
        return model.fit_constrained(
            self._estimate.constraints, **{**options, **(fit_kwargs or {})}
        )

    def remove_data(self) -> None:
        """Drop the data from these results. Estimates, tests and `summary` stay.

        The model that was fitted, which other results may share, is not touched.
        """
        model = rebuilt(self.model, specification=self._spec.without_data())
        lasting = self._long_run
        if self._spec.has_data:
            lasting = lasting._replace(variance=long_run_variance(self._fit))
        data = self._summary_data._replace(long_run=lasting)
        self.__dict__ = rebuilt(self, model=model, earlier=None, summary_data=data).__dict__
