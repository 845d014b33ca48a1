"""Start values for θ: one or more for each local maximum of the criterion."""

import math
from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..filtering.presample import Presample
from ..hfunctions.base import HFunction
from ..models.lagged import Lagged
from .scan import LocalMaximum, Scan

_NEAR = 0.6  # in log(1 − β)
_HOPELESS = 10.0  # A scan of falls or rises alone that is this far below the scan of both.
_WIDE = 15.0  # Neither the sign nor the lag of the errors makes up for more than this at one β.


def starts(
    garch: Lagged,
    e: Array,
    x: Array,
    h: HFunction,
    presample: Presample,
    typical: float,
    maxima: list[Array],
) -> Iterator[Array]:
    """Start values, the most promising first.

    A scan sees one regressor and one β. A larger model has local maxima on the faces where some of
    its terms are 0, so each kind of regressor is scanned, and what e² gives is moved to other lags.
    """
    before = float(e @ e) / len(e) if presample.square is None else presample.square
    scan = Scan(e, h, typical, garch.q > 0)
    found = scan.local_maxima(before)
    # Where one error dominates, no scan says much about another.
    near = scan if (garch.p == 1 and not garch.o) or has_giant(e) else scan.narrowed(_WIDE)
    falls, rises, leverage = _by_sign(near, e, before, found[0]) if garch.o else ([], [], 0.0)
    for peak in found:
        for alpha_lags, beta_lags in _placements(garch.p, garch.q):
            theta = _placed(garch, peak, alpha_lags, beta_lags)
            yield _tilted(garch, theta, leverage) if leverage and peak is found[0] else theta
    if garch.p > 1:
        later = np.concatenate([np.full(garch.p - 1, before), e * e])[: len(e)]
        for peak in near.local_maxima(before, later):
            yield _placed(garch, peak, [garch.p], [garch.q])
    for peak, share in [(peak, 1) for peak in falls] + [(peak, -1) for peak in rises]:
        # At one β the criterion seldom has two maxima, since w is linear in the rest.
        betas = [float(theta[garch.beta].sum()) for theta in maxima]
        if garch.depth > 1 or not any(_are_near(peak.beta, beta) for beta in betas):
            yield _tilted(garch, _placed(garch, peak, [1], [1]), share)
    for at, (row, past) in enumerate(zip(x, presample.x, strict=True), garch.exog.start):
        # The intercept may rise from the regressor's least value, or from its greatest one.
        for origin in (row.min(), row.max()):
            unit = 3 * typical / (row.mean() - origin)
            shock = unit * (np.roll(row, -1) - origin)
            for peak in scan.local_maxima(unit * (past - origin), shock):
                theta = _placed(garch, peak, [1], [1])
                theta[1], theta[at] = 0.0, unit * theta[1]
                theta[0] -= theta[at] * origin
                yield theta
    if garch.q and not presample.at_steady_state:
        # Then w can also drift from its presample value with no help from the errors.
        level = (found[0].omega + 3 * typical * found[0].alpha) / (1 - found[0].beta)
        for beta in (0.9, 0.995):
            yield _placed(garch, LocalMaximum(0.0, level * (1 - beta), 0.0, beta), [1], [1])


def has_giant(e: Array) -> bool:
    """Whether one error is much of the sum of squares. A low start can then lead to the top."""
    return bool(max(e.max(), -e.min()) ** 2 > 0.1 * e.dot(e))


def _are_near(beta: float, other: float) -> bool:
    return abs(math.log((1 - beta) / (1 - other))) < _NEAR


def _by_sign(
    scan: Scan, e: Array, before: float, peak: LocalMaximum
) -> tuple[list[LocalMaximum], list[LocalMaximum], float]:
    """The promising maxima where only falls move w, and only rises; and a guess at the leverage.

    That is 1 for falls alone, 0 for both alike and −1 for rises alone, and the criterion is roughly
    a parabola in it. The last scan must have been that of both, whose top is `peak`.
    """
    both, signed, is_rough = scan.height, e * np.abs(e), has_giant(e)
    falls, by_falls = scan.local_maxima(before, e * e - signed), scan.height - both
    rises, by_rises = [], -3 * by_falls  # The parabola then allows no more than this.
    if by_rises > -_HOPELESS or is_rough:
        rises, by_rises = scan.local_maxima(before, e * e + signed), scan.height - both
    leverage = 0.0
    if by_falls + by_rises < 0 and _are_near(peak.beta, falls[0].beta):
        leverage = max(-0.5, min(0.75 * (by_rises - by_falls) / (by_falls + by_rises), 0.7))
    if min(by_falls, by_rises) < -_HOPELESS and not is_rough:
        return falls * (by_falls >= -_HOPELESS), rises * (by_rises >= -_HOPELESS), leverage
    return falls, rises, leverage


def _tilted(garch: Lagged, theta: Array, leverage: float) -> Array:
    """θ with this share of the first α moved from rises to falls."""
    theta[1], theta[garch.gamma.start] = (1 - leverage) * theta[1], 2 * leverage * theta[1]
    return theta


def _placements(p: int, q: int) -> list[tuple[list[int], list[int]]]:
    """The first lags; each later β alone, with one α or all up to it; and all lags."""
    alone = [([1], [lag]) for lag in range(1, max(min(q, 4), 1) + 1)]
    alone[1:1] = [([*range(1, lag + 1)], [lag]) for lag in range(2, min(p, q, 4) + 1)]
    return alone + [([*range(1, p + 1)], [*range(1, q + 1)])] * (max(p, q) > 1)


def _placed(
    garch: Lagged, peak: LocalMaximum, alpha_lags: list[int], beta_lags: list[int]
) -> Array:
    """The θ with the level and the memory of a local maximum, spread evenly over the given lags."""
    theta, gain = np.zeros(garch.size), 1.0
    if garch.q:
        beta = peak.beta ** (sum(beta_lags) / len(beta_lags))
        gain = (1 - beta) / (1 - peak.beta)
        for lag in beta_lags:
            theta[garch.beta.start + lag - 1] = beta / len(beta_lags)
    theta[0] = peak.omega * gain
    for lag in alpha_lags:
        theta[lag] = peak.alpha * gain / len(alpha_lags)
    return theta
