"""The errors of the two measures of stationarity: the Lyapunov exponent and the persistence."""

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..estimation.criterion import Criterion
from ..estimation.equalities import Equalities
from ..estimation.equations import Equations, active_inverse, long_run, restrictions_of
from ..estimation.fit import Fit

#: The most by which the exponent is biased on the edge of stationarity, times the number of rows.
#: As with a unit root, the bias falls as 1/n, and its sign depends on how the series began.
_BIAS = 3.5


def greatest_bias(fit: Fit) -> float:
    return _BIAS / fit.problem.nobs


def growth_along(criterion: Criterion) -> Array:
    """The log growth at each residual.

    An exact zero is a rounded small value. Taken as it is, one would make any ARCH(1) stationary.
    """
    z, problem = criterion.z, criterion.problem
    z = np.where(z == 0, np.abs(z[z != 0]).min(initial=1.0) / 2, z)
    innovations = Innovations(z, criterion.g[criterion.used], u=criterion.measure_errors())
    return Dynamics(problem.volatility, criterion.params[problem.theta], innovations).log_growth(z)


@np.errstate(all="ignore")
def exponent_and_error(fit: Fit) -> tuple[float, float]:
    """The mean log growth along the residuals, and its standard error.

    Each row moves the estimate in two ways: by its own growth, and through the parameters.
    For GARCH(1,1) the variance of their sum is that of Francq and Zakoïan (2012).
    """
    problem, params, cov = fit.problem, fit.params, fit.covariance.matrix
    moved = Criterion(problem)

    def growth(at: Array) -> Array:
        moved.value(at)
        return growth_along(moved)

    rows = growth(params)
    if (exponent := float(rows.mean())) == -np.inf:
        return exponent, 0.0
    active, axes, errors = fit.interior, np.eye(problem.size), np.sqrt(cov.diagonal())
    slopes, slack = np.zeros(problem.size), problem.space.slack(params)
    for i in np.flatnonzero(active[: problem.variance.stop]):
        # log ε² is rough in the mean, so there the step is a whole standard error.
        room = slack[problem.space.normals[:, i] != 0].min(initial=np.inf)
        longest = min(errors[i] * (1 if i < problem.means else 1e-3), room / 2)
        # Under a premium, so long a step can make the filter explode.
        for step in longest / 4 ** np.arange(10):
            up, down = growth(params + step * axes[i]), growth(params - step * axes[i])
            slopes[i] = (up - down).mean() / (2 * step)
            if np.isfinite(slopes[i]):
                break
    # On its lower bound ω is no better known, and the exponent falls as it rises.
    if fit.estimated[at := problem.omega] and not active[at]:
        active[at], step = True, 1e-3 * errors[at]
        slopes[at] = (growth(params + step * axes[at]) - rows).mean() / step
    rows += slopes @ Equations(fit.criterion, problem.two_step, fit.restrictions).influence(active)
    has_one_lag = problem.volatility.system.depth == problem.volatility.states == 1
    variance = long_run((rows - rows.mean())[None], 0 if has_one_lag else int(len(rows) ** 0.5))
    return exponent, (variance.item() / len(rows)) ** 0.5


@np.errstate(all="ignore")
def with_persistence(fit: Fit) -> Array:
    """The fit's covariance, with a last row and column for the persistence.

    That is measured on the residuals, and so has an error of its own besides the parameters'. Its
    equation is the constraint that would hold it, with its value as the unknown in place of the
    Lagrange multiplier. The information equality of "oim" and "opg" says nothing about that
    equation, so they are taken as robust.
    """
    problem, (cov_type, maxlags), cov = fit.problem, fit.covariance.cov_type, fit.covariance.matrix
    if fit.held_persistence is not None:
        return np.pad(cov, (0, 1), constant_values=np.nan)
    restrictions = restrictions_of(fit.estimate.restrictions, Equalities(fit.criterion, 0.0))
    assert restrictions
    equations = Equations(fit.criterion, problem.two_step, restrictions)
    bread = equations.bread_for(cov_type)
    bread[:, -1], bread[-1, -1] = 0.0, -1.0
    active = np.r_[fit.estimated, restrictions.matrix[:-1, fit.estimated].any(axis=1), True]
    response = active_inverse(bread, active)[[*range(problem.size), -1]]
    joint = response @ equations.meat(cov_type, maxlags) @ response.T / problem.nobs
    unknown = np.append(np.isnan(cov.diagonal()), not joint[-1, -1] > 1e-20)
    joint[unknown] = joint[:, unknown] = np.nan
    return joint
