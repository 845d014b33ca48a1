"""The outcome of a test of strict stationarity."""

import math
from dataclasses import dataclass

from scipy import stats

from ..reporting.summary import stationarity_report
from ..storage import Saved
from .summary import Summary


@dataclass(frozen=True)
class Stationarity(Saved, kind="stationarity"):
    """What `GARCHHResults.stationarity` returns.

    Attributes
    ----------
    exponent : float
        The estimated top Lyapunov exponent. The process is strictly stationary if it is below 0.
    std_err : float
        Its standard error, which allows for the parameters being estimated.
    bias : float
        The most by which the exponent may be biased, either way. Both p-values allow for it.
    """

    exponent: float
    std_err: float
    bias: float = 0.0

    @property
    def statistic(self) -> float:
        """The exponent over its standard error."""
        return self._standardized(self.exponent)

    def _standardized(self, exponent: float) -> float:
        return exponent / self.std_err if self.std_err else math.copysign(math.inf, exponent)

    @property
    def pvalue(self) -> float:
        """The p-value for the null of strict stationarity. A small one means explosive."""
        return float(stats.norm.sf(self._standardized(self.exponent - self.bias)))

    @property
    def pvalue_nonstationary(self) -> float:
        """The p-value for the opposite null. A small one means strictly stationary."""
        return float(stats.norm.cdf(self._standardized(self.exponent + self.bias)))

    def summary(self) -> Summary:
        """Report the test.

        Returns
        -------
        Summary
            The exponent, both p-values, and the verdict at the 5% level.
        """
        pvalues = self.pvalue, self.pvalue_nonstationary
        return Summary(stationarity_report(self.exponent, self.std_err, *pvalues))
