"""Start values for θ: one or more for each hill of the criterion."""

import math

import numpy as np

from .._typing import Array
from ..criteria.base import HFunction
from .garch import Garch
from .scan import BETAS, Hill, hills


def starts(
    garch: Garch, e: Array, x: Array, h: HFunction, before: float, typical: float
) -> list[tuple[float, Array]]:
    """Start values, the most promising first, each with how far below the top it looks.

    The scan sees one lag of each kind. Where the model has more, its verdict on a hill does not
    hold, and the start is marked −inf so that it is always tried.
    """
    betas = BETAS if garch.q else (0.0,)
    found = hills(e, h, before, typical, betas)
    if garch == Garch(1, 0, garch.q) and garch.q < 2:
        return [(hill.deficit, np.array(hill[1 : 3 + garch.q])) for hill in found]
    thetas = [_spread(garch, hill, x) for hill in found]
    if garch.o:
        for sign in (-1, 1):
            for hill in hills(e, h, before, typical, betas, sign):
                thetas.append(_spread(garch, hill, x, sign=sign))
    for hill in found:
        for beta_lag in range(1, garch.q + 1):
            if beta_lag > 1:
                thetas.append(_spread(garch, hill, x, 1, beta_lag))
    return [(-math.inf, theta) for theta in thetas]


def _spread(
    garch: Garch, hill: Hill, x: Array, alpha_lag: int = 1, beta_lag: int = 1, sign: int = 0
) -> Array:
    """A hill of GARCH(1,1) as the θ with the same level and memory, on the given lags."""
    theta = np.zeros(garch.size)
    beta = hill.beta**beta_lag
    gain = (1 - beta) / (1 - hill.beta)
    theta[0], alpha = hill.omega * gain, hill.alpha * gain
    if garch.q:
        theta[garch.beta][beta_lag - 1] = beta
    theta[garch.alpha][alpha_lag - 1] = alpha * (sign >= 0)
    if sign:
        theta[garch.gamma][0] = -sign * alpha
    return theta
