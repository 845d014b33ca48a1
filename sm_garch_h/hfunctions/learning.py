"""Learn an h from residuals (Remark 1.4).

With ψ(z) = −z h'(z)/h(z) and E ψ = 1, τ² is Var ψ / (E zψ')². The ψ that minimizes
Var ψ − 2 E zψ' therefore has the least τ², and that minimum is −1/τ². The ψ of `Adaptive` is
linear in its weights and heights, so they solve a least-squares problem with signs constrained.
No density is estimated on the way.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from .._typing import Array
from .adaptive import RAMP_SPAN, Adaptive, ramps
from .families import BuiltIn, Laplace
from .zeros import copes_with_zeros

_STEP = 0.04  # The width of a bin, in log |z|.
_REACH = 600  # The bins on each side of the typical residual in which the scale is sought.
_WINDOW = 125  # The bins on each side of the base's width in which the shape is learned.

_RAMPS = 12  # On each side of 0. Half of them start inside the base's width.
_SPACING = 0.35  # In units of τ, which is about the spread of the informative log |z|.
_BINS_PER_KNOT = (3, 16)  # The spacing is rounded to whole bins, within these.

# These four were chosen by simulation, over 14 distributions at n = 1,000 and n = 5,000.
_STIFFNESS = 6.0  # The penalty on curvature, where the residuals are.
_STIFFNESS_EVERYWHERE = 2.0  # The same between all knots, which steadies the sparse tails.
_USUAL_GAIN = 0.04  # A larger relative gain in 1/τ² relaxes the penalty in proportion.
_EVIDENCE = 1.2  # The gain must be this many times what noise alone would give.

_LEAST_GAIN = 0.01  # A smaller relative gain is not worth an h that is slower to evaluate.
_LEAST_WEIGHT = 0.02  # This share of the base stays, so that ψ rises strictly.
_LEAST_TAIL_POWER = 1.25  # At 1, h would not be integrable.
_FOLDS = 11  # A prime above 7, so that no fold is one day of the week.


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


class _Basis(NamedTuple):
    """Functions at the bins, a row for each: the base and the ramps below 0, then those above."""

    psi: Array
    #: The first and second derivatives in log |z|.
    slope: Array
    curvature: Array
    #: 1 for the base on each side, and 0 for the ramps.
    base: Array
    #: A weight for each bin between the knots. It makes a penalty relative to the size of ψ.
    everywhere: Array


def _histogram(z: Array, base: BuiltIn) -> tuple[Array, float]:
    """The share of the residuals in each bin of log |z|, first below 0 and then above.

    The second value is the |z| of each side's middle bin, which is the base's width on the scale of
    the residuals.
    """
    size = np.abs(z)
    typical = float(np.sqrt(size).mean()) ** 2
    if not 0 < typical < math.inf:
        raise ValueError("An h can be learned only from finite residuals that are not all 0.")
    logs = np.log(np.maximum(size * (1 / typical), math.exp(-_STEP * _REACH)))
    count = 2 * _REACH + 1
    bins = np.minimum(logs * (1 / _STEP) + (_REACH + 0.5), count - 1).astype(np.intp)
    sides = np.bincount(bins + count * (z >= 0), minlength=2 * count).reshape(2, count) / len(z)
    # A change of scale shifts the table against the histogram, and the mean of ψ falls with it.
    both, psi = sides[0] + sides[1], _base_table(base)[0]

    def is_too_wide(at: int) -> bool:
        return psi[count - 1 - at : 2 * count - 1 - at].dot(both) < 1

    middle = bisect_left(range(count), True, _WINDOW, count - 1 - _WINDOW, key=is_too_wide)
    edges = np.arange(middle - _WINDOW, middle + _WINDOW + 1)
    edges[0] = 0
    shares = np.add.reduceat(sides, edges, axis=1).ravel()
    return shares, typical * math.exp(_STEP * (middle - _REACH))


@lru_cache(maxsize=64)
def _base_table(base: BuiltIn) -> Array:
    """The base's ψ and its derivative, on a grid of log(|z| / width)."""
    _, g1, g2 = base.terms(base.width * np.exp(_STEP * np.arange(-2 * _REACH, 2 * _REACH + 1)))
    return np.array([1 - g1, -g1 - g2])


