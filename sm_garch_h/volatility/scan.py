"""Find the hills of the criterion by a scan over β.

At a fixed β a GARCH(1,1) has w = level + slope · (a moving average of past e²), so the best
level and slope take a few cheap passes, made for all β at once.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..criteria.base import HFunction
from . import twin
from .backend import kernel

BETAS = (0.0, 0.3, 0.55, 0.73, 0.84, 0.905, 0.945, 0.969, 0.983, 0.992, 0.997, 0.9993)
#: A hill is worth climbing if the scan puts its top no further than this below the best one.
MARGIN = 1.0
_LONG = 50_000
_WIDTH = 8  # The kernel takes this many lanes in the time of one.


class Hill(NamedTuple):
    #: How far below the highest point of the scan its top may be. Negative if it may be above.
    deficit: float
    omega: float
    alpha: float
    beta: float


class _Lane:
    """The climb over level and slope at one β."""

    def __init__(self, beta: float, level: float, slope: float) -> None:
        self.beta, self.level, self.slope = beta, level, slope
        self.value, self.gain = -math.inf, math.inf
        self._best = (level, slope)

    def advance(self, sums: list[float]) -> None:
        """Take the sums at the current point, and move to the next one."""
        value, g0, g1, h00, h01, h11 = sums
        if not (value >= self.value and math.isfinite(value + h00 + h11)):
            self.level = (self.level + 2 * self._best[0]) / 3
            self.slope = (self.slope + 2 * self._best[1]) / 3
            self.gain /= 2
            return
        level, slope = self._best = self.level, self.slope
        h00, h11 = h00 * (1 + 1e-9) + 1e-300, h11 * (1 + 1e-9) + 1e-300
        determinant = h00 * h11 - h01 * h01 or 1e-300
        d0, d1 = (h11 * g0 - h01 * g1) / determinant, (h00 * g1 - h01 * g0) / determinant
        if d1 < -slope:
            d1 = -slope
            d0 = (g0 - h01 * d1) / h00
        if d0 < -0.9 * level:
            d0 = -0.9 * level
            d1 = max((g1 - h01 * d0) / h11, -slope)
        self.value = value
        self.gain = abs(g0 * d0 + g1 * d1 - (h00 * d0 * d0 + h11 * d1 * d1) / 2 - h01 * d0 * d1)
        self.level, self.slope = level + d0, slope + d1


class Scan:
    """Scans of one series of errors, whose `typical` square is about the median one."""

    def __init__(self, e: Array, h: HFunction, typical: float, betas: tuple[float, ...]) -> None:
        self._e, self._h, self._typical, self._betas = e, h, typical, betas
        self._square = e * e
        self._square *= 1 / typical

    def hills(self, before: float, shock: Array | None = None) -> list[Hill]:
        """The hills, highest first, of the model in which `shock` moves the next row's w.

        `shock` is e² by default, or else of about that size. `before` is its presample value.
        """
        h, typical, square = self._h, self._typical, self._square
        driver = square if shock is None else shock / typical
        # The kernel multiplies many values of w before it takes a logarithm, so they must be tame.
        largest = square.max() if shock is None else max(square.max(), driver.max())
        tame = h.power_form and largest < 1e12 * min(h.width, 1.0) ** 2

        def evaluate(rows: int, points: Array, out: Array) -> None:
            if tame:
                kernel.scan(
                    square[:rows], driver[:rows], before / typical, h.power_form, points, out
                )
            else:
                e = self._e[:rows] / math.sqrt(typical)
                twin.scan_any(e, driver[:rows], before / typical, h.terms, points, out)

        unit = (1.0 if h.power_form == (2.0, 1.0, 0.0) else 0.65) / h.width**2
        shares = [(beta, 0.2 + 0.6 * beta**3) for beta in self._betas]
        lanes = [_Lane(beta, 3 * (1 - share) * unit, share * unit) for beta, share in shares]
        if len(square) > _LONG:  # The first rows bring each lane near its top at little cost.
            _climb(lanes, partial(evaluate, len(square) // 32))
            lanes = [_Lane(lane.beta, lane.level, lane.slope) for lane in lanes]
        _climb(lanes, partial(evaluate, len(square)))
        return _peaks(lanes, typical)


def _climb(lanes: list[_Lane], evaluate: Callable[[Array, Array], None]) -> None:
    """Advance each lane until it is at its top, has no hope of mattering, or has no rival."""
    active = lanes
    for _ in range(30):
        out = np.empty((len(active), 6))
        evaluate(np.array([(lane.beta, lane.level, lane.slope) for lane in active]), out)
        for lane, sums in zip(active, out.tolist(), strict=True):
            lane.advance(sums)
        floor = max([lane.value for lane in lanes]) - 3 * MARGIN
        hopeful = [lane for lane in lanes if lane.value + 4 * lane.gain > floor]
        active = [lane for lane in hopeful if lane.gain > 0.05]
        if not active or len(hopeful) == 1 < len(lanes):
            return
        if len(active) > _WIDTH:  # The others wait, and most then turn out to have no hope.
            active = sorted(active, key=lambda lane: lane.value + 2 * lane.gain)[-_WIDTH:]


def _peaks(lanes: list[_Lane], typical: float) -> list[Hill]:
    heights = [lane.value + min(lane.gain, 1e300) for lane in lanes]
    top = max(range(len(lanes)), key=lambda i: lanes[i].value)
    found = []
    for i, (lane, height) in enumerate(zip(lanes, heights, strict=True)):
        near = heights[max(i - 1, 0) : i + 2]
        if i != top and (height < max(near) or not lane.slope > 0):
            continue
        beta, level, slope, rise = lane.beta, lane.level, lane.slope, 0.0
        if len(near) == 3 and 0 < (bend := 2 * height - near[0] - near[2]) < math.inf:
            # The top of the parabola through the three, in log(1 − β).
            shift = max(-0.5, min((near[2] - near[0]) / (2 * bend), 0.5))
            other, t = lanes[i + (1 if shift > 0 else -1)], abs(shift)
            beta = 1 - (1 - beta) ** (1 - t) * (1 - other.beta) ** t
            level, slope = level + t * (other.level - level), slope + t * (other.slope - slope)
            rise = bend / 4
        deficit = heights[top] - height - rise
        found.append(Hill(deficit, typical * level * (1 - beta), slope * (1 - beta), beta))
    return sorted(hill for hill in found if not hill.deficit > MARGIN)
