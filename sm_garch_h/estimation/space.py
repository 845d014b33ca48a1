"""The parameter space."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._typing import Array


class Space(NamedTuple):
    """The x with ``normals @ x >= limits``, of which only the `free` entries may move."""

    normals: Array
    limits: Array
    free: Array

    def fixing(self, positions: Iterable[int]) -> "Space":
        free = self.free.copy()
        free[list(positions)] = False
        return self._replace(free=free)

    def slack(self, x: Array) -> Array:
        return self.normals.dot(x) - self.limits

    def tight(self, x: Array) -> Array:
        """Which constraints hold with equality, to rounding."""
        return self.slack(x) <= 1e-14 * np.abs(self.normals).dot(np.abs(x))

    def on_boundary(self, x: Array) -> Array:
        """Which free entries are held by a constraint."""
        return self.normals[self.tight(x)].any(axis=0) & self.free

    def land(self, x: Array, reached: list[int]) -> Array:
        """Put x exactly on the constraints that it has `reached`, or crossed by rounding."""
        for i, (normal, limit) in enumerate(zip(self.normals, self.limits, strict=True)):
            gap = limit - normal.dot(x)
            if gap > 0 or i in reached:
                movable = np.flatnonzero(normal * self.free)
                if len(movable):
                    # From a sum that is too large take the largest; else move the last.
                    j = max(movable, key=lambda j: (normal[j] < 0 and x[j], j))
                    x[j] = 0.0
                    x[j] = (limit - normal.dot(x)) / normal[j] + 0.0
        return x

    def enter(self, x: Array) -> Array:
        """Move the free entries of a start value into the space, and away from any ceiling."""
        for normal, limit in zip(self.normals, self.limits, strict=True):
            summed = (normal < 0) & self.free
            if normal.dot(x) < limit and x[summed].any():
                room = normal.dot(x * ~summed) - limit
                x[summed] *= 0.9 * max(room, 0.0) / x[summed].sum()
        return self.land(x, [])
