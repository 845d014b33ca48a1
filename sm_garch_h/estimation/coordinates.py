"""Coordinates in which Newton's method finds a shape of h, or a model's power, quickly.

The criterion is close to quadratic in 1/df. Where the scale of w grows as a power of a shape, that
power is divided out of the parameters that carry the scale. Where a model's power δ is estimated,
ω is in units of a typical |e|^δ. Each of these straightens what would be a long, curved ridge.
"""

import math

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .newton import Optimum, Settings, maximize
from .space import Space


class Coordinates:
    """The criterion as a function of x, where params = x · exp(A log x + B x + c)."""

    def __init__(self, criterion: Criterion, space: Space) -> None:
        problem, size = criterion.problem, criterion.problem.size
        self.criterion, self.nobs = criterion, criterion.nobs
        self._by_log, self._by_value, self._offset = (
            np.zeros((size, size)),
            np.zeros((size, size)),
            np.zeros(size),
        )
        loose = (
            space.free
            if space.equalities is None
            else space.free & ~space.equalities[:, :-1].any(axis=0)
        )
        # A limit other than 0 would bend, if what it limits were stretched.
        limited = space.normals[space.floors :][space.limits[space.floors :] != 0].any(axis=0)
        limits, self._inverted = space.limits.copy(), np.zeros(size, bool)
        for at, shape in enumerate(problem.h.shapes, problem.shape.start):
            if shape.inverse and loose[at]:
                self._inverted[at], self._by_log[at, at] = True, -2.0
                row = len(limits) - 2 * (size - at)
                limits[row : row + 2] = 1 / shape.limits[1], -1 / shape.limits[0]
                if shape.scale_power:
                    powers = np.nan_to_num(shape.scale_power * problem.scale_powers)
                    if not problem.volatility.power_at and (loose & ~limited)[powers != 0].all():
                        self._by_log[:, at] -= powers
                        self._offset -= powers * math.log(shape.start)
        if power_at := problem.volatility.power_at:
            in_floor = space.normals[: space.floors].any(axis=0)
            if loose[in_floor].all():
                self._by_value[in_floor, problem.omega + power_at] = 0.5 * math.log(
                    problem.typical_square
                )
        self.space = space._replace(limits=limits)

    def _stretch(self, x: Array) -> Array:
        self._bases = np.where(self._inverted, x, 1.0)
        return np.exp(self._by_log.dot(np.log(self._bases)) + self._by_value.dot(x) + self._offset)

    def params(self, x: Array) -> Array:
        self._factors = self._stretch(x)
        return np.where(self._inverted, 1 / self._bases, x * self._factors)

    def of(self, params: Array) -> Array:
        # What the stretch depends on is inverted, or is not changed.
        x = np.where(self._inverted, 1 / params, params)
        x = np.where(self._inverted, x, params / self._stretch(x))
        return x if self.space.has_inside(x) else self.space.land(x, [])

    def value(self, params: Array) -> float:
        self.last = params
        return self.criterion.value(self.params(params))

    def derivatives(self) -> tuple[Array, Array]:
        gradient, hessian = self.criterion.derivatives()
        params, slopes = self.criterion.params, self._by_log / self._bases + self._by_value
        jacobian = np.diag(self._factors) + params[:, None] * slopes
        pull, cross = gradient * params, (gradient * self._factors)[:, None] * slopes
        hessian = (
            jacobian.T.dot(hessian).dot(jacobian) + cross + cross.T + (slopes.T * pull).dot(slopes)
        )
        return gradient.dot(jacobian), hessian - np.diag(pull.dot(self._by_log) / self._bases**2)


def maximize_in_coordinates(
    criterion: Criterion, start: Array, space: Space, settings: Settings
) -> Optimum:
    coordinates = Coordinates(criterion, space)
    if report := settings.callback:
        settings = settings._replace(callback=lambda x: report(coordinates.params(x)))
    top = maximize(coordinates, coordinates.of(start), coordinates.space, settings)
    params = criterion.params if coordinates.last is top.params else coordinates.params(top.params)
    on_floor = np.flatnonzero(coordinates.space.tight(top.params)[: space.floors]).tolist()
    if on_floor or not space.has_inside(params):  # The floor has been stretched too.
        params = space.land(params.copy(), on_floor)
    return top._replace(params=params)
