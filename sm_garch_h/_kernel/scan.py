"""The passes that profile a GARCH(1,1) over β, in NumPy."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._typing import Array

Terms = Callable[[Array], tuple[Array, Array, Array]]
Form = tuple[float, float, float]


def _power_terms(form: Form, z: Array) -> tuple[Array, Array, Array]:
    power, weight, bend = form
    t = np.abs(z) if power == 1 else z * z
    if not bend:
        return t * (-1 / power), 1 - t, (1 - power) * t - 1
    damping = 1 / (1 + bend * t)
    g = weight * t * damping
    return np.log1p(bend * t) * (-weight / bend / power), 1 - g, g * (1 - power * damping) - 1


class Trial(NamedTuple):
    """The scan's search at one β, for w = level + slope · (a moving average of past e²).

    The kernel holds these fields, in this order, in a row of an array.
    """

    beta: Any
    #: The point to evaluate next.
    level: Any
    slope: Any
    #: The highest criterion so far, and the gain that the next point promises.
    best: Any
    gain: Any
    #: The point at which the criterion was `best`.
    best_level: Any
    best_slope: Any


class Quadratic(NamedTuple):
    """The criterion at a trial's point, its gradient, and a curvature that is never negative."""

    value: float
    by_level: float
    by_slope: float
    level_curvature: float
    cross_curvature: float
    slope_curvature: float


def scan_any(
    e: Array, shock: Array, before: float, terms: Terms, trials: Array, out: Array
) -> None:
    """`scan` for any h, given as the function from z to log h, g1 and g2."""
    for (beta, level, slope, *_), row in zip(trials, out, strict=True):
        mean = lfilter([0.0, 1 - beta], [1.0, -beta], shock, zi=[before])[0]
        a = 1 / (level + slope * mean)
        b = mean * a
        log_h, g1, g2 = terms(e * np.sqrt(a))
        c = -0.25 * (g1 + g2)
        ca = c * a
        value = log_h.sum() + 0.5 * np.log(a).sum()
        row[:] = Quadratic(value, -0.5 * (g1 @ a), -0.5 * (g1 @ b), ca @ a, ca @ b, (c * b) @ b)


def scan(square: Array, shock: Array, before: float, form: Form, trials: Array, out: Array) -> None:
    """Write the `Quadratic` of each `Trial` into a row of `out`. Its value lacks a constant.

    The moving average is exponential, of the earlier values of `shock`, from `before` on.
    `square` is e², and `form` is h's `power_form`.
    """
    scan_any(np.sqrt(square), shock, before, partial(_power_terms, form), trials, out)


def climb(trials: Array, active: list[int], quadratics: Array, margin: float) -> list[int]:
    """Move the `active` trials on, given their `quadratics`. Return those to evaluate next.

    A trial rests when it is at its maximum, has no hope of coming within `margin` of the best,
    or has no rival. At most 8 go on at once.
    """
    for i, row in zip(active, quadratics.tolist(), strict=True):
        trials[i] = _moved(Trial(*trials[i].tolist()), Quadratic(*row))
    columns = Trial(*trials.T.tolist())
    values, gains = columns.best, columns.gain
    hopeful = [i for i, gain in enumerate(gains) if values[i] + 4 * gain > max(values) - margin]
    moving = sorted((values[i] + 2 * gains[i], i) for i in hopeful if gains[i] > 0.05)
    return [] if len(hopeful) == 1 < len(trials) else [i for _, i in moving[-8:]]


def _moved(trial: Trial, quadratic: Quadratic) -> Trial:
    """A Newton step that keeps w positive, or after a fall a step back towards the best point."""
    level, slope, (value, g0, g1, h00, h01, h11) = trial.level, trial.slope, quadratic
    if not (value >= trial.best and math.isfinite(value + h00 + h11)):
        level, slope = (level + 2 * trial.best_level) / 3, (slope + 2 * trial.best_slope) / 3
        return trial._replace(level=level, slope=slope, gain=trial.gain / 2)
    h00, h11 = h00 * (1 + 1e-9) + 1e-300, h11 * (1 + 1e-9) + 1e-300
    determinant = h00 * h11 - h01 * h01 or 1e-300
    d0, d1 = (h11 * g0 - h01 * g1) / determinant, (h00 * g1 - h01 * g0) / determinant
    if d1 < -slope:
        d0, d1 = (g0 + h01 * slope) / h00, -slope
    if d0 < -0.9 * level:
        d0, d1 = -0.9 * level, max((g1 + 0.9 * h01 * level) / h11, -slope)
    gain = abs(g0 * d0 + g1 * d1 - (h00 * d0 * d0 + h11 * d1 * d1) / 2 - h01 * d0 * d1)
    return Trial(trial.beta, level + d0, slope + d1, value, gain, level, slope)
