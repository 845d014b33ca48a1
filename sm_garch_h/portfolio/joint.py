"""What a panel and a DCC result share: the methods that take their series together."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array, File, FutureDist, ReturnKind, Seed, Side, Table, Weights
from ..alerts import naming
from ..engine.dynamics.simulation import check_size
from ..forecasting.origin import Origin
from ..forecasting.risk import FIGURES, Cases, check_repetitions, risk_ahead
from ..forecasting.shocks import Dist
from ..inputs.options import Regressors, by_keyword, whole_number
from ..inputs.risk import read_cases, read_dist, read_one_case
from ..reporting.frames import risk_frame
from ..storage import load, save
from .backtest import Backtest
from .calendar import Calendar, which_matter
from .dcc.likelihood import Form
from .dcc.options import require_few_matrices
from .dependence import Dependence
from .matrices import Matrices
from .paths import Margin, joint_paths
from .positions import Positions, read_positions
from .risk import Portfolio, holdings


class _Request(NamedTuple):
    cases: Cases
    repetitions: int
    rng: Seed
    dist: Dist


class JointResults(Matrices):
    """The risk of several series. Their dependence is constant, unless a subclass has it move."""

    #: The model of the correlations, if they move.
    _form: Form | None = None

    def _dependence_of(self, calendar: Calendar) -> Dependence:
        """That of a portfolio's series, which no other series has a part in."""
        return self._margins.dependence(calendar, self._moves)

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames, keys=range(len(frames)), names=["series"])
        return table.set_axis(table.index.set_levels([self._index.to_flat_index()], level=[0]))

    def _read(self, weights: Any, positions: Any = None, returns: Any = None) -> Positions:
        margins = self._margins
        return read_positions(margins.panel, margins.errors, weights, positions, returns)

    def _backtest(self, constraints: Any, weights: Any, positions: Any, returns: Any) -> Backtest:
        """The portfolio that `rolling_forecast` was asked for, which builds its roller."""
        panel, errors, own = self._margins.panel, self._margins.errors, self._margins.constraints
        held = read_positions(panel, errors, weights, positions, returns, by_date=True)
        # A DCC model is fitted to all its series, and constant dependence to those that are held.
        names = own if self._form else held.names
        fixed = {name: own[name] if constraints is None else constraints for name in names}
        return Backtest(panel, fixed, held, self._form)

    def _calendar_of(self, held: Positions) -> Calendar:
        matters = which_matter(self._margins.panel, held.names, held.amounts)
        return self._margins.calendar(held.names, matters)

    @property
    def std_resid(self) -> pd.DataFrame:
        """Each series' errors over its conditional volatility, and NaN where it has no row."""
        panel, names = self._margins.panel, self._margins.names()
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
        if weights is None:
            return self._margins.calendar(self._margins.names()).sample
        return self._calendar_of(self._read(weights)).sample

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
        """
        request = _Request(read_cases(side, level, steps), repetitions, rng, read_dist(dist))
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        if weights is None and positions is None and returns is None:
            risks = self._each_risk(request, regressors, slice(2))
            return self._stacked([risk_frame(own, request.cases) for own in risks])
        held = self._read(weights, positions, returns)
        calendar, portfolio = self._portfolio(held, request, regressors, slice(2))
        return _with_dates(risk_frame(portfolio.risks, request.cases), calendar)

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
        request = _Request(read_one_case(side, level, steps), repetitions, rng, read_dist(dist))
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        return self._figure(0, request, regressors, (weights, positions, returns))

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
        request = _Request(read_one_case(side, level, steps), repetitions, rng, read_dist(dist))
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        return self._figure(1, request, regressors, (weights, positions, returns))

    def _figure(
        self, at: int, request: _Request, regressors: Regressors, given: tuple[Any, ...]
    ) -> float | pd.Series:
        watched = slice(at, at + 1)
        if all(part is None for part in given):
            values = [own.item(at) for own in self._each_risk(request, regressors, watched)]
            return pd.Series(values, self._index, name=FIGURES[at])
        return self._portfolio(self._read(*given), request, regressors, watched)[1].risks.item(at)

    def _each_risk(self, request: _Request, regressors: Regressors, watched: slice) -> list[Array]:
        risks, steps = [], request.cases.steps[-1]
        for name in self._margins.names():
            with naming(name):
                fit, future = self._margins.ahead(name, steps, regressors, request.repetitions)
                risks.append(risk_ahead(fit, future, *request, watched))
        return risks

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
        request = _Request(read_one_case(side, level, steps), repetitions, rng, read_dist(dist))
        held = self._read(weights, positions, returns)
        regressors = by_keyword(exog, exog_var, exog_multiplier)
        calendar, portfolio = self._portfolio(held, request, regressors, slice(1, 2))
        values, parts = np.zeros((len(self._index), 2)), portfolio.contributions()
        values[self._places(held.names)] = np.column_stack([held.amounts[0], parts])
        index = self._index.to_flat_index().rename("series")
        columns = ["position" if held.returns else "weight", "expected_shortfall"]
        table = pd.DataFrame(values, index, columns)
        table["share"], table.attrs["level"] = table["expected_shortfall"] / parts.sum(), level
        return _with_dates(table, calendar)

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
        names, steps = self._margins.names(), whole_number("nsimulations", nsimulations, 1)
        count = 1 if repetitions is None else whole_number("repetitions", repetitions, 1)
        check_size(steps * count * len(names))
        if self._form:
            require_few_matrices(steps * count, len(names))
        calendar, regressors = (
            self._margins.calendar(names),
            by_keyword(exog, exog_var, exog_multiplier),
        )
        request = _Request(Cases(("long",), (0.5,), (steps,)), count, rng, read_dist(dist))
        dependence, margins = self._from_the_end(calendar, request, regressors)
        paths = joint_paths(margins, dependence, count, rng).reshape(-1, steps)
        columns = self._index
        if repetitions is not None:
            levels = [columns.to_flat_index(), range(count)]
            columns = pd.MultiIndex.from_product(levels, names=["series", "path"])
        return pd.DataFrame(paths.T, pd.RangeIndex(1, steps + 1, name="step"), columns)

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

    def _portfolio(
        self, held: Positions, request: _Request, regressors: Regressors, watched: slice
    ) -> tuple[Calendar, Portfolio]:
        """The dates that are drawn, and the portfolio, whose `watched` figures are checked."""
        cases, repetitions, rng, dist = request
        calendar, level = self._calendar_of(held), cases.levels[-1]
        check_size(whole_number("repetitions", repetitions, 1) * cases.steps[-1])
        check_repetitions(cases, repetitions)
        if dist == "empirical":
            calendar.require(math.ceil(1 / (1 - level) - 1e-6), f"a risk at level={level}")
        dependence, margins = self._from_the_end(calendar, request, regressors)
        is_open = np.ones((len(margins), cases.steps[-1]), bool)
        each = holdings(margins, held.weights[0], dependence, is_open)
        portfolio = Portfolio(each, dependence, cases, repetitions, rng, held.returns)
        portfolio.screen(watched)
        return calendar, portfolio

    def _from_the_end(
        self, calendar: Calendar, request: _Request, regressors: Regressors
    ) -> tuple[Dependence, list[Margin]]:
        self._margins.require_trading(calendar)
        calendar.require(0, "a portfolio")
        calendar.require_overlap()
        dependence, margins, (_, levels, steps) = self._dependence_of(calendar), [], request.cases
        for at, name in enumerate(calendar.names):
            with naming(name):
                fit, future = self._margins.ahead(name, steps[-1], regressors, request.repetitions)
                origin = Origin(fit, dist=request.dist)
                if calendar.matters[at] and origin.shocks.has_variance:
                    origin.forecast(future, cumulative=True)  # This checks the forecast.
                elif calendar.matters[at]:
                    origin.check_next(future)
            margins.append(Margin(origin, future, calendar.places[at], dependence, at, levels[-1]))
        return dependence, margins


def _with_dates(table: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    ends = {"first_date": calendar.rows.name(0), "last_date": calendar.rows.name(calendar.nobs - 1)}
    table.attrs.update(ends, dates=calendar.nobs, filled=float(calendar.filled.mean()))
    return table
