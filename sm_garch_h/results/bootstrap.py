"""The draws of a bootstrap, and what follows from them."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from ..inputs.options import check_alpha, one_of
from .own_tables import OwnTables


@dataclass(frozen=True, repr=False)
class Bootstrap(OwnTables, kind="bootstrap"):
    """What `GARCHHResults.bootstrap` returns.

    Attributes
    ----------
    params : Series
        The original estimate.
    draws : DataFrame
        The estimate from each series that could be fitted, a row for each.
    failed : int
        The number that could not.
    """

    params: pd.Series
    draws: pd.DataFrame
    failed: int

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the draws."""
        return self._kept("draws").std()

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the draws.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        return self._kept("draws").cov()

    def conf_int(
        self, alpha: float = 0.05, method: Literal["percentile", "basic"] = "percentile"
    ) -> pd.DataFrame:
        """Give confidence intervals from the quantiles of the draws.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.
        method : {"percentile", "basic"}
            The quantiles themselves, or their reflection in the estimate.

        Returns
        -------
        DataFrame
            The lower and the upper ends, in the columns 0 and 1.
        """
        lower, upper = (
            self._kept("draws").quantile(q) for q in (check_alpha(alpha) / 2, 1 - alpha / 2)
        )
        if one_of("method", method, ("percentile", "basic")) == "basic":
            lower, upper = 2 * self.params - upper, 2 * self.params - lower
        return pd.DataFrame({0: lower, 1: upper})

    def __repr__(self) -> str:
        table = self.conf_int().set_axis(["[0.025", "0.975]"], axis=1)
        table = pd.concat([self.params.rename("coef"), self.bse.rename("std err"), table], axis=1)
        return f"Residual bootstrap, {len(self.draws)} draws\n{table}"
