"""The covariance of an estimate, and what is computed along with it."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from . import limits
from .criterion import Criterion
from .equations import Equations, Restrictions

COV_TYPES = ("asymptotic", "robust", "oim", "opg", "HAC")


class CovType(NamedTuple):
    name: str = "asymptotic"
    #: The number of autocovariances under "HAC".
    maxlags: int = 0

    @property
    def keywords(self) -> dict[str, int]:
        """The `cov_kwds` of statsmodels."""
        return {"maxlags": self.maxlags} if self.name == "HAC" else {}


class Covariance(NamedTuple):
    #: A parameter that is fixed, or not identified, has NaN in its row and column.
    matrix: Array
    cov_type: CovType
    tau2: float
    a_matrix: Array
    on_boundary: Array


def covariance(
    criterion: Criterion,
    fixed: tuple[int, ...],
    cov_type: CovType,
    restrictions: Restrictions | None,
) -> Covariance:
    problem, params = criterion.problem, criterion.params
    theta, shape = problem.theta, problem.shape
    if problem.added and cov_type.name == "asymptotic":  # 4τ²A⁻¹ holds for h's criterion alone.
        cov_type = CovType("robust")
    free = np.ones(problem.size, bool)
    if fixed:
        free[list(fixed)] = False
    on_boundary = limits.on_boundary(problem, params) & free
    free[theta][problem.volatility.unidentified(params[theta])] = False
    with np.errstate(all="ignore"):
        equations = Equations(criterion, problem.two_step, restrictions)
        active = equations.identified(free, on_boundary)
        cov = equations.covariance(cov_type.name, active, cov_type.maxlags)
        if problem.h.shapes and on_boundary[shape].any():
            # A shape at its limit is as good as fixed. Its own variance only shows how flat
            # the criterion is there, and must not swamp the others'.
            held = shape.start + np.flatnonzero(on_boundary[shape])
            own, active = cov[held, held], active.copy()
            active[held] = False
            cov = equations.covariance(cov_type.name, active, cov_type.maxlags)
            for at, variance in zip(held[own > 0], own[own > 0], strict=True):
                cov[at] = cov[:, at] = 0 * cov.diagonal()
                cov[at, at] = variance
        a_matrix = equations.gram[problem.variance, problem.variance]
        return Covariance(cov, cov_type, equations.tau2, a_matrix, on_boundary)
