"""The scale d and the efficiency constant τ² of an h under a distribution."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from .._typing import Array
from .base import HFunction
from .custom import HLike, as_h
from .distributions import DistLike, Distribution, Empirical, as_distribution
from .families import g_of_form


def _g(h: HFunction, z: Array) -> tuple[Array, Array]:
    """g1 and g2, which are extrapolated beyond the edges of any `power_tails`."""
    if h.power_form:
        return g_of_form(h.power_form, z)
    _, g1, g2 = h.terms(z)
    for edge, last, power in h.power_tails:
        far = z / edge > 1
        g1[far] = 1 + (last - 1) * (z[far] / edge) ** power
        g2[far] = power * (g1[far] - 1) - g1[far]
    return g1, g2


@np.errstate(all="ignore")
def solve_scale(h: HFunction, distribution: Distribution) -> float:
    """The d for which E g1(ε/d) = 0, or inf if that expectation does not exist."""
    is_sample, log_d = isinstance(distribution, Empirical), 0.0
    # Residuals are mostly on about h's scale, where Newton's method is far faster.
    if is_sample:
        for _ in range(8):
            g1, g2 = map(np.add.reduce, _g(h, distribution.nodes * math.exp(-log_d)))
            if not abs(step := g1 / (g1 + g2)) < 0.5:
                break
            log_d += step
            # The error that is left is about the square of this.
            if abs(step) < 1e-8:
                return math.exp(log_d)

    def mean_g1(log_d: float) -> float:
        g1 = _g(h, distribution.nodes * math.exp(-log_d))[0]
        # Where even log h is out of range, it is falling steeply.
        return max(distribution.expect(np.where(np.isfinite(g1), g1, -1e100)), -1e300)

    size = np.abs(distribution.quantile(np.array([0.0001, 0.1, 0.9, 0.9999]))).mean()
    low = high = start = math.log(size + 1e-300) - math.log(h.width)
    # Beyond this distance in log d, a density's last nodes no longer show that E g1 diverges.
    reach = 300 if is_sample else 15
    while mean_g1(high) <= 0:
        low, high = high, high + 2
        # That also ends the search among residuals that are NaN.
        if not high - start <= reach:
            return math.inf
    while mean_g1(low) >= 0:
        low, high = low - 2, low
        if low < start - 100:
            raise ValueError(
                f"Too many values are 0 for h = {h.name} to find their scale. Use h='laplace'."
            )
    return math.exp(brentq(mean_g1, low, high, xtol=1e-14))


@np.errstate(all="ignore")
def tau2_at(h: HFunction, distribution: Distribution) -> float:
    """τ² = E g1² / (E g2)², with the distribution on h's scale."""
    if math.isinf(d := solve_scale(h, distribution)):
        return d
    g1, g2 = _g(h, z := distribution.nodes / d)
    # h may fail only at nodes that have next to no weight.
    if not np.isfinite(g1).all():
        negligible = distribution.weights <= 1e-18
        h.require_positive(z[~negligible])
        g1[negligible] = g2[negligible] = 0.0
    spread = distribution.expect(g1 * g1)
    return spread / distribution.expect(g2) ** 2 if math.isfinite(spread) else math.inf


def scale_factor(h: HLike, dist: DistLike) -> float:
    """Find the d that puts innovations on h's scale, the root of E g1(ε/d) = 0.

    A GARCH fit with this h estimates d²ω, d²α and β.

    Parameters
    ----------
    h : str, HFunction, scipy distribution or callable
        As in `GARCHH`, with a fixed shape.
    dist : scipy distribution, HFunction or array_like
        The distribution of ε: one of scipy's, an h that is a density, or a sample.

    Returns
    -------
    float
        The factor d, or ``inf`` if the moment that it needs does not exist.
    """
    return solve_scale(as_h(h), as_distribution(dist))


def tau2(h: HLike, dist: DistLike) -> float:
    """Compute τ² = E g1² / (E g2)² on h's scale. The asymptotic covariance is 4τ²A⁻¹/n.

    Parameters
    ----------
    h : str, HFunction, scipy distribution or callable
        As in `GARCHH`, with a fixed shape.
    dist : scipy distribution, HFunction or array_like
        The distribution of ε: one of scipy's, an h that is a density, or a sample.

    Returns
    -------
    float
        The value, which does not depend on the scale of `dist`. It is ``inf`` if the moment
        that it needs does not exist.

    Examples
    --------
    >>> from scipy import stats
    >>> from sm_garch_h import tau2
    >>> print(f"{tau2('gaussian', stats.t(5)):.2f} {tau2('laplace', stats.t(5)):.2f}")
    2.00 0.85
    """
    return tau2_at(as_h(h), as_distribution(dist))


def tau2_bound(dist: HLike) -> float:
    """Compute the least τ² that any h has under a density, which is reached when h is that density.

    Parameters
    ----------
    dist : scipy distribution or HFunction
        The distribution of ε.

    Returns
    -------
    float
        The inverse of the Fisher information for the scale.
    """
    if isinstance(as_distribution(dist), Empirical):
        raise TypeError(
            "The efficiency bound needs a density, not a sample. Pass a scipy distribution."
        )
    return tau2(dist, dist)
