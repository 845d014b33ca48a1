"""The series and the moments that a fit implies."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.criterion import Criterion
from ..estimation.inference import Precision
from ..forecasting.origin import Innovations
from ..inputs.options import whole_number
from .estimates import Estimates

if TYPE_CHECKING:
    from ..model import GARCHH


class Record(NamedTuple):
    """All that results hold beside their model. The rest is computed when it is asked for."""

    params: Array
    llf: float
    precision: Precision
    cov_type: str
    cov_kwds: dict[str, int]
    use_t: bool
    #: The positions of the parameters that were held.
    fixed: list[int]
    mle_retvals: dict[str, Any]
    mle_settings: dict[str, Any]
    #: Whether h came from h="auto".
    chosen: bool = False


class Fitted(Estimates):
    model: "GARCHH"

    def __init__(self, model: "GARCHH", record: Record, source: "Fitted | None" = None) -> None:
        super().__init__(model, record.params, record.precision.cov, record.use_t)
        self._record, self._carried_from = record, source
        self.cov_type, self.cov_kwds = record.cov_type, record.cov_kwds
        self.mle_retvals, self.mle_settings = record.mle_retvals, record.mle_settings
        self.tau2 = record.precision.tau2
        self.df_model -= len(record.fixed)
        self.df_resid = source.df_resid if source else self.nobs - self.df_model
        h: Any = model.h
        self.h = type(h)(float(record.params[-1])) if h.estimates_shape else h

    @property
    def _source(self) -> "Fitted":
        """The results on the rows from which the parameters came. New rows do not change it."""
        return self._carried_from or self

    @cached_property
    def _criterion(self) -> Criterion:
        return Criterion.at(self.model._problem, self._values)

    @cached_property
    def _law(self) -> Innovations:
        return Innovations(self._criterion.z) if self._source is self else self._source._law

    @property
    def _theta(self) -> Array:
        return self._values[self.model._problem.variance]

    @property
    def _held(self) -> dict[int, float]:
        """The positions and values of the parameters that were fixed."""
        return {i: self._values[i] for i in self._record.fixed}

    @property
    def _shown(self) -> slice:
        """The rows of the problem that the per-row series cover. `extend` hides the old ones."""
        problem = self.model._problem
        return slice(problem.presample.skip if problem.presample.hides else 0, None)

    def _rows(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values[self._shown], self.model._index[self._shown], name=name, copy=True)

    @property
    def llf(self) -> float:
        """The criterion at the estimate. It is a log-likelihood if h is a density."""
        return self._record.llf

    @property
    def aic(self) -> float:
        """−2 llf + 2k. To choose an order under a quasi-likelihood, use `select_order`."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """−2 llf + k log n."""
        return -2 * self.llf + math.log(self.nobs) * self.df_model

    @property
    def hqic(self) -> float:
        """−2 llf + 2k log log n."""
        return -2 * self.llf + 2 * math.log(math.log(max(self.nobs, 3))) * self.df_model

    @property
    def a_matrix(self) -> pd.DataFrame:
        """Â, the mean of a aᵀ with a = w'/w, for the parameters of the variance."""
        matrix, first = self._record.precision.a_matrix, self.model.nparams - self.model.k_extra
        names = self._names[first : first + len(matrix)]
        return pd.DataFrame(matrix, names, names, copy=True)

    @property
    def on_boundary(self) -> pd.Series:
        """Which estimates lie on the boundary, where the normal limit does not hold."""
        return self._series(self._record.precision.on_boundary)

    @cached_property
    def resid(self) -> pd.Series:
        """The errors e_k."""
        return self._rows(self._criterion.recursion.e, "resid")

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """The conditional mean m_k."""
        problem = self.model._problem
        return self._rows(self._values[: problem.means] @ problem.design, "mean")

    @cached_property
    def conditional_scale(self) -> pd.Series:
        """√w_k, on h's scale."""
        return self._rows(np.sqrt(self._criterion.recursion.w), "scale")

    @cached_property
    def innovations(self) -> pd.Series:
        """e_k / √w_k, on h's scale."""
        return self._rows(self._criterion.recursion.z, "innovations")

    @cached_property
    def conditional_volatility(self) -> pd.Series:
        """The standard deviation of y_k given the rows before it, under every h."""
        return self._rows(np.sqrt(self._law.m2 * self._criterion.recursion.w), "volatility")

    @cached_property
    def std_resid(self) -> pd.Series:
        """e_k over the conditional volatility. Its mean square is 1."""
        return self._rows(self._criterion.recursion.z / math.sqrt(self._law.m2), "std_resid")

    @cached_property
    def persistence(self) -> float:
        """Σα + Σβ on the unit-variance scale, plus Σγ times negative errors' share of variance."""
        return float(self.model._problem.garch.feedback(self._theta, self._law.moments).sum())

    @cached_property
    def half_life(self) -> float:
        """The periods in which a shock to the variance halves, in the long run.

        With one lag it is log ½ / log persistence. With more, the recursion's largest root
        takes the place of the persistence.
        """
        rate, model = self.persistence, self.model
        if 0 < rate < 1 and max(model.p, model.q, model.o) > 1:
            feedback = model._problem.garch.feedback(self._theta, self._law.moments)
            rate = np.abs(np.roots(np.r_[1.0, -feedback])).max()
        if rate >= 1:
            return math.inf
        return math.log(0.5) / math.log(rate) if rate else 0.0

    @cached_property
    def unconditional_variance(self) -> float:
        """The variance of e_k, with any variance regressors at their means."""
        if self.persistence >= 1:
            return math.inf
        return self._intercept / (1 - self.persistence)

    @property
    def _intercept(self) -> float:
        """ω on the unit-variance scale, with any variance regressors at their means."""
        problem = self._source.model._problem
        return float(self._law.m2 * problem.garch.intercept(self._theta, problem.x).mean())

    def arch_weights(self, n: int, *, negative: bool = False) -> pd.Series:
        """c_0 … c_n of w_k = c_0 + Σ c_i e²_{k-i}, on h's scale.

        With leverage these are the weights of positive errors, or of `negative` ones.
        """
        n = whole_number("n", n, 0)
        weights = self.model._problem.garch.arch_weights(self._theta, n, negative)
        return pd.Series(weights, pd.RangeIndex(n + 1, name="lag"), name="c")
