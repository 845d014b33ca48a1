"""The results of a DCC model: labels and docstrings."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._typing import Array, FigureSize, FutureDist, Table
from ...engine.dynamics.simulation import check_size
from ...inference.coefficients import Coefficients
from ...inputs.options import by_keyword, check_alpha, whole_number
from ...inputs.risk import read_dist
from ...reporting import plots
from ...results.summary import Summary
from ...storage import State
from ..calendar import Calendar
from ..dependence import Dependence
from ..joint import JointResults
from .fit import DCCFit, fit_dcc
from .inference import engle_sheppard
from .likelihood import Form
from .summary import LAGS, dcc_report, half_life

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..panel import PanelResults

_MAX_STEPS = 10_000


class DCCResults(JointResults, kind="dcc"):
    """What `PanelResults.fit_dcc` returns: correlations that move, on the panel's own fits.

    Attributes
    ----------
    panel : PanelResults
        The fit to each series.
    llf : float
        The joint log-likelihood of the returns. Under ``method="pairwise"``
        it is the sum of those of the pairs.
    persistence : float
        The share of a change in the correlations that is left a period later. It is a + b, and
        with asymmetry a + b + δg, where δ is the largest eigenvalue of Q̄⁻¹N̄.
    half_life : float
        The periods in which such a change halves.
    converged : bool
        Whether the search ended at a maximum.
    method : str
        The likelihood that was used, ``"full"`` or ``"pairwise"``.
    """

    _form: Form

    def __init__(
        self, panel: PanelResults, fit: DCCFit, uncorrelated: tuple[Array, Array] | None = None
    ) -> None:
        #: The series of the last portfolio, and their `Dependence.uncorrelated`. New rows do not
        #: change that, so it is passed on and saved, which spares a nightly job most of its time.
        self._uncorrelated = uncorrelated
        self.panel, self._fit, self._margins = panel, fit, panel._margins  # noqa: SLF001
        estimate, self.llf = fit.estimate, fit.llf
        self._form, self.method = estimate.form, estimate.form.method
        self.persistence, self.half_life = estimate.persistence, half_life(estimate.persistence)
        self.converged, self._moves = estimate.converged, estimate.moves
        self._coefficients = Coefficients(estimate.params, fit.cov, 0, use_t=False)

    def __getstate__(self) -> State:
        return {"panel": self.panel, "fit": self._fit, "uncorrelated": self._uncorrelated}

    def __setstate__(self, state: State) -> None:
        DCCResults.__init__(self, **state)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<DCCResults: {len(self.panel)} series, {values}>"

    @cached_property
    def _calendar(self) -> Calendar:
        names = self._margins.names()
        return self._margins.calendar(names, traded=self._fit.traded or len(names))

    def _dependence_of(self, calendar: Calendar) -> Dependence:
        dependence, known = super()._dependence_of(calendar), self._uncorrelated
        series = self._places(calendar.names)[calendar.matters]
        if known and np.array_equal(known[0], series) and known[1].shape[1] == calendar.nobs:
            dependence.uncorrelated = known[1]
        elif not dependence.is_constant:
            self._uncorrelated = series, dependence.uncorrelated
        return dependence

    # The estimates

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._form.names, copy=True)

    @property
    def params(self) -> pd.Series:
        """The estimates of ``a`` and ``b``, then any ``g``, and then any ``df``."""
        return self._series(self._coefficients.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, which allow for the estimates of each series and of Q̄ and N̄."""
        return self._series(self._coefficients.errors)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._series(self._coefficients.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each parameter being 0. For a, use `test_constant_correlation`."""
        return self._series(self._coefficients.pvalues)

    @property
    def nobs(self) -> int:
        """The number of dates from which the estimates come. Two or more series have each."""
        return self._calendar.nobs

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of the estimates.

        Returns
        -------
        DataFrame
            A row and a column for each parameter.
        """
        return pd.DataFrame(self._fit.cov, self._form.names, self._form.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.

        Returns
        -------
        DataFrame
            The lower and the upper ends, in the columns 0 and 1.
        """
        lower, upper = self._coefficients.intervals(check_alpha(alpha))
        return pd.DataFrame({0: lower, 1: upper}, self._form.names)

    def test_constant_correlation(self, lags: int = LAGS) -> pd.Series:
        """Test the null of constant correlation, as Engle and Sheppard (2001) do.

        Parameters
        ----------
        lags : int
            The number of lags of the products of the residuals.

        Returns
        -------
        Series
            The ``statistic``, its ``pvalue`` under χ², and the ``df`` of that.
        """
        lags = whole_number("lags", lags, 1, min(self.nobs // 4, 500))
        found = *engle_sheppard(self._dependence.sample, lags), lags + 1
        return pd.Series(found, ["statistic", "pvalue", "df"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Report the estimates, the test of constant correlation, and notes on the data.

        Parameters
        ----------
        alpha : float
            The intervals are at the level 1 − alpha.

        Returns
        -------
        Summary
            It has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        labels = {self._margins.panel.specification(name).label for name in self.panel}
        margins = labels.pop() if len(labels) == 1 else "one model each"
        doubtful = [name for name, converged in self.panel.converged.items() if not converged]
        own = self._fit.estimate, self._coefficients, self.llf, self._dependence, self._calendar
        return Summary(dcc_report(*own, margins, doubtful, check_alpha(alpha)))

    # The correlations

    def forecast(
        self,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        cumulative: bool = False,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Forecast the covariance matrix of the series in each of the next periods.

        The diagonal has each series' own forecast. Beyond one step the correlations approach their
        level in the sample, at the rate of the `persistence`.

        Parameters
        ----------
        steps, exog, exog_var, exog_multiplier, cumulative, dist : optional
            As in `GARCHHResults.forecast`.

        Returns
        -------
        DataFrame
            The matrices one below the other, by ``step`` and ``series``, so that ``.loc[1]`` is the
            next period's.
        """
        check_size(whole_number("steps", steps, 1, _MAX_STEPS) * len(self.panel) ** 2)
        regressors, at = by_keyword(exog, exog_var, exog_multiplier), pd.RangeIndex(1, steps + 1)
        _, matrices = self._forecast(steps, regressors, cumulative, read_dist(dist))
        index = pd.MultiIndex.from_product(
            [at, self._index.to_flat_index()], names=["step", "series"]
        )
        return pd.DataFrame(np.concatenate(list(matrices)), index, self._index)

    def append(
        self,
        endog: Table,
        exog: Table | None = None,
        refit: bool = False,
        *,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
    ) -> DCCResults:
        """Carry the volatilities and the correlations on through new rows.

        Parameters
        ----------
        endog, exog, refit, exog_var, exog_multiplier, measure : optional
            As in `PanelResults.append`. Without `refit`, Q̄ and N̄ stay as they are too.

        Returns
        -------
        DCCResults
            Results for the old rows and the new ones.
        """
        panel = self.panel.append(
            endog, exog, refit, exog_var=exog_var, exog_multiplier=exog_multiplier, measure=measure
        )
        if refit:
            return DCCResults(panel, fit_dcc(panel._margins, self._form))  # noqa: SLF001
        return DCCResults(panel, self._fit, self._uncorrelated)

    def plot_correlation(
        self,
        a: Hashable,
        b: Hashable,
        ax: Axes | None = None,
        *,
        figsize: FigureSize = None,
        label: str | None = None,
    ) -> Figure:
        """Draw the correlation of two series, beside the constant one.

        Parameters
        ----------
        a, b : column names
            The two series.
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this pair in the legend, so that several can share the axes.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        usual = np.corrcoef(self._dependence.sample[self._places([a, b])])[0, 1]
        return plots.correlation(self.correlation(a, b), usual, f"{a} and {b}", ax, figsize, label)
