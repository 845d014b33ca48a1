"""The h that is learned from residuals. `learning` chooses its fields."""

import math
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._typing import Array
from .base import Triple
from .families import BuiltIn

#: A ramp is a cubic spline that climbs from 0 to 1 over this many intervals between knots.
RAMP_SPAN = 3
# A row for each of those intervals: the ramp, in rising powers of the share of it covered.
_RAMP = np.array([[0, 0, 0, 1], [1, 3, 3, -2], [5, 3, -3, 1]]) / 6

# The trapezoid rule in asinh log |z| is fine where h bends, and still reaches far into a tail.
_LOGS = np.sinh(0.025 * np.arange(-170, 201))
_NODES = np.exp(_LOGS) * np.array([[-1.0], [1.0]])
_WEIGHTS = 0.025 * np.hypot(1, _LOGS) * np.exp(_LOGS)


@dataclass(frozen=True, repr=False)
class Adaptive(BuiltIn):
    """A density learned from residuals, with a shape of its own on each side of 0.

    ``h="adaptive"`` makes one, as ``res.h``. It can be plotted, saved, or given as the h of
    another fit. It starts from the h that ``"auto"`` would choose, and changes that shape only if
    the gain is larger than noise would give. AIC and BIC do not count the learned shape.

    Parameters
    ----------
    base : HFunction
        A built-in h with a fixed shape.
    scale : float
        The base is evaluated at ``z / scale``.
    weights : tuple of float
        The power of the base below 0 and above 0. Both are positive.
    left, right : tuple of float
        The heights of the ramps below 0 and above 0, as many on each side. None is negative.
    first_knot : float
        The |z| at which the first ramp starts.
    spacing : float
        The distance in log |z| from the start of one ramp to that of the next.

    Notes
    -----
    The estimate depends on h through ψ(z) = −z h'(z)/h(z) = 1 − g1(z). On each side, ψ is the
    base's ψ times a weight, plus a cubic spline in log |z| that is a sum of ramps. So ψ rises
    with |z|, which gives the scale condition one solution under any distribution. The ramps
    level off, so an outlier never has much more influence than it has under the base.
    """

    base: BuiltIn
    scale: float
    weights: tuple[float, float]
    left: tuple[float, ...]
    right: tuple[float, ...]
    first_knot: float
    spacing: float

    def arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def terms(self, z: Array) -> Triple:
        log_h, psi, bend = self._unnormalized(z)
        return log_h + self.log_peak, 1 - psi, bend - 1

    @cached_property
    def smooth(self) -> bool:  # type: ignore[override]
        """Whether it is a smooth base alone. Otherwise its sides differ in curvature at 0."""
        return self.base.smooth and self._is_base

    @cached_property
    def width(self) -> float:  # type: ignore[override]
        """The |z| at which |z| (h(z) + h(−z)) peaks."""
        peak = np.argmax(self._at_nodes * _NODES[1])
        return float(self.scale * self.base.width * _NODES[1, peak])

    @cached_property
    def log_peak(self) -> float:  # type: ignore[override]
        """log h(0), at which h integrates to 1."""
        return -math.log(self.scale * self.base.width * (self._at_nodes @ _WEIGHTS))

    @cached_property
    def power_form(self) -> tuple[float, float, float] | None:  # type: ignore[override]
        """A power of a rescaled t or polynomial density is still one that the kernel computes."""
        if not (self._is_base and self.base.power_form and self.base.power_form[2]):
            return None
        r, a, b = self.base.power_form
        return r, self.weights[0] * a / self.scale**r, b / self.scale**r

    @property
    def _is_base(self) -> bool:
        return self.weights[0] == self.weights[1] and not self.left

    @cached_property
    @np.errstate(all="ignore")
    def _at_nodes(self) -> Array:
        """(h(z) + h(−z)) / h(0) at the nodes of the quadrature."""
        return np.exp(self._unnormalized(self.scale * self.base.width * _NODES)[0]).sum(axis=0)

    def _unnormalized(self, z: Array) -> Triple:
        """log h − log h(0), ψ and z² l''."""
        log_h, g1, g2 = self.base.terms(z * (1 / self.scale))
        log_h = log_h - self.base.log_h(np.zeros(()))
        weight = np.where(z < 0, *self.weights)
        log_h, psi, bend = log_h * weight, (1 - g1) * weight, (g2 + 1) * weight
        if not self.left:
            return log_h, psi, bend
        position = np.log(np.maximum(np.abs(z) / self.first_knot, 1.0)) / self.spacing
        area, height, slope = ramps(np.array([self.right, self.left]), z < 0, position)
        return log_h - area * self.spacing, psi + height, bend + height - slope / self.spacing


def ramps(heights: Array, rows: Array, position: Array) -> Triple:
    """The integral of a sum of ramps that start at 0, 1, 2 and so on, that sum, and its slope.

    Each row of `heights` gives one such sum, and `rows` says which to take at each `position`.
    """
    count = heights.shape[1]
    interval = np.fmin(position, count + RAMP_SPAN - 1).astype(np.intp)
    pieces = (heights @ _unit_pieces(count)).reshape(5, -1)
    terms = list(pieces.take(interval + (count + RAMP_SPAN) * rows, axis=1))
    x = position - interval
    # Each pass of Horner's rule leaves one more derivative, over its factorial.
    for lowest in range(3):
        for power in range(3, lowest - 1, -1):
            terms[power] += terms[power + 1] * x
    return terms[0], terms[1], 2 * terms[2]


@cache
def _unit_pieces(count: int) -> Array:
    """The integrals of ramps of height 1, as quartics. The axes are the power, ramp and interval.

    The last interval, on which every ramp is level, has no end.
    """
    pieces = np.zeros((5, count, count + RAMP_SPAN))
    for j in range(count):
        pieces[1:, j, j : j + RAMP_SPAN] = (_RAMP / np.arange(1, 5)).T
        pieces[1, j, j + RAMP_SPAN :] = 1.0
    pieces[0, :, 1:] = pieces.sum(axis=0).cumsum(axis=1)[:, :-1]
    return pieces
