"""Terms that a subclass adds to the criterion. They are differentiated by differences."""

from collections.abc import Callable

import numpy as np
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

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


def scores(added: Added, params: Array, hessian: Array) -> Array:
    """The derivatives of each row's term, a row for each parameter. `hessian` sets the steps."""
    steps = 2 * _STEP * standard_errors(hessian)
    return np.reshape(approx_fprime(params, added, steps, centered=True).T, (len(params), -1))


def curvature(added: Added, params: Array, hessian: Array) -> Array:
    """The Hessian of the sum of the terms."""
    centre, steps = added(params), _STEP * standard_errors(hessian)
    return approx_hess3(params, lambda moved: (added(moved) - centre).sum(), steps)
