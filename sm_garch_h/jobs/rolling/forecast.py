"""Rolling out-of-sample forecasts, and their backtest."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from ..._typing import FigureSize, FutureDist, Held, ReturnKind, Seed, Side, Table, Weights
from ...alerts import brief, warn
from ...engine.dynamics.simulation import check_size
from ...estimation.added import require_plain_criterion
from ...forecasting.check import doubtful_origins
from ...forecasting.risk import BOTH, Cases, check_repetitions, warn_if_thin, warn_of_large_errors
from ...inputs.future import require_no_feedback
from ...inputs.measure import read_measure, warn_if_doubtful
from ...inputs.options import whole_number
from ...inputs.params import as_constraints
from ...inputs.risk import read_cases, read_dist
from ...inputs.rows import label
from ...inputs.specification import Specification
from ...inputs.table import rows_of
from ...model import GARCHH
from ...parallel.runner import Workers
from ...portfolio.backtest import backtest_in_money
from ...reporting import plots
from ...reporting.frames import CASE_NAMES, case_index
from ...reporting.notes import outliers_message
from ...storage import Saved
from .backtests import COLUMNS, Case, loss_tests, shared_losses
from .windows import Request, Roller, Schedule, SeriesRoller, blank

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A side, a level and a horizon.
Key = tuple[str, float, int]
#: Simulation errors average out over a backtest, so only this share of a figure gets a warning.
_LARGE_ERROR = 0.15


@dataclass(frozen=True, repr=False)
class RollingForecast(Saved, kind="rolling"):
    """What `rolling_forecast` returns. Every row is labelled by the first period forecast.

    With several sides, levels or horizons, `forecasts` and the tables of the methods have the
    first levels ``side``, ``level`` and ``steps``. `select` takes out one combination.

    Attributes
    ----------
    forecasts : DataFrame
        ``realized``, ``mean``, ``variance``, ``value_at_risk`` and ``expected_shortfall``.
        The first three are those of the sum of y over the horizon, on either side.
        `backtest` and `plot` read these columns as they stand, so other forecasts can be put in.
    params : DataFrame
        The parameters behind each forecast, on the scale of that row's h. A portfolio has those
        of any DCC model, and then each series', with names such as ``"oil.omega"``.
    h : Series
        The name of that h, which varies under ``h="auto"`` or an estimated shape. Where the
        series of a portfolio differ in it, their names are joined by commas.
    errors : Series
        Why a window failed, at the first period that it was to forecast.
    level : float or tuple
        The confidence of the value at risk and the expected shortfall.
    name : str
        The name of the series.
    steps : int or tuple
        The horizon.
    side : str or tuple
        The side of the position.
    window : int or None
        The number of rows in the first fit.
    expanding : bool
        Whether that number grows.
    corrects_shortfall : bool
        Whether the test of the shortfall allows for the few residuals in a window. It is True for
        a run saved by release 0.3 or earlier, whose risk had no Pareto tail.
    """

    forecasts: pd.DataFrame
    params: pd.DataFrame
    h: pd.Series
    errors: pd.Series
    level: float | tuple[float, ...]
    name: str = "y"
    steps: int | tuple[int, ...] = 1
    side: str | tuple[str, ...] = "long"
    window: int | None = None
    expanding: bool = False
    corrects_shortfall: bool = True

    def _each(self) -> dict[Key, Case]:
        """The backtest of each side, level and horizon."""
        window = self.window if self.corrects_shortfall else None
        return {key: Case(own, *key, window, self.expanding) for key, own in _frames(self).items()}

    def select(
        self,
        level: float | Iterable[float] | None = None,
        steps: int | Iterable[int] | None = None,
        side: Side | Iterable[Side] | None = None,
    ) -> RollingForecast:
        """Keep some of the levels, horizons and sides.

        Parameters
        ----------
        level, steps, side : optional
            One value or several. By default all are kept.

        Returns
        -------
        RollingForecast
            The same run, with only those.
        """
        own, frames = _cases(self), _frames(self)
        asked = zip((side, level, steps), own, strict=True)
        cases = read_cases(*(whole if part is None else part for part, whole in asked))
        for name, part, whole in zip(CASE_NAMES, cases, own, strict=True):
            if missing := [value for value in part if value not in whole]:
                raise ValueError(f"This run has no {name}={missing[0]!r}. It has {list(whole)}.")
        forecasts = stacked({key: frames[key].copy() for key in cases.each()})
        return replace(self, forecasts=forecasts, **_fields(cases))

    def summary(self) -> pd.DataFrame:
        """Sum up the backtest in one row for each side, level and horizon.

        Returns
        -------
        DataFrame
            The numbers of ``periods``, of ``breaches`` and of those ``expected``; the p-values of
            the tests of `backtest` for their rate, their independence and the expected shortfall;
            the ``zone`` of `traffic_light`, which is for the periods from ``zone_since`` on; and
            the ``worst_zone`` that any period had.
        """
        rows = [case.overview() for case in self._each().values()]
        return pd.DataFrame(rows, case_index(_cases(self)))

    def backtest(self) -> pd.DataFrame:
        """Test the forecasts against what happened. The tests allow for overlapping horizons.

        Returns
        -------
        DataFrame
            The ``statistic`` and ``pvalue`` of each test, and the mean losses. The null of
            ``kupiec`` is that breaches come at the rate 1 − level, and that of
            ``christoffersen_independence`` that a breach does not change the chance of the next.
            ``christoffersen_conditional_coverage`` tests both. The null of ``expected_shortfall``
            is that the losses in breaches are on average no larger than the shortfall.
        """
        return stacked({key: case.tests() for key, case in self._each().items()})

    def breaches(self) -> pd.DataFrame:
        """List the periods in which the loss was above the value at risk.

        Returns
        -------
        DataFrame
            Those rows of `forecasts`, and the ``excess`` of the loss over the value at risk.
        """
        return stacked({key: case.breaches() for key, case in self._each().items()})

    def traffic_light(self, periods: int = 250) -> pd.DataFrame:
        """Give the Basel zone of the latest forecasts.

        The zone is green while the chance of at most that many breaches is below 95%, and red
        from 99.99%. For 250 periods at level 0.99, yellow starts at 5 breaches and red at 10.

        Parameters
        ----------
        periods : int
            The number of latest forecasts that count. Beyond one step, only those count whose
            horizons do not overlap.

        Returns
        -------
        DataFrame
            For each side, level and horizon, the numbers of ``periods`` and ``breaches``, the
            ``probability`` of at most that many, and the ``zone``.
        """
        periods = whole_number("periods", periods, 1)
        rows = [case.traffic_light(periods) for case in self._each().values()]
        return pd.DataFrame(rows, case_index(_cases(self)))

    def losses(self, proxy: Table | None = None) -> pd.DataFrame:
        """Score each period's forecast. Lower is better.

        Parameters
        ----------
        proxy : Series, optional
            A realised measure of each period's variance, matched by date. It takes the place of
            the squared error in ``qlike``, and is less noisy. It is summed over a horizon, and
            scaled to the mean squared error, so its units do not matter. Where it has no value,
            ``qlike`` is NaN.

        Returns
        -------
        DataFrame
            The ``quantile_loss`` of the value at risk, Fissler and Ziegel's ``fz_loss`` of that
            and the expected shortfall together, and the ``qlike`` of the variance.
        """
        return stacked({key: own for key, (own,) in losses_by_case([self], proxy).items()})

    def diebold_mariano(self, other: RollingForecast, proxy: Table | None = None) -> pd.DataFrame:
        """Test whether this run and another forecast equally well, on the periods they share.

        Parameters
        ----------
        other : RollingForecast
            A run on the same series, with the same sides, levels and horizons.
        proxy : Series, optional
            A realised measure for ``qlike``, as in `losses`. Both runs get the same scale.

        Returns
        -------
        DataFrame
            For each of the `losses`, the ``mean_difference``, which is negative if this run is
            the better one, its ``statistic``, the two-sided ``pvalue``, and the ``periods``.
        """
        if not isinstance(other, RollingForecast):
            raise TypeError("other must be the result of another rolling_forecast.")
        pairs = losses_by_case([self, other], proxy).items()
        return stacked({key: loss_tests(ours, theirs, key[-1]) for key, (ours, theirs) in pairs})

    def plot(
        self, ax: Axes | None = None, *, figsize: FigureSize = None, label: str | None = None
    ) -> Figure:
        """Draw the returns, the value at risk, its breaches, and when the zone was yellow or red.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.
        figsize : tuple, optional
            The size of a new figure, in inches.
        label : str, optional
            The name of this run in the legend, so that several can share the axes.

        Returns
        -------
        Figure
            The figure that was drawn on.
        """
        (key, case), *others = self._each().items()
        if others:
            raise ValueError(
                "A plot shows one side, level and horizon. Choose them first, with select()."
            )
        zones = case.zone_by_period()
        return plots.breaches(self.forecasts, key, zones, self.name, ax, figsize, label)

    def __repr__(self) -> str:
        return f"<RollingForecast: {len(self.params)} periods, {len(self.errors)} errors>"


class Portfolio(Protocol):
    """What `fit_many` and `fit_dcc` return. They are in a higher layer, and build their roller."""

    def _backtest(self, constraints: Any, weights: Any, positions: Any, returns: Any) -> Any: ...


def rolling_forecast(
    model: GARCHH | Portfolio,
    window: int,
    *,
    refit_every: int = 1,
    expanding: bool = False,
    level: float | Iterable[float] = 0.99,
    steps: int | Iterable[int] = 1,
    side: Side | Iterable[Side] = "long",
    start: Hashable | None = None,
    repetitions: int = 10_000,
    rng: Seed = 0,
    constraints: Held | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    dist: FutureDist = "residuals",
    weights: Weights | pd.DataFrame | None = None,
    positions: Weights | pd.DataFrame | None = None,
    returns: ReturnKind | None = None,
) -> RollingForecast:
    """Forecast each period after the first `window` from the rows before it alone.

    A window whose fit fails keeps the last good parameters, and is listed in ``errors``. Where the
    volatility turns doubtful between two fits, the model is fitted again at once. A period whose
    figures are absurd even so is NaN, and is listed too. If that refit fails, the periods up to the
    next one are NaN, and the first of them is listed.

    Parameters
    ----------
    model : GARCHH, PanelResults or DCCResults
        The data and the specification. The regressors of a horizon count as known before it. The
        estimates of a panel or a DCC result are not used: each window has its own.
    window : int
        The number of rows in each fit, or in the first one if `expanding`. For a portfolio, this
        and the other numbers of periods count the dates on which any of its series traded.
    refit_every : int
        The number of periods between fits. In between, the recursion runs on.
    expanding : bool
        Keep the first row, so that the window grows.
    level, steps, side : optional
        As in `GARCHHResults.risk`. A horizon starts at every period, so longer ones overlap.
        Those that would end after the data are left out.
    start : date, label or int, optional
        The first period to forecast. By default it is the one after the first `window` rows. A
        portfolio's also waits until each series has 100 rows, or half a window if that is less.
    repetitions : int
        The number of simulated paths from each period, for horizons beyond one step. For one
        series, the periods of one fit share their random numbers.
    rng : int, numpy.random.Generator or None
        The source of randomness. By default it is seeded, so that a backtest can be repeated.
    constraints : dict, str or tuple, optional
        As in `GARCHH.fit_constrained`, for every window. By default a panel keeps its own.
    n_jobs : int or None
        The number of joblib workers, or None for joblib's setting. The result is the same.
    progress : bool, optional
        Show a progress bar. By default there is one on long interactive runs.
    dist : {"residuals", "empirical", "h"} or scipy distribution
        As in `GARCHHResults.forecast`. Where a window's h has no variance, ``"h"`` gives its
        risk, and a variance of inf.
    weights : dict, Series, list or DataFrame, optional
        The portfolio of a panel or a DCC result, as in their ``risk``. A DataFrame has the weights
        by date. A row applies from its own date's return up to the next row, so it must be known
        before that date. A period in which all weights are 0 has no forecast.
    positions, returns : optional
        Amounts of money in the place of `weights`, and what the series are, as in ``risk``. For
        one series, `positions` is a number, or a Series of them by date. A horizon keeps the
        positions of its first day. With money, ``mean`` and ``variance`` hold for small returns.

    Returns
    -------
    RollingForecast
        The forecasts, with ``summary``, ``backtest`` and ``plot``.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, datasets, rolling_forecast
    >>> model = GARCHH(datasets.load_wti()["ret"], h="laplace")
    >>> rolling = rolling_forecast(model, window=1000, refit_every=250)
    >>> print(f"{rolling.backtest().loc['breach_rate', 'statistic']:.2f}")
    0.01
    """
    cases, future_dist = read_cases(side, level, steps), read_dist(dist)
    data = _data_of(model, constraints, weights, positions, returns)

    # The first rows serve only as lags of the mean. From here on, rows are counted after those.
    labels, lags = data.labels[data.lags :], data.lags
    window = whole_number("window", window, lags + data.least_rows, len(data.labels) - 1) - lags
    first = data.first_row(window) if start is None else data.rows.find(start, "start") - lags
    if first < window:
        raise ValueError(
            f"start={brief(start)} has {first + lags} rows before it, and the window needs "
            f"{window + lags}. Start at {label(labels[window])} or later, or shorten the window."
        )
    index, longest = labels[first:], cases.steps[-1]
    first_size = first if expanding else window
    if longest > len(index):
        raise ValueError(
            f"steps={longest} is more than the {len(index)} periods that are left. Use fewer steps "
            "or an earlier start."
        )
    check_repetitions(cases, whole_number("repetitions", repetitions, 1))
    if future_dist == "empirical":
        warn_if_thin(first_size, cases.levels[-1], "rows in a window")
    for spec in data.specs:
        if longest > 1:
            check_size(repetitions * longest)
            require_no_feedback(spec, "A forecast beyond one step")
        if formulas := spec.formulas:
            formulas.require_no_hindsight(max(len(formulas.frame) - len(index), data.least_rows))

    schedule = Schedule(window, first, whole_number("refit_every", refit_every, 1), expanding)
    key = int(np.random.default_rng(rng).integers(2**63))
    request = Request(cases, repetitions, key, future_dist)
    roller, workers, spec = data.roller(schedule, request), Workers(n_jobs, progress), data.specs[0]
    is_one = isinstance(model, GARCHH)
    tables = _tables(roller, workers, spec, index, spec.names if is_one else roller.names)
    fields: dict[str, Any] = dict(_fields(cases), window=first_size, expanding=bool(expanding))
    name = spec.sample.name if is_one else "portfolio"
    return workers.deliver(RollingForecast(**tables, **fields, name=name, corrects_shortfall=False))


class _OneSeries:
    """The data of a backtest of one series. A portfolio's have the same attributes and methods."""

    def __init__(self, spec: Specification, constraints: Any) -> None:
        self.specs, self.rows, self.labels = [spec], spec.sample.rows, spec.sample.index
        #: The number of first rows that serve only as lags, and the fewest that a fit needs.
        self.lags, self.least_rows = len(spec.problem.before), spec.problem.least_rows
        self._constraints = as_constraints(constraints, spec.names, spec.problem)

    def first_row(self, window: int) -> int:
        """The first row that can be forecast."""
        return window

    def roller(self, schedule: Schedule, request: Request) -> Roller:
        names, problem = self.specs[0].names, self.specs[0].problem
        return SeriesRoller(schedule, request, len(problem.y), 0, names, problem, self._constraints)


