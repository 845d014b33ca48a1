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
    """

    exponent: float
    std_err: float

    @property
    def statistic(self) -> float:
        """The exponent over its standard error."""
        if not self.std_err:
            return math.copysign(math.inf, self.exponent)
        return self.exponent / self.std_err

    @property
    def pvalue(self) -> float:
        """The p-value for the null of strict stationarity. A small one means explosive."""
        return float(stats.norm.sf(self.statistic))

    @property
    def pvalue_nonstationary(self) -> float:
        """The p-value for the opposite null. A small one means strictly stationary.

        The exponent is biased on the edge of stationarity, where this p-value runs small. For a
        test at the 5% level, require it to be below 0.01.
        """
        return float(stats.norm.cdf(self.statistic))

    def summary(self) -> Summary:
        """Report the test.

        Returns
        -------
        Summary
            The exponent, both p-values, and the verdict at the 5% level.
        """
        pvalues = self.pvalue, self.pvalue_nonstationary
        return Summary(stationarity_report(self.exponent, self.std_err, *pvalues))