@lru_cache(maxsize=64)
def _basis(base: BuiltIn, count: int, bins_per_knot: int) -> _Basis:
    """The base and `count` ramps on each side."""
    bins = np.arange(-_WINDOW, _WINDOW + 1)
    base_psi, base_slope = _base_table(base)[:, 2 * _REACH + bins]
    position = bins / bins_per_knot + count // 2
    ramp_psi, ramp_slope = ramps(count, position)
    psi = np.vstack([base_psi, ramp_psi])
    slope = np.vstack([base_slope, ramp_slope / (bins_per_knot * _STEP)])
    between_knots = (position >= 0) & (position < count + RAMP_SPAN - 1)
    return _Basis(
        psi=np.kron(np.eye(2), psi),
        slope=np.kron(np.eye(2), slope),
        curvature=np.kron(np.eye(2), np.gradient(slope, _STEP, axis=1)),
        base=np.tile(np.eye(count + 1)[0], 2),
        everywhere=np.tile(between_knots * _STEP / (1 + base_psi) ** 2, 2),
    )


def _learn_shape(shares: Array, nobs: int, base: BuiltIn, count: int) -> tuple[Array, float] | None:
    """For each side the base's weight and the heights of `count` ramps, and the ramps' spacing.

    Their ψ has a mean of 1 over the histogram. It is None if the base cannot be bettered.
    """
    window = _base_table(base)[:, 2 * _REACH - _WINDOW : 2 * _REACH + _WINDOW + 1]
    both = shares.reshape(2, -1).sum(axis=0)
    mean, rise = window @ both
    tau = math.sqrt((window[0] - mean) ** 2 @ both) / rise
    if not tau > _STEP / 100:  # Residuals of one size leave no variance to reduce.
        return None
    bins_per_knot = int(np.clip(round(_SPACING * tau / _STEP), *_BINS_PER_KNOT))
    basis = _basis(base, count, bins_per_knot)
    if (coefficients := _shrunken_minimum(shares, nobs, basis, tau)) is None:
        return None
    sides = coefficients.reshape(2, -1) / (coefficients @ basis.psi @ shares)
    return _with_falling_tails(sides, base, mean), bins_per_knot * _STEP


def _shrunken_minimum(shares: Array, nobs: int, basis: _Basis, tau: float) -> Array | None:
    """The coefficients of ψ, or None if they gain little more than they would from noise.

    A penalty on the curvature of the departure from the base keeps it smooth. A stiff first
    solution shows whether there is a departure, and how large a one. The second is as flexible
    as that size calls for.
    """
    centered = basis.psi - (basis.psi @ shares)[:, None]
    covariance, rise = _gram(centered, shares), basis.slope @ shares
    start = basis.base * (basis.base @ rise / (basis.base @ covariance @ basis.base))
    stiffness = _STIFFNESS * shares + (_STIFFNESS_EVERYWHERE / tau) * basis.everywhere
    penalty = _gram(basis.curvature, stiffness * (tau**2 / nobs))
    gradient, room = rise - covariance @ start, (1 - _LEAST_WEIGHT) * start

    _, gain, inverse = _best_step(covariance + penalty, gradient, room)
    # Were the base the best h, the gradient would be a mean of these terms with expectation 0.
    terms = basis.slope - centered * (start @ centered)
    noise = float(np.vdot(inverse, _gram(terms, shares)) - gradient @ inverse @ gradient) / nobs
    precision = float(start @ rise)  # This is 1/τ² of the base.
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
    return above_bound - room, float(target @ target) - shortfall**2, inverse_root @ inverse_root.T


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
