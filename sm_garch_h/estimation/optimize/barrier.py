"""A primal-dual barrier method, for a space with many floors in many entries.

At a maximum there, about as many floors hold as there are entries. Newton's method would look for
them along the edges, one turn at a time. This goes through the inside, and ends next to them.
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from .newton import Objective, Optimum, Settings, Step, newton_step
from .space import Space
from .sqp import Curve, Lagrangian

#: With fewer entries in the floors than this, the edges are the quicker way.
_MANY = 8
#: The weights of all the barriers together, in units of the objective, at the start and the end.
_FIRST, _LAST = 100.0, 1e-6
#: A step goes at most this share of the way to a floor, or a multiplier's to 0.
_NEARLY = 0.995


def suits(x: Array, space: Space, is_curved: bool) -> bool:
    """Whether the floors are many, and x says nothing of which will hold.

    A new start is equally far above them all. Another may be next to the maximum, unless a curve
    will move that.
    """
    if space.floors <= _MANY:
        return False
    slack, entries = space.slack(x)[: space.floors], space.normals[: space.floors].any(axis=0)
    can_rise = slack.min() > 0 or space.loose[entries.argmax()]
    is_new = is_curved or slack.min() == slack.max()
    return bool(np.count_nonzero(entries & space.free) > _MANY and is_new and can_rise)


class _WithBarriers:
    """An objective, plus `weight` times the log of the distance to each floor."""

    def __init__(self, objective: Objective, space: Space, x: Array) -> None:
        self._objective, self.nobs = objective, objective.nobs
        self.floors, self._limits = space.normals[: space.floors], space.limits[: space.floors]
        self.weight = _FIRST / space.floors
        self.multipliers = self.weight / self.slack(x)

    def slack(self, x: Array) -> Array:
        return self.floors @ x - self._limits

    def value(self, params: Array) -> float:
        self._slack, self.plain = self.slack(params), self._objective.value(params)
        return self.plain + self.weight * float(np.log(self._slack).sum())

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        gradient, self.hessian = self._objective.derivatives(rough)
        scaled = self.floors * np.sqrt(self.multipliers / self._slack)[:, None]
        return gradient + self.weight / self._slack @ self.floors, self.hessian - scaled.T @ scaled


def through_inside(
    objective: Objective,
    x: Array,
    space: Space,
    settings: Settings,
    abandon: Callable[[Step], bool] | None,
    curve: Callable[[], Curve] | None,
) -> Optimum:
    """A point next to the local maximum above x. It does not count as converged."""
    count, x = space.floors, x.copy()
    rest = space._replace(normals=space.normals[count:], limits=space.limits[count:], floors=0)
    if (slack := space.slack(x)[:count]).min() < 0.1 * slack.mean():
        first = space.normals[:count].any(axis=0).argmax()
        x[first] += 0.1 * slack.mean() * space.loose[first]
    inside = _WithBarriers(objective, space, x)
    merit = inside if curve is None else Lagrangian(inside, curve)
    iterations, value = 0, merit.value(x)
    while value > -np.inf and iterations < settings.maxiter and inside.weight * count > _LAST:
        iterations, is_far, slack = iterations + 1, inside.weight * count > 1, inside.slack(x)
        if isinstance(merit, Lagrangian):
            value, target, gain, *_ = merit.step(x, rest, is_far)
        else:
            target, gain = newton_step(x, *inside.derivatives(is_far), rest)
        step = Step(inside.plain, target, gain, inside.hessian, True)
        if abandon and not is_far and abandon(step):
            return Optimum(x, inside.plain, False, iterations, abandoned=True)
        change = inside.floors @ (target - x)
        share, rounding = _room(slack, change), 1e-14 * (abs(value) + objective.nobs)
        trial = target if share == 1 else x + share * (target - x)
        while not (new := merit.value(trial)) >= value - rounding:
            if not (share := 0.3 * share) * gain > rounding:
                return Optimum(x, objective.value(x), False, iterations)
            trial = x + share * (target - x)
        move = (inside.weight - inside.multipliers * (slack + change)) / slack
        inside.multipliers += _room(inside.multipliers, move) * move
        x, value = trial, new
        if settings.callback:
            settings.callback(x)
        if gain < inside.weight * count:
            inside.weight /= 10
            value = merit.value(x)
    return Optimum(space.clip(x, []), inside.plain, False, iterations)


def _room(positive: Array, change: Array) -> float:
    """The share of the change, at most 1, after which the values are still positive."""
    return _NEARLY / max(float((-change / positive).max()), _NEARLY)
