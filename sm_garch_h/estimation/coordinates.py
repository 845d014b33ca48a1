"""Coordinates in which Newton's method is quick, and does not depend on the data's units.

Each change of coordinates straightens what would be a long, curved ridge of the criterion.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .optimize.newton import Objective
from .optimize.space import Space
from .problem import Problem


class _Change(ABC):
    """An objective as a function of other coordinates x, whose meaning depends on ``x[at]``."""

    def __init__(self, inner: Objective, problem: Problem, at: int) -> None:
        self.inner, self.nobs, self.problem, self.at = inner, inner.nobs, problem, at

    @abstractmethod
    def converted(self, x: Array, way: int) -> Array:
        """The parameters at x if `way` is 1, or the x of some parameters if it is −1."""

    def value(self, params: Array) -> float:
        self.x = params
        return self.inner.value(self.converted(params, 1))

    @abstractmethod
    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        """The gradient and the Hessian by x."""

    def chained(self, jacobian: Array, bend: Array | None, rough: bool) -> tuple[Array, Array]:
        """The `derivatives`, given those of the parameters by x, and theirs by ``x[at]``."""
        gradient, hessian = self.inner.derivatives(rough)
        hessian = jacobian.T.dot(hessian).dot(jacobian)
        if bend is not None and not rough:  # This term has a mean of 0, and depends on the units.
            cross = gradient.dot(bend)
            cross[self.at] /= 2
            hessian[self.at] += cross
            hessian[:, self.at] += cross
        return gradient.dot(jacobian), hessian


class _Inverse(_Change):
    """One over a shape such as df, in which the criterion is close to quadratic."""

    def converted(self, x: Array, way: int) -> Array:
        other = x.copy()
        other[self.at] = 1 / x[self.at]
        return other

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        gradient, hessian = self.inner.derivatives(rough)
        at, shape = self.at, 1 / self.x[self.at]
        hessian[at] *= -(shape**2)
        hessian[:, at] *= -(shape**2)
        hessian[at, at] += 2 * shape**3 * gradient[at]
        gradient[at] *= -(shape**2)
        return gradient, hessian


class _FreeOfScale(_Change):
    """The parameters on the scale of h's first shape, where w grows as a power of the shape."""

    def _factor(self, x: Array) -> float:
        shape = self.problem.h.shapes[self.at - self.problem.shape.start]
        return (x[self.at] / shape.start) ** shape.scale_power

    def converted(self, x: Array, way: int) -> Array:
        return self.problem.rescaled(x, self._factor(x) ** way)

    def _jacobian(self, x: Array) -> Array:
        power = self.problem.h.shapes[self.at - self.problem.shape.start].scale_power
        slopes = self.problem.rescaling_slopes(x, self._factor(x))
        slopes[:, self.at] += slopes[:, -1] * power / x[self.at]
        return slopes[:, :-1]

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        step = 1e-4 * self.x * (np.arange(len(self.x)) == self.at)
        up, down = self._jacobian(self.x + step), self._jacobian(self.x - step)
        return self.chained((up + down) / 2, (up - down) / (2 * step[self.at]), rough)


class _FreeOfUnits(_Change):
    """The intercept in units of a typical |e|^δ, where the model's power δ is estimated."""

    def __init__(self, inner: Objective, problem: Problem, at: int) -> None:
        super().__init__(inner, problem, at)
        self._rates = problem.in_intercept * 0.5 * math.log(problem.typical_square)

    def converted(self, x: Array, way: int) -> Array:
        return x * np.exp(way * x[self.at] * self._rates)

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        factors = np.exp(self._rates * self.x[self.at])
        jacobian = np.diag(factors)
        jacobian[:, self.at] += self._rates * factors * self.x
        return self.chained(jacobian, self._rates[:, None] * jacobian, rough)


class _Centred(_Change):
    """Intercepts that take up what the other parameters add to them at the first start.

    In a model of logs, the units of the data shift each intercept by a multiple of the other
    parameters. Where the criterion is not concave, that would turn Newton's steps.
    """

    def __init__(self, inner: Objective, problem: Problem, intercepts: Array) -> None:
        super().__init__(inner, problem, problem.omega)
        self._intercepts, self._shear = intercepts, np.empty(0)

    def converted(self, x: Array, way: int) -> Array:
        if not self._shear.size:
            own, self._shear = self._intercepts, np.zeros((len(x), len(x)))
            if self.inner.value(x) > -np.inf:
                rows = np.nan_to_num(self.inner.derivatives(True)[1][own])
                self._shear[own] = np.linalg.lstsq(rows[:, own], rows * ~own)[0]
        return x - way * self._shear.dot(x)

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        return self.chained(np.eye(len(self.x)) - self._shear, None, rough)


class Coordinates:
    """A criterion and its space in the coordinates x, which may be the parameters themselves.

    Only changes that keep the space's constraints linear are made.
    """

    def __init__(self, criterion: Criterion, space: Space, changed: bool) -> None:
        self._criterion, self._given, self.space = criterion, space, space
        self._changes: list[_Change] = []
        self.objective: Objective = criterion
        if not changed:
            return
        problem, loose = criterion.problem, space.loose
        shapes = dict(enumerate(problem.h.shapes, problem.shape.start))
        for at, shape in shapes.items():
            if shape.scale_power and loose[at] and problem.follows_scale:
                others = slice(space.bounds, None)
                is_limited = space.normals[others][space.limits[others] != 0].any(axis=0)
                if (loose & ~is_limited)[problem.scale_powers != 0].all():
                    self._add(_FreeOfScale(self.objective, problem, at))
        if (power_at := problem.volatility.power_at) and loose[problem.in_intercept].all():
            self._add(_FreeOfUnits(self.objective, problem, problem.omega + power_at))
        if problem.log_measure is not None:
            intercepts = np.isnan(problem.scale_powers) & loose & ~space.normals.any(axis=0)
            self._add(_Centred(self.objective, problem, intercepts))
        for at, shape in shapes.items():
            if shape.inverse and loose[at]:
                self._add(_Inverse(self.objective, problem, at))
                limits = self.space.limits.copy()
                row = len(limits) - 2 * (problem.size - at)
                limits[row : row + 2] = 1 / shape.limits[1], -1 / shape.limits[0]
                self.space = space._replace(limits=limits)

    def _add(self, change: _Change) -> None:
        self._changes.append(change)
        self.objective = change

    def of(self, params: Array) -> Array:
        for change in self._changes:
            params = change.converted(params, -1)
        return params if self.space.has_inside(params) else self.space.clip(params.copy(), [])

    def params(self, x: Array) -> Array:
        for change in reversed(self._changes):
            x = change.converted(x, 1)
        return x

    def estimate(self, x: Array) -> Array:
        """`params`, exactly within their space, and the criterion's own array if it is there."""
        if not self._changes:
            return x
        params = self._criterion.params if self._changes[-1].x is x else self.params(x)
        if isinstance(self._changes[0], _FreeOfScale | _FreeOfUnits):
            # These have rescaled the lower bound of the intercept too.
            active = np.flatnonzero(self.space.active(x)[: self.space.bounds]).tolist()
            if active or not self._given.has_inside(params):
                return self._given.clip(params.copy(), active)
        return params
