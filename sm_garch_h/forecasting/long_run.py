"""What a fit implies about the variance in the long run, on the unit-variance scale."""

import math
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..estimation.fit import Fit
from .check import check_long_run
from .level import mean_intercept


class LongRun(NamedTuple):
    persistence: float
    half_life: float
    #: `long_run_variance`. It may take a simulation, so it is left out until the data are removed.
    variance: float = math.nan


def persistence(fit: Fit) -> float:
    if (held := fit.held_persistence) is not None:
        return held
    value = fit.dynamics.persistence
    return 1.0 if abs(value - 1) < 1e-12 else value


def long_run(fit: Fit) -> LongRun:
    # A memory that fades as a power of the lag has no half-life, but for its truncation.
    share, is_truncated = persistence(fit), fit.problem.volatility.model.persistence_caveat
    if is_truncated or share >= 1 or (rate := fit.dynamics.decay_rate) >= 1:
        return LongRun(share, math.inf)
    return LongRun(share, math.log(0.5) / math.log(rate) if rate else 0.0)


def long_run_variance(fit: Fit) -> float:
    """The variance of the errors, with any variance regressors and multiplier at their means."""
    if persistence(fit) >= 1:
        return math.inf
    scale = fit.innovations.mean_square * fit.mean_multiplier
    return scale * fit.dynamics.long_run(mean_intercept(fit))


def checked_long_run_variance(fit: Fit) -> float:
    """That variance, with a warning if it is finite and far from the sample's."""
    if math.isfinite(variance := long_run_variance(fit)):
        check_long_run(fit.source, math.sqrt(variance))
    return variance


def news_impact(fit: Fit) -> tuple[Array, Array]:
    """Errors of up to four times the median volatility, and the variance that follows each."""
    square, m = fit.innovations.mean_square, fit.mean_multiplier
    e = np.linspace(-4, 4, 201) * math.sqrt(square * fit.innovations.typical_w)
    return math.sqrt(m) * e, m * square * fit.dynamics.news_impact(e, mean_intercept(fit))
