"""The estimates on the scale of another h."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.covariance import CovType
from ..estimation.criterion import over
from ..estimation.equations import Equations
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


@np.errstate(all="ignore")
def rescale(fit: Fit, target: HFunction) -> Rescaling:
    """The parameters on the target's scale, with a covariance that allows for estimating d."""
    problem, (cov_type, maxlags), cov = fit.problem, fit.covariance.cov_type, fit.covariance.matrix
    if target == fit.h and not ((problem.h.shapes or problem.added) and fit.has_free_scale):
        return Rescaling(fit.params, cov, cov_type, 1.0)
    if not problem.follows_scale:
        raise ValueError("With in_mean='log', a change of scale needs a constant. Add trend='c'.")
    # The information equality says nothing about the equation that estimates d.
    cov_type = "robust" if cov_type in ("oim", "opg") else cov_type
    d, active = solve_scale(target, Empirical(fit.innovations.ordinary)), fit.estimated
    equations = Equations(fit.criterion, problem.two_step, fit.restrictions)
    observed = fit.has_free_scale and equations.observes_bread(cov_type)
    z, outliers = fit.innovations.sample, fit.innovations.outliers
    _, g1, g2 = target.terms(z / d)
    g1[outliers] = g2[outliers] = 0.0
    function, by_params = _scale_error(equations, g1, g2, observed)
    # Innovations that were normalized to the fit's own h carry the error of that scale too.
    if not fit.has_free_scale:
        log_h, g1, g2 = fit.h.terms(z)
        own, own_by_params = _scale_error(equations, g1, g2, False)
        function, by_params = function - own, by_params - own_by_params
        if shapes := fit.params[problem.shape].tolist():
            cross = problem.h.by_shapes(shapes, fit.h, z, log_h, g1)[2]
            by_params[problem.shape] -= 2 * cross.sum(axis=1) / g2.sum()
    joint = equations.covariance_with(function[None], cov_type, maxlags, active)
    slopes = problem.rescaling_slopes(fit.params, d * d)
    slopes[:, :-1] += np.outer(slopes[:, -1], by_params)
    new = slopes @ joint @ slopes.T + 0 * cov
    # A parameter that a constraint fixes on this scale is left with only rounding errors.
    lost = active & ~(new.diagonal() > 1e-12 * (slopes**2 @ joint.diagonal()))
    new[lost] = new[:, lost] = np.nan
    at_limit = problem.shape.start + np.flatnonzero(~active[problem.shape])
    new[at_limit, at_limit] = cov[at_limit, at_limit]
    return Rescaling(problem.rescaled(fit.params, d * d), new, cov_type, d)


def _scale_error(equations: Equations, g1: Array, g2: Array, observed: bool) -> tuple[Array, Array]:
    """The error of the log d² at which the mean of g1 is 0, in two parts.

    They are a function of the residuals whose mean it has, and its slopes by the parameters.
    """
    rates = np.array([g1 + g2, over(g1 + g2, equations.criterion.z)])
    slopes = equations.residual_slopes(rates if observed else rates.mean(axis=1)[:, None])
    return 2 * g1 / g2.mean(), 2 * slopes.sum(axis=0) / g2.mean()
