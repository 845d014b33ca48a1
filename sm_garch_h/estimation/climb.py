"""The way from one start to the local maximum above it, with the mean estimated jointly."""

import math

from .._typing import Array
from .coordinates import maximize_in_coordinates
from .criterion import Criterion
from .generic import maximize_generic
from .newton import Optimum, Settings, maximize, newton_step
from .space import Space

_PATIENCE = 5
#: On a kink, a Newton step promises up to about this much, and cannot deliver it.
_GAIN_AT_KINK = 0.25


def climb(criterion: Criterion, start: Array, space: Space, settings: Settings) -> Optimum:
    problem = criterion.problem
    if problem.volatility.is_smooth:
        return _maximize(criterion, start, space, settings)
    # News such as |z| has a kink wherever an error is 0, and a maximum can sit on one. Once the
    # steps stall, the rest is climbed with the parameters held in which most kinks lie.
    iterations, last, stages = 0, -math.inf, [space]
    kinked, shared = list(range(problem.means)), problem.volatility.shared
    if not problem.means:  # Then any kink is in a parameter such as a threshold.
        kinked = list(range(shared.start, shared.stop))
    if space.free[kinked].any():
        stages.append(space.fixing(kinked))
    while True:
        for stage in stages:
            left = settings._replace(maxiter=settings.maxiter - iterations, patience=_PATIENCE)
            top = _maximize(criterion, start, stage, left)
            start, iterations = top.params, iterations + top.iterations
            top, settings = (
                top._replace(iterations=iterations),
                settings._replace(known=(), is_far=False),
            )
            is_done = top.converged and stage is space
            if is_done or top.repeats or top.value == -math.inf or iterations >= settings.maxiter:
                return top._replace(converged=is_done)
        criterion.value(start)
        slopes = criterion.derivatives()
        gains = [newton_step(start, *slopes, stage)[1] for stage in stages]
        if top.value < last + 1e-4 or (top.converged and gains[0] < _GAIN_AT_KINK):
            return top._replace(converged=gains[-1] < _GAIN_AT_KINK)
        last = top.value


def _maximize(criterion: Criterion, start: Array, space: Space, settings: Settings) -> Optimum:
    if settings.method != "newton":
        return maximize_generic(criterion, start, space, settings)
    if criterion.problem.h.shapes or criterion.problem.volatility.power_at:
        return maximize_in_coordinates(criterion, start, space, settings)
    return maximize(criterion, start, space, settings)
