"""The persistence as a constraint. It depends on the parameters, and on the residuals too."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from .criterion import Criterion
from .innovations import innovations_at


class Tangent(NamedTuple):
    """The persistence at some parameters, with the distribution of the innovations held."""

    value: float
    #: Its derivative with respect to each parameter.
    slope: Array

    def restriction(self, params: Array, level: float) -> Array:
        """The row [R, q] of the linear restriction that stands for persistence = `level`."""
        return np.append(self.slope, level - self.value + self.slope @ params)[None]


def tangent(criterion: Criterion) -> Tangent:
    problem, innovations = criterion.problem, innovations_at(criterion, normalize=True)
    dynamics = problem.volatility.dynamics(criterion.params[problem.theta], innovations)
    slope = np.zeros(problem.size)
    slope[problem.theta] = dynamics.persistence_slope()
    return Tangent(dynamics.persistence, slope)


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
