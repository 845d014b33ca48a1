"""Newton's method under linear inequality constraints."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv, dsyev
from scipy.optimize import nnls

from .._kernel.backend import COMPILED, kernel
from .._typing import Array
from .space import Space, along

_KERNEL_ROWS, _KERNEL_SIZE = kernel.MAX_STEP_SIZE if COMPILED else (0, 0)
_NEAR = 8.0  # The squared length, in standard errors, of a step that the quadratic model predicts.


class Objective(Protocol):
    nobs: int

    def value(self, params: Array) -> float: ...

    def derivatives(self, rough: bool = False) -> tuple[Array, Array]: ...


class Settings(NamedTuple):
    method: str = "newton"
    maxiter: int = 200
    #: Stop when a step promises to raise the criterion by less than half of this.
    tol: float = 1e-9
    callback: Callable[[Array], object] | None = None
    #: Give up after this many steps that promised little and still had to be shortened.
    patience: float = math.inf
    #: Whether the start may be far from the top. A rough Hessian serves better there.
    is_far: bool = False
    #: Also stop when the rate of convergence shows that the next step would promise less than this.
    foresight: float = 0.0
    #: Maxima that have been found. A climb ends once it is bound for one.
    known: Sequence["Optimum"] = ()


class Optimum(NamedTuple):
    params: Array
    value: float
    converged: bool
    iterations: int
    #: Whether the persistence is held at its ceiling.
    at_ceiling: bool = False
    #: Whether the filter forgets its start there.
    forgets: bool = True
    #: Whether the climb was cut short, since it was bound for a known maximum.
    repeats: bool = False


def maximize(objective: Objective, x: Array, space: Space, settings: Settings) -> Optimum:
    """Climb from a feasible x. Constraints that hold at the top hold exactly."""
    value, stalls, last, rough = objective.value(x), 0, 0.0, settings.is_far
    for iteration in range(settings.maxiter):
        if value == -np.inf:
            return Optimum(x, value, False, iteration)
        gradient, hessian = objective.derivatives(rough)
        target, gain = newton_step(x, gradient, hessian, space)
        if (
            settings.known
            and not rough
            and any(
                _is_bound_for(top, target, value + gain / 2, gain, hessian)
                for top in settings.known
            )
        ):
            return Optimum(x, value, False, iteration, repeats=True)
        noise = 1e-14 * (abs(value) + objective.nobs)
        trial, share = target, 1.0
        while not (new := objective.value(trial)) >= value + 1e-4 * share * gain - noise:
            share *= 0.3
            if share < 1e-15 or not share * gain > max(noise, min(settings.tol, 1e-9)):
                return Optimum(x, value, gain < max(settings.tol, 1e-6), iteration)
            trial = _onto_curve(x + share * (target - x), x, space)
        x, value = trial, new
        if settings.callback:
            settings.callback(x)
        if not rough and (
            gain < settings.tol or (share == 1 and gain**3 < settings.foresight * last**2)
        ):
            return Optimum(x, value, True, iteration + 1)
        last, rough = gain * (not rough), rough and gain > _NEAR
        stalls += share < 1 and share * gain < 0.01
        if stalls >= settings.patience:
            return Optimum(x, value, False, iteration + 1)
    return Optimum(x, value, False, settings.maxiter)


def _is_bound_for(
    top: Optimum, target: Array, promised: float, gain: float, hessian: Array
) -> bool:
    """Whether a short Newton step points at a known maximum, and promises about its height."""
    if not (gain < _NEAR and abs(promised - top.value) < 0.1 + 0.3 * gain):
        return False
    if ((target == 0) != (top.params == 0)).any():  # Each face of the space has its own maxima.
        return False
    miss = target - top.params
    return bool(0 <= -miss.dot(hessian).dot(miss) < 0.1 + 0.15 * gain)


def newton_step(x: Array, gradient: Array, hessian: Array, space: Space) -> tuple[Array, float]:
    """A feasible point that raises the quadratic model, and the first-order gain up to it."""
    if space.curve:
        return _step_on_curve(x, gradient, hessian, space)
    rows, size = space.normals.shape
    if not (
        COMPILED and space.equalities is None and rows <= _KERNEL_ROWS and size <= _KERNEL_SIZE
    ):
        return _walk(x, gradient, hessian, space)
    target = np.empty(size)
    gain, reached = kernel.walk(
        x, gradient, hessian, space.normals, space.limits, space.free, target
    )
    return target if reached is None else space.land(target, reached), gain


def _walk(x: Array, gradient: Array, hessian: Array, space: Space) -> tuple[Array, float]:
    _, step, failed = dposv(-hessian, gradient)
    if not failed and space.equalities is None and all(space.free.tolist()):
        target = x + step
        if space.has_inside(target):
            return target, float(gradient.dot(step))
    if not np.isfinite(hessian.sum() + gradient.sum()):
        return x, np.nan

    # The columns of `basis` span the moves allowed, in units that make the curvatures alike.
    curvature = np.abs(hessian.diagonal())
    basis = space.moves(np.where(curvature > 0, curvature, 1.0) ** -0.5)
    reached = _binding(gradient @ basis, space.normals @ basis, space.tight(x))
    for i in reached:
        basis = along(basis, space.normals[i])
    if not basis.size:
        return x, 0.0
    # Make the model concave, and walk towards its top, turning along each constraint met.
    values, vectors, _ = dsyev(-basis.T @ hessian @ basis)
    model = (vectors * np.maximum(np.abs(values), 1e-11)) @ vectors.T
    slope, normals, slack = gradient @ basis, space.normals @ basis, space.slack(x)
    moves, walked = np.eye(len(slope)), np.zeros(len(slope))
    while moves.size:
        step = moves @ dposv(moves.T @ model @ moves, (slope - model @ walked) @ moves)[1]
        rates, room = normals @ step, np.maximum(slack + normals @ walked, 0.0)
        rates[reached] = 0.0
        if not len(crossed := (room + rates < 0).nonzero()[0]):
            walked += step
            break
        shares = room[crossed] / -rates[crossed]
        walked += shares.min() * step
        reached.append(met := int(crossed[shares.argmin()]))
        moves = along(moves, normals[met])
    return space.land(x + basis @ walked, reached), float(slope @ walked)


def _step_on_curve(x: Array, gradient: Array, hessian: Array, space: Space) -> tuple[Array, float]:
    """The step along the tangent, with the Hessian of the Lagrangian, taken back to the curve."""
    assert space.curve
    line, where, hessian = space.tangent(x), space.curve.where, hessian.copy()
    assert line.equalities is not None
    inside = space._replace(free=space.free & ~space.on_boundary(x))
    moves = inside.moves(np.where(hessian.diagonal() != 0, np.abs(hessian.diagonal()), 1.0) ** -0.5)
    if (normal := line.equalities[-1, :-1] @ moves).any():
        multiplier = (gradient @ moves) @ normal / (normal @ normal)
        hessian[where, where] -= multiplier * space.curve.second(x[where])
    target, gain = newton_step(x, gradient, hessian, line)
    return _onto_curve(target, x, space), gain


def _onto_curve(trial: Array, x: Array, space: Space) -> Array:
    """The trial point on the space's curve. Where there is none, x, which gains nothing."""
    moved = space.onto_curve(trial)
    return x if moved is None else moved


def _binding(gradient: Array, normals: Array, tight: Array) -> list[int]:
    """The tight constraints against which the gradient pushes."""
    rows = np.flatnonzero(tight & normals.any(axis=1))
    if len(rows) < 2:
        return [i for i in rows.tolist() if normals[i] @ gradient < 0]
    unit = normals[rows] / np.abs(normals[rows]).max(axis=1, keepdims=True)
    return rows[nnls(unit.T, -gradient)[0] > 0].tolist()
