"""Terms that a subclass adds to the criterion. They are differentiated by differences."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .._typing import Array
from .optimize.space import standard_errors

#: What each row's term of the user's criterion exceeds h's by, at some parameters.
Added = Callable[[Array], Array]

#: In standard errors. At this step the errors of rounding and of truncation are both below 1e-6.
_STEP = 2e-3


def require_plain_criterion(added: Added | None, job: str) -> None:
    """Refuse a job that would fit other rows, and so leave the user's terms out."""
    if added:
        raise ValueError(
            f"{job} cannot follow a subclass's own loglikeobs or loglike to other rows. Build and "
            "fit the subclass on each sample in a loop, or state the criterion as your own h."
        )


def steps_for(hessian: Array) -> Array:
    """A step for each parameter, as a row, from the Hessian of h's criterion."""
    return np.diag(_STEP * standard_errors(hessian))


def scores(added: Added, params: Array, steps: Array) -> Array:
    """The derivatives of each row's term, a row for each parameter."""
    return np.array([(added(params + s) - added(params - s)) / (2 * s.sum()) for s in steps])


def derivatives(added: Added, params: Array, steps: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian of the sum of the terms."""
    centre, sizes = added(params), steps.diagonal()

    def both_ways(step: Array) -> list[float]:
        return [(added(params + sign * step) - centre).sum() for sign in (1, -1)]

    up, down = np.transpose([both_ways(step) for step in steps])
    bends = np.diag(up + down)
    for i, j in combinations(range(len(steps)), 2):
        both = sum(both_ways(steps[i] + steps[j]))
        bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
    return (up - down) / (2 * sizes), bends / np.outer(sizes, sizes)
