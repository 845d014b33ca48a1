"""Coordinates in which Newton's method finds an estimated shape quickly."""

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .newton import Optimum, Settings, maximize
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
        self._shapes = problem.family.limits
        self._powers = np.zeros(problem.size)
        if space.free[problem.variance].all():
            self._powers[problem.variance] = problem.family.scale_power * problem.garch.scaled
        self._stretches = bool(self._powers.any())
        limits = space.limits.copy()
        limits[-2:] = 1 / self._shapes[1], -1 / self._shapes[0]
        self.space = space._replace(limits=limits)

    def params(self, x: Array) -> Array:
        params = x * (x[-1] * self._start) ** -self._powers if self._stretches else x.copy()
        params[-1] = 1 / x[-1]
        return params

    def coordinates(self, params: Array) -> Array:
        x = params * (self._start / params[-1]) ** self._powers
        x[-1] = 1 / params[-1]
        return self.space.land(x, []) if self._stretches else x

    def value(self, params: Array) -> float:
        self.last = params
        return self.criterion.value(self.params(params))

    def derivatives(self) -> tuple[Array, Array]:
        gradient, hessian = self.criterion.derivatives()
        params, powers = self.criterion.params, self._powers
        shape = params[-1]
        jacobian = np.diag((shape / self._start) ** powers)
        cross = -shape * powers * gradient * jacobian.diagonal()
        jacobian[:, -1] = -shape * powers * params
        jacobian[-1, -1] = -(shape**2)
        cross[-1] = shape**2 * (
            gradient[-1] * shape + gradient @ (params * powers * (powers + 1)) / 2
        )
        hessian = jacobian.T @ hessian @ jacobian
        hessian[-1] += cross
        hessian[:, -1] += cross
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
    omega = criterion.problem.means
    if space.free[omega] and (
        inverse.space.tight(top.params)[0] or params[omega] < space.limits[0]
    ):
        params = params.copy()
        params[omega] = space.limits[0]
    return top._replace(params=params)
