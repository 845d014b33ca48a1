"""The methods of a panel and of a DCC result that give correlations and covariances."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..alerts import brief, naming
from ..forecasting.origin import Origin
from ..forecasting.shocks import Dist
from ..inputs.options import Regressors, by_keyword
from ..storage import Saved
from .calendar import Calendar
from .dcc.correlations import NO_MOVES, Moves, unit
from .dependence import Dependence
from .margins import Margins
from .paths import covariances, response

#: The matrices of all dates may take this many bytes.
_MAX_BYTES = 2_000_000_000


class Matrices(Saved):
    """Fits to several series. Their dependence is constant, unless a subclass says how it moves."""

    _margins: Margins
    _moves: Moves = NO_MOVES

    @cached_property
    def _calendar(self) -> Calendar:
        """The dates that tell something of the correlations, since two series have traded."""
        names = self._margins.names()
        calendar = self._margins.calendar(names, traded=min(len(names), 2))
        calendar.require(0, "a correlation")
        return calendar

    @cached_property
    def _dependence(self) -> Dependence:
        return self._margins.dependence(self._calendar, self._moves)

    @property
    def _index(self) -> pd.Index:
        columns = self._margins.panel.columns
        return columns[[name in self._margins.fits for name in columns]]

    def _places(self, names: Iterable[Hashable]) -> Array:
        """The positions of some series among those that were fitted."""
        places, errors = (
            {name: i for i, name in enumerate(self._margins.fits)},
            self._margins.errors,
        )
        for name in (names := list(names)):
            if name in errors:
                raise KeyError(f"Column {name!r} could not be fitted: {errors[name]}")
            if name not in places:
                raise KeyError(f"The panel has no column {name!r}. It has {list(places)[:10]}.")
        return np.array([places[name] for name in names])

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
        if a is None and b is None:
            last = max(self._margins.panel.positions(name)[-1] for name in self._margins.fits)
            q = self._dependence.q_at(int(self._calendar.positions.searchsorted(last)))
            table = pd.DataFrame(unit(q), self._index, self._index)
            table.attrs["date"] = self._margins.panel.table.rows.name(last)
            return table
        if a is None or b is None:
            raise ValueError("Name two series for their correlation, or none for the last matrix.")
        pair = self._places([a, b])
        traded = np.flatnonzero((self._calendar.places[pair] >= 0).all(axis=0))
        values = self._dependence.path(pair, traded)[:, 0, 1]
        return pd.Series(values, self._calendar.dates_at(traded), name="correlation")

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
        ratio, places = self.correlation(a, b), self._calendar.places[self._places([a, b])]
        fits = (self._margins.parts(name)[1] for name in (a, b))
        held, sold = (
            fit.volatility[fit.criterion.used][own]
            for fit, own in zip(fits, places[:, (places >= 0).all(axis=0)], strict=True)
        )
        return (ratio * held / sold).rename("hedge_ratio")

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
        margins, count = self._margins, len(self._margins.names())
        every = margins.calendar(margins.names())
        if (size := 8 * len(every.positions) * count**2) > _MAX_BYTES:
            raise ValueError(
                f"The matrices of {count:,} series on {len(every.positions):,} dates take "
                f"{size / 1e9:.1f} GB, and the limit is {_MAX_BYTES / 1e9:g}. Use fewer series or "
                "rows, or correlation(a, b) for one pair."
            )
        dates = self._calendar.positions.searchsorted(every.positions)
        matrices = self._dependence.path(np.arange(count), dates)
        for i, (fit, places) in enumerate(margins.on(every) if in_units else ()):
            own = np.maximum(np.maximum.accumulate(places) + (places < 0), 0)
            volatility = fit.volatility[fit.criterion.used].take(own, mode="clip")[:, None]
            matrices[:, i] *= volatility
            matrices[:, :, i] *= volatility
        levels = [every.dates.to_flat_index(), self._index.to_flat_index()]
        index = pd.MultiIndex.from_product(levels, names=[levels[0].name or "date", "series"])
        return pd.DataFrame(matrices.reshape(-1, count), index, self._index, copy=False)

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
        values = pd.to_numeric(pd.Series(list(known.values()), dtype=object), errors="coerce")
        if not len(values) or not np.isfinite(values := values.to_numpy(float)).all():
            raise ValueError(
                "given must have a finite return for at least one series, by name, such as "
                f"{{{self._margins.names()[0]!r}: -10}}. It is {brief(given)}."
            )
        at, regressors = self._places(known), by_keyword(exog, exog_var, exog_multiplier)
        mean, (matrix,) = self._forecast(1, regressors, False, "residuals")
        expected = mean + matrix[:, at] @ np.linalg.solve(matrix[np.ix_(at, at)], values - mean[at])
        expected[at] = values
        return pd.Series(expected, self._index, name="expected")

    def _forecast(
        self, steps: int, regressors: Regressors, cumulative: bool, dist: Dist
    ) -> tuple[Array, Iterator[Array]]:
        """The next period's means, and the covariance matrix of each step."""
        self._margins.require_trading(self._calendar)
        means, series = [], []
        for name in self._margins.names():
            with naming(name):
                fit, future = self._margins.ahead(name, steps, regressors)
                mean, variance, w = Origin(fit, dist=dist).forecast(future, cumulative)
            means.append(mean[0, 0])
            series.append([variance[0], w[0], response(fit, steps, cumulative)])
        tables = np.swapaxes(series, 0, 1)
        return np.array(means), covariances(tables, self._dependence, None, range(1, steps + 1))
