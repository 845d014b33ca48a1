"""Labelled estimates with their tests and intervals, on h's scale or on another."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from functools import lru_cache
from itertools import compress
from threading import get_ident
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from .._typing import Array, File, Hypothesis, Table
from ..alerts import brief
from ..hfunctions.base import HFunction
from ..inference.coefficients import Coefficients, combined, wald_statistic
from ..inference.information import corrected_aic, information_criteria
from ..inference.rescaling import Rescaling
from ..inputs.options import check_alpha, one_of
from ..inputs.params import (
    as_hypothesis,
    pairwise_tests,
    positions_of,
    require_one_scale,
    term_hypotheses,
)
from ..reporting.tables import Document, parameter_table
from ..storage import Saved, State, load, save
from .summary import Summary

if TYPE_CHECKING:
    from ..model import GARCHH


@lru_cache(maxsize=64)
def _template(names: tuple[str, ...], thread: int) -> tuple[Array, pd.Series]:
    """An array, and a Series with these labels that shares its memory. Each thread has its own.

    To fill the array and copy the Series takes half the calls of building a new one.
    """
    values = np.full(len(names), np.nan)
    return values, pd.Series(values, list(names), copy=False)


class Estimates(Saved, LikelihoodModelResults):
    """statsmodels' inference, computed on arrays and labelled afterwards.

    Each Series and table is a new one, so changing it does not change the results.
    """

    def __init__(
        self, model: GARCHH, params: Array, cov: Array, use_t: bool, few_rows: tuple[int, ...]
    ) -> None:
        self._spec, self._cov, self._few_rows = model.data.specification, cov, few_rows
        super().__init__(model, params, normalized_cov_params=cov.copy())
        self.use_t, self.nobs, self._name = use_t, model.nobs, self._spec.sample.name

    def _series(self, values: Array) -> pd.Series:
        shared, template = _template(tuple(self._spec.names), get_ident())
        shared[:] = values
        return template.copy()

    @property
    def _names(self) -> pd.Index:
        return self.params.index

    @property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._values, self._cov, self.df_resid, self.use_t, self._few_rows)

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._values)

    @params.setter
    def params(self, values: ArrayLike) -> None:
        self._values = np.array(values, float)

    @property
    def bse(self) -> pd.Series:
        """The standard errors. A parameter that is fixed, or not identified, has NaN."""
        return self._series(np.sqrt(self._cov.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._series(self._coefficients.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each parameter being 0.

        Without robust or HAC errors, a regressor that marks under 50 rows of the variance, or under
        20 of the multiplier, has NaN here and no Wald interval. `compare_lr_test` and profile
        intervals hold for it.
        """
        return self._series(self._coefficients.pvalues)

    @property
    def aic(self) -> float:
        """Akaike's criterion, −2 llf + 2k. To choose an order, use `select_order`."""
        return self.info_criteria("aic")

    @property
    def aicc(self) -> float:
        """Akaike's criterion for small samples, −2 llf + 2kn/(n − k − 1)."""
        return self.info_criteria("aicc")

    @property
    def bic(self) -> float:
        """Schwarz's criterion, −2 llf + k log n."""
        return self.info_criteria("bic")

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, −2 llf + 2k log log n."""
        return self.info_criteria("hqic")

    def info_criteria(
        self,
        criteria: Literal["aic", "aicc", "bic", "hqic"],
        method: Literal["standard"] = "standard",
    ) -> float:
        """Give an information criterion by its name, as ARIMA's results do.

        Parameters
        ----------
        criteria : {"aic", "aicc", "bic", "hqic"}
            The name.
        method : {"standard"}
            ARIMA's other method, Lütkepohl's, assumes a constant variance and is refused.

        Returns
        -------
        float
            The criterion. Lower is better.
        """
        one_of("method", method, ("standard",), ", since the variance is not constant")
        parts = self.llf, self.df_model, self.nobs
        values = {**information_criteria(*parts), "aicc": corrected_aic(*parts)}
        return values[one_of("criteria", str(criteria).lower(), tuple(values))]

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["wald", "profile"] = "wald",
        names: str | Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """Give confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.
        method : {"wald", "profile"}
            The estimate plus and minus a multiple of its standard error, or the values that a
            likelihood ratio does not reject. A profile holds under any h, follows ``cov_type``,
            stays inside the parameter space and covers better in short samples. It costs about 15
            fits for each parameter. The mean of a two-step fit follows its sum of squares.
        names : str or list of str, optional
            The parameters. By default they are all.

        Returns
        -------
        DataFrame
            The lower and the upper ends, in the columns 0 and 1.
        """
        alpha, at = check_alpha(alpha), positions_of(names, self._spec.names)
        if one_of("method", method, ("wald", "profile")) == "wald":
            ends = np.column_stack(self._coefficients.intervals(alpha))[at]
        else:
            ends = self._profile(at, self._coefficients.quantile(alpha))
        return pd.DataFrame(ends, self._names[at], [0, 1])

    def _profile(self, positions: list[int], quantile: float) -> Array:
        raise ValueError("Profiles are on h's scale. Ask the fit itself, not its rescaled results.")

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array | float:
        """Give the covariance of the estimates, a part of it, or that of linear combinations.

        Parameters
        ----------
        r_matrix : array_like, optional
            The weights of linear combinations, a row for each.
        column : array_like, optional
            The names or positions of the parameters to keep.
        scale : float, optional
            A factor for the covariance.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            Other combinations, whose covariance with those of `r_matrix` is wanted.

        Returns
        -------
        DataFrame, ndarray or float
            A DataFrame, unless `r_matrix` is given or `column` is one parameter.
        """
        if (other if r_matrix is None else column) is not None:
            raise ValueError("Give column alone, or else r_matrix, with or without other.")
        cov = np.array(self._cov if cov_p is None else cov_p, float)
        cov *= 1.0 if scale is None else scale
        if r_matrix is not None:
            left = np.asarray(r_matrix, float)
            return combined(cov, left, left if other is None else np.asarray(other, float))
        frame = pd.DataFrame(cov, self._names, self._names)
        if column is None:
            return frame
        by_name = np.asarray(column).dtype.kind in "OU"
        return (frame.loc if by_name else frame.iloc)[column, column]

    def _hypothesis(
        self, hypothesis: Hypothesis, cov_p: ArrayLike | None
    ) -> tuple[Array, Array, Array, list[str]]:
        """The restrictions' two sides, the left ones' covariance, and the names without errors."""
        # The matrix has a last column for the persistence. Each subclass's `_with_persistence`
        # gives the covariance with a last row and column for it.
        matrix, constants = as_hypothesis(hypothesis, self._spec.names)
        if matrix[:, -1].any():
            if cov_p is not None:
                raise ValueError("cov_p has no row for the persistence. Drop cov_p to test it.")
            values = np.append(self._values, self.persistence)
            cov = self._with_persistence(and_others=bool(matrix[:, :-1].any()))
        else:
            values, matrix = self._values, matrix[:, :-1]
            cov = np.asarray(self.cov_params(cov_p=cov_p))
        if cov_p is None:
            cov = self._coefficients._replace(cov=cov).cov_for_tests
        volatility = self._spec.volatility
        require_one_scale(matrix[:, len(self._spec.mean_names) :], volatility, self.h)
        names = compress([*self._names, "persistence"], matrix.any(0) & np.isnan(cov.diagonal()))
        return matrix @ values, constants, combined(cov, matrix, matrix), list(names)

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of some linear restrictions on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"alpha[1] = alpha[2]"``, a matrix R for R params = 0, or a pair of R and
            q for R params = q. Text may also name the persistence: ``"persistence = 1"`` tests
            IGARCH under any h.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Use the t distribution, not the normal. By default it is as in the fit.

        Returns
        -------
        ContrastResults
            The tests, as statsmodels reports them.
        """
        effect, constants, cov, _ = self._hypothesis(r_matrix, cov_p)
        sd = np.sqrt(cov.diagonal())
        found = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=(effect - constants) / sd, **found)
        return ContrastResults(statistic=(effect - constants) / sd, distribution="norm", **found)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear restrictions together.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Text such as ``"alpha[2] = 0, beta[2] = 0"``, or arrays as in `t_test`.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : array_like, optional
            The inverse covariance of the restrictions, to use in place of the fit's.
        use_f : bool, optional
            Use the F distribution, not χ². By default that follows `use_t` of the fit.
        df_constraints : int, optional
            The degrees of freedom. By default they are the rank of the restrictions.
        scalar : bool
            Give the statistic as a number, not as a matrix of one entry.

        Returns
        -------
        ContrastResults
            The test, as statsmodels reports it.
        """
        effect, constants, cov, unknown = self._hypothesis(r_matrix, cov_p)
        gaps = effect - constants
        if invcov is not None:
            value, df = float(gaps @ np.atleast_2d(np.asarray(invcov)) @ gaps), len(gaps)
        elif np.isnan(cov).any():
            raise ValueError(
                f"{brief(unknown)} cannot be tested: each is fixed, is not identified, or has a "
                "regressor that marks too few rows. Leave them out. For a regressor with few rows, "
                "fit with cov_type='robust' or use compare_lr_test."
            )
        else:
            value, df = wald_statistic(gaps, cov)
        statistic = value if scalar else np.array([[value]])
        df = df_constraints or df
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Iterable[tuple[str, Hypothesis]] | None = None,
        combine_terms: Iterable[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term of the mean and each regressor of the variance, with a category as one.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one parameter.
        extra_constraints : list of tuple, optional
            Further tests, each as a name and a hypothesis.
        combine_terms : list of str, optional
            For each string, a further test of all terms whose name contains it.
        scalar : bool
            As in `wald_test`.

        Returns
        -------
        WaldTestResults
            Its ``table`` has a row for each test. A term with a parameter that is fixed or not
            identified has NaN. As in `wald_test`, a regressor that marks few rows is refused unless
            the errors are robust.
        """
        hypotheses = term_hypotheses(self._spec, skip_single, combine_terms or ())
        table, rare = {}, {self._spec.names[at] for at in self._few_rows}
        for name, hypothesis in [*hypotheses, *(extra_constraints or ())]:
            _, _, cov, unknown = self._hypothesis(hypothesis, None)
            table[name] = [np.nan, np.nan, len(cov)]
            if rare.intersection(unknown) or not np.isnan(cov).any():  # A rare one is refused.
                test = self.wald_test(hypothesis, scalar=scalar)
                table[name][:2] = test.statistic, float(test.pvalue)
        columns = ["statistic", "pvalue", "df_constraint"]
        frame = pd.DataFrame.from_dict(table, orient="index", columns=columns)
        if self.use_t:
            frame["df_denom"] = self.df_resid
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=frame)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of levels of a category in a formula.

        Parameters
        ----------
        term_name : str
            The term, such as ``"C(day)"``. If several formulas have it, the later ones' are
            ``"var.C(day)"`` and ``"multiplier.C(day)"``.
        method : str or list of str
            The correction for multiple tests, as in statsmodels' ``multipletests``.
        alpha : float
            The level at which the tests reject.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has a row for each pair.
        """
        options = {"method": method, "alpha": check_alpha(alpha), "factor_labels": factor_labels}
        return pairwise_tests(self._spec, self.t_test, term_name, **options)

    @classmethod
    def load(cls, fname: File) -> Estimates:
        """Read what `save` wrote. Load only files that you trust, since a pickle can run any code.

        Parameters
        ----------
        fname : str, path or file
            A path, or a file that is open for reading bytes.

        Returns
        -------
        GARCHHResults
            The results that were saved.
        """
        return load(fname)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Pickle the results. If that fails, an existing file stays as it was.

        A name such as ``fit.pkl.gz`` is compressed. Attributes that you have added are saved too.
        Your own h or volatility model must be importable when the file is loaded.

        Parameters
        ----------
        fname : str, path or file
            A path, or a file that is open for writing bytes.
        remove_data : bool
            Leave the data out of the file. These results keep them.
        """
        saved = copy(self)
        if remove_data:
            saved.remove_data()
        save(saved, fname)


