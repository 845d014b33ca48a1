"""What a panel and a DCC result share: the methods that take their series together."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._typing import File, FutureDist, Seed, Side, Table, Weights
from ..alerts import naming
from ..correlation.dependence import Dependence
from ..correlation.likelihood import Form
from ..dynamics.simulation import check_size
from ..forecasting.origin import Origin
from ..forecasting.portfolio import (
    Holding,
    Margin,
    Portfolio,
    holdings,
    joint_paths,
)
from ..forecasting.risk import Cases, check_repetitions, risk_ahead
from ..forecasting.shocks import Dist
from ..inputs.correlation import require_few_matrices
from ..inputs.future import read_future
from ..inputs.options import whole_number
from ..inputs.portfolio import Calendar, read_weights
from ..inputs.risk import read_cases, read_dist, read_one_case
from ..inputs.rows import label
from ..reporting.frames import risk_frame
from ..storage import Saved, save
from ..workflows.margins import Margins


class JointResults(Saved):
    """Fits to several series. Their dependence is constant, unless a subclass says how it moves."""

    _margins: Margins
    #: The model of the correlations, if they move.
    _form: Form | None = None

    def _calendar_of(self, names: Iterable[Hashable]) -> Calendar:
        """The dates from which the dependence of these series comes."""
        return self._margins.calendar(names)

    def _dependence_of(self, names: Iterable[Hashable]) -> Dependence | None:
        """How their correlations move, if they do."""
        return None

    @property
    def _index(self) -> pd.Index:
        columns = self._margins.panel.columns
        return columns[[name in self._margins.fits for name in columns]]

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(frames, keys=range(len(frames)), names=["series"])
        return table.set_axis(table.index.set_levels([self._index.to_flat_index()], level=[0]))

    def _held(self, weights: Any) -> dict[Hashable, float]:
        return read_weights(weights, self._margins.panel.columns, self._margins.errors)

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
            As in `risk`. By default all series that were fitted count, as they always do for DCC.

        Returns
        -------
        Index
            The dates on which every series with a weight has a residual. Those that were appended
            without a refit are not among them.
        """
        names = self._margins.names() if weights is None else self._held(weights)
        return self._calendar_of(names).sample

    def risk(
        self,
        level: float | Iterable[float] = 0.99,
        steps: int | Iterable[int] = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        side: Side | Iterable[Side] = "long",
        weights: Weights | None = None,
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Tabulate the risk of each series, or of a portfolio of them.

        A portfolio's paths give all series the residuals of the same past date. A panel takes them
        as they were. A DCC result replaces that date's correlations by the forecast ones.

        Parameters
        ----------
        level, steps, exog, exog_var, side : optional
            As in `GARCHHResults.risk`.
        weights : dict, Series or list, optional
            The portfolio is the sum of the series times these, which may be negative and need not
            add up to 1. A series that is not named has none. A list is in the columns' order.
        repetitions, rng, dist : optional
            As in `GARCHHResults.risk`. In a portfolio, ``"h"`` or a scipy distribution gives each
            series that distribution, and the ranks of the residuals give the dependence.

        Returns
        -------
        DataFrame
            The table of `GARCHHResults.risk`, under a first level ``series``. A portfolio's has no
            such level, and its ``attrs`` have the ``first_date``, the ``last_date`` and the number
            of ``dates`` whose residuals were drawn. `common_dates` lists them.
        """
        cases, drawn = read_cases(side, level, steps), read_dist(dist)
        ahead = cases.steps[-1], exog, exog_var, None, repetitions
        if weights is None:
            frames = []
            for name in self._margins.names():
                with naming(name):
                    spec, fit = self._margins.parts(name)
                    future = read_future(spec, *ahead)[0]
                    risks = risk_ahead(fit, future, cases, repetitions, rng, drawn)
                frames.append(risk_frame(risks, cases))
            return self._stacked(frames)
        dates, held = self._holdings(self._held(weights), cases, ahead, drawn)
        portfolio = Portfolio(held, cases, repetitions, rng)
        portfolio.screen()
        return _with_dates(risk_frame(portfolio.risks, cases), dates)

    def risk_contributions(
        self,
        weights: Weights,
        level: float = 0.975,
        steps: int = 1,
        exog: Table | None = None,
        exog_var: Table | None = None,
        *,
        side: Side = "long",
        repetitions: int = 100_000,
        rng: Seed = 0,
        dist: FutureDist = "residuals",
    ) -> pd.DataFrame:
        """Split a portfolio's expected shortfall among its series.

        A series' part is its mean loss in the portfolio's worst outcomes. If its weight grows by
        1%, the expected shortfall grows by about 1% of that part. A hedge has a negative part.

        Parameters
        ----------
        weights : dict, Series or list
            As in `risk`.
        level, steps, exog, exog_var, side, repetitions, rng, dist : optional
            As in `risk`, with one level, one horizon and one side. The default level is lower than
            that of `risk`, so that each part rests on more outcomes.

        Returns
        -------
        DataFrame
            For each series its ``weight``, its part of the ``expected_shortfall``, and that as a
            ``share`` of the whole. The ``attrs`` are those of `risk`, and the ``level``.
        """
        case, amounts = read_one_case(side, level, steps), self._held(weights)
        ahead = steps, exog, exog_var, None, repetitions
        dates, each = self._holdings(amounts, case, ahead, read_dist(dist))
        portfolio = Portfolio(held := list(each), case, repetitions, rng)
        portfolio.screen(slice(1, 2))
        parts = portfolio.contributions(held)
        values = np.zeros((len(self._index), 2))
        values[[name in amounts for name in self._index]] = np.c_[list(amounts.values()), parts]
        index = self._index.to_flat_index().rename("series")
        table = pd.DataFrame(values, index, ["weight", "expected_shortfall"])
        table["share"], table.attrs["level"] = table["expected_shortfall"] / parts.sum(), level
        return _with_dates(table, dates)

    def simulate(
        self,
        nsimulations: int,
        repetitions: int | None = None,
        *,
        rng: Seed = None,
        exog: Table | None = None,
        exog_var: Table | None = None,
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
        rng, exog, exog_var, dist : optional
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
        calendar = self._checked_calendar(names, 0, "a joint simulation")
        ahead = steps, exog, exog_var, None, count
        margins = list(self._from_the_end(names, calendar, ahead, read_dist(dist)))
        paths = joint_paths(margins, self._dependence_of(names), count, rng).reshape(-1, steps)
        columns = self._index
        if repetitions is not None:
            levels = [columns.to_flat_index(), range(count)]
            columns = pd.MultiIndex.from_product(levels, names=["series", "path"])
        return pd.DataFrame(paths.T, pd.RangeIndex(1, steps + 1, name="step"), columns)

    def save(self, fname: File) -> None:
        """Pickle the results, for `pandas.read_pickle`. If that fails, an existing file stays.

        Parameters
        ----------
        fname : str, path or file
            A path, or a file that is open for writing bytes.
        """
        save(self, fname)

    def _checked_calendar(self, names: Iterable[Hashable], least: int, what: str) -> Calendar:
        calendar = self._calendar_of(names)
        calendar.require(least, what)
        calendar.warn_of_ends()
        return calendar

    def _holdings(
        self, weights: dict[Hashable, float], cases: Cases, ahead: tuple[Any, ...], dist: Dist
    ) -> tuple[pd.Index, Iterator[Holding]]:
        """The dates that are drawn, and the portfolio. `ahead` is what `read_future` takes."""
        level = cases.levels[-1]
        least = math.ceil(1 / (1 - level) - 1e-6) if dist == "empirical" else 0
        calendar = self._checked_calendar(weights, least, f"a portfolio's risk at level={level}")
        check_repetitions(cases, ahead[-1])
        margins = self._from_the_end(weights, calendar, ahead, dist, level)
        held = holdings(margins, weights.values(), cases.steps[-1], self._dependence_of(weights))
        return calendar.sample, held

    def _from_the_end(
        self,
        names: Iterable[Hashable],
        calendar: Calendar,
        ahead: tuple[Any, ...],
        dist: Dist,
        level: float = 0.5,
    ) -> Iterator[Margin]:
        for name in names:
            with naming(name):
                spec, fit = self._margins.parts(name)
                origin, future = Origin(fit, dist=dist), read_future(spec, *ahead)[0]
                if origin.shocks.has_variance:
                    origin.forecast(future, cumulative=True)  # For its check.
                else:
                    origin.check_next(future)
            yield Margin(origin, future, calendar.rows[name], calendar.nobs, level)


def _with_dates(table: pd.DataFrame, dates: pd.Index) -> pd.DataFrame:
    table.attrs.update(first_date=label(dates[0]), last_date=label(dates[-1]), dates=len(dates))
    return table
