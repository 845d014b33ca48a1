"""The profile of the criterion of a GARCH(1,1) over β, along which most local maxima lie.

At a fixed β, w = level + slope · (a moving average of past e²). So the best level and slope take a
few cheap passes, which are made for all β at once.
"""

import math
from functools import cache

import numpy as np

from ..._kernel.backend import kernel
from ..._kernel.scan import Quadratic, Trial, scan_any
from ..._typing import Array
from ...hfunctions.base import HFunction

_BETAS = (0.0, 0.3, 0.55, 0.73, 0.84, 0.905, 0.945, 0.969, 0.983, 0.992, 0.997, 0.9993)
#: On more than `_SMOOTH` rows local maxima lie far apart, and the kernel takes these in one batch.
_FEW_BETAS, _SMOOTH = (0.0, 0.6, 0.82, 0.915, 0.96, 0.982, 0.994, 0.9987), 3000


def profile(
    e: Array, h: HFunction, typical: float, before: float, has_beta: bool, margin: float
) -> list[Array]:
    """The height, ω, α and β at each β. Heights more than `margin` below the top are too low.

    `typical` is about the median e², and `before` is the presample's.
    """
    betas = (_FEW_BETAS if len(e) > _SMOOTH else _BETAS) if has_beta else (0.0,)
    unit = (1.0 if h.power_form == (2.0, 1.0, 0.0) else 0.65) / h.width**2
    trials = _first_trials(betas) * Trial(1.0, unit, unit, 1.0, 1.0, unit, unit)
    square = e * e
    square *= 1 / typical
    # The kernel multiplies many values of w before it takes a logarithm, so they must be tame.
    tame = h.power_form and square.max() < 1e12 * min(h.width, 1.0) ** 2
    active = list(range(len(trials)))
    for _ in range(30):
        points, out = trials.take(active, 0), np.empty((len(active), len(Quadratic._fields)))
        if tame:
            kernel.scan(square, square, before / typical, h.power_form, points, out)
        else:
            scan_any(e / math.sqrt(typical), square, before / typical, h.terms, points, out)
        if not (active := kernel.climb(trials, active, out, margin)):
            break
    beta, level, slope, best, gain, *_ = trials.T
    fade = 1 - beta
    return [best + np.minimum(gain, margin), typical * level * fade, slope * fade, beta]


@cache
def _first_trials(betas: tuple[float, ...]) -> Array:
    """A `Trial` for each β, a row each. A larger β starts with more slope."""
    slope, unknown = 0.2 + 0.6 * np.array(betas) ** 3, np.full(len(betas), np.inf)
    level = 3 * (1 - slope)
    return np.column_stack(Trial(betas, level, slope, -unknown, unknown, level, slope))
