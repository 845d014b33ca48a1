"""The profile of a GARCH(1,1) over β. `profile.pxi` is its twin, for an h with a `power_form`.

At a fixed β, w = level + slope · (a moving average of past e²). So the best level and slope take a
few Newton steps, each of which is one pass over the rows for all β.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from ..._typing import Array

Terms = Callable[[Array], tuple[Array, Array, Array]]


def profile_of_any(e: Array, before: float, terms: Terms, margin: float, fits: Array) -> None:
    """Fit up to 8 β's. `terms` gives log h, g1 and g2, and `before` is the presample's e².

    The rows of `fits` are β, the level and the slope, which are improved in place, and the
    criterion that Newton's method predicts there, up to a constant. The search stops once every fit
    that may come within `margin` of the highest has at most 1 left to gain.
    """
    beta, level, slope, height = fits
    best, gain, last = np.full(len(beta), -np.inf), np.full(len(beta), np.inf), fits[1:3].copy()
    for _ in range(30):
        for i, b in enumerate(beta):
            mean = lfilter([0.0, 1 - b], [1.0, -b], e * e, zi=[before])[0]
            by_level = 1 / (level[i] + slope[i] * mean)
            by_slope, (log_h, g1, g2) = mean * by_level, terms(e * np.sqrt(by_level))
            value, bend = log_h.sum() + 0.5 * np.log(by_level).sum(), -0.25 * (g1 + g2)
            slopes = -0.5 * g1.dot(by_level), -0.5 * g1.dot(by_slope)
            bends = bend @ by_level**2, bend @ (by_level * by_slope), bend @ by_slope**2
            if value >= best[i] and math.isfinite(value + sum(bends)):
                best[i], last[:, i] = value, fits[1:3, i]
                level[i], slope[i], gain[i] = _step(level[i], slope[i], *slopes, *bends)
            else:  # The step was too long, so go back towards the best point.
                fits[1:3, i], gain[i] = (fits[1:3, i] + 2 * last[:, i]) / 3, gain[i] / 2
        if not ((gain > 1) & ~(best + 2 * gain < best.max() - margin)).any():
            break
    height[:] = best + np.minimum(gain, margin)


def _step(
    level: float, slope: float, g0: float, g1: float, h00: float, h01: float, h11: float
) -> tuple[float, float, float]:
    """The end of a Newton step that keeps w positive, and the rise that it predicts."""
    h00, h11 = h00 * (1 + 1e-9) + 1e-300, h11 * (1 + 1e-9) + 1e-300
    determinant = h00 * h11 - h01 * h01 or 1e-300
    d0, d1 = (h11 * g0 - h01 * g1) / determinant, (h00 * g1 - h01 * g0) / determinant
    if d1 < -slope:
        d0, d1 = (g0 + h01 * slope) / h00, -slope
    if d0 < -0.9 * level:
        d0, d1 = -0.9 * level, max((g1 + 0.9 * h01 * level) / h11, -slope)
    gain = abs(g0 * d0 + g1 * d1 - (h00 * d0 * d0 + h11 * d1 * d1) / 2 - h01 * d0 * d1)
    return level + d0, slope + d1, gain
