"""Ties: equations f(params, innovations) = 0 that an estimate has to meet.

A held persistence is one, variance targeting is another, and a model may bring its own. They rest
on moments of the residuals, so they move with the estimate and have a sampling error.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from .._typing import Array
from ..engine.dynamics.dynamics import Dynamics
from ..engine.dynamics.innovations import Innovations
from ..hfunctions.distributions import Empirical
from ..hfunctions.efficiency import solve_scale
from .criterion import Criterion
from .optimize.sqp import DIFFERENCE, Curve
from .standardize import innovations_at


class Tie(Protocol):
    def gap(self, dynamics: Dynamics) -> float:
        """f, in units in which 1 is large."""

    def error(self, dynamics: Dynamics) -> tuple[Array, Array | float]:
        """What each row adds to the sampling error of f, times the number of rows.

        It is a product: of a function of the row's innovation whose mean is 0, and of a weight
        that is known before the row.
        """


class Persistence(NamedTuple):
    """The persistence is `level`."""

    level: float

    def gap(self, dynamics: Dynamics) -> float:
        return dynamics.persistence - self.level

    def error(self, dynamics: Dynamics) -> tuple[Array, float]:
        return _centred(dynamics.carried(dynamics.innovations.sample), dynamics), 1.0


class MomentCondition(NamedTuple):
    """A function of θ and the innovation has a mean of 0."""

    function: Callable[[Array, Array], Array]

    def gap(self, dynamics: Dynamics) -> float:
        return float(self.function(dynamics.theta, dynamics.innovations.ordinary).mean())

    def error(self, dynamics: Dynamics) -> tuple[Array, float]:
        return _centred(self.function(dynamics.theta, dynamics.innovations.sample), dynamics), 1.0


class CurvedLimit:
    """The model's curved limit holds with equality."""

    def gap(self, dynamics: Dynamics) -> float:
        assert dynamics.volatility.curved_limit
        return dynamics.volatility.curved_limit(dynamics.theta)

    def error(self, dynamics: Dynamics) -> tuple[Array, float]:
        return 0 * dynamics.innovations.sample, 1.0


class VarianceTarget(NamedTuple):
    """The long-run variance is `variance`, with the variance regressors at their means `x`."""

    variance: float
    x: Array

    def gap(self, dynamics: Dynamics) -> float:
        w = self.variance / dynamics.innovations.mean_square
        return dynamics.drift(float(dynamics.volatility.intercept(dynamics.theta, self.x)), w) / w

    def error(self, dynamics: Dynamics) -> tuple[Array, Array]:
        # The mean of e² has the martingale form of Francq, Horváth and Zakoïan (2011). Its part at
        # a constant w is also in the residuals' moments, and cancels.
        z, w = dynamics.innovations.sample, dynamics.innovations.w
        own = (1 - dynamics.persistence) * z * z / dynamics.innovations.mean_square
        return _centred(own + dynamics.carried(z), dynamics), 1 - w / w.mean()


def _centred(values: Array, dynamics: Dynamics) -> Array:
    outliers = dynamics.innovations.outliers
    centred = values - np.delete(values, outliers).mean()
    centred[outliers] = 0.0
    return centred


class Ties:
    """The ties of a problem and any held persistence, with the residuals of a criterion held.

    The innovations are those residuals, divided by the factor at which they meet h's scale
    condition. So they follow h's shape, but no other parameter.
    """

    def __init__(
        self, criterion: Criterion, persistence: float | None = None, units: Array | None = None
    ) -> None:
        """`units` are those of the `curve` of earlier ties, which saves working them out again."""
        self._problem = problem = criterion.problem
        self.params, self.innovations = criterion.params, innovations_at(criterion, normalize=True)
        self._by_shape = {tuple(self.params[problem.shape].tolist()): self.innovations}
        self.ties: list[Tie] = [MomentCondition(one) for one in problem.volatility.ties]
        if problem.on_curved_limit:
            self.ties.append(CurvedLimit())
        if problem.variance_targeting:
            e = criterion.filter.e
            self.ties.append(VarianceTarget(float(e.dot(e)) / len(e), problem.x.mean(axis=1)))
        if persistence is not None:
            self.ties.append(Persistence(persistence))
        self.curve = Curve(self._gaps, _units(criterion) if units is None else units)

    def _dynamics(self, theta: Array, innovations: Innovations) -> Dynamics:
        return Dynamics(self._problem.volatility, theta, innovations)

    def _gaps(self, params: Array) -> Array:
        problem = self._problem
        if (shape := tuple(params[problem.shape].tolist())) not in self._by_shape:
            h, scale = self._problem.h.with_shapes(list(shape)), 1.0
            with suppress(ValueError, OverflowError):  # Among too many zeros no factor serves.
                scale = solve_scale(h, Empirical(self.innovations.sample))
            self._by_shape[shape] = self.innovations.times(1 / scale)
        return self._gaps_under(params[problem.theta], self._by_shape[shape])

    def _gaps_under(self, theta: Array, innovations: Innovations) -> Array:
        dynamics = self._dynamics(theta, innovations)
        return np.array([tie.gap(dynamics) for tie in self.ties])

    @property
    def slopes(self) -> Array:
        """The derivatives by the parameters, a row for each tie."""
        return self.curve.expansion(self.params).slopes

    def errors(self) -> list[tuple[Array, Array | float]]:
        """Each tie's `Tie.error`."""
        dynamics = self._dynamics(self.params[self._problem.theta], self.innovations)
        return [tie.error(dynamics) for tie in self.ties]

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
    """A large change of each parameter, should it be near 0. No tie depends on the mean or δ."""
    problem = criterion.problem
    # Where the data's units matter, it is the change that multiplies w by e.
    squares = np.mean(criterion.slopes().log_w[problem.theta] ** 2, axis=1)
    has_units = (problem.volatility.scale_powers != 0) & (squares > 0)
    shapes = [float(shape.limits[0] <= 0) for shape in problem.h.shapes]
    units = np.full(problem.size, np.nan)
    units[problem.theta], units[problem.shape] = np.where(has_units, squares, 1.0) ** -0.5, shapes
    return units
