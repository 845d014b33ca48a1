"""A polyhedron: the points that meet linear inequalities and equalities."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._typing import Array


class Space(NamedTuple):
    """The x with ``normals @ x >= limits``, of which only the `free` entries may move."""

    normals: Array
    limits: Array
    free: Array
    #: This many first rows are lower bounds for the first entry in them. There may be thousands.
    bounds: int = 0
    #: Further restrictions R x = q, as the rows of [R, q].
    equalities: Array | None = None

    @property
    def loose(self) -> Array:
        """Which entries are free, and in no equality."""
        if self.equalities is None:
            return self.free
        return self.free & ~self.equalities[:, :-1].any(axis=0)

    def fixing(self, positions: list[int] | slice) -> "Space":
        free = self.free.copy()
        free[positions] = False
        return self._replace(free=free)

    def restricted(self, rows: Array | None) -> "Space":
        if rows is None:
            return self
        both = rows if self.equalities is None else np.vstack([self.equalities, rows])
        return self._replace(equalities=both)

    def with_tangent(self, x: Array, slopes: Array, gaps: Array | float) -> "Space":
        """The part of the space in which functions with these gaps and slopes at x would be 0."""
        return self.restricted(np.column_stack([slopes, slopes.dot(x) - gaps]))

    def part(self, columns: slice) -> "Space":
        """The space of some entries, which no constraint may link to the others."""
        normals, equalities = self.normals[:, columns].copy(), self.equalities
        if equalities is not None:
            equalities = np.column_stack([equalities[:, :-1][:, columns], equalities[:, -1]])
            own = equalities[:, :-1].any(axis=1)
            equalities = equalities[own] if own.any() else None
        limits = np.where(normals.any(axis=1), self.limits, -1.0)
        return Space(normals, limits, self.free[columns], self.bounds, equalities)

    def face(self, x: Array) -> "Space":
        """The part of the space in which each constraint that is active at x stays so."""
        rows = np.column_stack([self.normals, self.limits])[self.active(x)]
        return self.restricted(rows if len(rows) else None)

    def moves(self, units: Array) -> Array:
        """Columns, in these `units`, that span the moves which keep all that is held."""
        basis = np.diag(units)[:, self.free]
        for normal in () if self.equalities is None else self.equalities[:, :-1]:
            basis = along(basis, normal)
        return basis

    def rates(self, basis: Array) -> Array:
        """How each move changes each slack. That of a constraint which all moves keep is 0."""
        rates, sizes = self.normals @ basis, np.abs(self.normals) @ np.abs(basis)
        rates[~(np.abs(rates).max(axis=1, initial=0) > 1e-12 * sizes.max(axis=1, initial=0))] = 0.0
        return rates

    def slack(self, x: Array) -> Array:
        return self.normals.dot(x) - self.limits

    def has_inside(self, x: Array) -> bool:
        """Whether x is clear of every inequality."""
        return all((self.normals.dot(x) > self.limits).tolist())

    def active(self, x: Array) -> Array:
        """Which constraints are active at x, up to the rounding of a step along many of them."""
        return self.slack(x) <= 1e-12 * np.abs(self.normals).dot(np.abs(x))

    def on_boundary(self, x: Array) -> Array:
        """Which free entries are held by a constraint."""
        return self.normals[self.active(x)].any(axis=0) & self.free

    def clip(self, x: Array, reached: list[int]) -> Array:
        """Put x exactly on the constraints that it has `reached`, or crossed by rounding."""
        slack = self.slack(x).tolist()
        if bounds := self.bounds:
            lowest = min(range(bounds), key=slack.__getitem__)
            if slack[lowest] < 0 or any(i < bounds for i in reached):
                self._meet(x, lowest)
        for i in range(bounds, len(slack)):
            if (slack[i] < 0 or (slack[i] and i in reached)) and self._meet(x, i):
                slack = self.slack(x).tolist()
        return x

    def _meet(self, x: Array, i: int) -> bool:
        """Move one entry of x so that constraint i is active. Return whether one could move."""
        normal = self.normals[i]
        if not (movable := (normal * self.free).nonzero()[0].tolist()):
            return False
        # A lower bound moves its own entry. A sum that is too large moves its largest term.
        j = movable[0]
        if i >= self.bounds and len(movable) > 1:
            j = max(movable, key=lambda j: (normal[j] < 0 and x[j], j))
        x[j] = 0.0
        # Where terms cancel, an entry must stay above its bound by more than their rounding.
        margin = 4e-15 * np.abs(normal * x).sum() if i < self.bounds else 0.0
        x[j] = (self.limits[i] + margin - normal.dot(x)) / normal[j] + 0.0
        return True

    def project(self, x: Array, axes: Array, room: Array | float = 0.0) -> Array | None:
        """The point of the space that is nearest to x, or None if there is none.

        The columns of `axes` are moves of the free entries, of length 1. Where it can, the point
        keeps this much `room` to each constraint, since an objective may behave poorly there.
        """
        basis, unit = axes, np.abs(axes).sum(axis=1)
        if self.equalities is not None and axes.size:
            matrix, constants = self.equalities[:, :-1], self.equalities[:, -1]
            lengths = np.linalg.norm(rates := matrix @ axes, axis=1)
            lengths[lengths == 0] = np.inf
            left, sizes, right = np.linalg.svd(rates / lengths[:, None])
            rank = np.count_nonzero(sizes > 1e-12)
            gaps = ((constants - matrix @ x) / lengths) @ left[:, :rank]
            x, basis = x + axes @ (gaps / sizes[:rank] @ right[:rank]), axes @ right[rank:].T
            # An entry that the equalities determine does not move, not even by rounding.
            basis[np.abs(basis).sum(axis=1) < 1e-12 * unit] = 0.0
        normals, slack = self.rates(basis), self.slack(x)
        for margin in (np.maximum(room, 0 * slack), 0 * slack):
            move, reached = nearest(np.zeros(basis.shape[1]), normals, slack - margin)
            if np.isfinite(move).all():
                x = self.clip(x + basis @ move, [i for i in reached if not margin[i]])
                return x if self._meets_equalities(x, unit + np.abs(x)) else None
        return None

    def _meets_equalities(self, x: Array, unit: Array) -> bool:
        if self.equalities is None:
            return True
        matrix, constants = self.equalities[:, :-1], self.equalities[:, -1]
        return bool((np.abs(matrix @ x - constants) <= 1e-9 * (np.abs(matrix) @ unit)).all())


def standard_errors(hessian: Array) -> Array:
    """Units for the entries in which the curvature along each is 1."""
    curvature = np.abs(hessian.diagonal())
    return np.where(curvature > 0, curvature, 1.0) ** -0.5


def principal_axes(hessian: Array, basis: Array) -> Array:
    """Moves that span those of `basis`, and along each of which the curvature is ±1 or less."""
    values, vectors = np.linalg.eigh(-basis.T @ hessian @ basis)
    return basis @ vectors / np.maximum(np.abs(values), 1e-4) ** 0.5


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
