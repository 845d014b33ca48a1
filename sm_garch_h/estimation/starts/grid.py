"""The one generator of starts. It ranks a grid: the model's kinds at each β of a profile."""

import math

import numpy as np

from ..._typing import Array
from ...models.pilots import Pilots
from ..criterion import Criterion
from ..local import MARGIN
from ..problem import Problem
from .profile import profile

#: A ridge may rise too gently for the grid to show a peak, so every so many β's have a start.
_SPACING = 4


def starts(criterion: Criterion, guess: Array, margin: float = MARGIN) -> list[Array]:
    """The starts that are worth a search, the highest first, with the mean and shapes of `guess`.

    They are those within `margin` of the highest that are higher than at the β's beside them.
    """
    problem, space = criterion.problem, criterion.problem.space
    thetas = problem.volatility.starts(_pilots(problem, guess, margin))
    grid = np.empty((*thetas.shape[:2], len(guess)))
    grid[:], grid[:, :, problem.theta] = guess, thetas
    flat = grid.reshape(-1, len(guess))
    for i in np.flatnonzero((flat.dot(space.normals.T) < space.limits).any(axis=1)):
        space.clip(flat[i], [])
    values = np.array([criterion.value(start) for start in flat]).reshape(grid.shape[:2])
    if len(flat) == 1:
        return [flat[0]]
    chosen = np.ones(values.shape, bool)
    chosen[1:] = values[1:] > values[:-1]
    chosen[:-1] &= values[:-1] >= values[1:]
    chosen[range(0, len(values), _SPACING), values[::_SPACING].argmax(axis=1)] = True
    chosen &= values >= values.max() - margin
    return list(grid[chosen][np.argsort(-values[chosen], kind="stable")])


def _pilots(problem: Problem, guess: Array, margin: float) -> Pilots:
    """Those from the first to the last β at which the profile is within `margin` of its top."""
    e, linear, before = problem.y, len(problem.design), problem.presample.square
    if linear:
        e = e - guess[:linear].dot(problem.design)
    before = float(e.dot(e)) / len(e) if before is None else before
    h, has_beta = problem.h_at(guess), problem.volatility.q > 0
    heights, *fits = profile(e, h, problem.typical_square, before, has_beta, margin)
    best = int(heights.argmax())
    near = np.flatnonzero(~(heights < heights[best] - margin)).tolist()
    omega, alpha, beta = (one[near[0] : near[-1] + 1] for one in fits)
    measure = 1.0 if problem.log_measure is None else math.exp(np.nanmean(problem.log_measure))
    return Pilots(omega, alpha, beta, best - near[0], e, before, measure)
