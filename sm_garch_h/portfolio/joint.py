"""What a panel and a DCC result share: the methods that take their series together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array, File, FutureDist, ReturnKind, Seed, Side, Table, Weights
from ..alerts import brief, naming, warn
from ..engine.dynamics.simulation import check_size
from ..forecasting.check import DOUBTFUL, check_next, checked_moments
from ..forecasting.origin import Origin
from ..forecasting.risk import BOTH, Cases, check_repetitions, risk_ahead, warn_of_large_errors
from ..inputs.options import Regressors, by_keyword, whole_number
from ..inputs.risk import read_cases, read_dist, read_one_case
from ..progress import with_progress
from ..reporting.frames import risk_frame
from ..storage import Saved, State, load, rebuilt, save
from .backtest import Backtest
from .calendar import Calendar
from .dcc.correlations import CONSTANT, Correlations, unit
from .dcc.likelihood import Form
from .dependence import Dependence
from .fitting import Margins
from .positions import Positions
from .risk import Holding, Margin, Portfolio, joint_paths

if TYPE_CHECKING:
    from typing_extensions import Self

#: The matrices of all dates may take this many bytes.
_MAX_BYTES = 2_000_000_000
#: The correlation matrices of a DCC simulation may have this many values, which takes a minute.
_MAX_SIMULATED = 300_000_000
#: The columns of a table of risks that are checked, if only one figure is asked for.
_VALUE_AT_RISK, _SHORTFALL = slice(0, 1), slice(1, 2)


class _Request(NamedTuple):
    cases: Cases
    regressors: Regressors
    repetitions: int
    rng: Seed
    dist: FutureDist


class JointResults(Saved):
    """Fits to several series. Their dependence is constant, unless a subclass has a DCC model."""

    _margins: Margins
    _form: Form | None = None
    _recursion = CONSTANT
    #: The number of series that a date needs to count for the correlations, or None for all.
    _traded: int | None = 2
    #: The series of the last portfolio, and their `Dependence.uncorrelated`. New rows do not change
    #: that, so a DCC result passes it on and saves it, which spares a nightly job most of its time.
    _uncorrelated: tuple[Array, Array] | None = None

    def __setstate__(self, state: State) -> None:
        self.__init__(**state)  # type: ignore[misc]

    def _on(self, margins: Margins, refit: bool) -> Self:
        """These results with other margins."""
        return rebuilt(self, panel=margins.panel, outcomes=margins.outcomes)

    @property
    def _index(self) -> pd.Index:
        columns = self._margins.panel.columns
        return columns[[name in self._margins.fits for name in columns]]

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames, keys=range(len(frames)), names=["series"])
        return table.set_axis(table.index.set_levels([self._index.to_flat_index()], level=[0]))

    @cached_property
    def _calendar(self) -> Calendar:
        """The dates from which the correlations of all series come."""
        count = len(self._margins.names)
        calendar = self._margins.calendar(traded=min(self._traded or count, count))
        calendar.require("a correlation")
        return calendar

    @cached_property
    def _dependence(self) -> Dependence:
        return self._dependence_on(self._calendar)

    def _dependence_on(self, calendar: Calendar) -> Dependence:
        series = map(self._margins.residuals, calendar.names, calendar.places)
        return Dependence(series, self._recursion, calendar.nobs, calendar.matters)

    def _read(self, *given: Any, by_date: bool = False) -> Positions:
        """The portfolio that the weights, the positions and the kind of returns describe."""
        return Positions(self._margins.panel, self._margins.errors, given, by_date)

    # The data

    @property
    def std_resid(self) -> pd.DataFrame:
        """Each series' errors over its conditional volatility, and NaN where it has no row."""
        panel, names = self._margins.panel, self._margins.names
        values = np.full((len(panel.table.rows), len(names)), np.nan)
        for at, name in enumerate(names):
            fit = self._margins.parts(name)[1]
            values[panel.positions(name)[-len(fit.path.e) :], at] = fit.path.e / fit.volatility
        kept = np.flatnonzero(~np.isnan(values).all(axis=1))
        return pd.DataFrame(values[kept], panel.table.rows.take(kept).labels, self._index)

    def common_dates(self, weights: Weights | None = None) -> pd.Index:
        """List the dates whose residuals a portfolio's risk is drawn from.

        Parameters
        ----------
        weights : dict, Series or list, optional
            As in `risk`. By default all series that were fitted count.

        Returns
        -------
        Index
            The dates on which a series with a weight has a residual. Those that were appended
            without a refit are not among them.
        """
        held = None if weights is None else self._read(weights, None, None)
        calendar = self._margins.calendar(held)
        return calendar.dates[: calendar.nobs]

    def append(
        self,
        endog: Table,
        exog: Table | None = None,
        refit: bool = False,
        *,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        measure: Table | None = None,
    ) -> Self:
        """Carry each series that was fitted on through new rows, as `GARCHHResults.append` does.

        Parameters
        ----------
        endog : DataFrame, Series, dict or ndarray
            The new rows, with the panel's columns, or one row as a Series that is named by its
            date. A series whose new values are all NaN, as on a holiday, stays as it is.
        exog : array_like, optional
            Their regressors of the mean.
        refit : bool
            Estimate again. Otherwise the parameters, any Q̄ and N̄, and the residuals that risk is
            drawn from stay as they are. A series whose refit fails keeps its own, with a warning.
        exog_var, exog_multiplier : array_like, optional
            Their regressors of the variance and of the multiplier.
        measure : DataFrame, Series, dict or ndarray, optional
            Their measures, in the form of `endog`.

        Returns
        -------
        PanelResults or DCCResults
            Results for the old rows and the new ones.
        """
        shared = {**by_keyword(exog, exog_var, exog_multiplier), "measure": measure}
        margins = self._margins.appended(endog, shared)
        return self._on(margins.refitted() if refit else margins, refit)

    def save(self, fname: File) -> None:
        """Pickle the results, for `load` or `pandas.read_pickle`. If that fails, an old file stays.

        Parameters
        ----------
        fname : str, path or file
            A path, or a file that is open for writing bytes.
        """
        save(self, fname)

    @classmethod
    def load(cls, fname: File) -> JointResults:
        """Read what `save` wrote. Load only files that you trust, since a pickle can run any code.

        Parameters
        ----------
        fname : str, path or file
            A path, or a file that is open for reading bytes.

        Returns
        -------
        PanelResults or DCCResults
            The results that were saved.
        """
        return load(fname)

    # The correlations

    def correlation(
        self, a: Hashable | None = None, b: Hashable | None = None
    ) -> pd.Series | pd.DataFrame:
        """Give the correlation of two series on each date, or that of all on the last date.

        Each is the forecast for its date that was made the evening before, so the last date's does
        not yet know that date's returns. For tomorrow's, see `DCCResults.forecast`.

        Parameters
        ----------
        a, b : column names, optional
            The two series.

        Returns
        -------
        Series or DataFrame
            A value for each date on which both traded. Without names it is the matrix of the last
            date in the data, which ``attrs["date"]`` names.
        """
        calendar = self._calendar
        if a is None and b is None:
            q = self._dependence.correlations.q_at(calendar.positions.searchsorted(calendar.last))
            table = pd.DataFrame(unit(q), self._index, self._index)
            table.attrs["date"] = self._margins.panel.table.rows.name(calendar.last)
            return table
        if a is None or b is None:
            raise ValueError("Name two series for their correlation, or none for the last matrix.")
        pair = self._margins.places([a, b])
        traded = np.flatnonzero((calendar.places[pair] >= 0).all(axis=0))
        values = Correlations(self._recursion, self._dependence.z[pair], calendar.nobs).path(traded)
        return pd.Series(values[:, 0, 1], calendar.dates.take(traded), name="correlation")

    def hedge_ratio(self, a: Hashable, b: Hashable) -> pd.Series:
        """Give the amount of one series to sell, for the least variance, against a unit of another.

        Parameters
        ----------
        a, b : column names
            The series that is held, and the one that is sold.

        Returns
        -------
        Series
            Their covariance over the variance of `b`, on each date on which both traded.
        """
        places = self._calendar.places[self._margins.places([a, b])]
        held, sold = map(self._margins.residuals, (a, b), places[:, (places >= 0).all(axis=0)])
        return (self.correlation(a, b) * held.volatility / sold.volatility).rename("hedge_ratio")

    def correlations(self) -> pd.DataFrame:
        """Give the correlation matrix of every date on which any series traded.

        Each is the forecast that was made the evening before. A panel's are all the same.

        Returns
        -------
        DataFrame
            The matrices one below the other, by date and ``series``, so that ``.loc[date]`` is one.
        """
        return self._by_date(in_units=False)

    def covariances(self) -> pd.DataFrame:
        """Give the covariance matrix of every date on which any series traded.

        The diagonal has each series' conditional variance. On a holiday that is the variance of
        its next return, and before the series began it is that of its first.

        Returns
        -------
        DataFrame
            The matrices, as in `correlations`.
        """
        return self._by_date(in_units=True)

    def _by_date(self, in_units: bool) -> pd.DataFrame:
        every, count = self._margins.calendar(), len(self._index)
        if (size := 8 * len(every.dates) * count**2) > _MAX_BYTES:
            raise ValueError(
                f"These matrices take {size / 1e9:.1f} GB, and the limit is {_MAX_BYTES / 1e9:g}. "
                "Use fewer series or rows, or correlation(a, b) for one pair."
            )
        dates = self._calendar.positions.searchsorted(every.positions)
        matrices = self._dependence.correlations.path(dates)
        if in_units:
            series = map(self._margins.residuals, every.names, every.places)
            volatility = np.transpose([one.volatility for one in series])
            matrices *= volatility[:, None]
            matrices *= volatility[..., None]
        return self._by_series(matrices, every.dates, every.dates.name or "date")

    def _by_series(self, matrices: Array, labels: pd.Index, name: Hashable) -> pd.DataFrame:
        """A matrix for each label, one below the other."""
        levels = [labels.to_flat_index(), self._index.to_flat_index()]
        index = pd.MultiIndex.from_product(levels, names=[name, "series"])
        return pd.DataFrame(matrices.reshape(len(index), -1), index, self._index, copy=False)

    def scenario(
        self,
        given: Mapping[Hashable, float] | pd.Series,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
    ) -> pd.Series:
        """Give each series' expected return in the next period, given those of some of them.

        It is the linear regression that the next period's means and covariances imply.

        Parameters
        ----------
        given : dict or Series
            The returns that are assumed, by name and in the units of the data.
        exog, exog_var, exog_multiplier : array_like, optional
            The next period's regressors, as in `GARCHHResults.forecast`.

        Returns
        -------
        Series
            The expected return of each series, with the given ones as they are.
        """
        known = dict(given.items()) if isinstance(given, Mapping | pd.Series) else {}
        values = np.array(pd.to_numeric(list(known.values()), errors="coerce"), float)
        if not known or not np.isfinite(values).all():
            raise ValueError(f"given must be a dict of finite returns by name, not {brief(given)}.")
        at = self._margins.places(known)
        mean, (matrix,) = self._forecast(1, by_keyword(exog, exog_var, exog_multiplier))
        expected = mean + matrix[:, at] @ np.linalg.solve(matrix[np.ix_(at, at)], values - mean[at])
        expected[at] = values
        return pd.Series(expected, self._index, name="expected")

    def _forecast(
        self, steps: int, regressors: Regressors, cumulative: bool = False, dist: Any = "residuals"
    ) -> tuple[Array, Array]:
        """The next period's means, and the covariance matrix of each step."""
        self._calendar.require_trading()
        means, series, drawn = [], [], read_dist(dist)
        for name in self._margins.names:
            with naming(name):
                fit, future = self._margins.ahead(name, steps, regressors)
                origin = Origin(fit, future, drawn)
                mean, variance, w = checked_moments(origin, cumulative)
            means.append(mean[0, 0])
            series.append([variance[0], w[0], origin.response(steps, cumulative)])
        matrices = self._dependence.correlations.covariances(series, None, range(1, steps + 1))
        return np.array(means), np.array(list(matrices))

    # The risk

    def risk(
        self,
        level: float | Iterable[float] = 0.99,
        steps: int | Iterable[int] = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side | Iterable[Side] = "long",
        weights: Weights | None = None,
        positions: Weights | None = None,
        returns: ReturnKind | None = None,
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Tabulate the risk of each series, or of a portfolio of them.

        A portfolio's paths give all series the residuals of the same past date. A panel takes them
        as they were. A DCC result replaces that date's correlations by the forecast ones.

        Parameters
        ----------
        level, steps, exog, exog_var, exog_multiplier, side : optional
            As in `GARCHHResults.risk`.
        weights : dict, Series or list, optional
            The portfolio is the sum of the series times these, which may be negative and need not
            add up to 1. A series that is not named has none. A list is in the columns' order.
        positions : dict, Series or list, optional
            Amounts of money, in the place of `weights`. They are held through the horizon and
            revalued exactly, and the figures are then in money.
        returns : {"log", "log%", "simple", "simple%"}
            What the series are. It is needed with `positions`.
        repetitions, rng, dist : optional
            As in `GARCHHResults.risk`. In a portfolio, ``"h"`` or a scipy distribution gives each
            series that distribution, and the ranks of the residuals give the dependence.

        Returns
        -------
        DataFrame
            The table of `GARCHHResults.risk`, under a first level ``series``. A portfolio's has no
            such level, and its ``attrs`` have the ``first_date``, the ``last_date`` and the number
            of ``dates`` whose residuals were drawn, and the share of those that was ``filled`` in.

        Notes
        -----
        A portfolio's dates are those on which a series that it holds has traded. Positions that
        together are under 1% of it have no say in them. A missing residual is filled in by
        regression on those that the date has, with a remainder drawn from the series' own history.
        By default the next day has the Pareto tail of the portfolio's own outcomes, and paths have
        each series' tails.

        Series of different frequencies are refused if they are held. So is one that has been away
        for over three weeks, and a pair with under 20 dates in common.

        A DCC result keeps the work of its first call, also through `append` and `save`, as long as
        the same series are held.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        request = _Request(read_cases(side, level, steps), regressors, repetitions, rng, dist)
        return self._risk(request, BOTH, weights, positions, returns)

    def value_at_risk(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side = "long",
        weights: Weights | None = None,
        positions: Weights | None = None,
        returns: ReturnKind | None = None,
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
    ) -> float | pd.Series:
        """Give the loss that is exceeded with chance 1 − level.

        Parameters
        ----------
        level, steps, exog, exog_var, exog_multiplier, side, weights, positions, returns : optional
            As in `risk`, with one level, one horizon and one side.
        repetitions, rng, dist : optional
            As in `risk`.

        Returns
        -------
        float or Series
            The portfolio's loss as a positive number, or without a portfolio each series' loss.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        request = _Request(read_one_case(side, level, steps), regressors, repetitions, rng, dist)
        return self._figure(request, _VALUE_AT_RISK, weights, positions, returns)

    def expected_shortfall(
        self,
        level: float = 0.99,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side = "long",
        weights: Weights | None = None,
        positions: Weights | None = None,
        returns: ReturnKind | None = None,
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
    ) -> float | pd.Series:
        """Give the mean loss beyond the value at risk.

        Parameters
        ----------
        level, steps, exog, exog_var, exog_multiplier, side, weights, positions, returns : optional
            As in `risk`, with one level, one horizon and one side.
        repetitions, rng, dist : optional
            As in `risk`.

        Returns
        -------
        float or Series
            The portfolio's loss as a positive number, or without a portfolio each series' loss.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        request = _Request(read_one_case(side, level, steps), regressors, repetitions, rng, dist)
        return self._figure(request, _SHORTFALL, weights, positions, returns)

    def _figure(self, request: _Request, watched: slice, *given: Any) -> float | pd.Series:
        column = self._risk(request, watched, *given).iloc[:, watched.start]
        return column.set_axis(self._index) if "series" in column.index.names else column.item()

    def _risk(self, request: _Request, watched: slice, *given: Any) -> pd.DataFrame:
        """The table of the portfolio that is `given`, or else of each series."""
        cases, regressors, repetitions, rng, dist = request
        if any(part is not None for part in given):
            portfolio, attrs = self._portfolio(self._read(*given), request, watched)
            table = risk_frame(portfolio.risks, cases)
            table.attrs.update(attrs)
            return table
        frames, drawn = [], read_dist(dist)
        for name in with_progress(self._margins.names, "series"):
            with naming(name):
                fit, future = self._margins.ahead(name, cases.steps[-1], regressors, repetitions)
                origin = Origin(fit, future, drawn)
                risks = risk_ahead(origin, cases, repetitions, rng, watched).table
            frames.append(risk_frame(risks, cases))
        return self._stacked(frames)

    def risk_contributions(
        self,
        weights: Weights | None = None,
        level: float = 0.975,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        exog_multiplier: Table | None = None,
        side: Side = "long",
        positions: Weights | None = None,
        returns: ReturnKind | None = None,
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Split a portfolio's expected shortfall among its series.

        A series' part is its mean loss in the portfolio's worst outcomes. If its weight grows by
        1%, the expected shortfall grows by about 1% of that part. A hedge has a negative part.

        Parameters
        ----------
        weights : mapping or sequence, optional
            As in `risk`.
        level, steps, exog, exog_var, exog_multiplier, side : optional
            As in `risk`, with one level, one horizon and one side. The default level is lower than
            that of `risk`, so that each part rests on more outcomes.
        positions, returns, repetitions, rng, dist : optional
            As in `risk`.

        Returns
        -------
        DataFrame
            For each series its ``weight`` or its ``position``, its part of the
            ``expected_shortfall``, and that as a ``share`` of the whole. The ``attrs`` are those of
            `risk`, and the ``level``.
        """
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        request = _Request(read_one_case(side, level, steps), regressors, repetitions, rng, dist)
        held = self._read(weights, positions, returns)
        portfolio, attrs = self._portfolio(held, request, _SHORTFALL)
        values, parts = np.zeros((len(self._index), 3)), portfolio.contributions()
        values[self._margins.places(held.names)] = np.c_[held.amounts[0], parts, parts / sum(parts)]
        columns = ["position" if held.returns else "weight", "expected_shortfall", "share"]
        table = pd.DataFrame(values, self._index.to_flat_index().rename("series"), columns)
        table.attrs.update(level=level, **attrs)
        return table

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        *,
        rng: Seed = None,
        exog: Table | None = None,
        exog_var: Table | None = None,
        exog_multiplier: Table | None = None,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Simulate joint paths of all series, from the end of the data.

        Each step gives all series the residuals of one past date. In a DCC result each path has
        its own correlations, which respond to its residuals.

        Parameters
        ----------
        nsimulations : int
            The length of each path.
        repetitions : int, optional
            The number of paths.
        rng, exog, exog_var, exog_multiplier, dist : optional
            As in `risk`.

        Returns
        -------
        DataFrame
            A row for each ``step``, and a column for each series. With `repetitions`, the columns
            have the levels ``series`` and ``path``.
        """
        steps, columns = whole_number("nsimulations", nsimulations, 1), self._index
        count = 1 if repetitions is None else whole_number("repetitions", repetitions, 1)
        check_size(steps * count * len(columns))
        if self._form and (values := steps * count * len(columns) ** 2) > _MAX_SIMULATED:
            raise ValueError(
                f"Each step of each path has its own correlation matrix, which makes {values:,} "
                f"values, and the limit is {_MAX_SIMULATED:,}. Ask for fewer steps or repetitions."
            )
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        request = _Request(Cases(("long",), (0.5,), (steps,)), regressors, count, rng, dist)
        dependence, margins = self._from_the_end(self._margins.calendar(), request)
        paths = joint_paths(margins, dependence, count, rng).reshape(-1, steps)
        if repetitions is not None:
            levels = [columns.to_flat_index(), range(count)]
            columns = pd.MultiIndex.from_product(levels, names=["series", "path"])
        return pd.DataFrame(paths.T, pd.RangeIndex(1, steps + 1, name="step"), columns)

    def _portfolio(
        self, held: Positions, request: _Request, watched: slice
    ) -> tuple[Portfolio, dict[str, Any]]:
        """The portfolio, whose `watched` figures are checked, and the attrs of its tables."""
        cases, _, repetitions, rng, dist = request
        calendar, level, steps = self._margins.calendar(held), cases.levels[-1], cases.steps[-1]
        check_size(whole_number("repetitions", repetitions, 1) * steps)
        check_repetitions(cases, repetitions)
        if read_dist(dist) == "empirical":
            calendar.require(f"a risk at level={level}", math.ceil(1 / (1 - level) - 1e-6))
        dependence, margins = self._from_the_end(calendar, request)
        each = list(map(Holding, margins, held.weights[0], dependence.recorrelated(None, steps)))
        portfolio = Portfolio(each, dependence, cases, repetitions, rng, held.returns)
        distance, is_refused, message = portfolio.check(watched)
        if is_refused:
            raise ValueError(message)
        if distance > DOUBTFUL:
            warn(message, EstimationWarning)
        warn_of_large_errors(portfolio.risks, cases, repetitions, watched)
        return portfolio, {
            "first_date": calendar.rows.name(0),
            "last_date": calendar.rows.name(calendar.nobs - 1),
            "dates": calendar.nobs,
            "filled": float(calendar.is_filled.mean()),
        }

    def _from_the_end(
        self, calendar: Calendar, request: _Request
    ) -> tuple[Dependence, list[Margin]]:
        """The calendar's series after their last rows. Their own forecasts are checked."""
        cases, regressors, repetitions, _, dist = request
        calendar.require_trading()
        calendar.require("a portfolio")
        calendar.require_overlap()
        drawn, dependence, margins = read_dist(dist), self._dependence_on(calendar), []
        series, known = self._margins.places(calendar.main), self._uncorrelated
        if known and np.array_equal(known[0], series) and known[1].shape[1] == calendar.nobs:
            dependence.uncorrelated = known[1]
        elif self._recursion != CONSTANT:
            self._uncorrelated = series, dependence.uncorrelated
        for at, name in enumerate(calendar.names):
            with naming(name):
                fit, future = self._margins.ahead(name, cases.steps[-1], regressors, repetitions)
                origin = Origin(fit, future, drawn)
                if calendar.matters[at] and origin.shocks.has_variance:
                    checked_moments(origin, cumulative=True)
                elif calendar.matters[at]:
                    check_next(origin)
                moments = origin.next
            margins.append(Margin(origin, moments, dependence, at, cases.levels[-1]))
        return dependence, margins

    def _backtest(self, constraints: Any, *given: Any) -> Backtest:
        """The portfolio that `rolling_forecast` was asked for, which builds its roller."""
        held, fits = self._read(*given, by_date=True), self._margins.fits
        # A DCC model is fitted to all its series, and constant dependence to those that are held.
        fixed = {
            name: fits[name].estimate.constraints if constraints is None else constraints
            for name in (fits if self._form else held.names)
        }
        return Backtest(self._margins.panel, fixed, held, self._form)
