"""Whether the default standard errors agree with the robust ones."""

import numpy as np

from ..estimation.covariance import CovType, covariance
from ..estimation.fit import Fit


def robust_ratio_if_far(fit: Fit) -> tuple[int, float] | None:
    """The variance's parameter whose robust error is furthest above its default one, and how far.

    It is None if chance explains that. The limit is 1.5 at 3,000 rows, and comes from simulation.
    """
    used = np.flatnonzero(fit.interior[fit.problem.theta]) + fit.problem.theta.start
    on_edge = fit.covariance.on_boundary[fit.problem.theta].any()  # The Hessian says little there.
    if fit.covariance.cov_type.name != "asymptotic" or on_edge or not fit.estimate.converged:
        return None
    robust = covariance(fit.criterion, fit.estimate.fixed, CovType("robust"), fit.ties).matrix
    ratios = np.nan_to_num(np.sqrt(robust.diagonal() / fit.covariance.matrix.diagonal()))[used]
    limit = max(1.5 ** ((3000 / fit.problem.nobs) ** 0.4), 1.2)
    if not ratios.max(initial=0.0) > limit:
        return None
    return int(used[ratios.argmax()]), float(ratios.max())
