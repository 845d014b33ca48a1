"""Coordinates in which Newton's method is quick, and does not depend on the data's units.

Each straightens what would be a long, curved ridge of the criterion.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .optimize.newton import Objective
from .optimize.space import Space
from .problem import Problem


class _Coordinates(ABC):
    """An objective as a function of other coordinates x."""

    def __init__(self, inner: Objective) -> None:
        self.inner, self.nobs = inner, inner.nobs

    @abstractmethod
    def params(self, x: Array) -> Array: ...

    @abstractmethod
    def of(self, params: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, rough: bool = False) -> tuple[Array, Array]: ...

    def value(self, params: Array) -> float:
        self.x, self.last = params, self.params(params)
        return self.inner.value(self.last)


class _Inverse(_Coordinates):
    """One over a shape such as df, in which the criterion is close to quadratic."""

    def __init__(self, inner: Objective, at: int) -> None:
        super().__init__(inner)
        self._at = at

    def params(self, x: Array) -> Array:
        params = x.copy()
        params[self._at] = 1 / x[self._at]
        return params

    def of(self, params: Array) -> Array:
        return self.params(params)

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        (gradient, hessian), at = self.inner.derivatives(rough), self._at
        shape = self.last[at]
        hessian[at] *= -(shape**2)
        hessian[:, at] *= -(shape**2)
        hessian[at, at] += 2 * shape**3 * gradient[at]
        gradient[at] *= -(shape**2)
        return gradient, hessian


class _Driven(_Coordinates):
    """Coordinates whose meaning changes with the parameter at `_at`, and is else about linear."""

    _at: int

    @abstractmethod
    def jacobian(self) -> Array:
        """The derivatives of the parameters by x."""

    @abstractmethod
    def change(self, jacobian: Array) -> Array:
        """The derivatives of those by that one parameter."""

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        (gradient, hessian), jacobian = self.inner.derivatives(rough), self.jacobian()
        hessian = jacobian.T.dot(hessian).dot(jacobian)
        if not rough:  # The mean of this term is 0, and it depends on the units.
            cross = gradient.dot(self.change(jacobian))
            cross[self._at] /= 2
            hessian[self._at] += cross
            hessian[:, self._at] += cross
        return gradient.dot(jacobian), hessian


class _FreeOfScale(_Driven):
    """The parameters on the scale of h's first shape, where w grows as a power of the shape."""

    def __init__(self, inner: Objective, problem: Problem, at: int) -> None:
        super().__init__(inner)
        self._problem, self._at, self._shape = (
            problem,
            at,
            problem.h.shapes[at - problem.shape.start],
        )

    def _factor(self, x: Array) -> float:
        return (x[self._at] / self._shape.start) ** self._shape.scale_power

    def params(self, x: Array) -> Array:
        return self._problem.rescaled(x, self._factor(x))

    def of(self, params: Array) -> Array:
        return self._problem.rescaled(params, 1 / self._factor(params))

    def _jacobian(self, x: Array) -> Array:
        slopes = self._problem.rescaling_slopes(x, self._factor(x))
        slopes[:, self._at] += slopes[:, -1] * self._shape.scale_power / x[self._at]
        return slopes[:, :-1]

    def jacobian(self) -> Array:
        return self._jacobian(self.x)

    def change(self, jacobian: Array) -> Array:
        step = np.eye(len(self.x))[self._at] * 1e-4 * self.x[self._at]
        return (self._jacobian(self.x + step) - self._jacobian(self.x - step)) / (
            2 * step[self._at]
        )


class _FreeOfUnits(_Driven):
    """The intercept in units of a typical |e|^δ, where the model's power δ is estimated."""

    def __init__(self, inner: Objective, at: int, in_intercept: Array, typical: float) -> None:
        super().__init__(inner)
        self._at, self._rates = at, in_intercept * 0.5 * math.log(typical)
        self._identity = np.eye(len(in_intercept))

    def params(self, x: Array) -> Array:
        return x * np.exp(self._rates * x[self._at])

    def of(self, params: Array) -> Array:
        return params / np.exp(self._rates * params[self._at])

    def jacobian(self) -> Array:
        jacobian = self._identity * np.exp(self._rates * self.x[self._at])
        jacobian[:, self._at] += self._rates * self.last
        return jacobian

    def change(self, jacobian: Array) -> Array:
        return self._rates[:, None] * jacobian


