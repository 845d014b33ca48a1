"""The outcome of a test of strict stationarity."""

import math
from dataclasses import dataclass

from scipy import stats

from .tables import Report, number


@dataclass(frozen=True)
class Stationarity:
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
        return (
            self.exponent / self.std_err if self.std_err else math.copysign(math.inf, self.exponent)
        )

    @property
    def pvalue(self) -> float:
        """For the null of strict stationarity. A small one says that the process is explosive."""
        return float(stats.norm.sf(self.statistic))

    @property
    def pvalue_nonstationary(self) -> float:
        """For the opposite null. A small one says that the process is strictly stationary."""
        return float(stats.norm.cdf(self.statistic))

    def summary(self) -> Report:
        verdict = "At the 5% level the data do not tell whether the process is strictly stationary."
        if min(self.pvalue, self.pvalue_nonstationary) < 0.05:
            kind = "strictly stationary" if self.exponent < 0 else "explosive"
            verdict = f"At the 5% level the process is {kind}."
        left = [("Lyapunov exponent:", self.exponent), ("Std. error:", self.std_err)]
        right = [("stationary", self.pvalue), ("not stationary", self.pvalue_nonstationary)]
        header = [
            [name, number(value), f"P, null {null}:", f"{pvalue:.3f}"]
            for (name, value), (null, pvalue) in zip(left, right, strict=True)
        ]
        return Report("Strict Stationarity", header, [], [verdict])
