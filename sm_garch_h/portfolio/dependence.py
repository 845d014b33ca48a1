"""How several series depend on each other: their residuals on one calendar, and what moves."""

from functools import cached_property

import numpy as np

from .._typing import Array, Seed
from ..engine.dynamics.simulation import BLOCK, check_size, cuts
from ..forecasting.shocks import positions
from .dcc.correlations import NO_MOVES, Correlations, Moves, root, unit
from .filling import filled
from .residuals import Residuals


class Dependence:
    """The first `nobs` dates are the *sample*, which gives Q̄ and the residuals that are drawn.

    A series that does not matter is left out of all that the others depend on.
    """

    def __init__(
        self, moves: Moves, residuals: Residuals, nobs: int, matters: Array | None = None
    ) -> None:
        self.moves, self.residuals, self.nobs = moves, residuals, nobs
        self.is_constant = moves == NO_MOVES
        self.matters = np.ones(len(residuals.z), bool) if matters is None else matters
        #: The residuals, with those that are missing filled in.
        self.z = filled(residuals.z, residuals.is_known, nobs, self.matters)
        #: The first date by which all series that matter have begun.
        self.begun = int(residuals.is_known[self.matters].argmax(axis=1).max())
        self.sample = self.z[:, :nobs]
        self._moving = self.z if self.matters.all() else self.z[self.matters]

    @cached_property
    def correlations(self) -> Correlations:
        return Correlations(self.moves, self.sample)

    @cached_property
    def uncorrelated(self) -> Array:
        """The sample with each date's correlations taken out. It has the series that matter."""
        sample = self._moving[:, : self.nobs]
        return Correlations(self.moves, sample).decorrelated(sample)

    def q_at(self, date: int | None = None) -> Array:
        """The Q of a date, by default of the one after the last."""
        return self.correlations.after(self.z[:, :date])

    def path(self, series: Array, dates: Array) -> Array:
        """The correlation matrices of some series on rising dates, up to the one after the last."""
        z = self.z[series]
        process, found = (
            Correlations(self.moves, z[:, : self.nobs]),
            np.empty((len(dates), len(z), len(z))),
        )
        q = process.level
        for part in cuts(z.shape[1], max(BLOCK // q.size, 1)):
            path = process.path(z[:, part], q)
            own = slice(*dates.searchsorted([part.start, part.stop + 1]))
            found[own], q = unit(path[dates[own] - part.start]), path[-1]
        return found

    def innovations(self, series: int) -> Array:
        """One series' innovations on each date."""
        return self.residuals.factors[series] * (self.z[series] + self.residuals.outliers[series])

    def recorrelated(self, date: int | None, steps: int) -> list[Array | None]:
        """Each series' innovations in the sample, under the correlations forecast for each step.

        They are None where they stay as they were. An outlier stays with its own series, where the
        roots would spread it over all.
        """
        found: list[Array | None] = [None] * len(self.z)
        if self.is_constant:
            return found
        check_size(steps * self.correlations.level.size)
        ahead = self.correlations.ahead(self.q_at(date), steps)
        roots = root(ahead[:, self.matters][:, :, self.matters])
        outliers, factors = self.residuals.outliers[:, : self.nobs], self.residuals.factors
        for at, i in enumerate(np.flatnonzero(self.matters)):
            found[i] = factors[i] * (roots[:, at] @ self.uncorrelated + outliers[i])
        return found

    def simulate(self, dates: Array) -> Array:
        """Each series' innovations on paths that draw these dates, and move the correlations."""
        z = self.correlations.correlated(self.q_at(), self.uncorrelated.T[dates])
        outliers, factors = self.residuals.outliers, self.residuals.factors
        return factors[:, None, None] * (np.moveaxis(z, -1, 0) + outliers[:, dates])

    @cached_property
    def run_chance(self) -> float:
        """The chance that a path goes on from a date to the next, and not to a random one.

        Runs of dates keep any lag between the series, but there are few of them to draw. So they
        are as long as the clearest lag calls for, and single dates if chance explains every lag.
        """
        z, count = self._moving[:, : self.nobs], len(self._moving)
        if count < 2:
            return 0.0
        z = z - z.mean(axis=1, keepdims=True)
        squared_t = (z[:, 1:] @ z[:, :-1].T) ** 2 / (z[:, 1:] ** 2 @ z[:, :-1].T ** 2 + 1e-300)
        np.fill_diagonal(squared_t, 0.0)
        by_chance = 4 + 2 * np.log(count * (count - 1))  # About the 95% point of their maximum.
        return max(1 - by_chance / max(squared_t.max(), by_chance), 0.0)

    def draw(self, per_date: int, repetitions: int, steps: int, rng: Seed) -> Array:
        """Places among the sample's, of which each date has `per_date`, a row for each path."""
        rng = np.random.default_rng(rng)
        places = positions(self.nobs * per_date, repetitions, steps, rng)
        for step in range(1, steps if self.run_chance else 0):
            paths = np.flatnonzero(rng.random(repetitions) < self.run_chance)
            dates = (places[paths, step - 1] // per_date + 1) % self.nobs
            places[paths, step] = dates * per_date + places[paths, step] % per_date
        return places
