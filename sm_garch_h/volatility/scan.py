"""Find the local maxima of the criterion by a scan over β.

At a fixed β a GARCH(1,1) has w = level + slope · (a moving average of past e²), so the best
level and slope take a few cheap passes, made for all β at once.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._kernel import fallback
from .._kernel.backend import kernel
from .._kernel.fallback import Quadratic, Trial
from .._typing import Array
from ..hfunctions.base import HFunction

_BETAS = (0.0, 0.3, 0.55, 0.73, 0.84, 0.905, 0.945, 0.969, 0.983, 0.992, 0.997, 0.9993)
#: On more than `_SMOOTH` rows local maxima lie far apart, and the kernel takes these in one batch.
_FEW_BETAS, _SMOOTH = (0.0, 0.6, 0.82, 0.915, 0.96, 0.982, 0.994, 0.9987), 3000
#: A local maximum is worth a search if the scan puts it no further than this below the best one.
MARGIN = 1.0
_LONG = 50_000


class LocalMaximum(NamedTuple):
    #: How far below the highest point of the scan its top may be. Negative if it may be above.
    deficit: float
    omega: float
    alpha: float
    beta: float


class Scan:
    """Scans of one series of errors, whose `typical` square is about the median one."""

    def __init__(self, e: Array, h: HFunction, typical: float, has_beta: bool) -> None:
        betas = (_FEW_BETAS if len(e) > _SMOOTH else _BETAS) if has_beta else (0.0,)
        self._e, self._h, self._typical = e, h, typical
        unit = (1.0 if h.power_form == (2.0, 1.0, 0.0) else 0.65) / h.width**2
        self._first = self._last = _first_trials(betas) * Trial(
            1.0, unit, unit, 1.0, 1.0, unit, unit
        )
        #: The highest criterion of the last scan, up to a constant.
        self.height = -math.inf
        self._square = e * e
        self._square *= 1 / typical

    def plateau(self, before: float, margin: float) -> list[LocalMaximum]:
        """The best level and slope at each β that is within `margin` of the top, highest first."""
        columns = Trial(*self._trials(before, None, margin).T)
        heights, fade = columns.best + np.minimum(columns.gain, margin), 1 - columns.beta
        points = (
            heights.max() - heights,
            self._typical * columns.level * fade,
            columns.slope * fade,
            columns.beta,
        )
        return sorted(
            LocalMaximum(*point) for point in zip(*points, strict=True) if not point[0] > margin
        )

    def narrowed(self, margin: float) -> "Scan":
        """Scans that start where the last ended, at the β's within `margin` of its top."""
        last = Trial(*self._last.T)
        hopeful = np.flatnonzero(last.best + 2 * last.gain > self.height - margin)
        unknown = np.full(len(self._last), np.inf)
        level, slope = last.best_level, np.maximum(last.best_slope, 0.1 * last.best_level)
        trials = np.column_stack(Trial(last.beta, level, slope, -unknown, unknown, level, slope))
        other = copy(self)
        if len(hopeful):
            vars(other)["_first"] = trials[max(hopeful[0] - 1, 0) : hopeful[-1] + 2]
        return other

    def local_maxima(self, before: float, shock: Array | None = None) -> list[LocalMaximum]:
        """The local maxima, highest first, of the model in which `shock` moves the next row's w.

        `shock` is e² by default, or else of about that size. `before` is its presample value.
        """
        return _peaks(self._trials(before, shock, 3 * MARGIN), self._typical)

    def _trials(self, before: float, shock: Array | None, margin: float) -> Array:
        h, typical, square = self._h, self._typical, self._square
        regressor = square if shock is None else shock / typical
        # The kernel multiplies many values of w before it takes a logarithm, so they must be tame.
        largest = square.max() if shock is None else max(square.max(), regressor.max())
        tame = h.power_form and largest < 1e12 * min(h.width, 1.0) ** 2

        def evaluate(rows: int, trials: Array, out: Array) -> None:
            if tame:
                kernel.scan(
                    square[:rows], regressor[:rows], before / typical, h.power_form, trials, out
                )
            else:
                e = self._e[:rows] / math.sqrt(typical)
                fallback.scan_any(e, regressor[:rows], before / typical, h.terms, trials, out)

        trials = self._last = self._first.copy()
        if len(square) > _LONG:  # The first rows bring each trial near its maximum at little cost.
            _climb(trials, partial(evaluate, len(square) // 32), margin)
            columns = Trial(*trials.T)
            columns.best[:], columns.gain[:] = -math.inf, math.inf
        _climb(trials, partial(evaluate, len(square)), margin)
        self.height = max(Trial(*trials.T).best.tolist())
        return trials


@cache
def _first_trials(betas: tuple[float, ...]) -> Array:
    """A `Trial` for each β, a row each. A larger β starts with more slope."""
    slope, unknown = 0.2 + 0.6 * np.array(betas) ** 3, np.full(len(betas), np.inf)
    level = 3 * (1 - slope)
    return np.column_stack(Trial(betas, level, slope, -unknown, unknown, level, slope))


def _climb(trials: Array, evaluate: Callable[[Array, Array], None], margin: float) -> None:
    active = list(range(len(trials)))
    for _ in range(30):
        quadratics = np.empty((len(active), len(Quadratic._fields)))
        evaluate(trials.take(active, 0), quadratics)
        active = kernel.climb(trials, active, quadratics, margin)
        if not active:
            return


def _peaks(trials: Array, typical: float) -> list[LocalMaximum]:
    betas, levels, slopes, values, gains, *_ = Trial(*trials.T.tolist())
    heights = [value + min(gain, 1e300) for value, gain in zip(values, gains, strict=True)]
    top, found = values.index(max(values)), []
    for i, height in enumerate(heights):
        near = heights[i - 1 if i else 0 : i + 2]
        if i != top and (height < max(near) or not slopes[i] > 0):
            continue
        beta, level, slope, rise = betas[i], levels[i], slopes[i], 0.0
        if len(near) == 3 and 0 < (bend := 2 * height - near[0] - near[2]) < math.inf:
            # The top of the parabola through the three, in log(1 − β).
            shift = max(-0.5, min((near[2] - near[0]) / (2 * bend), 0.5))
            j, t = i + (1 if shift > 0 else -1), abs(shift)
            beta = 1 - (1 - beta) ** (1 - t) * (1 - betas[j]) ** t
            level, slope = level + t * (levels[j] - level), slope + t * (slopes[j] - slope)
            rise = bend / 4
        deficit = heights[top] - height - rise
        found.append(LocalMaximum(deficit, typical * level * (1 - beta), slope * (1 - beta), beta))
    return sorted(peak for peak in found if not peak.deficit > MARGIN)
