"""The model that users build."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from inspect import signature
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.data import ModelData
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._typing import (
    Array,
    CovName,
    Held,
    InMean,
    MeanMethod,
    Method,
    Missing,
    Params,
    PresampleRule,
    Table,
    Trend,
)
from .alerts import collect, shortened, warn
from .estimation.constraints import NO_CONSTRAINTS, Constraints
from .estimation.criterion import Criterion
from .estimation.equations import Equations
from .estimation.fit import estimate, evaluate
from .hfunctions.custom import HLike
from .inputs import options as checks
from .inputs.formula import read_formulas
from .inputs.options import FitKeywords, ModelKeywords
from .inputs.params import as_constraints, as_inside, as_params, require_scale
from .inputs.specification import Specification, specify
from .models import VolLike
from .reporting.notes import alerts, level_alerts
from .results import GARCHHResults
from .storage import Saved, State, rebuilt

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: The methods through which a subclass of statsmodels' models states its own criterion.
_CRITERIA = ("loglikeobs", "loglike", "nloglikeobs")


class _Data(ModelData):
    """What statsmodels keeps as a model's `data`.

    The arrays have been checked, so its own constructor is skipped. Labels are made on demand.
    """

    k_constant, const_idx = 0, None

    def __init__(self, spec: Specification, added: Callable[[Array], Array] | None) -> None:
        self.specification, self.added = spec, added
        self._cache: State = {}
        self.endog = self.exog = None
        if spec.has_data:
            problem = spec.problem
            self.endog, self.exog = problem.y, problem.design.T if problem.design.size else None
        self.orig_endog, self.orig_exog, self.ynames = self.endog, self.exog, spec.sample.name
        if formulas := spec.formulas:
            self.frame = formulas.frame.copy()
            if formulas.design:  # The name that statsmodels reads depends on its release.
                self.model_spec = self.design_info = formulas.design.specs["exog"]

    @cached_property
    def xnames(self) -> list[str]:
        return list(self.specification.names)

    @cached_property
    def row_labels(self) -> pd.Index | None:
        return None if self.endog is None else self.specification.shown_index.view()


class GARCHH(Saved, GenericLikelihoodModel, kind="model"):
    r"""GARCH(p, q) or another volatility model, estimated with a criterion function h.

    .. math::

        y_k = m_k + e_k, \quad e_k = \sqrt{w_k}\,\epsilon_k, \quad
        w_k = \omega + \sum_{i=1}^p \alpha_i e_{k-i}^2 + \sum_{j=1}^q \beta_j w_{k-j}

    The estimate maximises :math:`\sum_k \log h(e_k/\sqrt{w_k}) - \frac12 \log w_k`. h fixes the
    scale of ε, so ω and α are on h's scale; β is the same under every h.

    Parameters
    ----------
    endog : array_like
        Returns, oldest first, in any units.
    exog : array_like, optional
        Regressors of the mean. No constant is added.
    p, q : int
        The numbers of ARCH and GARCH lags, up to 50 each. ``p=0, q=0`` is a constant variance.
        With ``p=0`` a β needs leverage terms or variance regressors to carry on. APARCH with a
        free δ, the realized model, FIGARCH and the component model need an α. If every α is
        estimated at 0, so is β.
    o : int, optional
        The number of leverage lags. By default it is 0 for GARCH, where 1 gives GJR, and `p` for
        the other models.
    vol : str, VolatilityModel or StateModel
        ``"garch"``, ``"gjr"``, ``"egarch"``, ``"aparch"``, ``"tarch"``, ``"ngarch"`` (or
        ``"nagarch"``), ``"vgarch"``, ``"loggarch"``, ``"beta-t-egarch"``, ``"realized"``,
        ``"figarch"`` or ``"component"``; ``APARCH(delta=1.5)`` or ``FIGARCH(truncation=2000)``; or
        your own.
    h : str, HFunction, scipy distribution or callable
        ``"gaussian"``, ``"laplace"`` or ``"logistic"``; ``"t"``, ``"skewt"``, ``"ged"`` or
        ``"polynomial"``, whose shapes are estimated; an object such as ``StudentT(5)``; a
        continuous distribution; a positive function; ``"auto"``, the built-in h with the least
        estimated τ²; or ``"adaptive"``, an h that is learned from the residuals. A shape whose
        name another parameter has is called ``h.df``, for example.
    trend : {"n", "c", "t", "ct"}
        A constant, a time trend, or both, in the mean.
    lags : int or sequence of int
        Autoregressive terms of the mean. The first ``max(lags)`` rows serve only as lags.
    ma : int or sequence of int
        Moving-average terms of the mean. Errors before the sample count as 0.
    in_mean : {"volatility", "variance", "log"}, optional
        A term of the mean in √w, w or log w. Its coefficient is on h's scale. With ``"log"``,
        include a constant, or the fit depends on the units.
    exog_var : array_like, optional
        Regressors of the variance. Row k enters w_k, so it must be known before y_k. They and
        their coefficients may have either sign, so long as every variance is positive. Unless
        the model is in logs, ω plus the mean of their part must be positive too. Where an
        intercept is negative, w is held on new rows and in paths at no less than half of its least
        value in the sample.
    exog_multiplier : array_like, optional
        Regressors x of the multiplier m = exp(δ'x), without a constant. Then w = m g, where g
        follows the volatility model, driven by e/√m. It suits seasons, breaks and events. The
        persistence and `arch_weights` describe g, and any measure is divided by m.
        `unconditional_variance` and the news impact take m at its mean. Before the sample, x is at
        its mean over the rows that give the past e². A dummy for one row is refused if the mean
        can fit that row exactly.
    measure : array_like, optional
        For ``vol="realized"``, a positive measure of the same row's variance, in any units. It is
        matched by date, and the model lags it. In `from_formula` it may name a column. A missing
        or zero value is replaced by what the model expects, and that row's return still counts.
        Before the sample it is the first one. There is a warning if it ends early, covers under
        half of the rows, does not rise with the size of the returns, or seems shifted. There is one
        too if its log is 7 standard deviations from the median of the 21 rows around it, unless
        that row's return accounts for it. Set such a value to NaN if it is wrong.
    mean_method : {"auto", "joint", "two-step"}
        Maximise the criterion over the mean too, or alternate it with weighted least squares.
        ``"auto"`` is joint for the Gaussian h and the skewed t. It is two-step for any other h,
        whose own centre is not the mean of skewed returns, and for log-GARCH. ``"joint"`` is
        refused for log-GARCH and for an h with a kink.
    presample : {"backcast", "truncated", "sample"} or float
        What stands for e² and w before the sample. ``"backcast"`` takes past errors as ±√b, where
        b is the mean of the first 75 squared least-squares residuals with the weights 0.94^i, and
        past w as the level at which such errors would keep it. ``"truncated"``, Berkes and
        Horváth's rule, takes them as 0. The first row then has no term, so `nobs` is one less, and
        β is biased down in short samples. ``"sample"`` takes past w as the mean of e², as the
        published benchmarks do. A number v gives past errors ±√v and past w = v on h's scale, as
        arch's ``backcast=v`` does. Past variance regressors are at their means, or under
        ``"truncated"`` at 0 unless some are negative.
    missing : {"trim", "drop", "raise"}
        Drop rows with NaN at the two ends only, drop them everywhere, or refuse them. Except under
        ``"drop"``, a return that spans a hole of over two weeks, or a skipped month, is left out
        with a warning, and new rows may not start after such a hole.
    max_persistence : float, optional
        A ceiling for the persistence on the unit-variance scale, such as 0.999. It caps only the
        estimate. Default forecasts still settle near the sample's variance.
    variance_targeting : bool
        Solve ω so that `unconditional_variance` is the mean of e², which also keeps the
        persistence below 1. It suits any model whose long-run variance is linear in ω, such as
        GARCH, GJR, NGARCH and VGARCH, under any h. The standard errors allow for the first step,
        and need a fourth moment of the returns (Francq, Horváth and Zakoïan, 2011). No constraint
        may hold ω or set the persistence to 1, and there can be no multiplier.
    **unknown
        Any other keyword is refused, with a hint at the option that is meant.

    Notes
    -----
    If a subclass overrides `loglikeobs` or `loglike`, that is what `fit` maximises, over all
    parameters together. Its covariance is then the robust sandwich.

    References
    ----------
    Berkes, I. and Horváth, L. (2004). The efficiency of the estimators of the parameters in
    GARCH processes. Annals of Statistics 32, 633-655.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, datasets
    >>> res = GARCHH(datasets.load_wti()["ret"], h="laplace").fit()
    >>> print(res.params.round(3).to_dict())
    {'omega': 0.028, 'alpha[1]': 0.037, 'beta[1]': 0.927}
    """

    def __init__(
        self,
        endog: Table,
        exog: Table | None = None,
        *,
        p: int = 1,
        q: int = 1,
        o: int | None = None,
        vol: VolLike = "garch",
        h: HLike = "gaussian",
        trend: Trend = "n",
        lags: int | Iterable[int] | None = 0,
        ma: int | Iterable[int] | None = 0,
        in_mean: InMean | None = None,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
        mean_method: MeanMethod = "auto",
        presample: PresampleRule = "backcast",
        missing: Missing = "trim",
        max_persistence: float | None = None,
        variance_targeting: bool = False,
        **unknown: object,
    ) -> None:
        arguments = locals()
        if unknown:
            checks.check_keywords(unknown)
        options = checks.check_options(arguments)
        if mean_method == "auto" and self._overrides(*_CRITERIA) and options.can_be_joint:
            options = options._replace(mean_method="joint")
        self._set_up(specify(endog, arguments, options, measure))

    def _set_up(self, spec: Specification) -> None:
        """Set what statsmodels' constructor would, without its copies and checks of the data."""
        self._spec, options = spec, spec.options
        self.k_constant = 0
        self._init_keys: list[str] = []
        self._data_attr: list[str] = []
        self.data = _Data(spec, self._added if self._overrides(*_CRITERIA) else None)
        self.endog, self.exog, self.nobs = self.data.endog, self.data.exog, spec.nobs
        self.p, self.q, self.o, self.h = options.p, options.q, options.o, options.h
        self.vol, self.mean_method = options.vol, spec.mean_method
        if spec.formulas:
            self.formula = spec.formulas.mean
        self.initialize()

    def initialize(self) -> None:
        """Count the parameters, of which statsmodels calls those beyond the mean's extra."""
        if (spec := self._spec).has_data:
            self.nparams, means = spec.problem.size, spec.problem.means
        else:
            self.nparams, means = len(spec.names), len(spec.mean_names)
        self.df_model, self.df_resid = self.nparams, self.nobs - self.nparams
        self.k_extra = self.nparams - means

    @cached_property
    def param_names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self._spec.names)

    def _overrides(self, *methods: str) -> bool:
        cls = type(self)
        return cls is not GARCHH and any(
            getattr(cls, name, None) is not getattr(GARCHH, name, None) for name in methods
        )

    def _added(self, params: Array) -> Array:
        """What a subclass's criterion adds to each of h's terms.

        What only its `loglike` has, such as a penalty, is shared equally among the rows.
        """
        plain = self._at(params).terms()
        terms = np.asarray(self.loglikeobs(params.copy()), float)
        if self._overrides("nloglikeobs") and not self._overrides("loglikeobs"):
            terms = -np.asarray(self.nloglikeobs(params.copy()), float)
        if terms.shape != plain.shape:
            raise ValueError(
                f"loglikeobs must give {len(plain)} terms. For only their sum, override loglike."
            )
        if self._overrides("loglike"):
            terms = terms + (self.loglike(params.copy()) - terms.sum()) / len(terms)
        return terms - plain

    def __getstate__(self) -> State:
        return {"specification": self._spec}

    def __setstate__(self, state: State) -> None:
        self._set_up(state["specification"])

    def __repr__(self) -> str:
        spec, h = self._spec, getattr(self.h, "name", self.h)
        return (
            f"<{type(self).__name__} of {shortened(spec.sample.name)}: {spec.label}, h={h}, "
            f"{self.nobs} rows, mean: {spec.mean_label}>"
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        subset: ArrayLike | slice | Callable[[pd.DataFrame], ArrayLike] | None = None,
        drop_cols: str | Iterable[str] | None = None,
        *,
        variance: str | None = None,
        multiplier: str | None = None,
        eval_env: int | Mapping[str, object] | None = 0,
        **options: Unpack[ModelKeywords],
    ) -> GARCHH:
        """Build a model whose mean is a formula.

        Parameters
        ----------
        formula : str
            The series and its mean, such as ``"ret ~ 1 + C(day)"``, or ``"ret ~ 0"`` for none.
        data : DataFrame
            The columns that the formulas name, in pandas or polars.
        subset : array_like or callable, optional
            Labels or a mask of the rows to use, or a function of the data that gives them. They
            must be consecutive, unless ``missing="drop"``.
        drop_cols : list of str, optional
            Columns of the mean's design to leave out.
        variance : str, optional
            Regressors of the variance, such as ``"monday + vix2"``. ω is their intercept.
        multiplier : str, optional
            Regressors of the log of a factor on the variance, such as ``"C(day)"``.
        eval_env : int, dict or None
            Where names are looked up: this many frames above the caller, or in this dict.
        **options
            The options of `GARCHH`.

        Returns
        -------
        GARCHH
            The model, ready to be fitted.

        Notes
        -----
        On new rows the formula is evaluated as it was on the sample. A lag such as ``x.shift(1)``
        reaches back into the sample. If the sample's last row had no return, the new row for that
        period replaces it. A lag of the series itself allows a fit and a one-step forecast, but no
        longer forecast, simulation or bootstrap, so use `lags`. A statistic of all rows such as
        ``x.mean()`` is refused on new rows, so use ``center(x)``. So is a new level of a category.

        A variable from outside the frame with a value for each row counts as a column. A table
        from outside it fits only the sample's rows, and is not saved. Constants and modules are
        saved with the results. Your own functions must be defined again after loading, and are
        refused if they then give other values.

        A column under two header rows is called by its top name, or as ``Q("Close AAPL")`` if
        others share that.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> GARCHH.from_formula("ret ~ 1", datasets.load_wti(), h="t").param_names
        ['Intercept', 'omega', 'alpha[1]', 'beta[1]', 'df']
        """
        if given := set(checks.REGRESSORS).intersection(options):
            raise TypeError(
                f"from_formula takes no {min(given)}=. Put those regressors into the formula, or "
                "into variance= or multiplier=."
            )
        missing, measure = options.get("missing", "trim"), options.pop("measure", None)
        formulas, matrices = read_formulas(locals(), missing, measure)
        model = cls(matrices.pop("endog"), **options, **matrices)
        model._set_up(replace(model._spec, formulas=formulas))
        return model

    def fit(
        self,
        start_params: Params | None = None,
        method: Method = "newton",
        maxiter: int | None = None,
        cov_type: CovName = "asymptotic",
        cov_kwds: Mapping[str, int] | None = None,
        disp: bool = False,
        *,
        tol: float = 1e-9,
        callback: Callable[[Array], object] | None = None,
        use_t: bool = False,
        full_output: bool = True,
        retall: bool = False,
        skip_hessian: bool = False,
        warn_convergence: bool = True,
    ) -> GARCHHResults:
        """Maximise the criterion.

        Parameters
        ----------
        start_params : array_like, optional
            Search from here only. By default the search starts near every local maximum that a
            grid over β shows.
        method : {"newton", "bfgs", "lbfgs", "nm", "powell"}
            Each stays inside the parameter space. Newton's method is the fastest and most exact.
        maxiter : int, optional
            The limit for each start: 200 for Newton's method and 5,000 for the others.
        cov_type : {"asymptotic", "robust", "HC0", "HAC", "oim", "opg"}
            ``"asymptotic"`` is 4τ²A⁻¹/n, extended to any mean and shape. ``"oim"`` and
            ``"opg"`` hold only if h is the true density. ``"nonrobust"`` is the default too.
        cov_kwds : dict, optional
            ``{"maxlags": m}`` for ``"HAC"``.
        disp : bool
            Print how the search ended.
        tol : float
            A fit has converged when the squared length of a Newton step, in standard errors, is
            below this. For the other methods it is at least 1e-4.
        callback : callable, optional
            Called with the parameters after each iteration.
        use_t : bool
            Use the t distribution, not the normal, for tests and intervals.
        full_output : bool
            False says, as in statsmodels, that ``mle_retvals`` is not needed. It costs nothing
            here, so the results always have it.
        retall : bool
            Keep the parameters after each iteration, in ``mle_retvals["allvecs"]``.
        skip_hessian : bool
            True says that the covariance is not needed. The results always have that too.
        warn_convergence : bool
            Warn if the search does not converge.

        Returns
        -------
        GARCHHResults
            The estimates, and all that follows from them.
        """
        return self._fit(NO_CONSTRAINTS, locals())

    def fit_constrained(
        self,
        constraints: Held,
        start_params: Params | None = None,
        **fit_options: Unpack[FitKeywords],
    ) -> GARCHHResults:
        """Fit with some parameters, or the persistence, held or tied to each other.

        Parameters
        ----------
        constraints : dict, str or tuple
            Values by name, as in ``{"beta[1]": 0.9}``, or linear restrictions as in `t_test`,
            such as ``"alpha[1] = alpha[2]"``. Parameters are on h's scale. The name
            ``"persistence"`` is on the unit-variance scale: ``{"persistence": 1}`` is IGARCH,
            and ``{"omega": 0, "persistence": 1}`` is EWMA.
        start_params : array_like, optional
            As in `fit`.
        **fit_options
            The other options of `fit`.

        Returns
        -------
        GARCHHResults
            The results. A parameter that was held has no standard error.

        Examples
        --------
        >>> from sm_garch_h import GARCHH, datasets
        >>> model = GARCHH(datasets.load_wti()["ret"])
        >>> ewma = model.fit_constrained({"omega": 0, "persistence": 1})
        >>> print(f"{ewma.params['beta[1]']:.2f}")
        0.94
        """
        held = as_constraints(constraints, self._spec.names, self._spec.problem)
        call = _FIT.bind(self, start_params, **fit_options)
        call.apply_defaults()
        return self._fit(held, call.arguments)

    def _fit(self, constraints: Constraints, given: Mapping[str, Any]) -> GARCHHResults:
        """Fit under these constraints, `given` all the arguments of `fit`."""
        spec, problem = self._spec, self._spec.problem.with_added(self.data.added)
        if problem.added and (problem.two_step or problem.choose_h):
            raise ValueError(
                "A subclass's own criterion is maximised over all parameters at once. Name an h in "
                "the place of 'auto' or 'adaptive'. If the model has a mean, use a smooth h, such "
                "as 't', with mean_method='joint'."
            )
        visited, callback, start = [], given["callback"], given["start_params"]

        def record(params: Array) -> object:
            visited.append(params.copy())
            return callback and callback(params)

        hook = record if given["retall"] else callback
        settings = checks.check_settings(given["method"], given["maxiter"], given["tol"], hook)
        covariance = checks.check_covariance(given["cov_type"], given["cov_kwds"], self.nobs)
        if start is not None:
            start = as_inside(start, spec.names, problem, "start_params")
            require_scale(problem, "start_params")
        fit = estimate(problem, settings, covariance, start=start, constraints=constraints)
        is_quiet = not (given["warn_convergence"] or fit.estimate.pulled_by_zeros)
        for message, category in alerts(fit, spec):
            if not (is_quiet and category is ConvergenceWarning):
                warn(message, category)
        fitted = spec.as_fitted(fit.estimate)
        model = self if fitted is spec else rebuilt(self, specification=fitted)
        results = GARCHHResults(model, fit.estimate, fit.covariance, given["use_t"])
        if given["retall"]:
            results.mle_retvals["allvecs"] = visited
        if given["disp"] and given["disp"] != "off":
            outcome = "Converged" if results.converged else "Did not converge"
            iterations = results.mle_retvals["iterations"]
            print(f"{outcome} after {iterations} iterations. Criterion: {results.llf:.6f}")
        return results

    def filter(
        self,
        params: Params,
        cov_type: CovName = "asymptotic",
        cov_kwds: Mapping[str, int] | None = None,
    ) -> GARCHHResults:
        """Give the results at given parameters. No parameter is estimated.

        The innovations have the shape of the residuals, and the scale that h's condition gives
        them. So under the Gaussian h the variance is w itself.

        With variance regressors the intercept may be negative, so long as every variance is
        positive. Where estimates from other rows break that, use `GARCHHResults.append` or
        `GARCHHResults.apply`, which hold the variance at a floor.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters on h's scale, in order or by name.
        cov_type, cov_kwds : optional
            As in `fit`.

        Returns
        -------
        GARCHHResults
            The results, with the standard errors that an estimate there would have.
        """
        spec, covariance = self._spec, checks.check_covariance(cov_type, cov_kwds, self.nobs)
        # An estimate's limit on the intercept moves with the regressors' means in its own sample.
        any_intercept = bool(spec.sample.var_names)
        values = as_inside(params, spec.names, spec.problem, "params", any_intercept)
        require_scale(spec.problem, "Parameters")
        fit = evaluate(spec.problem.with_added(self.data.added), values, covariance)
        for alert in level_alerts(fit, spec):
            warn(*alert)
        return GARCHHResults(self, fit.estimate, fit.covariance)

    def loglike(self, params: Params) -> float:
        """Evaluate the criterion.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.

        Returns
        -------
        float
            The sum of `loglikeobs`, or −inf where some w is not positive.
        """
        if self._overrides("loglikeobs"):
            return float(np.sum(self.loglikeobs(as_params(params, self._spec.names))))
        return self._at(params).total

    def loglikeobs(self, params: Params) -> Array:
        """Evaluate each term of the criterion, log h(e/√w) − ½ log w.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.

        Returns
        -------
        ndarray
            A term for each row. Under ``presample="truncated"`` the first row has none.
        """
        return self._at(params).terms()

    def score(self, params: Params) -> Array:
        """Evaluate the exact gradient of the criterion.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.

        Returns
        -------
        ndarray
            The derivative with respect to each parameter.
        """
        return self._at(params, self.data.added).derivatives()[0]

    def score_obs(self, params: Params) -> Array:
        """Evaluate the exact gradient of each term of the criterion.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.

        Returns
        -------
        ndarray
            A row for each term, and a column for each parameter.
        """
        return Equations(self._at(params, self.data.added), two_step=False).scores().T

    def hessian(self, params: Params) -> Array:
        """Evaluate the exact Hessian of the criterion.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.

        Returns
        -------
        ndarray
            A row and a column for each parameter.
        """
        return self._at(params, self.data.added).derivatives()[1]

    def information(self, params: Params) -> Array:
        """Evaluate the observed information.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.

        Returns
        -------
        ndarray
            Minus the Hessian.
        """
        return -self.hessian(params)

    def predict(self, params: Params, exog: Table | None = None) -> pd.Series:
        """Give the conditional mean at given parameters.

        Parameters
        ----------
        params : array_like, Series or dict
            The parameters, in order or by name.
        exog : array_like, optional
            As in `GARCHHResults.predict`.

        Returns
        -------
        Series
            The mean of each row.
        """
        with collect():  # Its warnings are about the variance.
            results = self.filter(params)
        return results.predict(exog)

    def expandparams(self, params: Params) -> NoReturn:
        """Refuse, since `fit_constrained` takes and returns every parameter.

        Parameters
        ----------
        params : array_like
            The parameters.
        """
        raise NotImplementedError("To hold some parameters, use fit_constrained.")

    reduceparams = expandparams

    def _at(self, params: Params, added: Callable[[Array], Array] | None = None) -> Criterion:
        """h's criterion at these parameters, plus any terms that a subclass has `added`."""
        require_scale(self._spec.problem, "Parameters")
        problem = self._spec.problem.with_added(added)
        if problem.two_step and problem.volatility.model.has_pole:
            # A two-step fit of such a model damps the slopes near its poles. These are exact.
            problem = replace(problem, two_step=False)
        return Criterion.at(problem, as_params(params, self._spec.names))


_FIT = signature(GARCHH.fit)
