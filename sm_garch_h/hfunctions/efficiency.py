"""The scale d and the efficiency constant τ² of an h under a distribution."""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq

from .._typing import Array
from .base import HFunction
from .custom import HLike, as_h
from .distributions import DistLike, Distribution, Empirical, as_distribution


def _g(h: HFunction, z: Array) -> tuple[Array, Array]:
    """g1 and g2, as far out as a distribution may reach."""
    _, g1, g2 = h.terms(z)
    for edge, last, power in h.power_tails:
        far = z / edge > 1
        g1[far] = 1 + (last - 1) * (z[far] / edge) ** power
        g2[far] = power * (g1[far] - 1) - g1[far]
    return g1, g2


def _sums(h: HFunction, z: Array) -> tuple[float, float]:
    """Σ g1 and Σ g2. Ties need them at many shapes, so a power form is spared its logarithms."""
    if not h.power_form:
        g1, g2 = _g(h, z)
        return np.add.reduce(g1), np.add.reduce(g2)
    power, weight, bend = h.power_form
    size = z * z if power == 2 else np.abs(z)
    damping = 1 / (1 + bend * size)
    size *= damping
    total = len(z) - weight * np.add.reduce(size)
    return total, -power * weight * size.dot(damping) - total


def _scale_near_one(h: HFunction, z: Array) -> float | None:
    """`solve_scale` by Newton's method, which is far faster for residuals on about h's scale."""
    log_d = 0.0
    with np.errstate(all="ignore"):
        for _ in range(8):
            g1, g2 = _sums(h, z * math.exp(-log_d))
            if not abs(step := g1 / (g1 + g2)) < 0.5:
                break
            log_d += step
            if abs(step) < 1e-8:  # What is left is its square.
                return math.exp(log_d)
    return None


def solve_scale(h: HFunction, distribution: Distribution) -> float:
    """The d for which E g1(ε/d) = 0, or inf if that expectation does not exist."""

    if isinstance(distribution, Empirical) and (near := _scale_near_one(h, distribution.nodes)):
        return near

    def balance(log_d: float) -> float:
        with np.errstate(all="ignore"):
            g1 = _g(h, distribution.nodes * math.exp(-log_d))[0]
            # Where even log h is out of range, it is falling steeply.
            value = distribution.expect(np.where(np.isfinite(g1), g1, -1e100))
        return max(value, -1e300)

    start = math.log(
        np.abs(distribution.quantile(np.array([0.0001, 0.1, 0.9, 0.9999]))).mean() + 1e-300
    )
    low = high = start = start - math.log(h.width)
    # Far enough out, a density's last nodes no longer show that an expectation diverges.
    reach = 300 if isinstance(distribution, Empirical) else 15
    while balance(high) <= 0:
        low, high = high, high + 2
        if not high - start <= reach:  # That also ends the search among residuals that are NaN.
            return math.inf
    while balance(low) >= 0:
        low, high = low - 2, low
        if low < start - 100:
            raise ValueError(
                f"No scale satisfies the condition (1.16) of h = {h.name} here: too many values "
                "are exactly 0. Use h='laplace'."
            )
    return math.exp(brentq(balance, low, high, xtol=1e-14))


def tau2_at(h: HFunction, distribution: Distribution) -> float:
    d = solve_scale(h, distribution)
    if math.isinf(d):
        return d
    z = distribution.nodes / d
    with np.errstate(all="ignore"):
        g1, g2 = _g(h, z)
        if not np.isfinite(g1).all():
            matters = (
                np.ones(len(z), bool)
                if isinstance(distribution, Empirical)
                else distribution.weights > 1e-18
            )
            h.require_positive(z[matters])
            g1, g2 = (np.where(matters, g, 0.0) for g in (g1, g2))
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
        raise TypeError("The bound needs a density, not a sample. Pass a scipy distribution.")
    return tau2(dist, dist)
