"""The covariance of the persistence with the parameters."""

import numpy as np

from .._typing import Array
from ..estimation.equations import Equations, Restrictions, active_inverse
from ..estimation.fit import Fit
from ..estimation.ties import Ties


def with_persistence(fit: Fit) -> Array:
    """The fit's covariance, with a last row and column for the persistence.

    That is measured on the residuals, and so has an error of its own besides the parameters'. Its
    equation is the tie that would hold it, with its value as the unknown in place of a multiplier.
    """
    problem, (cov_type, maxlags), cov = fit.problem, fit.covariance.cov_type, fit.covariance.matrix
    if fit.held_persistence is not None:
        return np.pad(cov, (0, 1), constant_values=np.nan)
    with np.errstate(all="ignore"):
        ties, linear = Ties(fit.criterion, 0.0), fit.estimate.restrictions
        matrix = ties.slopes if linear is None else np.vstack([linear[:, :-1], ties.slopes])
        equations = Equations(fit.criterion, problem.two_step, Restrictions(matrix, ties))
        if cov_type == "asymptotic":
            bread, meat = equations.expected_bread(), equations.expected_meat()
        else:  # The information equality of "oim" and "opg" says nothing about that equation.
            bread, meat = equations.robust_bread(), equations.observed_meat(maxlags)
        bread[:, -1], bread[-1, -1] = 0.0, -1.0
        binds = matrix[:-1, fit.estimated].any(axis=1)
        response = active_inverse(bread, np.r_[fit.estimated, binds, True])
    response = response[[*range(problem.size), -1]]
    joint = response @ meat @ response.T / equations.nobs
    unknown = np.append(np.isnan(cov.diagonal()), not joint[-1, -1] > 1e-20)
    joint[unknown], joint[:, unknown] = np.nan, np.nan
    return joint
