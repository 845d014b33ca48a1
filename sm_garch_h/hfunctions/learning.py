"""Learn an h from residuals (Remark 1.4).

With ψ(z) = −z h'(z)/h(z) and E ψ = 1, τ² is Var ψ / (E zψ')². The ψ that minimizes
Var ψ − 2 E zψ' therefore has the least τ², and that minimum is −1/τ². The ψ of `Adaptive` is
linear in its weights and heights, so they solve a least-squares problem with signs constrained.
No density is estimated on the way.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from .._typing import Array
from .adaptive import RAMP_SPAN, Adaptive, ramps
from .families import BuiltIn, Laplace
from .selection import binned
from .zeros import copes_with_zeros

#: The width of a bin, in log |z|.
_STEP = 0.04
#: The number of bins on each side of the typical residual in which the scale is sought.
_REACH = 600
#: The number of bins on each side of the base's width in which the shape is learned.
_WINDOW = 125

#: The number of ramps on each side of 0. Half of them start inside the base's width.
_RAMPS = 12
#: The distance between knots in units of τ, which is about the spread of the informative log |z|.
_SPACING = 0.35
#: The spacing is rounded to whole bins, within these.
_BINS_PER_KNOT = (3, 16)

# These four were chosen by simulation, over 14 distributions at n = 1,000 and n = 5,000.
#: The penalty on curvature, where the residuals are.
_STIFFNESS = 6.0
#: The same between all knots, which steadies the sparse tails.
_STIFFNESS_EVERYWHERE = 2.0
#: A larger relative gain in 1/τ² relaxes the penalty in proportion.
_USUAL_GAIN = 0.04
#: The gain must be this many times what noise alone would give.
_EVIDENCE = 1.2

#: A smaller relative gain is not worth an h that is slower to evaluate.
_LEAST_GAIN = 0.01
#: This share of the base stays, so that ψ rises strictly.
_LEAST_WEIGHT = 0.02
#: h falls at least as fast as |z| to minus this power. At 1 it would not be integrable.
_LEAST_TAIL_POWER = 1.25
#: The number of folds is a prime above 7, so that no fold is one day of the week.
_FOLDS = 11


def learn(z: Array, base: Any, many_zeros: bool) -> Adaptive:
    """The h with the least τ² on residuals, shrunk towards a built-in h.

    Parameters
    ----------
    z : ndarray
        The residuals of a pilot fit, on any scale.
    base : HFunction
        The best built-in h for them, with a fixed shape.
    many_zeros : bool
        Whether log h must fall at least linearly. Ramps level off, so there are none then, and
        only the weight of each side is learned.

    Returns
    -------
    Adaptive
        A density on the scale of `z`: the mean of its g1 over them is 0. It is a rescaled power
        of the base unless the residuals show that another shape is better.
    """
    if many_zeros and not copes_with_zeros(base):
        base = Laplace()
    shares, width = _histogram(z, base)
    count = 0 if many_zeros else _RAMPS
    sides, spacing = _learn_shape(shares, len(z), base, count) or (np.ones((2, 1)), 1.0)
    scale, first_knot = width / base.width, width * math.exp(-spacing * (count // 2))

    def h_of(sides: Array) -> Adaptive:
        below, above = map(tuple, sides.tolist())
        weights = below[0], above[0]
        return Adaptive(base, scale, weights, below[1:], above[1:], first_knot, spacing)

    # The histogram meets the scale condition only to within its rounding.
    return h_of(sides / (1 - h_of(sides).g1(z).mean()))


def cross_validated_tau2(z: Array, base: Any, many_zeros: bool) -> float:
    """τ̂² of the learned h, with each residual scored by an h that was learned without it.

    The arguments are those of `learn`. The folds are interleaved, so the result is deterministic,
    and it describes the same mix of periods as the τ̂² of any other h on these residuals.
    """
    g1, g2 = np.empty((2, len(z)))
    for fold in range(min(_FOLDS, len(z))):
        unseen = slice(fold, None, _FOLDS)
        h = learn(np.delete(z, unseen), base, many_zeros)
        _, g1[unseen], g2[unseen] = h.terms(z[unseen])
    # At the root, g1 + g2 has the mean of g2. Unlike g2, it is free of each fold's error in scale.
    return float(g1.var() / (g1 + g2).mean() ** 2)


def _histogram(z: Array, base: BuiltIn) -> tuple[Array, float]:
    """The share of the residuals in each bin of log |z|, first below 0 and then above.

    The second value is the |z| of each side's middle bin, which is the base's width on the scale of
    the residuals.
    """
    bins, typical = binned(z, _STEP, _REACH)
    counts = np.bincount(bins)
    occupied = np.flatnonzero(counts)

    def is_too_wide(middle: int) -> bool:
        return base.g1(base.width * np.exp(_STEP * (occupied - middle))).dot(counts[occupied]) > 0

    middle = bisect_left(range(2 * _REACH - _WINDOW), True, _WINDOW, key=is_too_wide)
    size = 2 * _WINDOW + 1
    bins = (bins - middle + _WINDOW).clip(0, size - 1) + size * (z >= 0)
    width = typical * math.exp(_STEP * (middle - _REACH))
    return np.bincount(bins, minlength=2 * size) / len(z), width


@lru_cache(maxsize=64)
def _basis(base: BuiltIn, count: int, bins_per_knot: int) -> tuple[Array, ...]:
    """ψ at the bins, its first and second derivatives in log |z|, and a weight for each bin.

    The first three have a row for the base and each of `count` ramps below 0, and then the same
    above 0. The weights are for a penalty between the knots that is relative to the size of ψ.
    """
    bins = np.arange(-_WINDOW, _WINDOW + 1)
    _, g1, g2 = base.terms(base.width * np.exp(_STEP * bins))
    position = bins / bins_per_knot + count // 2
    _, ramp_psi, ramp_slope = ramps(np.eye(_RAMPS), np.arange(count)[:, None], position.clip(0))
    psi = np.vstack([1 - g1, ramp_psi])
    slope = np.vstack([-g1 - g2, ramp_slope / (bins_per_knot * _STEP)])
    between_knots = (position >= 0) & (position < count + RAMP_SPAN - 1)
    curvature = np.gradient(slope, _STEP, axis=1)
    both_sides = (np.kron(np.eye(2), rows) for rows in (psi, slope, curvature))
    everywhere = np.tile(between_knots * _STEP / (2 - g1) ** 2, 2)
    return *both_sides, everywhere


def _learn_shape(shares: Array, nobs: int, base: BuiltIn, count: int) -> tuple[Array, float] | None:
    """For each side the base's weight and the heights of `count` ramps, and the ramps' spacing.

    Their ψ has a mean of 1 over the histogram. It is None if the base cannot be bettered.
    """
    psi, slope = np.sum(_basis(base, 0, 1)[:2], axis=1)
    mean = psi @ shares
    tau = math.sqrt((psi - mean) ** 2 @ shares) / (slope @ shares)
    # Residuals of one size leave no variance to reduce.
    if not tau > _STEP / 100:
        return None
    bins_per_knot = int(np.clip(round(_SPACING * tau / _STEP), *_BINS_PER_KNOT))
    psi, slope, curvature, everywhere = _basis(base, count, bins_per_knot)
    stiffness = _STIFFNESS * shares + _STIFFNESS_EVERYWHERE / tau * everywhere
    penalty = _gram(curvature, stiffness * tau**2 / nobs)
    if (coefficients := _shrunken_minimum(shares, nobs, psi, slope, penalty)) is None:
        return None
    sides = coefficients.reshape(2, -1) / (coefficients @ psi @ shares)
    return _with_falling_tails(sides, base, mean), bins_per_knot * _STEP


def _shrunken_minimum(
    shares: Array, nobs: int, psi: Array, slope: Array, penalty: Array
) -> Array | None:
    """The coefficients of ψ, or None if they gain little more than they would from noise.

    A penalty on the curvature of the departure from the base keeps it smooth. A stiff first
    solution shows whether there is a departure, and how large a one. The second is as flexible
    as that size calls for.
    """
    centered = psi - (psi @ shares)[:, None]
    covariance, rise = _gram(centered, shares), slope @ shares
    # The start is the best multiple of the base, which has the first row on each side.
    base = np.tile(np.eye(len(psi) // 2)[0], 2)
    start = base * (base @ rise / (base @ covariance @ base))
    gradient, room = rise - covariance @ start, (1 - _LEAST_WEIGHT) * start

    _, gain, inverse = _best_step(covariance + penalty, gradient, room)
    # Were the base the best h, the gradient would be a mean of these terms with expectation 0.
    terms = slope - centered * (start @ centered)
    noise = np.vdot(inverse, _gram(terms, shares) - np.outer(gradient, gradient)) / nobs
    # This is 1/τ² of the base.
    precision = start @ rise
    hurdle = _EVIDENCE * max(noise, 0.0) + _LEAST_GAIN * precision
    if not gain > hurdle:
        return None
    penalty *= _USUAL_GAIN * precision / gain
    step = _best_step(covariance + penalty, gradient, room)[0]
    # The share of the step rises from 0, so that h does not jump as the evidence grows.
    return np.maximum(start + (1 - (hurdle / gain) ** 2) * step, 0.0)


def _best_step(matrix: Array, gradient: Array, room: Array) -> tuple[Array, float, Array]:
    """The s ≥ −room that maximizes 2 s'gradient − s'matrix s, that maximum, and matrix⁻¹."""
    # The ramps can all but reproduce the base, which leaves the matrix close to singular.
    root, failed = dpotrf(matrix + np.diag(1e-9 * matrix.diagonal()))
    if failed:
        return 0 * room, 0.0, 0 * matrix
    inverse_root = dtrtri(root)[0]
    target = gradient @ inverse_root
    above_bound, shortfall = nnls(root, target + root @ room, maxiter=50 * len(room))
    return above_bound - room, target @ target - shortfall**2, inverse_root @ inverse_root.T


def _with_falling_tails(sides: Array, base: BuiltIn, base_mean: float) -> Array:
    """Blend in as much of the base as both tails need. The mean of ψ stays 1."""
    # Far out, h falls as |z| to minus the limit of ψ. Without a power form, that limit is inf.
    _, a, b = base.power_form or (0.0, 0.0, 0.0)
    base_power = a / b if b else math.inf
    power = (base_power * sides[:, 0] + sides[:, 1:].sum(axis=1)).min()
    if power >= _LEAST_TAIL_POWER:
        return sides
    available = base_power / base_mean
    share = (_LEAST_TAIL_POWER - power) / (max(available, _LEAST_TAIL_POWER) - power)
    blend = (1 - share) * sides
    blend[:, 0] += share / base_mean
    return blend


def _gram(rows: Array, weights: Array) -> Array:
    return (rows * weights) @ rows.T
