"""The way from one start to the local maximum above it, with the mean estimated jointly."""

from .._typing import Array
from .coordinates import maximize_in_coordinates
from .criterion import Criterion
from .generic import maximize_generic
from .newton import Optimum, Settings, maximize, newton_step
from .space import Space

_PATIENCE = 5
#: On a kink, a Newton step promises about this much or less, and cannot deliver it.
_GAIN_AT_KINK = 0.25


def climb(criterion: Criterion, start: Array, space: Space, settings: Settings) -> Optimum:
    problem = criterion.problem
    if problem.volatility.is_smooth or not space.free[: problem.means].any():
        return _maximize(criterion, start, space, settings)
    # News such as |z| has a kink wherever an error is 0, and a maximum can sit on one.
    iterations, last = 0, -float("inf")
    while True:
        left = settings._replace(maxiter=settings.maxiter - iterations)
        top = _maximize(criterion, start, space, left._replace(patience=_PATIENCE))
        iterations += top.iterations
        if (
            top.converged
            or top.repeats
            or iterations >= settings.maxiter
            or top.value == -float("inf")
        ):
            return top._replace(iterations=iterations)
        top = _maximize(
            criterion, top.params, space.fixing(slice(problem.means)), left._replace(known=())
        )
        iterations += top.iterations
        criterion.value(start := top.params)
        gain = newton_step(start, *criterion.derivatives(), space)[1]
        if not top.converged or gain < _GAIN_AT_KINK or top.value < last + 1e-4:
            return top._replace(iterations=iterations)
        last = top.value


def _maximize(criterion: Criterion, start: Array, space: Space, settings: Settings) -> Optimum:
    if settings.method != "newton":
        return maximize_generic(criterion, start, space, settings)
    if criterion.problem.h.shapes or criterion.problem.volatility.power_at:
        return maximize_in_coordinates(criterion, start, space, settings)
    return maximize(criterion, start, space, settings)
