"""What a fit implies about the variance in the long run, on the unit-variance scale."""

import math
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._typing import Array
from ..alerts import warn
from ..estimation.fit import Fit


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
    if (share := persistence(fit)) >= 1 or (rate := fit.dynamics.decay_rate) >= 1:
        return LongRun(share, math.inf)
    return LongRun(share, math.log(0.5) / math.log(rate) if rate else 0.0)


def long_run_variance(fit: Fit) -> float:
    """The variance of the errors, with any variance regressors at their means."""
    if persistence(fit) >= 1:
        return math.inf
    return fit.innovations.mean_square * fit.dynamics.long_run(_mean_intercept(fit))


def _mean_intercept(fit: Fit) -> float:
    problem = fit.source.problem
    return float(problem.volatility.intercept(fit.theta, problem.x).mean())


def warn_of_runaway(fit: Fit, w: Array) -> None:
    """Warn if forecasts of w double, or stay very high, for want of a level to return to."""
    doubles, rises = not w[-1] < 2 * w[0], len(w) >= 10 and w[-1] > 1.01 * w[0]
    chosen = fit.estimate.persistence is not None or fit.problem.max_persistence is not None
    if chosen or not (doubles or rises):
        return
    share, usual = persistence(fit), float(np.mean(fit.source.path.e**2))
    height = fit.innovations.mean_square * w[-1] / usual
    if share >= 1 and (doubles or height > 3.5):
        level = "no long-run level"
    elif doubles and share > 0.99 and (ratio := long_run_variance(fit) / usual) > 4:
        level = f"a long-run level of {ratio:.3g} times the sample's"
    else:
        return
    warn(
        f"The forecast runs away: the persistence is {share:.5f}, so the variance has {level}. "
        f"After {len(w)} steps the volatility is {math.sqrt(height):.3g} times the sample's, and "
        "still rising. For such horizons, fit with max_persistence=0.99 or near it.",
        EstimationWarning,
    )


def news_impact(fit: Fit) -> tuple[Array, Array]:
    """Errors of up to four times the median volatility, and the variance that follows each."""
    square = fit.innovations.mean_square
    e = np.linspace(-4, 4, 201) * math.sqrt(square * fit.innovations.typical_w)
    return e, square * fit.dynamics.news_impact(e, _mean_intercept(fit))
