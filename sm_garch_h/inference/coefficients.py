"""Standard errors, intervals and Wald tests, from estimates and their covariance."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._typing import Array


class Coefficients(NamedTuple):
    """A parameter with NaN in its row of the covariance does not disturb tests on the others."""

    values: Array
    cov: Array
    df_resid: int
    #: Whether the reference distribution is Student's t, and not the normal one.
    use_t: bool
    #: The positions of the coefficients that have a standard error, but no test and no interval.
    few_rows: tuple[int, ...] = ()

    @property
    def errors(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    @property
    def cov_for_tests(self) -> Array:
        """The covariance, with NaN for the coefficients that cannot be tested."""
        cov = self.cov.copy()
        cov[self.few_rows, :] = cov[:, self.few_rows] = np.nan
        return cov

    @property
    def tvalues(self) -> Array:
        return self.values / self.cov_for_tests.diagonal() ** 0.5

    @property
    def pvalues(self) -> Array:
        return 2 * self._reference.sf(np.abs(self.tvalues))

    def quantile(self, alpha: float) -> float:
        """How many standard errors an interval reaches."""
        return float(self._reference.isf(alpha / 2))

    def intervals(self, alpha: float) -> tuple[Array, Array]:
        reach = self.quantile(alpha) * self.cov_for_tests.diagonal() ** 0.5
        return self.values - reach, self.values + reach

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid) if self.use_t else stats.norm


def combined(cov: Array, left: Array, right: Array) -> Array:
    """The covariance of two sets of linear combinations. It is NaN where they use an unknown."""
    unknown = (left != 0) @ np.isnan(cov) @ (right != 0).T
    return np.where(unknown, np.nan, left @ np.nan_to_num(cov) @ right.T)[()]


def wald_statistic(gaps: Array, cov: Array) -> tuple[float, int]:
    """The statistic for gaps with this covariance, and its degrees of freedom."""
    # In units of its standard error, a tiny ω is not mistaken for a redundant row.
    sd = np.sqrt(cov.diagonal())
    gaps, correlation = gaps / sd, cov / sd / sd[:, None]
    value = float(gaps @ np.linalg.pinv(correlation, 1e-13) @ gaps)
    return value, int(np.linalg.matrix_rank(correlation, rtol=1e-13))
