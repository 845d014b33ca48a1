"""Coordinates in which Newton's method finds an estimated shape quickly."""

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .newton import Optimum, Settings, maximize
from .problem import SHAPE_LIMITS
from .space import Space


class InverseShape:
    """The criterion as a function of 1/shape, in which it is close to quadratic.

    Where the scale of w grows as a power of the shape, that power is divided out of the
    parameters that carry the scale. That straightens what would be a long, curved ridge.
    """

    def __init__(self, criterion: Criterion, space: Space) -> None:
        problem = criterion.problem
        assert problem.family
        self.criterion, self.nobs, self._start = criterion, criterion.nobs, problem.family.start
        self._shape, (least, most) = problem.shape, problem.family.limits
        self._powers = np.zeros(problem.size)
        if space.equalities is None and space.free[problem.theta].all():
            self._powers[problem.theta] = problem.family.scale_power * problem.volatility.scaled
        self._stretches = bool(self._powers.any())
        limits = space.limits.copy()
        limits[SHAPE_LIMITS] = 1 / most, -1 / least
        self.space = space._replace(limits=limits)

    def params(self, x: Array) -> Array:
        params = (
            x * (x[self._shape] * self._start) ** -self._powers if self._stretches else x.copy()
        )
        params[self._shape] = 1 / x[self._shape]
        return params

    def coordinates(self, params: Array) -> Array:
        x = params * (self._start / params[self._shape]) ** self._powers
        x[self._shape] = 1 / params[self._shape]
        return self.space.land(x, []) if self._stretches else x

    def value(self, params: Array) -> float:
        self.last = params
        return self.criterion.value(self.params(params))

    def derivatives(self) -> tuple[Array, Array]:
        gradient, hessian = self.criterion.derivatives()
        params, powers = self.criterion.params, self._powers
        shape = params[self._shape]
        jacobian = np.diag((shape / self._start) ** powers)
        cross = -shape * powers * gradient * jacobian.diagonal()
        jacobian[:, self._shape] = -shape * powers * params
        jacobian[self._shape, self._shape] = -(shape**2)
        cross[self._shape] = shape**2 * (
            gradient[self._shape] * shape + gradient @ (params * powers * (powers + 1)) / 2
        )
        hessian = jacobian.T @ hessian @ jacobian
        hessian[self._shape] += cross
        hessian[:, self._shape] += cross
        return gradient @ jacobian, hessian


def maximize_with_shape(
    criterion: Criterion, start: Array, space: Space, settings: Settings
) -> Optimum:
    """`maximize`, in these coordinates."""
    inverse = InverseShape(criterion, space)
    if report := settings.callback:
        settings = settings._replace(callback=lambda x: report(inverse.params(x)))
    top = maximize(inverse, inverse.coordinates(start), inverse.space, settings)
    params = criterion.params if inverse.last is top.params else inverse.params(top.params)
    on_floor = np.flatnonzero(inverse.space.tight(top.params)[: space.floors]).tolist()
    if on_floor or not space.has_inside(params):  # The floor has been stretched too.
        params = space.land(params.copy(), on_floor)
    return top._replace(params=params)
