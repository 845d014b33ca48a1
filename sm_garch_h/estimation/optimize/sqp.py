"""Sequential quadratic programming: Newton's method under nonlinear equality constraints."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .newton import Objective, Step, newton_step
from .space import Space, principal_axes, standard_errors

#: The relative step of a numerical derivative.
DIFFERENCE = 1e-4
#: A constraint holds if its gap is below this.
MET = 1e-12
#: With more entries, the cross derivatives of a constraint cost more than the steps they save.
_MOST_CROSSED = 16


class Expansion(NamedTuple):
    """The gap of each constraint at a point, its gradient and its Hessian."""

    gaps: Array
    slopes: Array
    hessians: Array


class Curve(NamedTuple):
    """Equality constraints gaps(x) = 0, in units in which a gap of 1 is large."""

    gaps: Callable[[Array], Array]
    #: The size of each entry of x, for when it is near 0. It is NaN if the entry has no effect.
    units: Array

    def expansion(self, x: Array, second: bool = False) -> Expansion:
        """The derivatives are differences. The cross derivatives are 0 without `second`."""
        sizes, gaps = DIFFERENCE * np.maximum(np.abs(x), self.units), self.gaps(x)
        used = np.flatnonzero(sizes > 0).tolist()
        steps, up = np.diag(np.where(sizes > 0, sizes, 0.0)), {}
        slopes, hessians = np.zeros((len(gaps), len(x))), np.zeros((len(gaps), len(x), len(x)))
        for i in used:
            up[i], down = self.gaps(x + steps[i]) - gaps, self.gaps(x - steps[i]) - gaps
            slopes[:, i] = _beyond_rounding(up[i] - down) / (2 * sizes[i])
            hessians[:, i, i] = _beyond_rounding(up[i] + down) / sizes[i] ** 2
        active = [i for i in used if second and up[i].any()]
        for i, j in combinations(active if len(active) <= _MOST_CROSSED else [], 2):
            cross = self.gaps(x + steps[i] + steps[j]) - gaps - up[i] - up[j]
            hessians[:, i, j] = hessians[:, j, i] = _beyond_rounding(cross) / (sizes[i] * sizes[j])
        return Expansion(gaps, slopes, hessians)

    def axes(self, hessian: Array, space: Space) -> Array:
        """Moves, one standard error long, of the entries that affect the gaps."""
        movable = space.free & np.isfinite(self.units)
        return principal_axes(hessian, np.diag(standard_errors(hessian))[:, movable])


def _beyond_rounding(change: Array) -> Array:
    return change * (np.abs(change) > 1e-14)


class Lagrangian:
    """An objective, less multiples of the gaps and of their squares. Each step sets the multiples.

    `curve` gives the constraints after a value of the objective. They may drift with the point at
    which it is called, and the solution is a point that is best on its own curve.
    """

    def __init__(self, objective: Objective, curve: Callable[[], Curve]) -> None:
        self._objective, self._curve = objective, curve
        self.nobs, self.derivatives = objective.nobs, objective.derivatives
        self._held: Curve | None = None

    def value(self, params: Array) -> float:
        self._plain = value = self._objective.value(params)
        return value if self._held is None else value - self._cost(self._held.gaps(params))

    def _cost(self, gaps: Array) -> float:
        return float(gaps.dot(self._multipliers + 0.5 * self._penalty * gaps))

    def step(self, x: Array, space: Space, rough: bool) -> Step:
        """Newton's step to the tangent, and along it."""
        is_first, self._held = self._held is None, self._curve()
        gaps, slopes, curvatures = self._held.expansion(x, second=not rough)
        gradient, hessian = self.derivatives(rough)
        if is_first:
            self._multipliers, self._penalty = 0 * gaps, 0.0
        found = None
        if np.isfinite(gradient.sum() + hessian.sum()):
            found = _onto_tangent(x, gaps, slopes, space, self._held.axes(hessian, space))
        if found is None:
            return Step(self._plain, x, np.nan, hessian, rough)
        units = standard_errors(hessian)
        hessian = hessian - np.tensordot(self._multipliers, curvatures, 1)
        entered, tangent = found
        target, gain = newton_step(entered, gradient + hessian.dot(entered - x), hessian, tangent)
        move, moves = target - x, space.face(target).moves(units)
        pull = (gradient + hessian.dot(move)) @ moves
        self._multipliers = np.linalg.lstsq((slopes @ moves).T, pull)[0]
        # The penalty is large enough for the step to lead uphill.
        closed = slopes.dot(move)
        rise, narrowing = gradient.dot(move) - self._multipliers.dot(closed), -gaps.dot(closed)
        self._penalty = max(self.nobs, 2 * (gain - rise) / narrowing if narrowing > MET**2 else 0)
        gain = max(gain, rise + self._penalty * narrowing)
        return Step(self._plain - self._cost(gaps), target, gain, hessian, rough)


def _onto_tangent(
    x: Array, gaps: Array, slopes: Array, space: Space, axes: Array
) -> tuple[Array, Space] | None:
    """The nearest point of the tangent, and its space. If it has none, close a part of the gaps."""
    for share in (1.0, 0.3, 0.03) if np.isfinite(slopes.sum() + gaps.sum()) else ():
        tangent = space.with_tangent(x, slopes, share * gaps)
        if (point := tangent.project(x, axes, 0.1 * space.slack(x))) is not None:
            return point, tangent
    return None


def onto_curve(
    objective: Objective, curve: Callable[[], Curve], x: Array, space: Space, tol: float = MET
) -> Array | None:
    """A point near x that meets its own constraints, or None. It keeps x's active set if it can."""
    last, slopes, axes, sound = np.inf, None, None, x
    for _ in range(40):
        if objective.value(x) == -np.inf:
            x = (x + 2 * sound) / 3
            continue
        sound = x
        gaps = (held := curve()).gaps(x)
        if (gap := np.abs(gaps).max()) < tol:
            return x
        if slopes is None or axes is None or gap > 0.3 * last:
            slopes, hessian = held.expansion(x).slopes, objective.derivatives(True)[1]
            if not np.isfinite(slopes.sum() + hessian.sum() + gap):
                break
            axes = held.axes(hessian, space)
        tangent = space.face(x).with_tangent(x, slopes, gaps)
        if (moved := tangent.project(x, axes, 0.1 * space.slack(x))) is None:
            if (found := _onto_tangent(x, gaps, slopes, space, axes)) is None:
                break
            moved = found[0]
        x, last = moved, gap
    return None
