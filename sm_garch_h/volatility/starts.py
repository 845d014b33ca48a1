"""Start values for θ: one or more for each hill of the criterion."""

from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..criteria.base import HFunction
from .garch import Garch
from .presample import Presample
from .scan import BETAS, Hill, Scan


def starts(
    garch: Garch, e: Array, x: Array, h: HFunction, presample: Presample, typical: float
) -> Iterator[Array]:
    """Start values, the most promising first.

    A scan sees one driver and one β. A larger model has hills on the faces where some of its
    terms are 0, so each kind of driver is scanned, and the hills of e² are moved to other lags.
    """
    before = float(e @ e) / len(e) if presample.square is None else presample.square
    scan = Scan(e, h, typical, BETAS if garch.q else (0.0,))
    found = scan.hills(before)
    for hill in found:
        for alpha_lags, beta_lags in _placements(garch.p, garch.q):
            yield _placed(garch, hill, alpha_lags, beta_lags)
    if garch.p > 1:
        later = np.concatenate([np.full(garch.p - 1, before), e * e])[: len(e)]
        for hill in scan.hills(before, later):
            yield _placed(garch, hill, [garch.p], [garch.q])
    for sign in (-1, 1) if garch.o else ():
        for hill in scan.hills(before, 2 * e * e * (sign * e > 0)):
            theta = _placed(garch, hill, [1], [1])
            theta[1], theta[garch.gamma.start] = (1 + sign) * theta[1], -2 * sign * theta[1]
            yield theta
    for at, (row, past) in enumerate(zip(x, presample.x, strict=True), garch.delta.start):
        unit = 3 * typical / row.mean()
        for hill in scan.hills(unit * past, unit * np.roll(row, -1)):
            theta = _placed(garch, hill, [1], [1])
            theta[1], theta[at] = 0.0, unit * theta[1]
            yield theta
    if garch.q and not presample.steady:
        # Then w can also drift from its presample value with no help from the errors.
        level = (found[0].omega + 3 * typical * found[0].alpha) / (1 - found[0].beta)
        for beta in (0.9, 0.995):
            yield _placed(garch, Hill(0.0, level * (1 - beta), 0.0, beta), [1], [1])


def _placements(p: int, q: int) -> list[tuple[list[int], list[int]]]:
    """The first lags; each later β alone; and all lags together."""
    alone = [([1], [lag]) for lag in range(1, max(min(q, 4), 1) + 1)]
    return alone + [([*range(1, p + 1)], [*range(1, q + 1)])] * (max(p, q) > 1)


def _placed(garch: Garch, hill: Hill, alpha_lags: list[int], beta_lags: list[int]) -> Array:
    """The θ with the level and the memory of a hill, spread evenly over the given lags."""
    theta, gain = np.zeros(garch.size), 1.0
    if garch.q:
        beta = hill.beta ** (sum(beta_lags) / len(beta_lags))
        gain = (1 - beta) / (1 - hill.beta)
        for lag in beta_lags:
            theta[garch.beta.start + lag - 1] = beta / len(beta_lags)
    theta[0] = hill.omega * gain
    for lag in alpha_lags:
        theta[lag] = hill.alpha * gain / len(alpha_lags)
    return theta
