"""The Lyapunov exponent of a fit, with a standard error that allows for the estimate."""

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..estimation.criterion import Criterion
from ..estimation.equations import Equations, long_run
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

    with np.errstate(all="ignore"):
        rows = growth(params)
        exponent = float(rows.mean())
        if exponent == -np.inf:
            return exponent, 0.0
        active = fit.interior
        slopes, slack = np.zeros(problem.size), problem.space.slack(params)
        for i in np.flatnonzero(active[: problem.variance.stop]):
            # log ε² is rough in the mean, so there the step is a whole standard error.
            room = slack[problem.space.normals[:, i] != 0].min(initial=np.inf)
            length = min(np.sqrt(cov[i, i]) * (1 if i < problem.means else 1e-3), room / 2)
            for _ in range(10):  # Under a premium, so long a step can make the filter explode.
                step = length * np.eye(problem.size)[i]
                slopes[i] = (growth(params + step) - growth(params - step)).mean() / (2 * length)
                if np.isfinite(slopes[i]):
                    break
                length /= 4
        if fit.estimated[at := problem.omega] and not active[at]:
            # On its floor ω is no better known, and the exponent falls as it rises.
            active[at], step = True, 1e-3 * np.sqrt(cov[at, at]) * np.eye(problem.size)[at]
            slopes[at] = (growth(params + step) - rows).mean() / step[at]
        rows = rows + slopes @ Equations(fit.criterion, problem.two_step, fit.ties).influence(
            active
        )
    maxlags = (
        0
        if problem.volatility.system.depth == problem.volatility.states == 1
        else int(len(rows) ** 0.5)
    )
    return exponent, float(
        np.sqrt(long_run((rows - rows.mean())[None], maxlags).item() / len(rows))
    )
