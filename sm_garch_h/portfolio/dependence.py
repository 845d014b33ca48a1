"""How several series depend on each other: their residuals on one calendar, and DCC on those."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._typing import Array, Seed
from ..engine.dynamics.innovations import outlier_limit
from ..estimation.equations import Equations
from ..estimation.fit import Fit
from ..forecasting.shocks import positions
from .dcc.correlations import CONSTANT, Correlations, Parameters
from .dcc.filling import filled
from .dcc.likelihood import Form, Likelihood


class Residuals:
    """One fit's residuals on a calendar, scaled to a mean square of 1 in the fit's own sample.

    `places` has the position of each date among the fit's residuals, or else -1.
    """

    def __init__(self, fit: Fit, places: Array) -> None:
        self.fit, self.places, sample = fit, places, fit.source.residuals
        self._is_ordinary = np.abs(fit.residuals) <= outlier_limit(sample)
        self.size = np.sqrt(np.mean(sample[self._is_ordinary[: len(sample)]] ** 2))
        z = np.where(places < 0, 0.0, fit.residuals[places] / self.size)
        #: An outlier is 0 in `z`, since it would set the correlations of its series almost alone.
        self.z = z * self._is_ordinary[places]
        self.outliers = z - self.z
        #: This takes `z` to the scale of the fit's innovations.
        self.factor = self.size * np.linalg.norm(fit.innovations.sample) / np.linalg.norm(sample)

    @property
    def volatility(self) -> Array:
        """The volatility on each date, or where there is no residual that of the next one."""
        rows = np.maximum.accumulate(self.places) + (self.places < 0)
        return self.fit.volatility[self.fit.criterion.used].take(rows, mode="clip")

    def influence(self, by_z: Array) -> Array:
        """What each row of the fit adds to some sums, through the estimate and so through every z.

        `by_z` has a row for each sum, with its derivatives by each of the fit's residuals.
        """
        fit, scale = self.fit, self._is_ordinary / self.size
        z = fit.residuals * scale
        with np.errstate(all="ignore"):
            equations = Equations(fit.criterion, fit.problem.two_step, fit.restrictions)
            k, moving, design = equations.k, equations.moving, equations.design
            errors = equations.influence(fit.estimated)[:k] / len(z)
        slopes = -z / 2 * design[:k]
        slopes[:moving] -= design[k : k + moving] * scale
        # The residuals are divided by their root mean square, which every row moves too.
        by_log_size = (by_z @ z)[:, None] / self._is_ordinary.sum()
        through_params = (by_z - by_log_size * z) @ slopes.T @ np.nan_to_num(errors)
        return through_params - by_log_size * (z * z - self._is_ordinary) / 2


def likelihood_of(series: list[Residuals], dates: Array, form: Form) -> Likelihood:
    """The DCC likelihood on some dates of the calendar."""
    z = np.array([one.z[dates] for one in series])
    is_known = np.array([one.places[dates] >= 0 for one in series])
    return Likelihood(filled(z, is_known, len(dates), np.ones(len(z), bool)), is_known, form)


class Dependence:
    """The first `nobs` dates are the *sample*, which gives Q̄ and the residuals that are drawn.

    A series that `matters` depends on no series that does not.
    """

    #: Whether long loops show a bar, as in `with_progress`.
    progress: bool | None = None

    def __init__(
        self, series: Iterable[Residuals], params: Parameters, nobs: int, matters: Array
    ) -> None:
        parts = ((one.z, one.places, one.outliers, one.factor) for one in series)
        z, self.places, self.outliers, self._factors = map(np.array, zip(*parts, strict=True))
        self.params, self.nobs, self._matters = params, nobs, matters
        #: The residuals, with those that are missing filled in.
        self.z = filled(z, self.places >= 0, nobs, matters)
        self.correlations = Correlations(params, self.z, nobs)
        self._main = Correlations(params, self.z[matters], nobs)
        #: The first date by which all series that matter have begun.
        self.begun = (self.places[matters] >= 0).argmax(axis=1).max()

    @cached_property
    def uncorrelated(self) -> Array:
        """The sample of the series that matter, with each date's correlations taken out."""
        return self._main.decorrelated(self.progress)

    def innovations(self, series: int, z: Array, dates: Array | slice = slice(None)) -> Array:
        """One series' innovations, if it has the residuals z on these dates. Its outliers stay."""
        return self._factors[series] * (z + self.outliers[series, dates])

    def recorrelated(self, date: int | None, steps: int) -> list[Array | None]:
        """Each series' innovations in the sample, under the correlations forecast for each step.

        They are None where they stay as they were.
        """
        found: list[Array | None] = [None] * len(self.z)
        if self.params != CONSTANT:
            z = self._main.roots_ahead(date, steps) @ self.uncorrelated
            for at, series in enumerate(np.flatnonzero(self._matters).tolist()):
                found[series] = self.innovations(series, z[:, at], slice(self.nobs))
        return found

    @cached_property
    def _run_chance(self) -> float:
        """The chance that a path goes on from a date to the next, and not to a random one.

        Runs of dates keep any lag between the series, but there are few of them to draw. So they
        are as long as the clearest lag calls for, and single dates if chance explains every lag.
        """
        if (count := len(z := self.z[self._matters, : self.nobs])) < 2:
            return 0.0
        z -= z.mean(axis=1, keepdims=True)
        squared_t = (z[:, 1:] @ z[:, :-1].T) ** 2 / (z[:, 1:] ** 2 @ z[:, :-1].T ** 2 + 1e-300)
        np.fill_diagonal(squared_t, 0.0)
        by_chance = 4 + 2 * np.log(count * (count - 1))  # This is about their maximum's 95% point.
        return 1 - by_chance / max(squared_t.max(), by_chance)

    def draw(self, size: int, repetitions: int, steps: int, rng: Seed) -> Array:
        """Positions among `size`, a row for each path. Each date has an equal run of them."""
        rng, per_date = np.random.default_rng(rng), size // self.nobs
        places = positions(size, repetitions, steps, rng)
        for step in range(1, steps if self._run_chance else 0):
            paths = rng.random(repetitions) < self._run_chance
            dates = (places[paths, step - 1] // per_date + 1) % self.nobs
            places[paths, step] = dates * per_date + places[paths, step] % per_date
        return places
