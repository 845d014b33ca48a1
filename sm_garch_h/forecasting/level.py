"""The level at which default forecasts settle.

A long-run variance divides by 1 − persistence, which is often within its error of 0. So where it
is far from the sample's variance, forecasts are anchored to the latter, by just enough.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.process import Anchor
from ..estimation.fit import Fit

#: Forecasts settle within this factor of the mean of the squared errors.
BOUND = 2.0

_ANCHORS: WeakKeyDictionary[Fit, Anchor | None] = WeakKeyDictionary()


def mean_intercept(fit: Fit) -> float:
    """ω, with any variance regressors at their means."""
    problem = fit.source.problem
    return float(problem.volatility.intercept(fit.theta, problem.x).mean())


def anchor_of(fit: Fit) -> Anchor | None:
    """What brings the fit's level to the bound, or None if the model stands as it is."""
    if (source := fit.source) not in _ANCHORS:
        _ANCHORS[source] = _anchor(source)
    return _ANCHORS[source]


def bounded_variance(fit: Fit) -> float:
    """The variance at which default forecasts settle, or NaN if that is the model's own."""
    if (anchor := anchor_of(fit)) is None:
        return math.nan
    return fit.innovations.mean_square * fit.mean_multiplier * _level(fit, anchor)


def _level(fit: Fit, anchor: Anchor) -> float:
    anchored = Dynamics(fit.problem.volatility, fit.theta, fit.innovations, anchor)
    return anchored.level(mean_intercept(fit))


def _anchor(fit: Fit) -> Anchor | None:
    if _persistence_is_given(fit):
        return None
    e = np.delete(fit.criterion.deflated_errors[fit.criterion.used], fit.innovations.outliers)
    usual = float(e.dot(e)) / len(e) / fit.innovations.mean_square
    states = fit.dynamics.states_at(usual)[:, 0]

    def slack(level: float) -> float:
        """It is 0 at either bound, and −1 where there is no level."""
        return BOUND * min(level / usual, usual / level) - 1 if level > 0 else -1.0

    def slack_at(weight: float) -> float:
        return slack(_level(fit, Anchor(weight, states)))

    if slack(fit.dynamics.level(mean_intercept(fit))) >= 0:
        return None
    least = 0.0
    for most in (0.001, 0.01, 0.1, 0.5, 1.0):  # Most fits need very little.
        if slack_at(most) > 0:
            return Anchor(brentq(slack_at, least, most, xtol=1e-12, rtol=1e-8), states)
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
    moved = (
        Dynamics(problem.volatility, fit.theta + 1e-6 * direction, fit.innovations)
        for direction in null_space(held)[problem.theta].T
    )
    return all(abs(one.persistence - fit.dynamics.persistence) < 1e-11 for one in moved)
