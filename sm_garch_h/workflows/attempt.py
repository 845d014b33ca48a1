"""One fit among many, whose failure must not stop the others."""

import numpy as np

from ..estimation.constraints import NO_CONSTRAINTS, Constraints
from ..estimation.fit import Fit, estimate
from ..estimation.problem import Problem
from ..estimation.search import Memory
from ..inputs.design import require_estimable
from ..reporting.notes import failure_message


def attempt(
    problem: Problem,
    names: list[str],
    memory: Memory | None = None,
    constraints: Constraints = NO_CONSTRAINTS,
) -> Fit | str:
    """A good fit, or the reason why there is none."""
    try:
        require_estimable(problem, names)
        fit = estimate(problem, memory=memory, constraints=constraints)
    except (ValueError, np.linalg.LinAlgError) as error:
        return str(error)
    return fit if fit.estimate.converged else failure_message(fit)
