"""Value at risk and expected shortfall of a fit, and of any sample of outcomes."""

import math

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._typing import Array, Seed
from ..alerts import warn
from ..estimation.fit import Fit
from .origin import Future, Origin


def risk_ahead(
    fit: Fit, future: Future, level: float, repetitions: int, rng: Seed
) -> tuple[float, float]:
    """`losses` of the sum over the future's steps. One step is exact, and more are simulated."""
    warn_if_thin(len(fit.innovations.sample), level, "residuals")
    if future.x.shape[1] == 1:
        return losses(Origin(fit).next_values(future), level)
    if repetitions < 2:
        raise ValueError(f"repetitions must be at least 2; it is {repetitions}.")
    warn_if_thin(repetitions, level, "repetitions")
    origin = Origin(fit)
    origin.expected_w(future)  # It warns if the variance runs away.
    return losses(origin.paths(future, repetitions, rng).y.sum(axis=1), level)


def one_step_risk(fit: Fit, mean: Array, w: Array, level: float) -> tuple[Array, Array]:
    """`losses` of each value that has this conditional mean and w."""
    scale, (var, es) = np.sqrt(w), losses(fit.innovations.sample, level)
    return var * scale - mean, es * scale - mean


def losses(outcomes: Array, level: float) -> tuple[float, float]:
    """The value at risk and the expected shortfall, as positive numbers for a loss.

    The first is the order statistic (n + 1)(1 − level), which a new outcome falls below with just
    that chance; NumPy's default is breached 1.4% of the time for n = 250 and level 0.99. The
    second is the mean of the worst 1 − level of the outcomes, the last of which counts in part.
    """
    mass = len(outcomes) * (1 - level)
    position = max(mass - level, 0.0)
    worst = np.partition(outcomes, min(math.ceil(mass) + 1, len(outcomes) - 1))
    worst = np.sort(worst[: math.ceil(mass) + 2])
    below, whole = int(position), int(mass)
    quantile = worst[below] + (position - below) * (worst[below + 1] - worst[below])
    return -float(quantile), -float(worst[:whole].sum() + (mass - whole) * worst[whole]) / mass


def warn_if_thin(count: int, level: float, what: str) -> None:
    if count * (1 - level) < 1 - 1e-9:
        warn(
            f"None of {count} {what} is expected beyond level={level}, so the risk is "
            f"understated. Use a lower level, or at least {round(1 / (1 - level))} {what}.",
            ValueWarning,
        )