def _data_of(model: Any, constraints: Any, weights: Any, positions: Any, returns: Any) -> Any:
    """The data of the backtest, in the shape of `_OneSeries`."""
    if hasattr(model, "_backtest"):
        return model._backtest(constraints, weights, positions, returns)  # noqa: SLF001
    if not isinstance(model, GARCHH):
        raise TypeError(
            "model must be a GARCHH, a panel or a DCC result. For the results of one fit, pass "
            "res.model."
        )
    if weights is not None:
        raise ValueError("weights= is for a panel, from fit_many. For one series, use positions=.")
    require_plain_criterion(model.data.added, "A backtest")
    if positions is None and returns is None:
        return _OneSeries(model.data.specification.as_given(), constraints)
    return backtest_in_money(model.data.specification, constraints, positions, returns)


def _tables(
    roller: Roller, workers: Workers, spec: Specification, index: pd.Index, names: list[str]
) -> dict[str, Any]:
    """Run the backtest, warn of what went wrong, and give the tables of a `RollingForecast`.

    `index` has the labels of the periods that are forecast.
    """
    cases, first = roller.request.cases, roller.schedule.first
    found, errors, outliers = blank(len(index), cases), {}, set[int]()
    params, h = np.full((len(index), len(names)), np.nan), np.full(len(index), None)
    for runs, failures in roller.roll(workers):
        errors.update({row - first: failures[row] for row in sorted(failures)})
        for run in runs:
            rows = slice(run.stop - first, run.stop - first + len(run.forecasts))
            found[rows], params[rows], h[rows] = run.forecasts, run.params, run.h_name
            outliers.update(run.outliers)
    moments, risks, distances = found["moments"], found["risks"], found["distance"]

    if errors:
        example = f"The first failure is for {label(index[min(errors)])}: {errors[min(errors)]}"
        if np.isnan(moments).all():
            raise ValueError(f"No window could be fitted. {example}")
        many = f"{len(errors)} of {max(len(roller.stops), len(errors))} windows failed."
        warn(f"{many} See .errors. {example}", ConvergenceWarning)
    if outliers:
        warn(outliers_message(spec, np.sort(list(outliers)), left_out=False), EstimationWarning)
    if len(far := doubtful_origins(distances)):
        worst = np.nanargmax(distances)
        warn(
            f"The figures for {len(far)} of {len(index)} periods are doubtful. The worst are for "
            f"{label(index[worst])}. {found['doubt'][worst]}",
            EstimationWarning,
        )
    warn_of_large_errors(risks, cases, roller.request.repetitions, BOTH, _LARGE_ERROR)

    frames = {}
    for key, (side, level, horizon) in zip(cases.each(), np.ndindex(cases.shape), strict=True):
        n = len(realized := roller.realized(cases.steps[horizon]))
        figures = risks[:n, side, level, horizon, BOTH]
        values = np.column_stack([realized, moments[:n, horizon], figures])
        frames[key] = pd.DataFrame(values, index[:n], COLUMNS)
    return {
        "forecasts": stacked(frames),
        "params": pd.DataFrame(params, index, names),
        "h": pd.Series(h, index, name="h"),
        "errors": pd.Series(list(errors.values()), index[list(errors)], object, "error"),
    }


