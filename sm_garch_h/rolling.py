"""Rolling out-of-sample forecasts, and their backtest."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from ._typing import FigureSize, Held
from .alerts import warn
from .forecasting.backtest import backtest
from .forecasting.risk import warn_if_thin
from .inputs.options import check_level, whole_number
from .inputs.params import as_constraints
from .inputs.values import label
from .model import GARCHH
from .reporting import plots
from .reporting.notes import LEVEL_REMEDY, outliers_message
from .storage import Saved
from .workflows.rolling import COLUMNS, Schedule, roll
from .workflows.runner import Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class RollingForecast(Saved, kind="rolling"):
    """What `rolling_forecast` returns. Every row is labelled by the period forecast.

    Attributes
    ----------
    forecasts : DataFrame
        ``realized``, ``mean``, ``variance``, ``value_at_risk`` and ``expected_shortfall``.
        `backtest` and `plot` read these columns as they stand, so other forecasts can be put in.
    params : DataFrame
        The parameters behind each forecast, on the scale of that row's h.
    h : Series
        The name of that h, which varies under ``h="auto"`` or an estimated shape.
    errors : Series
        Why a window failed, at the first period that it was to forecast.
    level : float
        The confidence of the value at risk and the expected shortfall.
    name : str
        The name of the series.
    """

    forecasts: pd.DataFrame
    params: pd.DataFrame
    h: pd.Series
    errors: pd.Series
    level: float
    name: str = "y"

    def backtest(self) -> pd.DataFrame:
        """Test the forecasts against what happened.

        Returns
        -------
        DataFrame
            The ``statistic`` and ``pvalue`` of each test, and the mean losses.
        """
        realized, mean, variance, var, es = self.forecasts[["realized", *COLUMNS]].dropna().values.T
        tests = backtest(realized, mean, variance, var, es, self.level)
        return pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "pvalue"])

    def plot(self, ax: "Axes | None" = None, *, figsize: FigureSize = None) -> "Figure":
        """Draw the returns, the value at risk and its breaches.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        return plots.breaches(self.forecasts, self.level, self.name, ax, figsize)

    def __repr__(self) -> str:
        return f"<RollingForecast: {len(self.forecasts)} periods, {len(self.errors)} failed fits>"


def rolling_forecast(
    model: GARCHH,
    window: int,
    *,
    refit_every: int = 1,
    expanding: bool = False,
    level: float = 0.99,
    constraints: Held | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> RollingForecast:
    """Forecast each period after the first `window` from the rows before it alone.

    A window whose fit fails keeps the last good parameters, and is listed in ``errors``.

    Parameters
    ----------
    model : GARCHH
        The data and the specification. A period's regressors count as known before it.
    window : int
        The number of rows in each fit, or in the first one if `expanding`.
    refit_every : int
        The number of periods between fits. In between, the recursion runs on.
    expanding : bool
        Keep the first row, so that the window grows.
    level : float
        The confidence of the value at risk and the expected shortfall.
    constraints : dict, str or tuple, optional
        As in `GARCHH.fit_constrained`, for every window.
    n_jobs : int or None
        The number of joblib workers, or None for joblib's setting. The result is the same.
    progress : bool, optional
        Show a progress bar. By default there is one on long interactive runs.

    Returns
    -------
    RollingForecast
        The forecasts, with ``backtest`` and ``plot``.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, datasets, rolling_forecast
    >>> model = GARCHH(datasets.load_wti()["ret"], h="laplace")
    >>> rolling = rolling_forecast(model, window=1000, refit_every=250)
    >>> print(f"{rolling.backtest().loc['breach_rate', 'statistic']:.2f}")
    0.01
    """
    if not isinstance(model, GARCHH):
        raise TypeError("model must be a GARCHH, not its results or its data: pass GARCHH(...).")
    spec, level = model.data.specification.with_options(), check_level(level)
    problem, n, held = spec.problem, len(spec.problem.y), len(spec.problem.before)
    window = whole_number("window", window, held + problem.least_rows, held + n - 1) - held
    every = whole_number("refit_every", refit_every, 1)
    schedule = Schedule(window, every, expanding, as_constraints(constraints, spec.names, problem))
    warn_if_thin(window, level, "rows in a window")
    if spec.formulas is not None:
        spec.formulas.warn_of_hindsight(len(spec.formulas.frame) - (n - window))
    rolled = roll(problem, spec.names, schedule, level, Workers(n_jobs, progress))
    index = spec.index[window:]
    errors = pd.Series(list(rolled.errors.values()), index[list(rolled.errors)], object, "error")
    if len(errors):
        warn(
            f"{len(errors)} of {len(range(window, n, refit_every))} windows failed, and keep the "
            "last good parameters, or NaN before there are any. See .errors. The first, for "
            f"{label(errors.index[0])}: {errors.iloc[0]}",
            ConvergenceWarning,
        )
    if len(rolled.outliers):
        warn(outliers_message(spec, rolled.outliers, "in some windows many"), EstimationWarning)
    if off := rolled.off_level:
        warn(
            f"In {len(off)} windows, first in that for {label(index[off[0]])}, the fitted "
            f"variances are far from the level of the squared errors. {LEVEL_REMEDY}",
            EstimationWarning,
        )
    forecasts = pd.DataFrame(rolled.forecasts, index, COLUMNS)
    forecasts.insert(0, "realized", problem.y[window:].copy())
    params, h = pd.DataFrame(rolled.params, index, spec.names), pd.Series(rolled.h_names, index)
    return RollingForecast(forecasts, params, h.rename("h"), errors, level, spec.sample.name)
