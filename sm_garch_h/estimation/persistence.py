"""The persistence as a constraint. It depends on the parameters, and on the residuals too."""

import numpy as np

from .._typing import Array
from ..dynamics.dynamics import Dynamics
from .criterion import Criterion
from .innovations import innovations_at
from .space import Curve


def dynamics_at(criterion: Criterion) -> Dynamics:
    problem = criterion.problem
    innovations = innovations_at(criterion, normalize=True)
    return problem.volatility.dynamics(criterion.params[problem.theta], innovations)


def curve_at(criterion: Criterion, level: float) -> Curve:
    """The parameters with this persistence, if the criterion's innovations stay as they are."""
    problem, innovations = criterion.problem, dynamics_at(criterion).innovations

    def first(theta: Array) -> tuple[float, Array]:
        dynamics = problem.volatility.dynamics(theta, innovations)
        return dynamics.persistence - level, dynamics.persistence_slope()

    def second(theta: Array) -> Array:
        hessian, slope = np.zeros((len(theta), len(theta))), first(theta)[1]
        for i in range(1, problem.volatility.exog.start):
            step = 1e-6 * (abs(theta[i]) or 1.0)
            hessian[i] = (first(theta + step * np.eye(len(theta))[i])[1] - slope) / step
        return (hessian + hessian.T) / 2

    return Curve(problem.theta, first, second)


def persistence_slope(criterion: Criterion) -> Array:
    """Its derivative with respect to each parameter."""
    slope = np.zeros(criterion.problem.size)
    slope[criterion.problem.theta] = dynamics_at(criterion).persistence_slope()
    return slope


def sampling_error(criterion: Criterion) -> Array:
    """How much each residual moves the persistence, times their number.

    It does so by its own news, and by its part in the scale to which all are normalized.
    """
    problem, innovations = criterion.problem, innovations_at(criterion, normalize=True)
    smaller, middle, larger = (
        problem.volatility.dynamics(criterion.params[problem.theta], innovations.times(1 + step))
        for step in (-1e-5, 0, 1e-5)
    )
    own = middle.carried(innovations.sample).sum(axis=0) - middle.persistence
    own[innovations.outliers] = 0.0
    _, g1, g2 = criterion.h.terms(innovations.sample)
    return own - (larger.persistence - smaller.persistence) / 2e-5 * g1 / g2.mean()