def losses_by_case(runs: Sequence[Any], proxy: Table | None) -> dict[Key, list[pd.DataFrame]]:
    """For each side, level and horizon, each run's losses on the periods that all runs share."""
    frames, measure = [_frames(run) for run in runs], None
    if any(own.keys() != frames[0].keys() for own in frames):
        raise ValueError("The runs differ in their sides, levels or horizons. Use select() first.")
    if proxy is not None:
        periods = runs[0].params.index
        measure = pd.Series(read_measure(proxy, rows_of(periods), "proxy"), periods)
    found = {key: shared_losses([own[key] for own in frames], *key, measure) for key in frames[0]}
    if measure is not None:
        realized = next(iter(frames[0].values()))["realized"].to_numpy()
        n = min(len(realized), np.flatnonzero(measure.notna())[-1] + 1)  # A proxy may end early.
        warn_if_doubtful(measure.to_numpy()[:n], realized[:n], periods[:n])
    return found


def _cases(run: RollingForecast) -> Cases:
    return read_cases(run.side, run.level, run.steps)


def _fields(cases: Cases) -> dict[str, Any]:
    """The `side`, `level` and `steps` of a run with these cases."""
    pairs = zip(CASE_NAMES, cases, strict=True)
    return {name: values if len(values) > 1 else values[0] for name, values in pairs}


def _frames(run: RollingForecast) -> dict[Key, pd.DataFrame]:
    """The forecasts of each side, level and horizon. It undoes `stacked`."""
    keys = _cases(run).each()
    return {key: run.forecasts.xs(key) if len(keys) > 1 else run.forecasts for key in keys}


def stacked(frames: dict[Key, pd.DataFrame]) -> pd.DataFrame:
    """One table for all cases. It has their levels only if there are several."""
    return pd.concat(frames, names=CASE_NAMES) if len(frames) > 1 else next(iter(frames.values()))
