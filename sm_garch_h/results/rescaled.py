"""Estimates on another h's scale."""

from copy import copy
from typing import Any

from ..criteria.base import HFunction
from ..estimation.inference import rescale
from ..reporting.tables import Report, parameter_table
from .estimates import Estimates


class Rescaled(Estimates):
    """What `GARCHHResults.rescale` returns: `params`, `bse`, intervals, tests and a summary.

    Attributes
    ----------
    h : HFunction
        The h whose scale this is.
    scale_factor : float
        The estimated d. Every parameter of the variance but β has been multiplied by d².
    """

    def __init__(self, fit: Any, h: HFunction) -> None:
        params, cov, self.scale_factor = fit._values, fit.normalized_cov_params, 1.0
        self.h, self.cov_type, self._fit = h, fit.cov_type, fit
        # Given or held parameters need not meet the scale condition of their own h.
        given = not fit.mle_retvals or fit.model._any_scaled(fit._record.fixed)
        if given or h != fit.h or fit.h is not fit.model.h:
            # The information equality says nothing about the equation that estimates d.
            self.cov_type = "robust" if fit.cov_type in ("oim", "opg") else fit.cov_type
            params, cov, self.scale_factor = rescale(
                fit._criterion, h, cov, self.cov_type, fit.cov_kwds.get("maxlags", 0)
            )
        super().__init__(fit.model, params, cov, fit.use_t)
        self.df_model, self.df_resid = fit.df_model, fit.df_resid

    def predict(self, exog: Any = None) -> Any:
        """The fit's conditional mean, which has no scale."""
        return self._fit.predict(exog)

    def remove_data(self) -> None:
        """Drop the data from these estimates. The fit keeps its own."""
        self._fit = copy(self._fit)
        self._fit.remove_data()
        self.model = self._fit.model

    def summary(self, alpha: float = 0.05) -> Any:
        """A report of the rescaled estimates."""
        header = [
            ["Dep. Variable:", self.model.endog_names, "Scale of:", self.h.name],
            ["Fitted with h:", self._fit.h.name, "Scale condition:", self.h.condition],
            ["Covariance Type:", self.cov_type, "Factor d:", f"{self.scale_factor:.5g}"],
        ]
        return Report("Rescaled GARCH Results", header, [("", parameter_table(self, alpha))], [])
