"""Newton's method under linear inequality constraints."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv, dsyevd
from scipy.optimize import nnls

from ..._typing import Array
from ...engine.kernel.backend import COMPILED, kernel
from .space import Space, along, standard_errors

_KERNEL_ROWS, _KERNEL_SIZE = kernel.MAX_STEP_SIZE if COMPILED else (0, 0)

# A *gain* is the squared length of a step in standard errors, and twice the rise that it promises.
#: Down to this gain a rough Hessian serves better than the exact one, which need not be concave.
_NEAR = 1.0
#: The line search gives up below this gain.
_NEGLIGIBLE = 1e-6
#: The method has stalled, as on a kink, after this many steps that were shortened to this gain.
_PATIENCE, _LITTLE = 5, 0.01
#: A step is not taken if the rate of convergence puts its gain below this share of the tolerance.
_SPARED = 1e-9


class Objective(Protocol):
    nobs: int

    def value(self, params: Array) -> float: ...

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]:
        """The gradient and the Hessian at the last value. A `rough` one may be its expectation."""


class Settings(NamedTuple):
    method: str = "newton"
    maxiter: int = 200
    #: Stop after a step whose gain is below this.
    tol: float = 1e-9
    callback: Callable[[Array], object] | None = None


class Optimum(NamedTuple):
    params: Array
    value: float
    converged: bool
    iterations: int
    #: The Hessian at the last step.
    hessian: Array | None = None
    #: Whether the caller had the search stopped.
    abandoned: bool = False


class Step(NamedTuple):
    """From a point with this value to a target."""

    value: float
    target: Array
    gain: float
    hessian: Array
    is_rough: bool = False


def maximize(
    objective: Objective,
    x: Array,
    space: Space,
    settings: Settings,
    abandon: Callable[[Step], bool] | None = None,
    plan: Callable[[Array, Space, bool], Step] | None = None,
    value: float | None = None,
) -> Optimum:
    """The local maximum above a feasible x. Constraints that hold there hold exactly.

    `abandon` may stop the search before any step, and `plan` may replace Newton's step. `value`
    is that at x, if it was the objective's last.
    """
    value = objective.value(x) if value is None else value
    stalls, last, rough = 0, 0.0, True
    for iteration in range(settings.maxiter):
        if value == -np.inf:
            return Optimum(x, value, False, iteration)
        if plan:
            value, target, gain, hessian, _ = plan(x, space, rough)
        else:
            gradient, hessian = objective.derivatives(rough)
            target, gain = newton_step(x, gradient, hessian, space)
        if abandon and abandon(Step(value, target, gain, hessian, rough)):
            return Optimum(x, value, False, iteration, hessian, abandoned=True)
        rounding = 1e-14 * (abs(value) + objective.nobs)
        trial, share = target, 1.0
        while not (new := objective.value(trial)) >= value + 1e-4 * share * gain - rounding:
            share *= 0.3
            if share < 1e-15 or not share * gain > max(rounding, min(settings.tol, 1e-9)):
                return Optimum(x, value, gain < max(settings.tol, _NEGLIGIBLE), iteration, hessian)
            trial = x + share * (target - x)
        x, value = trial, new
        if settings.callback:
            settings.callback(x)
        if (stalls := stalls + (share < 1 and share * gain < _LITTLE)) == _PATIENCE:
            return Optimum(x, value, False, iteration + 1, hessian)
        # The rate holds only near the top. Far from it a gain can be too large to square.
        is_near = share == 1 and abs(gain) < _NEAR
        is_spared = is_near and gain**3 < _SPARED * settings.tol * last * last
        if not rough and (gain < settings.tol or is_spared):
            return Optimum(x, value, True, iteration + 1, hessian)
        last, rough = gain, rough and gain > _NEAR and share == 1
    return Optimum(x, value, False, settings.maxiter)


def newton_step(x: Array, gradient: Array, hessian: Array, space: Space) -> tuple[Array, float]:
    """A feasible point that raises the quadratic model, and the first-order gain up to it."""
    rows, size = space.normals.shape
    if not (
        COMPILED and space.equalities is None and rows <= _KERNEL_ROWS and size <= _KERNEL_SIZE
    ):
        return _walk(x, gradient, hessian, space)
    target = np.empty(size)
    gain, reached = kernel.walk(
        x, gradient, hessian, space.normals, space.limits, space.free, target
    )
    return target if reached is None else space.clip(target, reached), gain


def _walk(x: Array, gradient: Array, hessian: Array, space: Space) -> tuple[Array, float]:
    _, step, failed = dposv(-hessian, gradient)
    if not failed and space.equalities is None and all(space.free.tolist()):
        target = x + step
        if space.has_inside(target):
            return target, float(gradient.dot(step))
    if not np.isfinite(hessian.sum() + gradient.sum()):
        return x, np.nan

    # The columns of `basis` span the moves allowed, in units that make the curvatures alike.
    basis = space.moves(standard_errors(hessian))
    reached = _binding(gradient @ basis, space.normals @ basis, space.tight(x))
    for i in reached:
        basis = along(basis, space.normals[i])
    if not basis.size:
        return x, 0.0
    # Make the model concave, in coordinates in which its contours are circles. Then walk towards
    # its top, turning along each constraint met. `walls` holds their normals, made orthonormal.
    values, vectors, _ = dsyevd(-basis.T @ hessian @ basis)
    basis = basis @ (vectors / np.maximum(np.abs(values), 1e-11) ** 0.5)
    top, normals, room = gradient @ basis, space.normals @ basis, space.slack(x).clip(0.0)
    walls, walked = np.empty((0, len(top))), np.zeros(len(top))
    while len(walls) < len(top):
        rates = normals @ (step := _square_to(walls, top - walked))
        rates[reached] = 0.0
        if not len(crossed := (room + rates < 0).nonzero()[0]):
            walked += step
            break
        shares = room[crossed] / -rates[crossed]
        walked, room = walked + shares.min() * step, (room + shares.min() * rates).clip(0.0)
        reached.append(met := int(crossed[shares.argmin()]))
        wall = _square_to(walls, normals[met])
        if (length := np.linalg.norm(wall)) > 1e-13 * np.linalg.norm(normals[met]):
            walls = np.vstack([walls, wall / length])
    return space.clip(x + basis @ walked, reached), float(top @ walked)


def _square_to(walls: Array, move: Array) -> Array:
    """The part of a move that is orthogonal to the rows. A second pass removes the rounding."""
    for _ in range(2):
        move = move - (walls @ move) @ walls
    return move


def _binding(gradient: Array, normals: Array, tight: Array) -> list[int]:
    """The tight constraints against which the gradient pushes."""
    rows = np.flatnonzero(tight & normals.any(axis=1))
    if len(rows) < 2:
        return [i for i in rows.tolist() if normals[i] @ gradient < 0]
    unit = normals[rows] / np.abs(normals[rows]).max(axis=1, keepdims=True)
    return rows[nnls(unit.T, -gradient)[0] > 0].tolist()