class RescaledResults(Estimates, kind="rescaled"):
    """What `GARCHHResults.rescale` returns: estimates, errors, intervals, tests and a summary.

    Attributes
    ----------
    h : HFunction
        The h whose scale this is.
    scale_factor : float
        The estimated d. The innovations have been divided by it, and w multiplied by d².
    tau2 : float
        The τ² of the h that was fitted.
    """

    def __init__(self, fitted: Estimates, h: HFunction, rescaling: Rescaling) -> None:
        few_rows = fitted._few_rows  # noqa: SLF001
        super().__init__(fitted.model, rescaling.params, rescaling.cov, fitted.use_t, few_rows)
        self._fitted, self._rescaling = fitted, rescaling
        self.h, self.scale_factor, self.cov_type = h, rescaling.factor, rescaling.cov_type
        self.df_model, self.df_resid = fitted.df_model, fitted.df_resid
        self.tau2 = fitted.tau2

    @property
    def llf(self) -> float:
        """The fit's criterion, which a change of scale leaves as it is."""
        return self._fitted.llf

    @property
    def persistence(self) -> float:
        """The fit's persistence, which is the same on every scale."""
        return self._fitted.persistence

    @property
    def half_life(self) -> float:
        """The fit's half-life, which is the same on every scale."""
        return self._fitted.half_life

    def _with_persistence(self, and_others: bool) -> Array:
        if and_others and self.scale_factor != 1:
            raise ValueError(
                "Rescaled results cannot test the persistence together with other parameters. Use "
                "the fit itself."
            )
        return self._fitted._with_persistence(and_others)  # noqa: SLF001

    def __getstate__(self) -> State:
        return {"fitted": self._fitted, "h": self.h, "rescaling": self._rescaling}

    def __setstate__(self, state: State) -> None:
        RescaledResults.__init__(self, **state)

    def __repr__(self) -> str:
        return f"<RescaledResults: {self._spec.label} on the scale of {self.h.name}>"

    def predict(
        self, exog: Table | None = None, transform: bool = True, **unknown: object
    ) -> pd.Series:
        """Give the fit's conditional mean, which has no scale.

        Parameters
        ----------
        exog, transform : optional
            As in `GARCHHResults.predict`.
        **unknown
            Refused, as there.

        Returns
        -------
        Series
            The mean of each row.
        """
        return self._fitted.predict(exog, transform, **unknown)

    def remove_data(self) -> None:
        """Drop the data from these estimates. The fit keeps its own."""
        fitted = copy(self._fitted)
        fitted.remove_data()
        RescaledResults.__init__(self, fitted, self.h, self._rescaling)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the rescaled estimates.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.

        Returns
        -------
        Summary
            It has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        header = [
            ["Dep. Variable:", self._name, "Scale of:", self.h.name],
            ["Fitted with h:", self._fitted.h.name, "Scale condition:", self.h.condition],
            ["Covariance Type:", self.cov_type, "Factor d:", f"{self.scale_factor:.5g}"],
        ]
        on_boundary = np.flatnonzero(self._fitted.on_boundary)
        rows = parameter_table(self._coefficients, self._spec.names, alpha, on_boundary)
        return Summary(Document("Rescaled GARCH Results", header, [("", rows)], []))
