"""Whether a fit's variance can be told from a constant one."""

import math

import numpy as np
from scipy import special

from ..estimation.fit import Fit
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from .information import is_of_measure, kappa


def looks_constant(fit: Fit) -> bool:
    """Whether a likelihood ratio at the 5% level accepts a constant variance of the same errors.

    Under that null β is not identified, which raises the statistic, and α is on its limit, which
    lowers it. A degree of freedom for each parameter allows for both. Any multiplier stays.
    """
    problem, estimate, h = fit.problem, fit.estimate, fit.h
    names = problem.volatility.names([""] * len(problem.x))
    df = sum(not is_of_measure(name) for name in names) - 1 - estimate.tied
    if not (df and estimate.converged and estimate.is_tested_for_arch):
        return False
    e, g = (
        values[fit.criterion.used] for values in (fit.criterion.deflated_errors, fit.criterion.g)
    )
    try:
        scale = solve_scale(h, Empirical(e))
    except (ValueError, OverflowError):  # Among so many zeros no constant variance is the best.
        return False
    constant = h.log_h(e / scale).sum() - len(e) * math.log(scale)
    fitted = np.sum(h.log_h(fit.residuals) - 0.5 * np.log(g))
    return bool(2 * (fitted - constant) < kappa(fit) * special.chdtri(df, 0.05))
