"""Estimates on another h's scale."""

from copy import copy

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..hfunctions.base import HFunction
from ..inference.rescaling import Rescaling
from ..reporting.tables import Document, parameter_table
from ..storage import State
from .estimates import Estimates
from .summary import Summary


class RescaledResults(Estimates, kind="rescaled"):
    """What `GARCHHResults.rescale` returns: estimates, errors, intervals, tests and a summary.

    Attributes
    ----------
    h : HFunction
        The h whose scale this is.
    scale_factor : float
        The estimated d. The innovations have been divided by it, and w multiplied by d².
    """

    def __init__(self, fitted: Estimates, h: HFunction, rescaling: Rescaling) -> None:
        super().__init__(fitted.model, rescaling.params, rescaling.cov, fitted.use_t)
        self._fitted, self._rescaling = fitted, rescaling
        self.h, self.scale_factor, self.cov_type = h, rescaling.factor, rescaling.cov_type
        self.df_model, self.df_resid = fitted.df_model, fitted.df_resid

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

    @property
    def tau2(self) -> float:
        """The τ² of the h that was fitted."""
        return self._fitted.tau2

    def _with_persistence(self, and_others: bool) -> Array:
        if and_others and self.scale_factor != 1:
            raise ValueError("To test the persistence with other parameters, use the fit itself.")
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
        self.__setstate__({**self.__getstate__(), "fitted": fitted})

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
            ["Dep. Variable:", self._spec.sample.name, "Scale of:", self.h.name],
            ["Fitted with h:", self._fitted.h.name, "Scale condition:", self.h.condition],
            ["Covariance Type:", self.cov_type, "Factor d:", f"{self.scale_factor:.5g}"],
        ]
        on_boundary = np.flatnonzero(self._fitted.on_boundary)
        rows = parameter_table(self._coefficients, self._spec.names, alpha, on_boundary)
        return Summary(Document("Rescaled GARCH Results", header, [("", rows)], []))
