"""What a fit implies about the variance in the long run, on the unit-variance scale."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.fit import Fit


class LongRun(NamedTuple):
    persistence: float
    half_life: float
    #: With any variance regressors at their means.
    variance: float


def long_run(fit: Fit) -> LongRun:
    problem, innovations = fit.source.problem, fit.innovations
    persistence = problem.volatility.persistence(fit.theta, innovations.moments)
    if persistence >= 1:
        return LongRun(persistence, math.inf, math.inf)
    rate = problem.volatility.decay_rate(fit.theta, innovations.moments)
    intercept = float(problem.volatility.intercept(fit.theta, problem.x).mean())
    half_life = math.log(0.5) / math.log(rate) if rate else 0.0
    return LongRun(persistence, half_life, innovations.mean_square * intercept / (1 - persistence))


def news_impact(fit: Fit) -> tuple[Array, Array]:
    """Errors of up to four times the median volatility, and the variance that follows each."""
    problem, innovations = fit.source.problem, fit.innovations
    scale = float(np.median(np.sqrt(fit.path.w[fit.problem.shown])))
    e = np.linspace(-4, 4, 201) * scale * math.sqrt(innovations.mean_square)
    w = problem.volatility.news_impact(fit.theta, e, scale**2, problem.x, innovations.moments)
    return e, innovations.mean_square * w
