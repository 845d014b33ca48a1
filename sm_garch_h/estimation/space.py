"""The parameter space."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from .._typing import Array


class Curve(NamedTuple):
    """A restriction f = 0 that need not be linear. f takes the entries `where`."""

    where: slice
    #: f and its gradient.
    first: Callable[[Array], tuple[float, Array]]
    #: Its Hessian.
    second: Callable[[Array], Array]


class Space(NamedTuple):
    """The x with ``normals @ x >= limits``, of which only the `free` entries may move."""

    normals: Array
    limits: Array
    free: Array
    #: This many first rows keep the intercept positive. There may be one for each observation.
    floors: int = 0
    #: Further restrictions R x = q, as the rows of [R, q].
    equalities: Array | None = None
    curve: Curve | None = None

    def fixing(self, positions: list[int] | slice) -> "Space":
        free = self.free.copy()
        free[positions] = False
        return self._replace(free=free)

    def restricted(self, rows: Array | None) -> "Space":
        if rows is None:
            return self
        both = rows if self.equalities is None else np.vstack([self.equalities, rows])
        return self._replace(equalities=both)

    def part(self, columns: slice) -> "Space":
        """The space of some entries, which no constraint may tie to the others."""
        normals, equalities = self.normals[:, columns].copy(), self.equalities
        if equalities is not None:
            equalities = np.column_stack([equalities[:, :-1][:, columns], equalities[:, -1]])
            own = equalities[:, :-1].any(axis=1)
            equalities = equalities[own] if own.any() else None
        limits = np.where(normals.any(axis=1), self.limits, -1.0)
        first, stop, _ = columns.indices(len(self.free))
        curve = self.curve if self.curve and first <= self.curve.where.start < stop else None
        if curve:
            curve = curve._replace(where=slice(curve.where.start - first, curve.where.stop - first))
        return Space(normals, limits, self.free[columns], self.floors, equalities, curve)

    def tangent(self, x: Array) -> "Space":
        """The space with its curve replaced by the tangent at x."""
        if not self.curve:
            return self
        row, where = np.zeros(len(x) + 1), self.curve.where
        gap, row[where] = self.curve.first(x[where])
        row[-1] = row[:-1].dot(x) - gap
        return self._replace(curve=None).restricted(row[None])

    def onto_curve(self, x: Array, room: Array | float = 0.0) -> Array | None:
        """A point on the curve near x, or None. Entries on the boundary stay, if they can."""
        for _ in range(30 if self.curve else 0):
            assert self.curve
            if abs(self.curve.first(x[self.curve.where])[0]) < 1e-13:
                break
            line = self.tangent(x)
            moved = line._replace(free=self.free & ~self.on_boundary(x)).enter(x, room)
            if moved is None and (moved := line.enter(x, room)) is None:
                return None
            x = moved
        return x

    def moves(self, units: Array) -> Array:
        """Columns, in these `units`, that span the moves which keep all that is held."""
        basis = np.diag(units)[:, self.free]
        for normal in () if self.equalities is None else self.equalities[:, :-1]:
            basis = along(basis, normal)
        return basis

    def slack(self, x: Array) -> Array:
        return self.normals.dot(x) - self.limits

    def has_inside(self, x: Array) -> bool:
        """Whether x is clear of every inequality."""
        return all((self.normals.dot(x) > self.limits).tolist())

    def tight(self, x: Array) -> Array:
        """Which constraints hold with equality, to rounding."""
        return self.slack(x) <= 1e-14 * np.abs(self.normals).dot(np.abs(x))

    def on_boundary(self, x: Array) -> Array:
        """Which free entries are held by a constraint."""
        return self.normals[self.tight(x)].any(axis=0) & self.free

    def land(self, x: Array, reached: list[int]) -> Array:
        """Put x exactly on the constraints that it has `reached`, or crossed by rounding."""
        slack = self.slack(x).tolist()
        if floors := self.floors:
            lowest = min(range(floors), key=slack.__getitem__)
            if slack[lowest] < 0 or any(i < floors for i in reached):
                self._meet(x, lowest)
        for i in range(floors, len(slack)):
            if (slack[i] < 0 or (slack[i] and i in reached)) and self._meet(x, i):
                slack = self.slack(x).tolist()
        return x

    def _meet(self, x: Array, i: int) -> bool:
        normal = self.normals[i]
        if not (movable := (normal * self.free).nonzero()[0].tolist()):
            return False
        # A floor moves ω. From a sum that is too large take the largest; else move the last.
        j = movable[0]
        if i >= self.floors and len(movable) > 1:
            j = max(movable, key=lambda j: (normal[j] < 0 and x[j], j))
        x[j] = 0.0
        # Where terms cancel, an intercept must stay above its floor by more than their rounding.
        margin = 4e-15 * np.abs(normal * x).sum() if i < self.floors else 0.0
        x[j] = (self.limits[i] + margin - normal.dot(x)) / normal[j] + 0.0
        return True

    def enter(self, x: Array, room: Array | float) -> Array | None:
        """The point of the space that is nearest to x, or None if the space is empty.

        Each entry moves in proportion to its size. Where it can, the point keeps this much `room`
        to each constraint, since the criterion is poorly behaved next to some of them.
        """
        unit = np.full(len(x), 0.02)
        if self.floors:
            in_floor = self.normals[: self.floors].any(axis=0)
            unit[in_floor] *= np.abs(x[in_floor]).max() or 1.0
        unit = np.maximum(np.abs(x), unit)
        if self.equalities is not None:
            matrix, constants = self.equalities[:, :-1], self.equalities[:, -1]
            weights = unit * self.free
            x = x + weights * np.linalg.lstsq(matrix * weights, constants - matrix @ x)[0]
        basis = self.moves(unit)
        normals, slack = self.normals @ basis, self.slack(x)
        for margin in (np.maximum(room, 0 * slack), 0 * slack):
            move, reached = nearest(np.zeros(basis.shape[1]), normals, slack - margin)
            if np.isfinite(move).all():
                x = self.land(x + basis @ move, [i for i in reached if not margin[i]])
                return x if self._meets_equalities(x, unit) else None
        return None

    def _meets_equalities(self, x: Array, unit: Array) -> bool:
        if self.equalities is None:
            return True
        matrix, constants = self.equalities[:, :-1], self.equalities[:, -1]
        return bool((np.abs(matrix @ x - constants) <= 1e-9 * (np.abs(matrix) @ unit)).all())


def along(basis: Array, normal: Array) -> Array:
    """The moves among the columns of `basis` that keep ``normal @ x`` as it is."""
    rates = normal @ basis
    if not (np.abs(rates) > 1e-13 * (np.abs(normal) @ np.abs(basis))).any():
        return basis
    pivot = np.abs(rates).argmax()
    kept = basis - basis[:, pivot, None] * (rates / rates[pivot])
    return kept[:, np.arange(len(rates)) != pivot]


def nearest(v: Array, normals: Array, slack: Array) -> tuple[Array, list[int]]:
    """The point nearest to v with ``slack + normals @ point >= 0``, and the constraints on it.

    The point is NaN if there is none. Constraints that no move affects are ignored.
    """
    lengths = np.linalg.norm(normals, axis=1)
    rows = np.flatnonzero(lengths)
    unit, short = normals[rows] / lengths[rows, None], -(slack + normals @ v)[rows] / lengths[rows]
    if not (short > 0).any():
        return v, []
    # The least-distance problem, as non-negative least squares (Lawson and Hanson).
    system, target = np.vstack([unit.T, short / short.max()]), np.eye(len(v) + 1)[-1]
    weights = nnls(system, target)[0]
    residual = system @ weights - target
    if residual[-1] > -1e-13:
        return v * np.nan, []
    return v - short.max() * residual[:-1] / residual[-1], rows[weights > 0].tolist()
