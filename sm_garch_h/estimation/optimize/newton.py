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
#: Under a `plan` every shortened step counts, since its objective changes and the steps can cycle.
_PATIENCE, _LITTLE = 5, 0.01
#: The method stops early if the next gain is predicted to be below this share of the tolerance.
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
    is_rough: bool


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
            step = plan(x, space, rough)
        else:
            gradient, hessian = objective.derivatives(rough)
            target, gain = newton_step(x, gradient, hessian, space)
            step = Step(value, target, gain, hessian, rough)
        value, target, gain, hessian = step.value, step.target, step.gain, step.hessian
        if abandon and abandon(step):
            return Optimum(x, value, False, iteration, hessian, abandoned=True)
        rounding = 1e-14 * (abs(value) + objective.nobs)
        trial, share = target, 1.0
        # Backtrack until Armijo's condition holds. The negation lets NaN shorten the step too.
        while not (new := objective.value(trial)) >= value + 1e-4 * share * gain - rounding:
            share *= 0.3
            if share < 1e-15 or not share * gain > max(rounding, min(settings.tol, 1e-9)):
                return Optimum(x, value, gain < max(settings.tol, _NEGLIGIBLE), iteration, hessian)
            trial = x + share * (target - x)
        x, value = trial, new
        if settings.callback:
            settings.callback(x)
        if share < 1 and (plan or share * gain < _LITTLE):
            stalls += 1
        if stalls == _PATIENCE:
            return Optimum(x, value, False, iteration + 1, hessian)
        # Under quadratic convergence the next gain is about gain³ / last². That holds only near
        # the maximum, and far from it the cube could overflow.
        is_near = share == 1 and abs(gain) < _NEAR
        is_next_negligible = is_near and gain**3 < _SPARED * settings.tol * last * last
        if not rough and (gain < settings.tol or is_next_negligible):
            return Optimum(x, value, True, iteration + 1, hessian)
        # The exact Hessian takes over for good once a step is short, or has needed backtracking.
        rough = rough and gain > _NEAR and share == 1
        last = gain
    return Optimum(x, value, False, settings.maxiter)


def newton_step(x: Array, gradient: Array, hessian: Array, space: Space) -> tuple[Array, float]:
    """A feasible point that raises the quadratic model, and the first-order gain up to it."""
    rows, size = space.normals.shape
    if space.equalities is not None or rows > _KERNEL_ROWS or size > _KERNEL_SIZE:
        return _active_set_step(x, gradient, hessian, space)
    target = np.empty(size)
    gain, reached = kernel.newton_step(
        x, gradient, hessian, space.normals, space.limits, space.free, target
    )
    return target if reached is None else space.clip(target, reached), gain


def _active_set_step(
    x: Array, gradient: Array, hessian: Array, space: Space
) -> tuple[Array, float]:
    """The step of an active set method. `kernel/newton.pxi` is its compiled twin."""
    _, step, failed = dposv(-hessian, gradient)
    is_free = space.equalities is None and space.free.all()
    if is_free and not failed and space.has_inside(x + step):
        return x + step, float(gradient.dot(step))
    if not np.isfinite(hessian.sum() + gradient.sum()):
        return x, np.nan

    # The columns of `basis` span the moves allowed, in units that make the curvatures alike.
    basis = space.moves(standard_errors(hessian))
    reached = _binding(gradient @ basis, space.normals @ basis, space.active(x))
    for i in reached:
        basis = along(basis, space.normals[i])
    if not basis.size:
        return x, 0.0
    # The eigenvalues of −H are replaced by their sizes, and the coordinates are whitened. Then the
    # full step equals the gradient. It is followed to the first blocking constraint, its rest is
    # projected onto that one, and so on. `active` has the orthonormal normals of those constraints.
    values, vectors, _ = dsyevd(-basis.T @ hessian @ basis)
    basis = basis @ (vectors / np.maximum(np.abs(values), 1e-11) ** 0.5)
    full, normals, slack = gradient @ basis, space.normals @ basis, space.slack(x).clip(0.0)
    active, moved = np.empty((0, len(full))), np.zeros(len(full))
    while len(active) < len(full):
        rates = normals @ (step := _orthogonal(active, full - moved))
        rates[reached] = 0.0
        if not len(crossed := (slack + rates < 0).nonzero()[0]):
            moved += step
            break
        shares = slack[crossed] / -rates[crossed]
        moved, slack = moved + shares.min() * step, (slack + shares.min() * rates).clip(0.0)
        reached.append(met := int(crossed[shares.argmin()]))
        normal = _orthogonal(active, normals[met])
        if (length := np.linalg.norm(normal)) > 1e-13 * np.linalg.norm(normals[met]):
            active = np.vstack([active, normal / length])
    return space.clip(x + basis @ moved, reached), float(full @ moved)


def _orthogonal(active: Array, move: Array) -> Array:
    """The part of a move that is orthogonal to the rows. A second pass removes the rounding."""
    for _ in range(2):
        move = move - (active @ move) @ active
    return move


def _binding(gradient: Array, normals: Array, is_active: Array) -> list[int]:
    """The active constraints against which the gradient pushes."""
    rows = np.flatnonzero(is_active & normals.any(axis=1))
    if len(rows) < 2:
        return [i for i in rows.tolist() if normals[i] @ gradient < 0]
    unit = normals[rows] / np.abs(normals[rows]).max(axis=1, keepdims=True)
    return rows[nnls(unit.T, -gradient)[0] > 0].tolist()
