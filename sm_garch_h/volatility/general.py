"""The start values of any model."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._typing import Array
from ..dynamics.dynamics import Dynamics
from ..dynamics.innovations import Innovations
from ..filtering.presample import Presample
from ..hfunctions.base import HFunction
from .starts import starts
from .translation import translated_starts


def all_starts(
    volatility: Any,
    e: Array,
    x: Array,
    h: HFunction,
    presample: Presample,
    typical: float,
    found: list[Array],
    log_measure: Array | None,
) -> Iterable[Array]:
    """`found` gains each maximum, so that later starts can depend on it."""
    if volatility.is_garch:
        return starts(volatility, e, x, h, presample, typical, found)
    measure = 1.0 if log_measure is None else math.exp(np.nanmean(log_measure))
    return translated_starts(volatility, e, h, presample, typical, measure)


def vanishing_starts(volatility: Any, h: HFunction) -> list[Array]:
    """Starts at which w dies away in each run of zeros. The scan can miss that maximum."""
    if not volatility.is_garch:
        return []
    theta = np.zeros(volatility.size)
    theta[volatility.alpha.start] = h.width**-2
    theta[volatility.beta][:1] = 0.4
    return [theta]


def constant_starts(volatility: Any, theta: Array, w: float) -> list[Array]:
    """Starts with a constant w, for when an outlier breaks the filter at every other."""
    if not (volatility.is_log and hasattr(volatility, "shared")):
        return []
    constant = np.zeros(volatility.size)
    constant[0], constant[volatility.shared] = math.log(w), theta[volatility.shared]
    return [constant]


def at_level(volatility: Any, theta: Array, innovations: Innovations, x: Array) -> Array:
    """θ with the ω that keeps w at the level at which the residuals were seen."""
    if volatility.states > 1:
        return theta
    dynamics, level = (
        Dynamics(volatility, theta, innovations),
        volatility.x_of(theta, innovations.w),
    )
    updates = dynamics.process.updates(level[None], dynamics.driving(innovations.sample))
    intercept, new = level.mean() - updates.sum(axis=0).mean(), theta.copy()
    if not volatility.is_log:
        intercept = max(intercept, 0.002 * level.mean())
    new[0] = intercept - theta[volatility.exog].dot(x.mean(axis=1))
    return new


def memory_gap(volatility: Any, one: Array, other: Array) -> float:
    """How far apart two θ are in the direction in which local maxima differ: log(1 − β)."""
    beta = [at for at, name in enumerate(volatility.names([])) if name.startswith("beta")]
    pairs = zip(one[beta].tolist(), other[beta].tolist(), strict=True)
    return sum(abs(math.log((1 - a) / (1 - b))) for a, b in pairs)
