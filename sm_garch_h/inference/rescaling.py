"""The estimates on the scale of another h."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.covariance import CovType
from ..estimation.equations import Equations, Target
from ..estimation.fit import Fit
from ..hfunctions.base import HFunction
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from ..hfunctions.families import Gaussian


class Rescaling(NamedTuple):
    params: Array
    cov: Array
    cov_type: str
    #: The d by which the innovations were divided.
    factor: float


def with_robust_errors(fit: Fit) -> Rescaling:
    """What other packages print: the unit-variance scale, where there is one, and robust errors."""
    if fit.covariance.cov_type.name not in ("robust", "HAC"):
        fit = replace(fit, known_covariance=CovType("robust"))
    if fit.problem.follows_scale:
        return rescale(fit, Gaussian())
    return Rescaling(fit.params, fit.covariance.matrix, fit.covariance.cov_type.name, 1.0)


def rescale(fit: Fit, target: HFunction) -> Rescaling:
    """The parameters on the target's scale, with a covariance that allows for estimating d."""
    problem, (cov_type, maxlags), cov = fit.problem, fit.covariance.cov_type, fit.covariance.matrix
    if target == fit.h and not ((problem.h.shapes or problem.added) and fit.has_free_scale):
        return Rescaling(fit.params, cov, cov_type, 1.0)
    if not problem.follows_scale:
        raise ValueError(
            "With in_mean='log' a change of scale moves the mean's constant, and this mean has "
            "none. Add one, with trend='c'."
        )
    # The information equality says nothing about the equation that estimates d.
    cov_type = "robust" if cov_type in ("oim", "opg") else cov_type
    d, active = solve_scale(target, Empirical(fit.innovations.ordinary)), fit.estimated
    with np.errstate(all="ignore"):
        equations = Equations(fit.criterion, problem.two_step, fit.ties, _equation(fit, target, d))
        joint = np.nan_to_num(equations.covariance(cov_type, np.append(active, True), maxlags))
    slopes = problem.rescaling_slopes(fit.params, d * d)
    new = slopes @ joint @ slopes.T + 0 * cov
    # Rounding is all that is left of the variance of a parameter that a tie fixes on this scale.
    lost = active & (new.diagonal() <= 1e-12 * (slopes**2 @ joint.diagonal()))
    new[lost], new[:, lost] = np.nan, np.nan
    for at in problem.shape.start + np.flatnonzero(~active[problem.shape]):
        new[at, at] = cov[at, at]
    return Rescaling(problem.rescaled(fit.params, d * d), new, cov_type, d)


def _equation(fit: Fit, target: HFunction, d: float) -> Target:
    z, outliers = fit.innovations.sample, fit.innovations.outliers
    _, g1, g2 = target.terms(z / d)
    g1[outliers] = g2[outliers] = 0.0
    return Target(g1, g2, None if fit.has_free_scale else z)
