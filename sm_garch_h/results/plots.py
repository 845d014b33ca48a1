"""The methods of the results that draw a fit and its forecasts."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._typing import FigureSize
from ..forecasting.confidence import with_bounds
from ..forecasting.origin import Origin
from ..hfunctions.custom import HLike
from ..inputs.future import read_future
from ..inputs.options import REGRESSORS, check_interval
from ..inputs.risk import read_dist
from ..reporting import plots
from ..reporting.frames import efficiency_frame, forecast_frame
from .forecasts import Forecasts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots(Forecasts):
    """The part of `GARCHHResults` that draws."""

    def plot_volatility(
        self,
        ax: "Axes | None" = None,
        *,
        figsize: FigureSize = None,
        label: str | None = None,
        periods_per_year: float | None = None,
    ) -> "Figure":
        """Draw the conditional volatility over the size of the errors.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        periods_per_year : float, optional
            Annualise the volatility, with 252 for trading days.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        return plots.volatility(self._fit, self._spec, ax, figsize, label, periods_per_year)

    def plot_diagnostics(
        self, lags: int = 20, fig: "Figure | None" = None, figsize: FigureSize = None
    ) -> "Figure":
        """Draw the residuals, their histogram, a Q-Q plot and correlograms.

        Parameters
        ----------
        lags : int
            The number of lags in the correlograms.
        fig : Figure, optional
            An empty figure to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        return plots.diagnostics(self._fit, self._spec, lags, fig, figsize)

    def plot_forecast(
        self,
        steps: int = 20,
        ax: "Axes | None" = None,
        *,
        history: int = 100,
        figsize: FigureSize = None,
        label: str | None = None,
        **forecast_options: Any,
    ) -> "Figure":
        """Draw the last rows, and a fan of prediction intervals after them.

        Parameters
        ----------
        steps : int
            The number of periods ahead.
        ax : Axes, optional
            The axes to draw on.
        history : int
            The number of past rows to show.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        **forecast_options
            The other options of `get_forecast`. With ``interval``, the estimation error is drawn.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        ahead = self.get_forecast(steps, **forecast_options)
        return plots.fan(
            self._spec, ahead.summary_frame(), ahead.conf_int, history, ax, figsize, label
        )

    def plot_volatility_forecast(
        self,
        steps: int = 60,
        ax: "Axes | None" = None,
        *,
        history: int = 250,
        periods_per_year: float | None = None,
        figsize: FigureSize = None,
        label: str | None = None,
        **forecast_options: Any,
    ) -> "Figure":
        """Draw the recent volatility, and the median and bands of the volatility to come.

        Parameters
        ----------
        steps, ax, history : optional
            As in `plot_forecast`.
        periods_per_year : float, optional
            Annualise the volatility, with 252 for trading days.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        **forecast_options
            The other options of `get_forecast`. With ``interval``, the estimation error is drawn.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        interval = forecast_options.pop("interval", None)
        ahead = self.get_forecast(steps, **forecast_options)
        table = ahead.summary_frame()
        if interval is not None:
            regressors = {what: forecast_options.get(what) for what in REGRESSORS}
            future, _ = read_future(self._spec, steps, regressors, None)
            origin = Origin(self._fit, dist=read_dist(forecast_options.get("dist", "residuals")))
            columns = with_bounds(origin, future, False, check_interval(interval), conditional=True)
            table = forecast_frame([columns], table.index)
        past = self._rows(self._fit.volatility, "volatility")
        parts = self._spec, past, table, ahead.volatility_quantiles
        return plots.volatility_fan(*parts, history, periods_per_year, ax, figsize, label)

    def plot_news_impact(
        self,
        ax: "Axes | None" = None,
        *,
        figsize: FigureSize = None,
        label: str | None = None,
        periods_per_year: float | None = None,
    ) -> "Figure":
        """Draw the next period's variance against this period's error.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this fit in the legend, so that several can share the axes.
        periods_per_year : float, optional
            Annualise the variance, with 252 for trading days.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        return plots.news_impact(self._fit, self._spec, ax, figsize, label, periods_per_year)

    def plot_efficiency(
        self,
        ax: "Axes | None" = None,
        *,
        candidates: Iterable[HLike] | None = None,
        figsize: FigureSize = None,
    ) -> "Figure":
        """Draw the table of `compare_h`.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        candidates : list, optional
            As in `compare_h`.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        table = efficiency_frame(self._fit.source, candidates)
        return plots.efficiency(table, self._fit.h.name, ax, figsize)
