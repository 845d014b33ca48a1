"""Rolling out-of-sample forecasts, and their backtest."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning

from ..._typing import FigureSize, FutureDist, Held, ReturnKind, Seed, Side, Table, Weights
from ...alerts import brief, warn
from ...engine.dynamics.simulation import check_size
from ...estimation.added import require_plain_criterion
from ...forecasting.check import alarm
from ...forecasting.risk import Cases, check_repetitions, relative_errors, warn_if_thin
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
from ...portfolio.backtest import Backtest, backtest_in_money
from ...portfolio.joint import JointResults
from ...reporting import plots
from ...reporting.frames import CASE_NAMES, case_index
from ...reporting.notes import outliers_message
from ...storage import Saved
from . import backtests
from .statistics import traffic_light
from .windows import Request, Rolled, Roller, Schedule, SeriesRoller, roll

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Simulation errors average out over a backtest, so only large ones in many periods get a warning.
_LARGE_ERROR, _MANY = 0.15, 0.05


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
        Whether the test of the shortfall allows for the few residuals in a window. Only a run that
        was saved by release 0.3 or earlier does, since its figures had no tail.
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

    @property
    def _cases(self) -> Cases:
        return read_cases(self.side, self.level, self.steps)

    def _for_each(self, table: Callable[[backtests.Case], pd.DataFrame]) -> pd.DataFrame:
        return _stacked({key: table(case_of(self, key)) for key in self._cases.each()})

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
        own = self._cases
        asked = zip((side, level, steps), own, strict=True)
        cases = read_cases(*(whole if part is None else part for part, whole in asked))
        for name, part, whole in zip(CASE_NAMES, cases, own, strict=True):
            if missing := [value for value in part if value not in whole]:
                raise ValueError(f"This run has no {name}={missing[0]!r}. It has {list(whole)}.")
        frames = {key: case_of(self, key).forecasts.copy() for key in cases.each()}
        return replace(self, forecasts=_stacked(frames), **_fields(cases))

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
        rows = [backtests.overview(case_of(self, key)) for key in self._cases.each()]
        return pd.DataFrame(rows, case_index(self._cases))

    def backtest(self) -> pd.DataFrame:
        """Test the forecasts against what happened. The tests allow for overlapping horizons.

        Returns
        -------
        DataFrame
            The ``statistic`` and ``pvalue`` of each test, and the mean losses.
        """
        return self._for_each(backtests.tests)

    def breaches(self) -> pd.DataFrame:
        """List the periods in which the loss was above the value at risk.

        Returns
        -------
        DataFrame
            Those rows of `forecasts`, and the ``excess`` of the loss over the value at risk.
        """
        return self._for_each(backtests.breaches)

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
        periods, cases = whole_number("periods", periods, 1), self._cases
        rows = [traffic_light(case_of(self, key).record, periods) for key in cases.each()]
        return pd.DataFrame(rows, case_index(cases), ["periods", "breaches", "probability", "zone"])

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
        proxies = read_proxies([self], proxy)
        return self._for_each(lambda case: backtests.losses(case, proxies[case.steps]))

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
        if read_cases(other.side, other.level, other.steps) != self._cases:
            raise ValueError(
                "The two runs differ in their sides, levels or horizons. Use select() to keep "
                "those that they share."
            )
        pairs = {key: (case_of(self, key), case_of(other, key)) for key in self._cases.each()}
        proxies = read_proxies([self, other], proxy)
        return _stacked(
            {k: backtests.loss_tests(*pair, proxies[k[-1]]) for k, pair in pairs.items()}
        )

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
        if len(cases := self._cases.each()) > 1:
            side, level, steps = cases[-1]
            raise ValueError(
                "A plot shows one side, level and horizon. Choose them first, as in "
                f"select({level}, {steps}, {side!r}).plot()."
            )
        zones = backtests.zone_by_period(case_of(self, cases[0]))
        return plots.breaches(self.forecasts, cases[0], zones, self.name, ax, figsize, label)

    def __repr__(self) -> str:
        return f"<RollingForecast: {len(self.params)} periods, {len(self.errors)} failed fits>"


def rolling_forecast(
    model: GARCHH | JointResults,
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
    figures are absurd even so is NaN, and is listed too.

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
        The first period to forecast. By default it is the one after the first `window` rows.
    repetitions : int
        The number of simulated paths from each period, for horizons beyond one step.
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
        one series, `positions` is a number, or a Series of them by date.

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
    cases = read_cases(side, level, steps)
    book = _book(model, constraints, weights, positions, returns)
    if book:
        specs, rows, labels = book.specs, book.rows, book.labels
        held, least = book.lags, book.least_rows
    else:
        specs = [model.data.specification.as_given()]  # type: ignore[union-attr]
        rows, labels = specs[0].sample.rows, specs[0].sample.index
        held, least = len(specs[0].problem.before), specs[0].problem.least_rows
    spec, problem = specs[0], specs[0].problem
    n = len(labels) - held
    window = whole_number("window", window, held + least, held + n - 1) - held
    first = book.first_date(window) if book else window
    if start is not None:
        first = rows.find(start, "start") - held
    if first < window:
        raise ValueError(
            f"start={brief(start)} has {first + held} rows before it, and the window needs "
            f"{window + held}. Start at {label(labels[held + window])} or later, or shorten it."
        )
    if (longest := cases.steps[-1]) > n - first:
        raise ValueError(
            f"steps={longest} is more than the {n - first} periods that are left to forecast. "
            "Start earlier, or shorten the window or the horizon."
        )
    every, size = whole_number("refit_every", refit_every, 1), first if expanding else window
    fixed = as_constraints(None if book else constraints, spec.names, problem)
    schedule = Schedule(window, first, every, expanding, fixed)
    check_repetitions(cases, whole_number("repetitions", repetitions, 1))
    if (drawn := read_dist(dist)) == "empirical":
        warn_if_thin(size, cases.levels[-1], "rows in a window")
    if longest > 1:
        check_size(repetitions * longest)
        for each in specs:
            require_no_feedback(each, "A forecast beyond one step")
    for formulas in (each.formulas for each in specs if each.formulas):
        formulas.require_no_hindsight(max(len(formulas.frame) - (n - first), least))
    request = Request(cases, repetitions, int(np.random.default_rng(rng).integers(2**63)), drawn)
    workers = Workers(n_jobs, progress)
    roller: Roller = SeriesRoller(schedule, request, n, 0, spec.names, problem)
    if book:
        roller = book.roller(schedule, request)
    is_one = isinstance(model, GARCHH)
    rolled, index = roll(roller, workers), labels[held + first :]
    errors = pd.Series(list(rolled.errors.values()), index[list(rolled.errors)], object, "error")
    _warn_of_doubts(rolled, spec, index, len(range(first, n, every)))
    forecasts = _forecasts(rolled, roller, index, cases)
    params, h = (
        pd.DataFrame(rolled.params, index, spec.names if is_one else roller.names),
        pd.Series(rolled.h_names, index),
    )
    rest = {
        "name": spec.sample.name if is_one else "portfolio",
        "window": size,
        "expanding": bool(expanding),
        "corrects_shortfall": False,
        **_fields(cases),
    }
    return workers.deliver(RollingForecast(forecasts, params, h.rename("h"), errors, **rest))


def _book(
    model: Any, constraints: Any, weights: Any, positions: Any, returns: Any
) -> Backtest | None:
    """The backtest of a portfolio. Money in one series is a portfolio too."""
    if isinstance(model, JointResults):
        return model._backtest(constraints, weights, positions, returns)  # noqa: SLF001
    if not isinstance(model, GARCHH):
        raise TypeError(
            "model must be a GARCHH, not its results or its data: pass GARCHH(...). For a "
            "portfolio, pass what fit_many or fit_dcc returned."
        )
    if weights is not None:
        raise ValueError("weights= is for a panel, from fit_many. For one series, use positions=.")
    require_plain_criterion(model.data.added, "A backtest")
    if positions is None and returns is None:
        return None
    return backtest_in_money(model.data.specification, constraints, positions, returns)


def read_proxies(
    runs: Sequence[RollingForecast], proxy: Table | None
) -> dict[int, pd.Series | None]:
    """The realised measure over each horizon, by the first period, on one scale for all runs."""
    first = runs[0]
    sides, levels, horizons = read_cases(first.side, first.level, first.steps)
    if proxy is None:
        return dict.fromkeys(horizons)
    periods, found = first.params.index, {}
    measure = read_measure(proxy, rows_of(periods), "proxy")
    for steps in horizons:
        sums = sliding_window_view(measure, steps).sum(axis=1)
        cases = [case_of(run, (sides[0], levels[0], steps)) for run in runs]
        found[steps] = backtests.scaled_proxy(pd.Series(sums, periods[: len(sums)]), cases)
    realized = case_of(first, (sides[0], levels[0], horizons[0])).forecasts["realized"].to_numpy()
    # A proxy may end before the runs do.
    known = slice(min(len(realized), np.flatnonzero(~np.isnan(measure))[-1] + 1))
    warn_if_doubtful(measure[known], realized[known], periods[known])
    return found


def case_of(run: RollingForecast, key: tuple[str, float, int]) -> backtests.Case:
    is_alone = (run.side, run.level, run.steps) == key
    frame = run.forecasts if is_alone else run.forecasts.xs(key)
    window = run.window if run.corrects_shortfall else None
    return backtests.Case(frame, *key, window, run.expanding)


def _forecasts(rolled: Rolled, roller: Roller, index: pd.Index, cases: Cases) -> pd.DataFrame:
    frames = {}
    for key, at in zip(cases.each(), np.ndindex(cases.shape), strict=True):
        realized = roller.realized(key[-1])
        kept = slice(len(realized))
        values = [realized, rolled.moments[kept, at[-1]], rolled.risks[(kept, *at, slice(2))]]
        frames[key] = pd.DataFrame(np.column_stack(values), index[kept], backtests.COLUMNS)
    return _stacked(frames)


def _stacked(frames: dict[tuple[str, float, int], pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=CASE_NAMES) if len(frames) > 1 else next(iter(frames.values()))


def _fields(cases: Cases) -> dict[str, Any]:
    pairs = zip(CASE_NAMES, cases, strict=True)
    return {name: values if len(values) > 1 else values[0] for name, values in pairs}


def _warn_of_doubts(rolled: Rolled, spec: Specification, index: pd.Index, windows: int) -> None:
    if errors := rolled.errors:
        row, reason = next(iter(errors.items()))
        warn(
            f"{len(errors)} of {max(windows, len(errors))} windows failed, or gave an absurd "
            "figure. Where a fit failed, the last good parameters are kept, or NaN before there "
            "are any. See .errors. The first, "
            f"for {label(index[row])}: {reason}",
            ConvergenceWarning,
        )
    if len(rolled.outliers):
        warn(outliers_message(spec, rolled.outliers, left_out=False), EstimationWarning)
    if len(far := alarm(rolled.distances)):
        warn(
            f"The figures for {len(far)} of {len(index)} periods are doubtful, most of all those "
            f"for {label(index[rolled.distances.argmax()])}. {rolled.doubt}",
            EstimationWarning,
        )
    if (endless := np.isinf(rolled.moments[:, 0, 1])).any():
        warn(
            f"In {endless.sum()} periods, first in {label(index[endless.argmax()])}, the fitted h "
            "has no finite variance, so the variance is inf there. The risk figures hold. For a "
            "variance, use dist='residuals'.",
            EstimationWarning,
        )
    noisy = (relative_errors(rolled.risks) > _LARGE_ERROR).reshape(len(index), -1).any(axis=1)
    if noisy.mean() > _MANY:
        warn(
            f"In {noisy.sum()} periods, first in {label(index[noisy.argmax()])}, the simulation "
            f"error of a risk figure is above {_LARGE_ERROR:.0%} of it. Use more repetitions.",
            EstimationWarning,
        )
