"""What a fit implies about the variance in the long run, and where default forecasts settle.

A long-run variance divides by 1 − persistence, which is often within its error of 0. So where it
is far from the sample's variance, default forecasts get an *anchor*: each step is a weighted mean
of the model's step and of the sample's variance, with the least weight that reaches the bound.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.process import Anchor
from ..estimation.fit import Fit

#: Default forecasts settle within this factor of the mean of the squared errors.
_BOUND = 2.0
#: The median multiplier of this many last rows, a month of days, is that of the present regime.
_RECENT = 21


class LongRun(NamedTuple):
    persistence: float
    half_life: float
    #: `long_run_variance`. It may take a simulation, so it is left out until the data are removed.
    variance: float = math.nan


def _persistence(fit: Fit) -> float:
    value = fit.dynamics.persistence if fit.held_persistence is None else fit.held_persistence
    return 1.0 if abs(value - 1) < 1e-12 else value


def long_run(fit: Fit) -> LongRun:
    # A memory that fades as a power of the lag has no half-life, but for its truncation.
    share, is_truncated = _persistence(fit), fit.problem.volatility.model.persistence_caveat
    if is_truncated or share >= 1 or (rate := fit.dynamics.decay_rate) >= 1:
        return LongRun(share, math.inf)
    return LongRun(share, math.log(0.5) / math.log(rate) if rate else 0.0)


def long_run_variance(fit: Fit) -> float:
    """The variance of the errors, with any variance regressors and multiplier at their means."""
    if _persistence(fit) >= 1:
        return math.inf
    scale = fit.innovations.mean_square * fit.mean_multiplier
    # Given parameters can have a negative mean intercept, under which the variance dies away.
    return scale * max(fit.dynamics.long_run(mean_intercept(fit)), 0.0)


def news_impact(fit: Fit) -> tuple[Array, Array]:
    """Errors of up to four times the median volatility, and the variance that follows each."""
    square, m = fit.innovations.mean_square, fit.mean_multiplier
    e = np.linspace(-4, 4, 201) * math.sqrt(square * fit.innovations.typical_w)
    return math.sqrt(m) * e, m * square * fit.dynamics.news_impact(e, mean_intercept(fit))


def mean_intercept(fit: Fit) -> float:
    """ω, with any variance regressors at their means."""
    problem = fit.source.problem
    return float(problem.volatility.intercept(fit.theta, problem.x).mean())


def bounded_variance(fit: Fit) -> float:
    """The variance at which default forecasts settle, or NaN if that is the model's own.

    Any multiplier is that of the present regime.
    """
    if (anchor := anchor_of(fit)) is None:
        return math.nan
    return fit.innovations.mean_square * _recent_multiplier(fit) * _level(fit, anchor)


def _recent_multiplier(fit: Fit) -> float:
    return float(np.median(fit.multiplier(fit.problem.multiplier[:, -_RECENT:])))


def _sample_level(fit: Fit) -> float:
    """The mean of e² without the outliers and any multiplier, on the scale of w.

    A row counts for less the further its multiplier is from the present one. The dummy of a past
    regime is mostly fitted to the jumps at its ends, so it need not give that regime's level.
    """
    used, outliers, weights = fit.criterion.used, fit.innovations.outliers, None
    if len(x := fit.problem.multiplier):
        ratios = np.delete(fit.multiplier(x[:, used]), outliers) / _recent_multiplier(fit)
        weights = np.minimum(ratios, 1 / ratios)
    e = np.delete(fit.criterion.deflated_errors[used], outliers)
    return float(np.average(e * e, weights=weights)) / fit.innovations.mean_square


def _level(fit: Fit, anchor: Anchor) -> float:
    """The mean of w in the long run, under an anchor."""
    anchored = Dynamics(fit.problem.volatility, fit.theta, fit.innovations, anchor)
    return anchored.level(mean_intercept(fit))


def anchor_of(fit: Fit) -> Anchor | None:
    """What brings an estimate's level to the bound, or None if the model stands as it is."""
    if _persistence_is_given(fit):
        return None
    usual = _sample_level(fit)
    states, intercept = fit.dynamics.states_at(usual)[:, 0], mean_intercept(fit)

    def slack(weight: float) -> float:
        """It is positive if this weight puts the level within the bounds, and 0 at either."""
        level = _level(fit, Anchor(weight, states)) if weight else fit.dynamics.level(intercept)
        return _BOUND * min(level / usual, usual / level) - 1 if level > 0 else -1.0

    if slack(0.0) >= 0:
        return None
    least = 0.0
    for most in (0.001, 0.01, 0.1, 0.5, 1.0):  # Most fits need very little.
        if slack(most) > 0:
            return Anchor(brentq(slack, least, most, xtol=1e-12, rtol=1e-8), states)
        least = most
    return None  # The `initial` states of a user's model need not have the w that was asked for.


def _persistence_is_given(fit: Fit) -> bool:
    """Whether the user has set it, by itself or through the parameters that make it."""
    estimate, problem = fit.estimate, fit.problem
    if not estimate.convergence or estimate.persistence is not None:
        return True
    held = np.eye(problem.size)[list(estimate.fixed)]
    if estimate.restrictions is not None:
        held = np.vstack([held, estimate.restrictions[:, :-1]])
    if not len(held):
        return False
    # It is set if no direction that the constraints leave free changes it.
    for direction in null_space(held)[problem.theta].T:
        moved = Dynamics(problem.volatility, fit.theta + 1e-6 * direction, fit.innovations)
        if abs(moved.persistence - fit.dynamics.persistence) > 1e-11:
            return False
    return True
