"""Forecasts of several series together: their covariances, and their joint paths."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from .._typing import Array, Seed
from ..estimation.fit import Fit
from ..forecasting.origin import Moments, Origin
from ..forecasting.regressors import Future
from ..forecasting.shocks import Shocks
from .dcc.correlations import unit
from .dependence import Dependence

#: A portfolio's next value under a density has this many outcomes beyond the level.
_IN_TAIL = 100


class Margin:
    """One of the series of a `dependence`, from one origin or from several in a row.

    `places` has the position of each date among its residuals, or else -1. The tails matter up to
    `level`.
    """

    def __init__(
        self,
        origin: Origin,
        future: Future,
        places: Array,
        dependence: Dependence,
        series: int,
        level: float = 0.5,
    ) -> None:
        self.origin, self.future, self._places = origin, future, places
        self._innovations, self._nobs = dependence.innovations(series), dependence.nobs
        self._least = math.ceil(_IN_TAIL / (1 - level))

    @cached_property
    def errors(self) -> Array:
        """Its error on each date. One that was filled in is at the series' typical volatility."""
        fit = self.origin.fit
        stand_ins = self._innovations * fit.typical_w**0.5
        return np.where(self._places < 0, stand_ins, fit.path.e[fit.criterion.used][self._places])

    @cached_property
    def summed_response(self) -> Array:
        return response(self.origin.fit, self.future.steps - self.origin.count + 1, True)

    @cached_property
    def spread(self) -> Array:
        """The standard deviation of the sum up to each step, if each error has one of 1."""
        return np.sqrt(np.cumsum(self.summed_response**2))

    @cached_property
    def next(self) -> Moments:
        return self.origin.moments(self.future.first(self.origin.count))

    @cached_property
    def shocks(self) -> Shocks:
        return self.shocks_like(self._innovations[: self._nobs])

    def shocks_like(self, innovations: Array) -> Shocks:
        """What is drawn, if the sample's dates had had these innovations."""
        return self.origin.shocks.on_dates(self._places[: self._nobs], self._least, innovations)


def joint_paths(
    margins: Sequence[Margin], dependence: Dependence, repetitions: int, rng: Seed
) -> Array:
    """Paths of y, with the axes series, path and step. Correlations move along each path."""
    copies, slices = len(margins[0].shocks.outcomes) // dependence.nobs, margins[0].shocks.slices
    places = dependence.draw(copies * slices, repetitions, margins[0].future.steps, rng)
    drawn = places // slices
    moved = None if dependence.is_constant else dependence.simulate(drawn // copies)
    paths = np.empty((len(margins), *drawn.shape))
    for i, margin in enumerate(margins):
        own = margin.shocks
        if moved is None:
            eps = own.outcomes[drawn]
        else:
            eps = margin.origin.shocks.for_residuals(moved[i], (drawn % copies + 0.5) / copies)
        paths[i] = margin.origin.paths_of(margin.future, own, eps, own.centred(eps), places).y
    return paths


def response(fit: Fit, steps: int, cumulative: bool) -> Array:
    """What an error adds to y, or to its sum, at once and at each later step."""
    ar, ma = fit.problem.polynomials(fit.params)
    return lfilter(ma, ar, np.ones(steps) if cumulative else np.eye(1, steps)[0])


def covariances(
    series: Array, dependence: Dependence, date: int | None, at: Iterable[int]
) -> Iterator[Array]:
    """The covariance matrices of y, or of its sum, at some steps from `date`, which count from 1.

    `series` holds three tables with a row for each series and a column for each step: the variance,
    which gives the diagonal; the expected w; and the `response`, which carries the errors of
    earlier steps into y, each with the correlations of its own step.
    """
    (variance, w, carried), correlations = series, dependence.correlations
    usual, left, q = unit(correlations.level), correlations.left(w.shape[1]), dependence.q_at(date)
    gap, depth = unit(q) - usual, np.flatnonzero(carried.any(axis=0))[-1] + 1
    for step in at:
        errors = slice(max(step - depth, 0), step)
        loads = np.sqrt(w[:, errors]) * carried[:, min(step, depth) - 1 :: -1]
        summed = usual * (loads @ loads.T) + gap * (loads * left[errors] @ loads.T)
        sd = np.sqrt(variance[:, step - 1])
        yield unit((summed + summed.T) / 2) * (sd[:, None] * sd)
