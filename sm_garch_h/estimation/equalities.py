"""The nonlinear equality constraints f(params, innovations) = 0 that an estimate has to meet.

A held persistence is one, variance targeting is another, and a model may bring its own. They rest
on moments of the residuals, so they move with the estimate and have a sampling error.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from .criterion import Criterion
from .optimize.sqp import DIFFERENCE, Curve
from .standardize import innovations_at


class Equalities:
    """The constraints of a problem and any held persistence, at the residuals of a criterion.

    Their order is: the model's moment conditions, its nonlinear limit if that is active, the
    variance target, and the persistence. The innovations are the residuals, divided by the factor
    at which they meet h's scale condition. So they follow h's shape, but no other parameter.
    """

    def __init__(
        self, criterion: Criterion, persistence: float | None = None, units: Array | None = None
    ) -> None:
        """`units` are those of an earlier `curve`, which saves working them out again."""
        self._problem, self._persistence = criterion.problem, persistence
        self.params, self.innovations = criterion.params, innovations_at(criterion, normalize=True)
        self._by_shape = {tuple(self.params[self._problem.shape].tolist()): self.innovations}
        e, self._mean_x = criterion.filter.e, self._problem.x.mean(axis=1)
        self._variance = e.dot(e) / len(e)
        self.curve = Curve(self._gaps, _units(criterion) if units is None else units)

    def _gaps(self, params: Array) -> Array:
        problem = self._problem
        if (shape := tuple(params[problem.shape].tolist())) not in self._by_shape:
            h, scale = problem.h.with_shapes(list(shape)), 1.0
            with suppress(ValueError, OverflowError):  # Among too many zeros no factor serves.
                scale = solve_scale(h, Empirical(self.innovations.sample))
            self._by_shape[shape] = self.innovations.times(1 / scale)
        return self._gaps_under(params[problem.theta], self._by_shape[shape])

    def _gaps_under(self, theta: Array, innovations: Innovations) -> Array:
        """Each f, in units in which 1 is large."""
        problem, volatility = self._problem, self._problem.volatility
        dynamics = Dynamics(volatility, theta, innovations)
        gaps = [moment(theta, innovations.ordinary).mean() for moment in volatility.conditions]
        if problem.on_curved_limit and volatility.curved_limit:
            gaps.append(volatility.curved_limit(theta))
        if problem.variance_targeting:
            w = self._variance / innovations.mean_square
            gaps.append(dynamics.drift(float(volatility.intercept(theta, self._mean_x)), w) / w)
        if self._persistence is not None:
            gaps.append(dynamics.persistence - self._persistence)
        return np.array(gaps)

    @cached_property
    def slopes(self) -> Array:
        """The derivatives by the parameters, a row for each constraint."""
        return self.curve.expansion(self.params).slopes

    def errors(self) -> tuple[Array, Array]:
        """What each row adds to the sampling error of each f, times the number of rows.

        That is the product of the two tables: of a function of the row's innovation whose mean is
        0, and of a weight that is known before the row.
        """
        problem, innovations = self._problem, self.innovations
        theta, z = self.params[problem.theta], innovations.sample
        dynamics, ones = Dynamics(problem.volatility, theta, innovations), np.ones(len(z))
        pairs = [(moment(theta, z), ones) for moment in problem.volatility.conditions]
        if problem.on_curved_limit:
            pairs.append((0 * z, ones))
        if problem.variance_targeting:
            # The mean of e² has the martingale form of Francq, Horváth and Zakoïan (2011). Its part
            # at a constant w is also in the residuals' moments, and cancels.
            own = (1 - dynamics.persistence) * z * z / innovations.mean_square
            pairs.append((own + dynamics.carried(z), 1 - innovations.w / innovations.w.mean()))
        if self._persistence is not None:
            pairs.append((dynamics.carried(z), ones))
        functions, weights = np.swapaxes(pairs, 0, 1)
        functions -= np.delete(functions, innovations.outliers, 1).mean(axis=1, keepdims=True)
        functions[:, innovations.outliers] = 0.0
        return functions, weights

    def by_innovations(self) -> tuple[Array, Array]:
        """The derivatives by the log of the innovations' scale, and by their location."""
        theta, held = self.params[self._problem.theta], self.innovations
        size = math.sqrt(held.mean_square)

        def slope(direction: Array | float) -> Array:
            up, down = (
                self._gaps_under(theta, held.replaced(held.sample + step * direction))
                for step in (DIFFERENCE, -DIFFERENCE)
            )
            return (up - down) / (2 * DIFFERENCE)

        return slope(held.sample), slope(size) / size


def _units(criterion: Criterion) -> Array:
    """A large change of each parameter, should it be near 0. The mean and δ have no effect."""
    problem = criterion.problem
    # Where the data's units matter, it is the change that multiplies w by e.
    squares = np.mean(criterion.slopes().log_w[problem.theta] ** 2, axis=1)
    has_units = (problem.volatility.scale_powers != 0) & (squares > 0)
    shapes = [float(shape.limits[0] <= 0) for shape in problem.h.shapes]
    units = np.full(problem.size, np.nan)
    units[problem.theta], units[problem.shape] = np.where(has_units, squares, 1.0) ** -0.5, shapes
    return units
