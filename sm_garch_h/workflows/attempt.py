"""One fit among many, whose failure must not stop the others."""

import numpy as np

from .._typing import Array
from ..estimation.fit import Estimate, estimate
from ..estimation.inference import pulled_by_zeros
from ..estimation.problem import Problem
from ..inputs.design import require_estimable
from ..reporting.notes import zeros_message


def attempt(
    problem: Problem,
    names: list[str],
    near: Array | None = None,
    fixed: dict[int, float] | None = None,
) -> Estimate | str:
    """A good estimate, or the reason why there is none."""
    try:
        require_estimable(problem, names)
        found = estimate(problem, near=near, fixed=fixed)
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error)
    if pulled_by_zeros(found.criterion):
        return zeros_message(problem, found.criterion.h.name)
    return found if found.converged else "The fit did not converge."
