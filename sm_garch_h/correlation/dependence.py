"""How several series depend on each other: their residuals on common dates, and what moves."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._typing import Array
from ..dynamics.simulation import check_size
from .process import NO_MOVES, Correlations, Moves, root, unit
from .residuals import Residuals


class Dependence:
    """The first `nobs` dates are the *sample*, which gives Q̄ and the residuals that are drawn."""

    def __init__(self, moves: Moves, residuals: Residuals, nobs: int) -> None:
        self.moves, self.residuals, self.nobs = moves, residuals, nobs
        self.is_constant, self.sample = moves == NO_MOVES, residuals.z[:, :nobs]
        self._part: tuple[Array, Dependence] | None = None

    def part(self, series: Array) -> "Dependence":
        """That of the series at these rising positions. The last one asked for is kept."""
        if len(series) == len(self.sample):
            return self
        part = self._part
        if part is None or not np.array_equal(part[0], series):
            own = self.residuals.of_series(series)
            self._part = part = series, Dependence(self.moves, own, self.nobs)
        return part[1]

    @cached_property
    def correlations(self) -> Correlations:
        return Correlations(self.moves, self.sample)

    @cached_property
    def uncorrelated(self) -> Array:
        """The sample with each date's correlations taken out. With many series it takes minutes."""
        return self.correlations.decorrelated(self.sample)

    def q_at(self, date: int | None = None) -> Array:
        """The Q of a date, by default of the one after the last."""
        return self.correlations.after(self.residuals.z[:, :date])

    def of_pair(self, i: int, j: int) -> Array:
        """The correlation of two series on each date."""
        z = self.residuals.z[[i, j]]
        return unit(Correlations(self.moves, z[:, : self.nobs]).path(z)[:-1])[:, 0, 1]

    def recorrelated(self, date: int | None, steps: int) -> Iterator[Array]:
        """Each series' innovations in the sample, under the correlations forecast for each step.

        An outlier stays with its own series, where the roots would spread it over all.
        """
        check_size(steps * self.correlations.level.size)
        roots = root(self.correlations.ahead(self.q_at(date), steps))
        _, outliers, factors = self.residuals
        for i, factor in enumerate(factors):
            yield factor * (roots[:, i] @ self.uncorrelated + outliers[i, : self.nobs])

    def simulate(self, dates: Array) -> Array:
        """Each series' innovations on paths that draw these dates, and move the correlations."""
        _, outliers, factors = self.residuals
        z = self.correlations.correlated(self.q_at(), self.uncorrelated.T[dates])
        return factors[:, None, None] * (np.moveaxis(z, -1, 0) + outliers[:, dates])
