"""The outcome of a test of strict stationarity."""

import math
from dataclasses import dataclass

from scipy import stats

from ..reporting.tables import Document, header, number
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
            The exponent, both p-values, and a verdict if either of them is below 0.05.
        """
        verdict = "the data do not tell whether the process is strictly stationary"
        if min(self.pvalue, self.pvalue_nonstationary) < 0.05:
            verdict = "the process is " + (
                "explosive" if self.exponent > 0 else "strictly stationary"
            )
        left = {"Lyapunov exponent": number(self.exponent), "Std. error": number(self.std_err)}
        right = {
            "P, null stationary": f"{self.pvalue:.3f}",
            "P, null not stationary": f"{self.pvalue_nonstationary:.3f}",
        }
        notes = [f"At the 5% level {verdict}."]
        return Summary(Document("Strict Stationarity", header(left, right), [], notes))
