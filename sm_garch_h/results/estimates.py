"""Labelled estimates with a covariance: standard errors, intervals and Wald tests."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._typing import Array
from ..inputs.options import check_alpha


@lru_cache(maxsize=64)
def _labels(names: tuple[str, ...]) -> pd.Index:
    """Building an Index of text costs as much as an evaluation of the criterion."""
    return pd.Index(names)


class Estimates(LikelihoodModelResults):
    """statsmodels' inference, computed on arrays and labelled afterwards.

    A parameter that was fixed, or is not identified, has NaN in its row of the covariance. That
    does not disturb tests on the others.
    """

    def __init__(self, model: Any, params: Array, cov: Array, use_t: bool) -> None:
        self._values, self._names = params, _labels(tuple(model.param_names))
        super().__init__(model, self._series(params), normalized_cov_params=cov)
        self.use_t, self.nobs = use_t, model.nobs
        self.df_model, self.df_resid = model.df_model, model.df_resid

    def _with(self, params: Array, cov: Array) -> "Estimates":
        other = Estimates(self.model, params, cov, self.use_t)
        other.df_resid = self.df_resid
        return other

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values.copy(), self._names.view(), copy=False)

    @cached_property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(np.sqrt(self.normalized_cov_params.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each parameter being 0."""
        return self._series(2 * self._reference.sf(self.tvalues.abs().to_numpy()))

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid) if self.use_t else stats.norm

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals at the level 1 − alpha, in the columns 0 and 1."""
        reach = self._reference.isf(check_alpha(alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance as a DataFrame, a part of it, or that of linear combinations."""
        if column is not None and (r_matrix is not None or other is not None):
            raise ValueError("Give column or r_matrix, not both.")
        if other is not None and r_matrix is None:
            raise ValueError("other needs r_matrix.")
        cov = np.array(self.normalized_cov_params if cov_p is None else cov_p, float)
        cov *= 1.0 if scale is None else scale
        if r_matrix is not None:
            left = np.asarray(r_matrix, float)
            right = left if other is None else np.asarray(other, float)
            unknown = (left != 0) @ np.isnan(cov) @ (right != 0).T
            return np.where(unknown, np.nan, left @ np.nan_to_num(cov) @ right.T)[()]
        frame = pd.DataFrame(cov, self._names.view(), self._names.view())
        if column is None:
            return frame
        by_name = np.asarray(column).dtype.kind in "OU"
        return (frame.loc if by_name else frame.iloc)[column, column]

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear restriction, such as ``"alpha[1] + beta[1] = 1"``, on its own."""
        matrix, constants = self._restrictions(r_matrix)
        effect = matrix @ self._values
        sd = np.sqrt(self.cov_params(matrix, cov_p=cov_p).diagonal())
        found = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if self.use_t if use_t is None else use_t:
            return ContrastResults(t=(effect - constants) / sd, **found)
        return ContrastResults(statistic=(effect - constants) / sd, distribution="norm", **found)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear restrictions, such as ``"alpha[2] = 0, beta[2] = 0"``, together."""
        matrix, constants = self._restrictions(r_matrix)
        gaps, df = matrix @ self._values - constants, len(matrix)
        if invcov is None:
            cov = self.cov_params(matrix, cov_p=cov_p)
            if np.isnan(cov).any():
                held = self._names[matrix.any(axis=0) & self.bse.isna()]
                raise ValueError(
                    f"{list(held)} are fixed or not identified, so they cannot be tested. "
                    "Leave them out of the hypothesis."
                )
            # In units of its standard error, a tiny ω is not mistaken for a redundant row.
            sd = np.sqrt(cov.diagonal())
            gaps, cov = gaps / sd, cov / sd / sd[:, None]
            invcov, df = np.linalg.pinv(cov, 1e-13), int(np.linalg.matrix_rank(cov, rtol=1e-13))
        value, df = float(gaps @ np.atleast_2d(invcov) @ gaps), df_constraints or df
        statistic: Any = value if scalar else np.array([[value]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return ContrastResults(
            statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """`wald_test`, with the F distribution."""
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """A Wald test for each term of the mean, so that a category's dummies count as one.

        `combine_terms` adds a test of all terms whose name contains each of its strings, and
        `extra_constraints` one for each of its pairs of a name and a hypothesis.
        """
        model = self.model
        in_formula = model._formula.terms if model._formula else {}
        term_of = {name: term for term, names in in_formula.items() for name in names}
        terms: dict[str, list[int]] = {}
        for i, name in enumerate(model.param_names[: model.nparams - model.k_extra] or self._names):
            terms.setdefault(term_of.get(name, name), []).append(i)
        tested = [(term, rows) for term, rows in terms.items() if len(rows) > skip_single]
        for part in combine_terms or ():
            tested.append((part, [i for term in terms if part in term for i in terms[term]]))
        hypotheses = [(name, np.eye(model.nparams)[rows]) for name, rows in tested]
        table = {}
        for name, hypothesis in [*hypotheses, *(extra_constraints or ())]:
            matrix = self._restrictions(hypothesis)[0]
            table[name] = [np.nan, np.nan, len(matrix)]
            if not np.isnan(self.cov_params(matrix)).any():
                test = self.wald_test(hypothesis, scalar=scalar)
                table[name][:2] = test.statistic, float(test.pvalue)
        frame = pd.DataFrame.from_dict(
            table, orient="index", columns=["statistic", "pvalue", "df_constraint"]
        )
        if self.use_t:
            frame["df_denom"] = self.df_resid
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=frame)

    def _restrictions(self, hypothesis: Any) -> tuple[Array, Array]:
        # statsmodels brings patsy with either formula engine. formulaic's parser refuses
        # "omega = 1e-6" and misreads "a = b = 0".
        from patsy import DesignInfo, PatsyError

        if (
            isinstance(hypothesis, tuple)
            and len(hypothesis) == 2
            and not isinstance(hypothesis[0], str)
        ):
            matrix = np.atleast_2d(hypothesis[0])
            hypothesis = matrix, np.broadcast_to(np.ravel(hypothesis[1]), len(matrix))
        try:
            parsed = DesignInfo(list(self._names)).linear_constraint(hypothesis)
        except (PatsyError, ValueError) as error:
            raise ValueError(
                f"The hypothesis cannot be read: {error}\nThe parameters are {list(self._names)}."
            ) from None
        return parsed.coefs, parsed.constants[:, 0]
