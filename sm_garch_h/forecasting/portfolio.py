"""Forecasts of several series together: covariances, joint paths, and a portfolio's risk.

At each step all series get the residuals of one past date. Under constant dependence those are
taken as they were, and under DCC with that date's correlations replaced by the forecast ones.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._typing import Array, Seed
from ..correlation.dependence import Dependence
from ..correlation.process import unit
from ..dynamics.simulation import check_size
from ..estimation.fit import Fit
from .origin import Future, Moments, Origin
from .risk import COLUMNS, SIGNS, Cases, blocks, by_case, sums_over, write_simulated
from .shocks import Shocks, losses, positions

#: A portfolio's next value under a density has this many outcomes beyond the level.
_IN_TAIL = 100


class Margin:
    """One series, from one origin or from several in a row.

    `rows` are the positions among its residuals of the dates that are drawn. The tails matter up
    to `level`.
    """

    def __init__(self, origin: Origin, future: Future, rows: Array, level: float = 0.5) -> None:
        self.origin, self.future, self.rows = origin, future, rows
        self._least = math.ceil(_IN_TAIL / (1 - level))

    @cached_property
    def next(self) -> Moments:
        return self.origin.moments(self.future.first(self.origin.count))

    @cached_property
    def shocks(self) -> Shocks:
        return self.origin.shocks.on_dates(self.rows, self._least)

    def shocks_like(self, residuals: Array) -> Shocks:
        """The innovations, if those dates had had these residuals."""
        return self.origin.shocks.on_dates(self.rows, self._least, residuals)


class Holding(NamedTuple):
    """One series in a portfolio, from the margin's origin `at`."""

    margin: Margin
    at: int
    weight: float
    #: The innovations of each step, or one set for all. They match the other series' by position.
    shocks: list[Shocks]

    def next_gains(self) -> Array:
        """The equally likely outcomes of the next period."""
        mean, _, w = self.margin.next
        return self.weight * (mean[self.at, 0] + w[self.at, 0] ** 0.5 * self.shocks[0].outcomes)

    def gains(self, drawn: Array, cases: Cases) -> Array:
        """The outcomes of each horizon, a row for each, on paths that draw these positions."""
        eps = np.array([step.outcomes for step in self.shocks])
        centred = np.array([step.centred(step.outcomes) for step in self.shocks])
        offsets = np.arange(len(eps)) * eps.shape[1]
        margin, gains = self.margin, np.empty((len(cases.steps), len(drawn)))
        for block in blocks(len(drawn)):
            places = drawn[block] + offsets
            paths = margin.origin.paths_from(
                margin.future, eps.take(places), centred.take(places), self.at
            )
            gains[:, block] = sums_over(paths.y, cases)
        return self.weight * gains


def holdings(
    margins: Iterable[Margin],
    weights: Iterable[float],
    steps: int,
    dependence: Dependence | None,
    date: int | None = None,
    origins: Iterable[int] | None = None,
) -> Iterator[Holding]:
    """The series at a `date` of their `dependence`, which is needed only if correlations move."""
    moved: Iterable[Array | None] = repeat(None)
    if dependence and not dependence.is_constant:
        moved = dependence.recorrelated(date, steps)
    places = repeat(0) if origins is None else origins
    for margin, at, weight, residuals in zip(margins, places, weights, moved, strict=False):
        shocks = [margin.shocks]
        if residuals is not None:
            check_size(steps * len(margin.shocks.outcomes))
            shocks = list(map(margin.shocks_like, residuals))
        yield Holding(margin, at, weight, shocks)


def portfolio_risk(held: Iterable[Holding], cases: Cases, repetitions: int, rng: Seed) -> Array:
    """The risks of the sum. It takes one series at a time, so memory does not grow with them."""
    first: Any = 0.0
    sums, drawn = np.zeros((len(cases.steps), repetitions * (cases.steps[-1] > 1))), None
    for holding in held:
        first = first + holding.next_gains()
        if (steps := cases.steps[-1]) > 1:
            drawn = positions(len(first), repetitions, steps, rng) if drawn is None else drawn
            sums += holding.gains(drawn, cases)
    risks = np.zeros((*cases.shape, len(COLUMNS)))
    if cases.steps[0] == 1:
        risks[..., 0, :2] = by_case(first, cases, losses)
    write_simulated(risks, sums, cases)
    return risks


def contributions(
    held: Sequence[Holding], case: Cases, repetitions: int, rng: Seed
) -> tuple[Array, Array]:
    """Each series' mean loss in the portfolio's worst outcomes, and the portfolio's risks.

    Those means add up to the expected shortfall. Each is its derivative by the log of a weight.
    """
    ((side, level, steps),), size = case.each(), len(held[0].shocks[0].outcomes)
    drawn = positions(size, repetitions, steps, rng) if steps > 1 else np.arange(size)

    def gains(holding: Holding, chosen: Array) -> Array:
        return holding.gains(chosen, case)[0] if steps > 1 else holding.next_gains()[chosen]

    total, mass = sum(gains(holding, drawn) for holding in held), len(drawn) * (1 - level)
    assert isinstance(total, np.ndarray)
    worst = drawn[np.argsort(SIGNS[side] * total)[: math.ceil(mass)]]
    shares = np.minimum(mass - np.arange(len(worst)), 1.0) / mass  # The last counts in part.
    risks = np.zeros((*case.shape, len(COLUMNS)))
    risks[..., 0, :2] = by_case(total, case, losses)
    write_simulated(risks, total[None], case)
    return np.array([-SIGNS[side] * gains(holding, worst) @ shares for holding in held]), risks


def joint_paths(
    margins: Sequence[Margin], dependence: Dependence | None, repetitions: int, rng: Seed
) -> Array:
    """Paths of y, with the axes series, path and step. Correlations move along each path."""
    size, dates = len(margins[0].shocks.outcomes), len(margins[0].rows)
    drawn = positions(size, repetitions, margins[0].future.steps, rng)
    moved: Iterable[Array | None] = repeat(None)
    if dependence and not dependence.is_constant:
        moved = dependence.simulate(drawn // (size // dates))
    paths = np.empty((len(margins), *drawn.shape))
    for i, (margin, residuals) in enumerate(zip(margins, moved, strict=False)):
        if residuals is None:
            eps = margin.shocks.outcomes[drawn]
        else:
            within = (drawn % (size // dates) + 0.5) / (size // dates)
            eps = margin.origin.shocks.for_residuals(residuals, within)
        paths[i] = margin.origin.paths_from(margin.future, eps, margin.shocks.centred(eps)).y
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
