"""The methods of the results that test the residuals."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.fit import Fit
from ..inference.diagnostics import (
    Diagnostic,
    arma_terms,
    diagnose,
    normality,
    portmanteau,
    variance_break,
)
from ..inputs.options import one_of, whole_number
from .estimates import Estimates


class Diagnostics(Estimates):
    """The part of `GARCHHResults` that tests the residuals."""

    @property
    def _fit(self) -> Fit:
        raise NotImplementedError

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Test the residuals for what the model has missed.

        Parameters
        ----------
        lags : int
            The number of lags in the tests for autocorrelation and for ARCH effects.

        Returns
        -------
        DataFrame
            For each test its ``statistic`` and ``pvalue``, the number of ``moments`` of ε that
            it needs, and its ``null``.
        """
        tests = diagnose(self._fit, whole_number("lags", lags, 1))
        return pd.DataFrame(list(tests.values()), list(tests), Diagnostic._fields)

    def test_serial_correlation(
        self,
        method: Literal["ljungbox", "boxpierce"] | None = None,
        df_adjust: bool = False,
        lags: int | Iterable[int] | None = None,
    ) -> Array:
        """Test the standardised residuals for autocorrelation, as ARIMA's results do.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, optional
            The statistic. By default it is Ljung and Box's.
        df_adjust : bool
            Take a degree of freedom away for each AR and MA term. Lags that then have none left
            get a p-value of NaN.
        lags : int or list of int, optional
            A test for each lag up to this one, or for each of these. The default is 10.

        Returns
        -------
        ndarray
            Of shape (1, 2, lags): the statistics, and then their p-values.
        """
        one_of("method", method or "ljungbox", ("ljungbox", "boxpierce"))
        z = self._fit.residuals
        given = min(10, max(len(z) // 5, 1)) if lags is None else lags
        each = list(given) if isinstance(given, Iterable) else [given]
        asked = np.array([whole_number("lags", lag, 1, len(z) - 1) for lag in each or [0]])
        if not isinstance(given, Iterable):
            asked = np.arange(1, given + 1)
        fitted = arma_terms(self._fit) if df_adjust else 0
        return np.array([portmanteau(z, asked, fitted, method == "boxpierce")])

    def test_normality(self, method: Literal["jarquebera"] | None = None) -> Array:
        """Test whether the innovations are normal, as ARIMA's results do. No h needs them to be.

        Parameters
        ----------
        method : {"jarquebera"}, optional
            Jarque and Bera's test, the only one.

        Returns
        -------
        ndarray
            Of shape (1, 4): the statistic, its p-value, the skewness and the kurtosis.
        """
        one_of("method", method or "jarquebera", ("jarquebera",))
        return np.array([normality(self._fit.residuals)])

    def test_heteroskedasticity(
        self,
        method: Literal["breakvar"] | None = None,
        alternative: Literal["two-sided", "increasing", "decreasing"] = "two-sided",
        use_f: bool = True,
    ) -> Array:
        """Test whether the standardised residuals vary as much in the last third as in the first.

        The statistic is ARIMA's. The p-value also allows for the residuals' kurtosis, without
        which heavy tails would pass for a break. For ARCH that is left, see `diagnostics`.

        Parameters
        ----------
        method : {"breakvar"}, optional
            The one test that there is.
        alternative : {"two-sided", "increasing", "decreasing"}
            How the variance changes if the null is false.
        use_f : bool
            Use the F distribution, not the normal limit of the statistic's log.

        Returns
        -------
        ndarray
            Of shape (1, 2): the ratio of the two sums of squares, and its p-value.
        """
        one_of("method", method or "breakvar", ("breakvar",))
        one_of("alternative", alternative, ("two-sided", "increasing", "decreasing"))
        return np.array([variance_break(self._fit.residuals, alternative, use_f)])
