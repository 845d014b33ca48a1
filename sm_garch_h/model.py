"""The model that users build."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from . import storage
from ._typing import Array
from .estimation.covariance import Equations
from .estimation.criterion import Criterion
from .estimation.fit import estimate
from .estimation.problem import Problem
from .inputs import design
from .inputs import formula as formulas
from .inputs import sample as samples
from .inputs.dates import in_order
from .inputs.options import Options, check_covariance, check_options, check_settings, refuse_unknown
from .inputs.params import as_fixed, as_inside, as_params
from .results import GARCHHResults
from .volatility.presample import Presample


class GARCHH(GenericLikelihoodModel):
    r"""GARCH(p, q), estimated with a criterion function h.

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
    p, q, o : int
        The numbers of ARCH, GARCH and leverage (GJR) lags, up to 50 each.
    h : str, HFunction, scipy distribution or callable
        ``"gaussian"``, ``"laplace"`` or ``"logistic"``; ``"t"``, ``"ged"`` or ``"polynomial"``,
        whose shape is estimated; an object such as ``StudentT(5)``; a continuous distribution;
        a positive function; or ``"auto"``, the built-in h with the least estimated τ².
    trend : {"n", "c", "t", "ct"}
        A constant, a time trend, or both, in the mean.
    lags : int or sequence of int
        Autoregressive terms of the mean. The first ``max(lags)`` rows serve only as lags.
    exog_var : array_like, optional
        Non-negative regressors of the variance. Row k enters w_k, so it must be known before y_k.
    mean_method : {"auto", "joint", "two-step"}
        Maximise the criterion over the mean too, or alternate it with weighted least squares.
        ``"auto"`` is two-step for an h with a kink and for ``h="auto"``, and otherwise joint.
    presample : {"backcast", "truncated", "sample"} or float
        What stands for e² and w before the sample. ``"truncated"`` is Berkes and Horváth's rule.
    missing : {"trim", "drop", "raise"}
        Drop rows with NaN at the two ends only, drop them everywhere, or refuse them.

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
        endog: Any,
        exog: Any = None,
        *,
        p: int = 1,
        q: int = 1,
        o: int = 0,
        h: Any = "gaussian",
        trend: str = "n",
        lags: Any = 0,
        exog_var: Any = None,
        mean_method: str = "auto",
        presample: str | float = "backcast",
        missing: str = "trim",
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown)
        options = check_options(p, q, o, h, trend, lags, mean_method, presample, missing)
        self._set_up(samples.read(endog, exog, exog_var, missing), options)
        design.check(self._problem, self.param_names)

    def _set_up(
        self,
        sample: samples.Sample,
        options: Options,
        presample: Presample | None = None,
        formula: formulas.Formula | None = None,
    ) -> None:
        problem = design.build(sample, options, presample)
        # statsmodels' search for a constant costs an SVD, and nothing here depends on it.
        super().__init__(problem.y, problem.design.T if problem.means else None, hasconst=False)
        self._sample, self._options, self._arrays = sample, options, problem
        self.p, self.q, self.o, self.h = options.p, options.q, options.o, options.h or "auto"
        self.mean_method = ("two-step" if problem.two_step else "joint") if problem.means else None
        self.param_names = design.param_names(sample, options, problem)
        self.data.xnames, self.data.ynames = list(self.param_names), sample.name
        self.nobs, self.nparams = problem.nobs, problem.size
        self.df_model, self.df_resid = problem.size, problem.nobs - problem.size
        self.k_extra = problem.size - problem.means
        self._attach(formula)

    def _attach(self, formula: formulas.Formula | None) -> None:
        self._formula = formula
        if formula is not None:
            self.formula, self.data.frame = formula.mean, formula.frame
            if formula.specs:  # t_test_pairwise reads it, under one name or the other.
                self.data.model_spec = self.data.design_info = formula.specs[1]

    @classmethod
    def _assemble(cls, *parts: Any) -> "GARCHH":
        """A model from what `_set_up` takes, which has been checked already."""
        model = cls.__new__(cls)
        model._set_up(*parts)
        return model

    def _variant(self, **options: Any) -> "GARCHH":
        """The same data under other options. A two-step mean stays one under any h."""
        if self._problem.two_step:
            options["mean_method"] = "two-step"
        return self._assemble(self._sample, self._options._replace(**options), None, self._formula)

    @property
    def _problem(self) -> Problem:
        if self._arrays is None:
            raise ValueError("This needs the data, which remove_data dropped. Fit the model again.")
        return self._arrays

    @property
    def _index(self) -> pd.Index:
        """The labels of the problem's rows."""
        return self._sample.index[len(self._problem.before) :]

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.restore_model, (type(self), storage.model_state(self))

    def initialize(self) -> None:
        """Nothing to do: the counts of parameters are set once their names are known."""

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        variance: str | None = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> "GARCHH":
        """A model whose mean is a formula, such as ``"ret ~ 1 + C(day)"`` or ``"ret ~ 0"``.

        Parameters
        ----------
        formula : str
        data : DataFrame
        subset : array_like, optional
            Labels or a mask of the rows to use. They must be consecutive, unless
            ``missing="drop"``.
        drop_cols : list of str, optional
            Columns of the mean's design to leave out.
        variance : str, optional
            Regressors of the variance, such as ``"monday + vix2"``. ω is their intercept.
        eval_env : int or dict
            Where names are looked up: this many frames above the caller, or in this dict.
        **options
            The options of `GARCHH`.
        """
        formulas.check(formula, variance)
        if given := sorted({"exog", "exog_var"} & set(options)):
            raise TypeError(f"With a formula, put {given[0]} into the formula or into variance=.")
        frame = formulas.as_frame(data)
        if subset is not None:
            frame = formulas.select(frame, subset, options.get("missing", "trim"))
        dropped = [] if drop_cols is None else np.atleast_1d(drop_cols).tolist()
        parsed = formulas.Formula(formula, variance, dropped, in_order(frame))
        endog, exog, exog_var = parsed.learn(formulas.user_namespace(eval_env))
        model = cls(endog, exog, exog_var=exog_var, **options)
        model._attach(parsed)
        return model

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        cov_type: str = "asymptotic",
        cov_kwds: Mapping[str, Any] | None = None,
        disp: bool = False,
        *,
        tol: float = 1e-9,
        callback: Callable[[Array], object] | None = None,
        use_t: bool = False,
    ) -> GARCHHResults:
        """Maximise the criterion.

        Parameters
        ----------
        start_params : array_like, optional
            Climb from here only. By default every hill that a scan over β shows is climbed.
        method : {"newton", "bfgs", "lbfgs", "nm", "powell"}
            Each stays inside the parameter space. Newton's method is the fastest and most exact.
        maxiter : int, optional
            The limit for each climb: 200 for Newton's method and 5,000 for the others.
        cov_type : {"asymptotic", "robust", "HC0", "HAC", "oim", "opg"}
            ``"asymptotic"`` is 4τ²A⁻¹/n, extended to any mean and shape. ``"oim"`` and
            ``"opg"`` hold only if h is the true density.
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
        """
        return self._fit(
            {}, start_params, method, maxiter, cov_type, cov_kwds, disp,
            tol=tol, callback=callback, use_t=use_t,
        )  # fmt: skip

    def fit_constrained(
        self, constraints: Mapping[str, float], start_params: Any = None, **fit_options: Any
    ) -> GARCHHResults:
        """Fit with some parameters held, as in ``{"beta[1]": 0.9}``. Their errors are NaN."""
        fixed = as_fixed(constraints, self.param_names, self._problem)
        return self._fit(fixed, start_params, **fit_options)

    def _fit(
        self,
        fixed: dict[int, float],
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        cov_type: str = "asymptotic",
        cov_kwds: Mapping[str, Any] | None = None,
        disp: Any = False,
        *,
        tol: float = 1e-9,
        callback: Callable[[Array], object] | None = None,
        use_t: bool = False,
    ) -> GARCHHResults:
        settings = check_settings(method, maxiter, tol, callback)
        covariance = check_covariance(cov_type, cov_kwds, self.nobs)
        start = None
        if start_params is not None:
            start = as_inside(start_params, self.param_names, self._problem, "start_params")
        if start is not None or self._any_scaled(fixed):
            self._require_h("Values of omega and alpha")
        found = estimate(self._problem, settings, start=start, fixed=fixed)
        results = GARCHHResults._estimated(self, found, settings, list(fixed), covariance, use_t)
        if disp and disp != "off":
            outcome = "Converged" if found.converged else "Did not converge"
            print(f"{outcome} after {found.iterations} iterations. Criterion: {found.value:.6f}")
        return results

    def filter(
        self, params: Any, cov_type: str = "asymptotic", cov_kwds: Mapping[str, Any] | None = None
    ) -> GARCHHResults:
        """Results at the given parameters, on h's scale. No parameter is estimated.

        The law of ε is still that of the residuals, so a variance is w times their mean square.
        w itself is ``conditional_scale ** 2``.
        """
        covariance = check_covariance(cov_type, cov_kwds, self.nobs)
        criterion = self._at(as_inside(params, self.param_names, self._problem, "params"))
        criterion.h.require_positive(criterion.z)
        return GARCHHResults._filtered(self, criterion, covariance)

    def loglike(self, params: Any) -> float:
        """The criterion, or −inf where some w is not positive."""
        return self._at(params).total

    def loglikeobs(self, params: Any) -> Array:
        """Its terms, log h(e/√w) − ½ log w. Under ``"truncated"`` the first row has none."""
        criterion = self._at(params)
        with np.errstate(all="ignore"):
            terms = criterion.h.log_h(criterion.z) - 0.5 * np.log(criterion.w)
        return np.where(criterion.w > 0, terms, -np.inf)

    def score(self, params: Any) -> Array:
        """The gradient of the criterion."""
        return self._at(params).derivatives()[0]

    def score_obs(self, params: Any) -> Array:
        """The gradient of each term, a row for each."""
        return Equations(self._at(params), two_step=False).scores().T

    def hessian(self, params: Any) -> Array:
        """The exact Hessian of the criterion."""
        return self._at(params).derivatives()[1]

    def information(self, params: Any) -> Array:
        """The observed information, which is minus the Hessian."""
        return -self.hessian(params)

    def predict(self, params: Any, exog: Any = None) -> pd.Series:
        """The conditional mean at these parameters. See `GARCHHResults.predict`."""
        return self.filter(params).predict(exog)

    def _at(self, params: Any) -> Criterion:
        self._require_h("Parameters")
        return Criterion.at(self._problem, as_params(params, self.param_names))

    def _scaled_positions(self) -> Array:
        return self._problem.means + np.flatnonzero(self._problem.garch.scaled)

    def _any_scaled(self, positions: Iterable[int]) -> bool:
        """Whether any of these parameters is on h's scale."""
        return any(i in self._scaled_positions() for i in positions)

    def _require_h(self, what: str) -> None:
        if self._problem.choose_h:
            raise ValueError(
                f"{what} are on h's scale, and h='auto' has no scale before it is fitted. "
                "Name an h, or use res.model, which has the h that was chosen."
            )