class _Centred(_Coordinates):
    """Intercepts that take up what the other parameters add to them at the first start.

    In a model of logs, the units of the data shift each intercept by a multiple of the other
    parameters. Where the criterion is not concave, that would turn Newton's steps.
    """

    def __init__(self, inner: Objective, intercepts: Array) -> None:
        super().__init__(inner)
        self._intercepts = intercepts
        self._shear: Array | None = None

    def params(self, x: Array) -> Array:
        assert self._shear is not None
        return x - self._shear.dot(x)

    def of(self, params: Array) -> Array:
        if self._shear is None:
            own, self._shear = self._intercepts, np.zeros((len(params), len(params)))
            if self.inner.value(params) > -np.inf:
                rows = np.nan_to_num(self.inner.derivatives(True)[1][own])
                self._shear[own] = np.linalg.lstsq(rows[:, own], rows * ~own)[0]
        return params + self._shear.dot(params)

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        assert self._shear is not None
        (gradient, hessian), jacobian = (
            self.inner.derivatives(rough),
            np.eye(len(self.x)) - self._shear,
        )
        return gradient.dot(jacobian), jacobian.T.dot(hessian).dot(jacobian)


def _layers(criterion: Criterion, space: Space) -> tuple[list[_Coordinates], Space]:
    """The changes of coordinates that keep the space's limits linear, and the space under them."""
    problem, loose, limits = criterion.problem, space.loose, space.limits
    layers: list[_Coordinates] = []
    inner: Objective = criterion
    shapes = [(at, s) for at, s in enumerate(problem.h.shapes, problem.shape.start) if loose[at]]
    for at, shape in shapes:
        if shape.scale_power and problem.follows_scale:
            limited = space.normals[space.floors :][limits[space.floors :] != 0].any(axis=0)
            if (loose & ~limited)[problem.scale_powers != 0].all():
                layers.append(inner := _FreeOfScale(inner, problem, at))
    if power_at := problem.volatility.power_at:
        in_intercept = problem.in_intercept
        if loose[in_intercept].all():
            at, typical = problem.omega + power_at, problem.typical_square
            layers.append(inner := _FreeOfUnits(inner, at, in_intercept, typical))
    if problem.log_measure is not None:
        shifted = np.isnan(problem.scale_powers) & loose & ~space.normals.any(axis=0)
        layers.append(inner := _Centred(inner, shifted))
    for at, shape in shapes:
        if shape.inverse:
            layers.append(inner := _Inverse(inner, at))
            row, limits = len(limits) - 2 * (problem.size - at), limits.copy()
            limits[row : row + 2] = 1 / shape.limits[1], -1 / shape.limits[0]
    return layers, space._replace(limits=limits)


class Coordinates:
    """A criterion and its space in the coordinates x, which may be the parameters themselves."""

    def __init__(self, criterion: Criterion, space: Space, changed: bool) -> None:
        self._criterion, self._given = criterion, space
        self._layers, self.space = _layers(criterion, space) if changed else ([], space)
        self.objective: Objective = self._layers[-1] if self._layers else criterion

    def of(self, params: Array) -> Array:
        for layer in self._layers:
            params = layer.of(params)
        return params if self.space.has_inside(params) else self.space.clip(params.copy(), [])

    def params(self, x: Array) -> Array:
        for layer in reversed(self._layers):
            x = layer.params(x)
        return x

    def estimate(self, x: Array) -> Array:
        """`params`, exactly within their space, and the criterion's own array if it is there."""
        if not self._layers:
            return x
        params = self._criterion.params if self._layers[-1].x is x else self.params(x)
        if isinstance(
            self._layers[0], _Driven
        ):  # The floor of the intercept has been rescaled too.
            on_floor = np.flatnonzero(self.space.tight(x)[: self.space.floors]).tolist()
            if on_floor or not self._given.has_inside(params):
                return self._given.clip(params.copy(), on_floor)
        return params
