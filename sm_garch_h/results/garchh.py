"""The results of a fit. They put labels on what lower layers compute from the `Fit`.

The tests of the parameters are in estimates.py, and forecasts and risk in forecasts.py.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._typing import Array, FigureSize, Seed, Table
from ..alerts import shortened
from ..estimation.covariance import Covariance, CovType, covariance
from ..estimation.fit import Estimate, Fit
from ..forecasting import long_run
from ..forecasting.check import checked_long_run_variance
from ..forecasting.confidence import with_bounds
from ..forecasting.origin import Origin
from ..hfunctions.custom import HLike, as_h
from ..hfunctions.families import Gaussian
from ..inference import decomposition, diagnostics
from ..inference.information import tau2_by_h
from ..inference.likelihood_ratio import likelihood_ratio
from ..inference.profile import profile_intervals
from ..inference.rescaling import Rescaling, rescale
from ..inference.stationarity import exponent_and_error, greatest_bias, with_persistence
from ..inputs import future, options
from ..inputs.new_rows import How, with_new_rows
from ..inputs.options import FitKeywords, by_keyword, check_interval, one_of, whole_number
from ..inputs.risk import read_dist
from ..parallel.runner import Workers
from ..reporting import plots
from ..reporting.frames import forecast_frame
from ..reporting.summary import SummaryData, fit_header, shown_long_run, summary_data
from ..reporting.tables import Document, parameter_table
from ..storage import State, rebuilt
from .bootstrap import Bootstrap, bootstrap
from .estimates import RescaledResults
from .forecasts import Forecasts
from .stationarity import Stationarity
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..model import GARCHH


class GARCHHResults(Forecasts, kind="results"):
    """The results of `GARCHH.fit`, with all that a `LikelihoodModelResults` has.

    ω, α, γ and the coefficients of variance regressors are on h's scale, and `rescale` gives
    them on the usual one. Volatilities, forecasts and risk mean the same under every h.

    Under a non-Gaussian h, outliers are left out of the moments behind variances, the persistence
    and `rescale`. Among n residuals, an outlier is over n^(1/3) times the 95% quantile of their
    sizes.

    Attributes
    ----------
    h : HFunction
        The h that was used, with any estimated shape.
    tau2 : float
        The estimate of τ², through which alone h affects the variance of the estimates.
    """

    def __init__(
        self,
        model: GARCHH,
        estimate: Estimate,
        covariance: Covariance,
        use_t: bool = False,
        earlier: GARCHHResults | None = None,
    ) -> None:
        super().__init__(model, estimate.params, covariance.matrix, use_t, covariance.few_rows)
        self._estimate, self._covariance, self._earlier = estimate, covariance, earlier
        self.h, self.tau2, self.df_model = estimate.h, covariance.tau2, estimate.free_count
        self.df_resid: int = earlier.df_resid if earlier else self.nobs - self.df_model
        self.cov_type, self.cov_kwds = covariance.cov_type.name, covariance.cov_type.keywords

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
    def _long_run(self) -> long_run.LongRun:
        return shown_long_run(self._fit) if self._spec.has_data else self._summary_data.long_run

    def __repr__(self) -> str:
        state = ", NOT converged" if self._estimate.convergence else ", not estimated"
        state = "" if self.converged else state
        about = f"{self._spec.label}, h={self.h.name}, {self.nobs} rows, llf={self.llf:.2f}"
        return f"<{type(self).__name__} of {shortened(self._name)}: {about}{state}>"

    # The estimates

    @property
    def converged(self) -> bool:
        """Whether a search ended at a maximum. It is False after `GARCHH.filter`."""
        return self._estimate.converged

    @cached_property
    def mle_retvals(self) -> dict[str, Any]:
        """How the search ended: ``converged`` and ``iterations``. It is empty if there was none."""
        search = self._estimate.convergence
        return {"converged": self.converged, "iterations": search.iterations} if search else {}

    @cached_property
    def mle_settings(self) -> dict[str, Any]:
        """The search's ``optimizer``, ``maxiter`` and ``tol``."""
        if not (search := self._estimate.convergence):
            return {"optimizer": None}
        return {"optimizer": search.method, "maxiter": search.maxiter, "tol": search.tol}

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
        """The covariance, with a last row and column for the persistence."""
        if caveat := self._fit.problem.volatility.model.persistence_caveat:
            raise ValueError(caveat)
        return with_persistence(self._fit.source)

    def _profile(self, positions: list[int], quantile: float) -> Array:
        return profile_intervals(self._fit.source, positions, quantile)

    def _cov_under(self, name: str) -> Array:
        fit = self._fit.source
        return covariance(fit.criterion, fit.estimate.fixed, CovType(name), fit.restrictions).matrix

    @property
    def a_matrix(self) -> pd.DataFrame:
        """The estimate of A, the mean of a aᵀ with a = w'/w, for the variance's parameters."""
        matrix, first = self._covariance.a_matrix, len(self._spec.mean_names)
        names = self._names[first : first + len(matrix)]
        return pd.DataFrame(matrix, names, names, copy=True)

    @property
    def on_boundary(self) -> pd.Series:
        """Which estimates lie on the boundary, where the normal limit does not hold."""
        return pd.Series(self._covariance.on_boundary, self._names, copy=True)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Report the fit, with notes on anything that is doubtful.

        The first table is on h's scale. The second is on the unit-variance scale, with robust
        errors. An estimate on the boundary of the parameter space is not normally distributed,
        so its row has the word "boundary" in place of a test and an interval, and its standard
        error is only rough. If default forecasts do not settle at the model's own long-run
        variance, the header gives the variance at which they do.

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
        names = self._spec.names if xname is None else xname
        if len(names) != len(self._names):
            raise ValueError(f"xname must have {len(self._names)} names, one for each parameter.")
        data, limits = self._summary_data, np.flatnonzero(self.on_boundary)
        tables = [("", parameter_table(self._coefficients, names, alpha, limits))]
        if usual := data.robust or data.unit_variance:
            is_usual = data.unit_variance or self.h == Gaussian()
            scale = "the unit-variance scale (E ε² = 1)" if is_usual else "h's scale"
            rescaled = self._coefficients._replace(values=usual.params, cov=usual.cov, few_rows=())
            rows = parameter_table(rescaled, names, alpha, limits)
            tables.append((f"On {scale}, with {usual.cov_type} errors", rows))
        header = fit_header(self._spec, self._estimate, self._covariance, data, yname or self._name)
        return Summary(Document(title or "GARCH Results", header, tables, data.notes))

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

        Notes
        -----
        The unit-variance scale needs two moments of ε, and its standard errors need four.

        If w is multiplied by d², then so are ω, α and γ in GARCH and the component model, and ω
        and ``amplitude`` in FIGARCH. In APARCH ω and α grow by d^δ. In NGARCH they grow by d², in
        VGARCH by d² and d⁴, and in both γ is divided by d. In models of log w, ω is shifted.
        EGARCH's α and γ grow by d, and Beta-t-EGARCH's α, γ and κ by d². In a measure's equation
        τ₁ grows by d, τ₂ by d², and the constant is shifted. β and δ never change.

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

        Notes
        -----
        The smaller model may be another model, such as GJR inside APARCH. The test is refused if
        the fits differ in h or in their rows, or are not nested. AR terms use up the first rows,
        so drop those from the smaller model's data. It is also refused if a parameter has no
        effect under the null: add one lag at a time, and test for ARCH by ``q=0`` against
        ``p=0, q=0``. For a fit with variance targeting, use `wald_test`.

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
            For each h, ``tau2`` and the ``relative_variance`` of the estimates, best first. The τ²
            of the row Adaptive is cross-validated.
        """
        if candidates is not None:
            is_one = isinstance(candidates, str) or not isinstance(candidates, Iterable)
            given: Any = [candidates] if is_one else candidates
            candidates = [h if h == "adaptive" else as_h(h) for h in given]
        tau2 = pd.Series(tau2_by_h(self._fit.source, candidates))
        table = pd.DataFrame({"tau2": tau2, "relative_variance": tau2 / tau2.iloc[0]})
        return table.sort_values("tau2").rename_axis("h")

    def stationarity(self) -> Stationarity:
        """Test whether the process is strictly stationary.

        Returns
        -------
        Stationarity
            The Lyapunov exponent, its standard error, and a p-value for each null.
        """
        return Stationarity(*exponent_and_error(self._fit.source), greatest_bias(self._fit.source))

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
        future.require_no_feedback(self._spec, "The bootstrap")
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
        In general it is the share of a change in the recursion's own variable that remains a period
        later, summed over the lags. That is β in EGARCH, and with two components it is that of
        their slower mixture. In FIGARCH it is the sum of the weights, which depends on the
        truncation.
        """
        return self._long_run.persistence

    @property
    def half_life(self) -> float:
        """The periods in which a shock to the variance halves, in the long run.

        With one lag it is log ½ / log persistence. With more, the recursion's largest root
        takes the place of the persistence. It is NaN if the fit cannot be told from a constant
        variance. In EGARCH it refers to log w, and in FIGARCH it is inf.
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
        parts = decomposition.components(self._fit)
        return pd.DataFrame({name: self._rows(part, name) for name, part in parts.items()})

    def arch_weights(self, n: int, *, negative: bool = False) -> pd.Series:
        """Write w as c_0 plus a weighted sum of all past squared errors, on h's scale.

        It needs a w that is such a sum, as in GARCH, FIGARCH and the component model.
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
        n = whole_number("n", n, 0, 10_000_000)
        weights = decomposition.arch_weights(self._fit, n, negative)
        return pd.Series(weights, name="c").rename_axis("lag")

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
        future.refuse_positions(exog, unknown)
        if exog is None:
            return self.fittedvalues
        if future.depends_on_time(self._spec):
            return future.mean_ahead(self._spec, self._fit, exog, transform)
        return future.static_mean(self._spec, self._estimate.params, exog, transform)

    # Tests of the residuals

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Test the residuals for what the model has missed.

        Parameters
        ----------
        lags : int
            The number of lags in the tests for autocorrelation and for ARCH effects.

        Returns
        -------
        DataFrame
            For each test its ``statistic`` and ``pvalue``, the number of ``moments`` of ε that
            it needs, and its ``null``.
        """
        tests = diagnostics.diagnose(self._fit, whole_number("lags", lags, 1))
        return pd.DataFrame(list(tests.values()), list(tests), diagnostics.Diagnostic._fields)

    def test_serial_correlation(
        self,
        method: Literal["ljungbox", "boxpierce"] | None = None,
        df_adjust: bool = False,
        lags: int | Iterable[int] | None = None,
    ) -> Array:
        """Test the standardised residuals for autocorrelation, as ARIMA's results do.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, optional
            The statistic. By default it is Ljung and Box's.
        df_adjust : bool
            Take a degree of freedom away for each AR and MA term. Lags that then have none left
            get a p-value of NaN.
        lags : int or list of int, optional
            A test for each lag up to this one, or for each of these. The default is 10.

        Returns
        -------
        ndarray
            Of shape (1, 2, lags): the statistics, and then their p-values.
        """
        one_of("method", method or "ljungbox", ("ljungbox", "boxpierce"))
        z = self._fit.residuals
        lags = min(10, max(len(z) // 5, 1)) if lags is None else lags
        if not isinstance(lags, Iterable):
            lags = range(1, whole_number("lags", lags, 1, len(z) - 1) + 1)
        # An empty list is refused as a lag of 0 is.
        asked = np.array([whole_number("lags", lag, 1, len(z) - 1) for lag in list(lags) or [0]])
        fitted = diagnostics.arma_terms(self._fit) if df_adjust else 0
        return np.array([diagnostics.portmanteau(z, asked, fitted, method == "boxpierce")])

    def test_normality(self, method: Literal["jarquebera"] | None = None) -> Array:
        """Test whether the innovations are normal, as ARIMA's results do. No h needs them to be.

        Parameters
        ----------
        method : {"jarquebera"}, optional
            Jarque and Bera's test, the only one.

        Returns
        -------
        ndarray
            Of shape (1, 4): the statistic, its p-value, the skewness and the kurtosis.
        """
        one_of("method", method or "jarquebera", ("jarquebera",))
        return np.array([diagnostics.normality(self._fit.residuals)])

    def test_heteroskedasticity(
        self,
        method: Literal["breakvar"] | None = None,
        alternative: Literal["two-sided", "increasing", "decreasing"] = "two-sided",
        use_f: bool = True,
    ) -> Array:
        """Test whether the standardised residuals vary as much in the last third as in the first.

        The statistic is ARIMA's. The p-value also allows for the residuals' kurtosis, without
        which heavy tails would pass for a break. For ARCH that is left, see `diagnostics`.

        Parameters
        ----------
        method : {"breakvar"}, optional
            The one test that there is.
        alternative : {"two-sided", "increasing", "decreasing"}
            How the variance changes if the null is false.
        use_f : bool
            Use the F distribution, not the normal limit of the statistic's log.

        Returns
        -------
        ndarray
            Of shape (1, 2): the ratio of the two sums of squares, and its p-value.
        """
        one_of("method", method or "breakvar", ("breakvar",))
        one_of("alternative", alternative, ("two-sided", "increasing", "decreasing"))
        return np.array([diagnostics.variance_break(self._fit.residuals, alternative, use_f)])

    # Plots

    def plot_volatility(
        self,
        ax: Axes | None = None,
        *,
        figsize: FigureSize = None,
        label: str | None = None,
        periods_per_year: float | None = None,
    ) -> Figure:
        """Draw the conditional volatility over the size of the errors.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        periods_per_year : float, optional
            Annualise the volatility, with 252 for trading days.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        ax, fitted = plots.axes(ax, figsize), self.conditional_volatility.rename(self._name)
        return plots.volatility(self.resid, fitted, ax, label, periods_per_year)

    def plot_diagnostics(
        self, lags: int = 20, fig: Figure | None = None, figsize: FigureSize = None
    ) -> Figure:
        """Draw the residuals, their histogram, a Q-Q plot and correlograms.

        Parameters
        ----------
        lags : int
            The number of lags in the correlograms, at most 1,000.
        fig : Figure, optional
            An empty figure to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        lags = whole_number("lags", lags, 1, min(self.nobs - 1, 1000))
        return plots.diagnostics(self.std_resid, self.innovations, self.h, lags, fig, figsize)

    def plot_forecast(
        self,
        steps: int = 20,
        ax: Axes | None = None,
        *,
        history: int = 100,
        figsize: FigureSize = None,
        label: str | None = None,
        **forecast_options: Any,
    ) -> Figure:
        """Draw the last rows, and a fan of prediction intervals after them.

        Parameters
        ----------
        steps : int
            The number of periods ahead.
        ax : Axes, optional
            The axes to draw on.
        history : int
            The number of past rows to show.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        **forecast_options
            The other options of `get_forecast`. With ``interval``, the estimation error is drawn.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        past = self._last_rows(self._spec.problem.y, history)
        ahead = self.get_forecast(steps, **forecast_options)
        return plots.fan(past, ahead, plots.axes(ax, figsize), label)

    def _last_rows(self, values: Array, history: int) -> pd.Series:
        return self._rows(values, self._name).tail(whole_number("history", history, 1))

    def plot_volatility_forecast(
        self,
        steps: int = 60,
        ax: Axes | None = None,
        *,
        history: int = 250,
        periods_per_year: float | None = None,
        figsize: FigureSize = None,
        label: str | None = None,
        **forecast_options: Any,
    ) -> Figure:
        """Draw the recent volatility, and the median and bands of the volatility to come.

        Parameters
        ----------
        steps, ax, history : optional
            As in `plot_forecast`.
        periods_per_year : float, optional
            Annualise the volatility, with 252 for trading days.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        **forecast_options
            The other options of `get_forecast`. With ``interval``, the estimation error is drawn.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        interval = forecast_options.pop("interval", None)
        ahead = self.get_forecast(steps, **forecast_options)
        table = ahead.summary_frame()
        if interval is not None:
            regressors = {what: forecast_options.get(what) for what in options.REGRESSORS}
            coming, _ = future.read_future(self._spec, steps, regressors, None)
            dist = read_dist(forecast_options.get("dist", "residuals"))
            origin = Origin(self._fit, coming, dist)
            columns = with_bounds(origin, False, check_interval(interval), conditional=True)
            table = forecast_frame([columns], table.index)
        past = self._last_rows(self._fit.volatility, history)
        ax = plots.axes(ax, figsize)
        return plots.volatility_fan(past, ahead, table, ax, label, periods_per_year)

    def plot_news_impact(
        self,
        ax: Axes | None = None,
        *,
        figsize: FigureSize = None,
        label: str | None = None,
        periods_per_year: float | None = None,
    ) -> Figure:
        """Draw the next period's variance against this period's error.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        periods_per_year : float, optional
            Annualise the variance, with 252 for trading days.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        curve, ax = long_run.news_impact(self._fit), plots.axes(ax, figsize)
        return plots.news_impact(curve, self._name, ax, label, periods_per_year)

    def plot_efficiency(
        self,
        ax: Axes | None = None,
        *,
        candidates: Iterable[HLike] | None = None,
        figsize: FigureSize = None,
    ) -> Figure:
        """Draw the table of `compare_h`.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        candidates : list, optional
            As in `compare_h`.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        return plots.efficiency(self.compare_h(candidates), self.h.name, plots.axes(ax, figsize))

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

        Notes
        -----
        The new rows must start right after the sample, and a skipped period is an error. On
        trading days, a gap longer than the sample's holidays gets a warning, and one of over two
        weeks an error. A model with ``missing="drop"`` accepts gaps. Regressors are matched by
        name, or by position if they have none. There is a warning if the new values look like
        prices or seem to be in other units.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        return self._on("append", endog, regressors, measure, refit, fit_kwargs)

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
        return self._on("extend", endog, regressors, measure, refit=False, fit_kwargs=None)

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
        return self._on("apply", endog, regressors, measure, refit, fit_kwargs)

    def _on(
        self, how: How, endog: Any, regressors: Any, measure: Any, refit: bool, fit_kwargs: Any
    ) -> GARCHHResults:
        if fit_kwargs and not refit:
            raise ValueError("fit_kwargs is only used with refit=True.")
        spec = with_new_rows(self._spec, self._fit, endog, regressors, measure, how, refit)
        model = rebuilt(self.model, specification=spec)
        if not refit:
            problem = spec.problem.with_added(model.data.added)
            estimate, earlier = self._fit.on(problem).estimate, self._earlier or self
            return type(self)(model, estimate, self._covariance, self.use_t, earlier)
        keywords = {"use_t": self.use_t, **(fit_kwargs or {})}
        if "cov_type" not in keywords:
            keywords = {"cov_type": self.cov_type, "cov_kwds": self.cov_kwds, **keywords}
        return model.fit_constrained(self._estimate.constraints, **keywords)

    def remove_data(self) -> None:
        """Drop the data from these results. Estimates, tests and `summary` stay.

        The model that was fitted, which other results may share, is not touched.

        `predict` still works for a mean with only regressors and a constant. For that, a formula
        keeps one row for each level of a category, or all of the mean's regressors if a term
        learns from the data, as ``center(x)`` does.
        """
        model = rebuilt(self.model, specification=self._spec.without_data())
        data = self._summary_data
        if self._spec.has_data:
            lasting = data.long_run._replace(variance=long_run.long_run_variance(self._fit))
            data = data._replace(long_run=lasting)
        self.__dict__ = rebuilt(self, model=model, earlier=None, summary_data=data).__dict__
