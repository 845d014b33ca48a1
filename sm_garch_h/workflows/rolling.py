"""Out-of-sample one-step forecasts from a window that moves through the data."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._typing import Array
from ..alerts import warn
from ..criteria.base import HFunction
from ..estimation.criterion import Criterion
from ..estimation.problem import Problem
from ..forecasting.backtest import backtest
from ..forecasting.origin import Innovations
from ..forecasting.risk import losses, warn_if_thin
from ..inputs.options import check_level, whole_number
from ..inputs.values import label
from ..model import GARCHH
from ..reporting import plots
from .attempt import attempt
from .runner import run, spans

_COLUMNS = ["realized", "mean", "variance", "value_at_risk", "expected_shortfall"]
_FITS_PER_TASK = 128


@dataclass(frozen=True, repr=False)
class RollingForecast:
    """What `rolling_forecast` returns. Every row is labelled by the period forecast.

    Attributes
    ----------
    forecasts : DataFrame
        ``realized``, ``mean``, ``variance``, ``value_at_risk`` and ``expected_shortfall``.
    params : DataFrame
        The parameters behind each forecast, on the scale of that row's h.
    h : Series
        The name of that h, which varies under ``h="auto"`` or an estimated shape.
    errors : Series
        Why a window failed, at the first period that it was to forecast.
    level : float
    """

    forecasts: pd.DataFrame
    params: pd.DataFrame
    h: pd.Series
    errors: pd.Series
    level: float
    _name: str = field(default="y")

    def backtest(self) -> pd.DataFrame:
        """The `statistic` and `pvalue` of each test of the forecasts, and their mean losses."""
        return backtest(self.forecasts.dropna(), self.level)

    def plot(self, ax: Any = None, *, figsize: Any = None) -> Any:
        """Draw the returns, the value at risk and its breaches. Returns the Figure."""
        return plots.breaches(self.forecasts, self.level, self._name, ax, figsize)

    def __repr__(self) -> str:
        return f"<RollingForecast: {len(self.forecasts)} periods, {len(self.errors)} failed fits>"


class _Window(NamedTuple):
    """The rows start to stop are fitted, and the rows stop to end are forecast."""

    start: int
    stop: int
    end: int


class _Outcome(NamedTuple):
    params: Array
    h: HFunction
    forecasts: Array


def rolling_forecast(
    model: GARCHH,
    window: int,
    *,
    refit_every: int = 1,
    expanding: bool = False,
    level: float = 0.99,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> RollingForecast:
    """Forecast each period after the first `window` from the rows before it alone.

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
    n_jobs : int
        The number of joblib workers. It does not change the result.
    progress : bool, optional
        Show a progress bar. By default there is one on long interactive runs.

    Notes
    -----
    A window whose fit fails keeps the last good parameters, and is listed in ``errors``.
    """
    if not isinstance(model, GARCHH):
        raise TypeError("model must be a GARCHH, not its results or its data: pass GARCHH(...).")
    problem, names, level = model._variant()._problem, model.param_names, check_level(level)
    n, held = len(problem.y), len(problem.before)
    window = whole_number("window", window, held + problem.least_rows, held + n - 1) - held
    every = whole_number("refit_every", refit_every, 1)
    warn_if_thin(window, level, "rows in a window")
    if model._formula is not None:
        model._formula.warn_of_hindsight(len(model._formula.frame) - (n - window))
    stops = range(window, n, every)

    def window_at(stop: int) -> _Window:
        return _Window(0 if expanding else stop - window, stop, min(stop + every, n))

    def tasks() -> Iterator[tuple[Any, ...]]:
        for span in spans(len(stops), _FITS_PER_TASK):
            windows = [window_at(stops[i]) for i in span]
            first = windows[0].start
            shifted = [_Window(*(row - first for row in rows)) for rows in windows]
            yield problem.rows(first, windows[-1].end), names, shifted, level

    forecasts, params = np.full((n - window, 5), np.nan), np.full((n - window, len(names)), np.nan)
    forecasts[:, 0] = problem.y[window:]
    index, h_names = model._index[window:], np.full(n - window, None)
    errors, good = {}, None
    outcomes = run(_fit_windows, tasks(), len(stops), n_jobs, progress, "fit")
    for outcome, stop in zip(outcomes, stops, strict=True):
        if isinstance(outcome, str):
            errors[stop - window] = outcome
            if good is None:
                continue
            rows = window_at(stop)
            past = problem.rows(rows.start, stop)
            past = past.with_h(good.h) if problem.choose_h else past
            outcome = _forecast(problem, rows, Criterion.at(past, good.params), level)
        good, filled = outcome, slice(stop - window, stop - window + every)
        forecasts[filled, 1:], params[filled], h_names[filled] = (
            good.forecasts,
            good.params,
            good.h.name,
        )
    if errors:
        row, reason = next(iter(errors.items()))
        if good is None:
            raise ValueError(f"No window could be fitted. The first failed thus: {reason}")
        warn(
            f"{len(errors)} of {len(stops)} windows failed, and keep the last good parameters, or "
            f"NaN before there are any. See .errors. The first, for {label(index[row])}: {reason}",
            ConvergenceWarning,
        )
    return RollingForecast(
        pd.DataFrame(forecasts, index, _COLUMNS),
        pd.DataFrame(params, index, names),
        pd.Series(h_names, index, name="h"),
        pd.Series(list(errors.values()), index[list(errors)], object, "error"),
        level,
        model.endog_names,
    )


def _fit_windows(
    problem: Problem, names: list[str], windows: list[_Window], level: float
) -> list[_Outcome | str]:
    outcomes: list[_Outcome | str] = []
    near = None
    for rows in windows:
        found = attempt(problem.rows(rows.start, rows.stop), names, near)
        if isinstance(found, str):
            outcomes.append(found)
        else:
            outcomes.append(_forecast(problem, rows, found.criterion, level))
            near = None if problem.choose_h else found.params
    return outcomes


def _forecast(problem: Problem, rows: _Window, fitted: Criterion, level: float) -> _Outcome:
    """Run the fitted recursion on through the rows to forecast."""
    params, recursion = fitted.params, fitted.recursion
    if rows.end == rows.stop + 1:
        intercept = problem.garch.intercept(recursion.theta, problem.x[:, rows.stop : rows.end])
        w = intercept + recursion.state(rows.stop - rows.start)[0]
    else:
        presample = recursion.settled_presample()
        longer = replace(problem.rows(rows.start, rows.end), rule=presample, h=fitted.problem.h)
        w = Criterion.at(longer, params).recursion.w[rows.stop - rows.start :]
    mean = params[: problem.means] @ problem.design[:, rows.stop : rows.end]
    scale, (var, es) = np.sqrt(w), losses(fitted.z, level)
    columns = [mean, Innovations(fitted.z).m2 * w, var * scale - mean, es * scale - mean]
    return _Outcome(params, fitted.h, np.array(columns).T)
