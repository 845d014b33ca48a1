"""One fit among many, whose failure must not stop the others."""

from ..estimation.constraints import NO_CONSTRAINTS, Constraints
from ..estimation.fit import Fit, estimate
from ..estimation.problem import Problem
from ..estimation.search import Memory
from ..inputs.estimable import require_estimable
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
    except Exception as error:  # The user's own h or model may raise anything.
        return reason(error)
    return fit if fit.estimate.converged else failure_message(fit)


def reason(error: Exception) -> str:
    """An error as text. A ValueError is a sentence already, and any other needs its name."""
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
