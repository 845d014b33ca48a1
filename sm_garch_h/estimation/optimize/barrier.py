"""A primal-dual barrier method, for a space with many floors in many entries.

At a maximum there, about as many floors hold as there are entries. Newton's method would look for
them along the edges, one turn at a time. This goes through the inside, and ends next to them.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from .newton import Objective, Optimum, Settings, Step, newton_step
from .space import Space

#: With fewer entries in the floors than this, the edges are the quicker way.
_MANY = 8
#: The weights of all the barriers together, in units of the objective, at the start and the end.
_FIRST, _LAST = 100.0, 1e-6
#: A step goes at most this share of the way to a floor, or a multiplier's to 0.
_NEARLY = 0.995


def suits(x: Array, space: Space) -> bool:
    """Whether the floors are many, and x is a new start, which is equally far above them all."""
    if space.floors <= _MANY:
        return False
    slack, entries = space.slack(x)[: space.floors], space.normals[: space.floors].any(axis=0)
    return bool(np.count_nonzero(entries & space.free) > _MANY and slack.min() == slack.max() > 0)


def through_inside(
    objective: Objective,
    x: Array,
    space: Space,
    settings: Settings,
    abandon: Callable[[Step], bool] | None,
) -> Optimum:
    """A point next to the local maximum above x. It does not count as converged."""
    count = space.floors
    floors, limits = space.normals[:count], space.limits[:count]
    rest = space._replace(normals=space.normals[count:], limits=space.limits[count:], floors=0)
    weight, slack, value = _FIRST / count, floors @ x - limits, objective.value(x)
    multipliers, iterations = weight / slack, 0
    while value > -np.inf and iterations < settings.maxiter and weight * count > _LAST:
        iterations += 1
        gradient, hessian = objective.derivatives(weight * count > 1)
        scaled = floors * np.sqrt(multipliers / slack)[:, None]
        target, gain = newton_step(
            x, gradient + (weight / slack) @ floors, hessian - scaled.T @ scaled, rest
        )
        if abandon and weight * count < 1 and abandon(Step(value, target, gain, hessian, True)):
            return Optimum(x, value, False, iterations, abandoned=True)
        change, height = floors @ (target - x), value + weight * np.log(slack).sum()
        share, rounding = _room(slack, change), 1e-14 * (abs(value) + objective.nobs)
        while True:
            new = objective.value(trial := target if share == 1 else x + share * (target - x))
            if new + weight * np.log(slack + share * change).sum() >= height - rounding:
                break
            if not (share := 0.3 * share) * gain > rounding:
                return Optimum(x, objective.value(x), False, iterations)
        move = (weight - multipliers * (slack + change)) / slack
        multipliers = multipliers + _room(multipliers, move) * move
        x, value, slack = trial, new, slack + share * change
        if settings.callback:
            settings.callback(x)
        if gain < weight * count:
            weight /= 10
    return Optimum(space.clip(x, []), value, False, iterations)


def _room(positive: Array, change: Array) -> float:
    """The share of the change, at most 1, after which the values are still positive."""
    return _NEARLY / max(float((-change / positive).max()), _NEARLY)
