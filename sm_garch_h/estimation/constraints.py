"""What a user may hold a fit to."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .optimize.space import Space
from .problem import Problem


class Constraints(NamedTuple):
    #: The positions and values of the parameters that are held.
    fixed: dict[int, float]
    #: Linear restrictions R params = q among the others, as the rows of [R, q].
    restrictions: Array | None = None
    #: The value of the persistence, on the unit-variance scale.
    persistence: float | None = None

    @property
    def size(self) -> int:
        """The number of parameters that they take away."""
        linear = 0 if self.restrictions is None else len(self.restrictions)
        return len(self.fixed) + linear + (self.persistence is not None)

    def space(self, problem: Problem) -> Space:
        """The problem's space under all but the persistence, which is not linear."""
        space = problem.space.fixing(list(self.fixed)) if self.fixed else problem.space
        return space.restricted(self.restrictions)

    def nearest(self, problem: Problem, params: Array, room: Array | float = 0.0) -> Array | None:
        """The parameters of `space` that are nearest to these, each in proportion to its size."""
        space, moved = self.space(problem), params.copy()
        moved[list(self.fixed)] = list(self.fixed.values())
        least = np.full(len(params), 0.02)
        if space.bounds:  # These have the data's units.
            in_intercept = problem.in_intercept
            least[in_intercept] *= np.abs(moved[in_intercept]).max() or 1.0
        if not np.isfinite(moved).all():
            return None
        return space.project(moved, np.diag(np.maximum(np.abs(moved), least))[:, space.free], room)

    def after(self, count: int) -> "Constraints":
        """Those on the parameters that follow the first `count`, to which none may link them."""
        fixed = {at - count: value for at, value in self.fixed.items() if at >= count}
        rows = self.restrictions
        if rows is not None:
            rows = rows[rows[:, count:-1].any(axis=1), count:]
        return Constraints(
            fixed, rows if rows is not None and len(rows) else None, self.persistence
        )

    def depend_on_scale(self, problem: Problem) -> bool:
        """Whether they say something else on another h's scale."""
        if not self.fixed and self.restrictions is None:
            return False
        powers = problem.scale_powers
        if any(powers[i] != powers[i] or (powers[i] and value) for i, value in self.fixed.items()):
            return True
        for row in () if self.restrictions is None else self.restrictions:
            terms = powers[row[:-1] != 0]
            if not (terms == (0.0 if row[-1] else terms[0])).all():
                return True
        return False


NO_CONSTRAINTS = Constraints({})
