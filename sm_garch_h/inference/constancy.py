"""Whether a fit's variance can be told from a constant one."""

import math

from scipy import special

from ..estimation.fit import Fit
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from .information import is_of_measure, kappa


def looks_constant(fit: Fit) -> bool:
    """Whether a likelihood ratio at the 5% level accepts a constant variance of the same errors.

    Under that null β is not identified, which raises the statistic, and α is on its limit, which
    lowers it. A degree of freedom for each parameter allows for both.
    """
    problem, estimate, h = fit.problem, fit.estimate, fit.h
    names = problem.volatility.names([""] * len(problem.x))
    df = sum(not is_of_measure(name) for name in names) - 1 - estimate.tied
    if not (df and estimate.converged and estimate.is_tested_for_arch):
        return False
    e, rows = fit.path.e[fit.criterion.used], fit.problem.nobs
    try:
        scale = solve_scale(h, Empirical(e))
    except (ValueError, OverflowError):  # Among so many zeros no constant variance is the best.
        return False
    constant = h.log_h(e / scale).sum() - rows * math.log(scale)
    fitted = fit.criterion.terms_of_h().sum()
    return bool(2 * (fitted - constant) < kappa(fit) * special.chdtri(df, 0.05))
