"""What is computed once at an estimate: its covariance, and what is doubtful about it."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..criteria.base import HFunction
from ..criteria.efficiency import solve_scale
from ..criteria.laws import SampleLaw
from ..criteria.zeros import copes_with_zeros
from .covariance import Equations
from .criterion import Criterion


class Precision(NamedTuple):
    cov: Array
    tau2: float
    a_matrix: Array
    on_boundary: Array


def precision(criterion: Criterion, free: Array, cov_type: str, maxlags: int) -> Precision:
    problem, params = criterion.problem, criterion.params
    garch, where = problem.garch, problem.variance
    on_boundary = problem.space.on_boundary(params) & free
    with np.errstate(all="ignore"):
        equations = Equations(criterion, problem.two_step)
        if not garch.has_dynamics(params[where]):
            free = free.copy()
            free[where][garch.beta] = False
        active = equations.identified(free, on_boundary)
        cov = equations.covariance(cov_type, active, maxlags)
        if problem.family and on_boundary[-1]:
            # A shape at its limit is as good as fixed. Its own variance only shows how flat
            # the criterion is there, and must not swamp the others'.
            own, active = cov[-1, -1], np.append(active[:-1], False)
            cov = equations.covariance(cov_type, active, maxlags)
            if own > 0:
                cov[-1] = cov[:, -1] = 0 * cov.diagonal()
                cov[-1, -1] = own
        return Precision(cov, equations.tau2, equations.gram[where, where], on_boundary)


def _estimated(criterion: Criterion, cov: Array) -> Array:
    """Which parameters `precision` did not hold."""
    active = np.isfinite(cov.diagonal())
    if criterion.problem.family:
        active[-1] &= not criterion.problem.space.on_boundary(criterion.params)[-1]
    return active


def interior(criterion: Criterion, cov: Array) -> Array:
    """Which parameters were estimated, and are not on the boundary."""
    return _estimated(criterion, cov) & ~criterion.problem.space.on_boundary(criterion.params)


def rescale(
    criterion: Criterion, target: HFunction, cov: Array, cov_type: str, maxlags: int
) -> tuple[Array, Array, float]:
    """The parameters on the target's scale, their covariance, and the factor d."""
    problem, where = criterion.problem, criterion.problem.variance
    d = solve_scale(target, SampleLaw(criterion.z))
    params = criterion.params.copy()
    params[where] = problem.garch.rescaled(params[where], d * d)
    active = np.append(_estimated(criterion, cov), True)
    with np.errstate(all="ignore"):
        equations = Equations(criterion, problem.two_step, (target, d))
        joint = np.nan_to_num(equations.covariance(cov_type, active, maxlags))
    slopes = np.eye(problem.size, problem.size + 1)
    slopes[where, where] = np.diag(problem.garch.rescaled(np.ones(problem.garch.size), d * d))
    slopes[where, -1] = params[where] * problem.garch.scaled
    new = slopes @ joint @ slopes.T + 0 * cov
    if problem.family and not active[-2]:
        new[-1, -1] = cov[-1, -1]
    return params, new, d


def pulled_by_zeros(criterion: Criterion) -> bool:
    """Whether exact zeros, on which w → 0 pays without limit, have captured the fit."""
    problem, params = criterion.problem, criterion.params
    if copes_with_zeros(criterion.h) or not (zeros := problem.zeros).share:
        return False
    if (
        criterion.recursion.w[zeros.rows].min() * criterion.h.width**2
        < 1e-5 * problem.typical_square
    ):
        return True
    if problem.family and zeros.share > 0.25:  # The shape is then fitted to the spike at 0.
        return True
    at_limit = problem.space.on_boundary(params)
    at_least_shape = bool(problem.family and at_limit[-1] and params[-1] < problem.family.start)
    return zeros.many and bool(at_limit[problem.means] or at_least_shape)
