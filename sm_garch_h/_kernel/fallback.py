"""The kernel in NumPy and `lfilter`: the fallback without a compiler, and the kernel's oracle.

The functions of the recursion read one flat `table`. The *regressor* of a parameter, the series
that it multiplies in the recursion, is the n values that begin at one of `starts`, so a lag is
only an offset. `w` begins at `w_at`, after its q presample values.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.signal import lfilter

from .._typing import Array
from .fallback_steps import Machine, log_sum, sweep  # noqa: F401

Terms = Callable[[Array], tuple[Array, Array, Array]]
Form = tuple[float, float, float]

_BLOCK = 16_384  # values simulated at a time


def _recur(x: Array, beta: Array, past: Array | float) -> Array:
    """y[k] = x[k] + sum(beta[j] y[k-1-j]) along the last axis, with y = `past` before it."""
    if not len(beta):
        return x
    carried = np.multiply.outer(past, np.cumsum(beta[::-1])[::-1])
    return lfilter([1.0], np.concatenate([[1.0], -beta]), x, zi=carried)[0]


def _slopes(table: Array, starts: Array, beta: Array, past: Array, n: int) -> Array:
    return _recur(np.array([table[at : at + n] for at in starts]), beta, past)


def variance(
    table: Array, starts: Array, coef: Array, beta: Array, w_at: int, e: Array, z: Array
) -> float:
    """Write w, the filtered sum of `coef` times the regressors, and z = e/√w. Return Σ log w."""
    n = len(e)
    total = np.zeros(n)
    for c, at in zip(coef, starts, strict=True):
        if c:
            total += c * table[at : at + n]
    w = table[w_at : w_at + n] = _recur(total, beta, table[w_at - 1])
    z[:] = e / np.sqrt(w)
    return float(np.log(w).sum())


def _power_terms(form: Form, z: Array) -> tuple[Array, Array, Array]:
    power, weight, bend = form
    t = np.abs(z) if power == 1 else z * z
    if not bend:
        return t * (-1 / power), 1 - t, (1 - power) * t - 1
    damping = 1 / (1 + bend * t)
    g = weight * t * damping
    return np.log1p(bend * t) * (-weight / bend / power), 1 - g, g * (1 - power * damping) - 1


def power_terms(z: Array, form: Form, g1: Array, g2: Array) -> float:
    """Write g1 and g2 of an h with this `power_form`. Return Σ log h(z) − log h(0)."""
    log_h, g1[:], g2[:] = _power_terms(form, z)
    return float(log_h.sum())


def jacobian(table: Array, starts: Array, beta: Array, w_at: int, past: Array, out: Array) -> None:
    """Write w'/w, a row for each regressor. `past` is w' before the sample."""
    n = out.shape[1]
    np.divide(_slopes(table, starts, beta, past, n), table[w_at : w_at + n], out=out)


def gram(
    table: Array, starts: Array, beta: Array, w_at: int, past: Array, skip: int, n: int, out: Array
) -> None:
    """Write Σ d d' over the rows from `skip` to n, where d is w'/w and then 1."""
    design = np.ones((len(starts) + 1, n))
    jacobian(table, starts, beta, w_at, past, design[:-1])
    out[:] = design[:, skip:] @ design[:, skip:].T


def derivatives(
    table: Array,
    starts: Array,
    beta: Array,
    w_at: int,
    past: Array,
    beta_at: int,
    drift: float,
    terms: Array,
    adjoint: Array,
    out: Array,
) -> float:
    """Write the Hessian, the gradient and further sums of w'/w into the rows of `out`.

    `terms` holds g1, g2, and the weights of each further sum. The second derivatives of w are
    never formed: filtering ∂L/∂w backwards gives the `adjoint`, whose product with the regressors
    of those derivatives is the same sum. The regressors at `beta_at` are the lags of w, and the
    presample w' changes with β at the rate `drift` times itself.

    Returns the derivative of the criterion with respect to the presample w.
    """
    n, q, k = terms.shape[1], len(beta), len(starts)
    w = table[w_at : w_at + n]
    g1, g2, further = terms[0], terms[1], terms[2:]
    slope, curve = -0.5 * g1 / w, (0.75 * g1 + 0.25 * g2) / w**2
    adjoint[:n], adjoint[n:] = _recur(slope[::-1], beta, 0.0)[::-1], 0.0
    inherited = float(beta @ np.cumsum(adjoint[:q]))
    dw = _slopes(table, starts, beta, past, n)
    half = 0.5 * (dw * curve) @ dw.T
    for lag in range(1, q + 1):
        inside = max(n - lag, 0)
        half[:, beta_at + lag - 1] += dw[:, :inside] @ adjoint[lag : lag + inside]
        half[:, beta_at + lag - 1] += past * (adjoint[:lag].sum() + inherited * drift)
    out[:k], out[k], out[k + 1 :] = half + half.T, dw @ slope, (further / w) @ dw.T
    return inherited


def mean_regressors(e: Array, design: Array, lags: Array, out: Array) -> None:
    """Write how each coefficient of the mean changes the news that each row gets from the sample.

    The rows of `lags` are α, γ and β. Each row of `out` begins with that many places for the past.
    """
    out[:], depth, slopes = 0.0, lags.shape[1], -2 * e * design
    for lag, (alpha, gamma, _) in enumerate(lags.T, 1):
        out[:, depth + lag :] += (slopes * (alpha + gamma * (e < 0)))[:, :-lag]


def mean_curvature(
    e: Array, design: Array, lags: Array, adjoint: Array, p: int, o: int, hessian: Array
) -> None:
    """Add the second derivatives of that news, weighted by the adjoint, to the Hessian."""
    means, slopes, by_square = len(design), -2 * e * design, np.zeros(len(e))
    for lag, (alpha, gamma, _) in enumerate(lags.T, 1):
        by_square[:-lag] += (alpha + gamma * (e[:-lag] < 0)) * adjoint[lag:]
    hessian[:means, :means] += 2 * (design * by_square) @ design.T
    columns = [(slopes, lag + 1) for lag in range(p)] + [
        (slopes * (e < 0), lag + 1) for lag in range(o)
    ]
    for at, (values, lag) in enumerate(columns, means + 1):
        cross = values[:, :-lag] @ adjoint[lag:]
        hessian[:means, at] += cross
        hessian[at, :means] += cross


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


def _carried(lags: Array, eps: Array) -> Array:
    """The share of w that each innovation carries to each later step, along a last axis."""
    alpha, gamma, beta = lags
    eps = eps[..., None]
    return (alpha + (eps < 0) * gamma) * eps * eps + beta


def simulate(lags: Array, state: Array, intercept: Array, eps: Array) -> None:
    """Replace innovations, a row for each path, by the w of their rows.

    The rows of `lags` are α, γ and β, padded to one length. `state[:, j]` is what the past has
    already added to w, j steps ahead. It is moved to the end of the paths.
    """
    paths = 1 + _BLOCK // (len(intercept) + lags.shape[1])
    for first, at in product(range(0, len(eps), paths), range(0, len(intercept), _BLOCK)):
        rows, steps = slice(first, first + paths), slice(at, at + _BLOCK)
        _simulate_block(lags, state[rows], intercept[steps], eps[rows, steps])


def _simulate_block(lags: Array, state: Array, intercept: Array, eps: Array) -> None:
    """Given ε, w solves a banded triangular system. Extra rows after each path take its state."""
    (paths, n), depth = eps.shape, lags.shape[1]
    band, w = np.zeros((paths, n + depth, 1 + depth)), np.zeros((paths, n + depth))
    band[:, :n, 1:], w[:, :n] = -_carried(lags, eps), intercept
    w[:, :depth] += state
    w = dtbtrs(band.reshape(w.size, -1).T, w.ravel(), uplo="L", diag="U")[0].reshape(w.shape)
    state[:] = w[:, n:]
    eps[:] = w[:, :n]


def growth(lags: Array, state: Array, eps: Array) -> None:
    """Replace each innovation by the factor by which it grows a state whose sum is 1."""
    if lags.shape[1] == 1:  # Then that state is always 1.
        eps[:] = _carried(lags, eps)[..., 0]
        eps[:, :1] *= state
        state[:] = 1.0
        return
    for column in eps.T:
        new = state[:, :1] * _carried(lags, column)
        new[:, :-1] += state[:, 1:]
        column[:] = new.sum(axis=1)
        state[:] = new / np.where(column > 0, column, 1.0)[:, None]
