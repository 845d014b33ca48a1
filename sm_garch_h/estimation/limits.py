"""Limits that a search adds only once it has run into them, and criteria that have no maximum.

Few fits need these limits, and as parts of the space they would be too many, or not linear.
"""

from dataclasses import replace

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .problem import Problem

#: Regressors have emptied a row if they leave it less than this share of what they take away.
_EMPTIED = 0.01
#: The log of a multiplier, less its mean, that fits an error of 1/20,000 of the usual size.
_VANISHED = -20.0
#: A nonlinear limit is active if its slack is within this of 0.
_ACTIVE = 1e-9
#: A mean with this many regressors can fit as many rows exactly, which takes w to about this share
#: of what it should be.
_STRETCH, _FITTED_AWAY = 10, 1e-3


def is_unbounded(criterion: Criterion) -> bool:
    """Whether the criterion rises without end from its last value."""
    rows = emptied_row(criterion), vanished_row(criterion)
    return rows != (None, None) or fits_a_stretch(criterion)


def fits_a_stretch(criterion: Criterion) -> bool:
    """Whether the mean fits some consecutive rows so closely that w vanishes after them."""
    problem, w = criterion.problem, criterion.filter.w
    if len(problem.design) < _STRETCH:
        return False
    before = slice(max(w.argmin() - _STRETCH, 0), w.argmin() + 1)
    usual = min(np.median(values[before] ** 2) for values in (problem.errors, problem.y))
    return bool(w.min() * criterion.h.width**2 < _FITTED_AWAY * usual)


def emptied_row(criterion: Criterion) -> int | None:
    """A row from which the variance regressors take nearly all that the past has given it.

    Where a row's error is 0, or the mean can make it so, the criterion rises without end that way.
    """
    problem, volatility = criterion.problem, criterion.problem.volatility
    if not len(problem.x) or volatility.is_log or criterion.total == -np.inf:
        return None
    theta = criterion.params[problem.theta]
    taken = -volatility.intercept(theta, problem.x) / volatility.x_of(theta, criterion.g)
    return int(taken.argmax()) if taken.max() * _EMPTIED > 1 else None


def vanished_row(criterion: Criterion) -> int | None:
    """A row whose multiplier is on its way to 0, along which the criterion rises without end."""
    problem = criterion.problem
    if not len(problem.multiplier):
        return None
    logs = criterion.params[problem.delta] @ problem.multiplier
    return int(logs.argmin()) if logs.min() - logs.mean() < _VANISHED else None


def tightened(criterion: Criterion) -> Problem | None:
    """The problem with a limit that the criterion's last parameters break, if there is one."""
    problem, volatility = criterion.problem, criterion.problem.volatility
    theta = criterion.params[problem.theta]
    if (row := emptied_row(criterion)) is not None and row not in problem.bounded_rows:
        # The number of bounded rows doubles each time, so that few searches are needed.
        lowest = volatility.intercept(theta, problem.x).argsort()[: len(problem.bounded_rows)]
        return replace(problem, bounded_rows=(*problem.bounded_rows, row, *lowest.tolist()))
    if not problem.on_curved_limit and breaks_curved_limit(problem, theta):
        return replace(problem, on_curved_limit=True)
    return None


def breaks_curved_limit(problem: Problem, theta: Array) -> bool:
    limit = problem.volatility.curved_limit
    return limit is not None and limit(theta) < -_ACTIVE


def on_boundary(problem: Problem, params: Array) -> Array:
    """Which parameters are held by any limit, of the space or of this kind."""
    volatility, theta = problem.volatility, params[problem.theta]
    held = problem.space.on_boundary(params)
    # On a linear limit, such as d = 0, the late weights may vanish whatever the others are.
    if volatility.curved_limit and not held[problem.theta][at := list(volatility.weights_at)].any():
        held[problem.theta][at] = abs(volatility.curved_limit(theta)) < _ACTIVE
    if len(problem.x) and (bound := volatility.least_intercept(problem.typical_square)):
        intercept = volatility.intercept(theta, problem.x)
        rows = np.abs(intercept - bound) <= 1e-9 * intercept.mean()
        held[problem.omega] |= rows.any()
        held[problem.theta][volatility.exog] |= problem.x[:, rows].any(axis=1)
    return held
