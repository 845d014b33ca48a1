"""Compare the built-in h's on a sample of residuals."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import Array
from .base import HFunction
from .families import GED, Gaussian, Laplace, Logistic, Polynomial, StudentT
from .zeros import copes_with_zeros

CANDIDATES: tuple[HFunction, ...] = (
    Gaussian(),
    Laplace(),
    Logistic(),
    *map(StudentT, (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 30)),
    *map(GED, (0.5, 0.75, 1.25, 1.5, 3, 4)),
    *map(Polynomial, (2, 2.5, 3, 4, 5, 6, 8, 12, 20)),
)

_STEP = 0.1  # The width of a bin, in log |z|.
_BINS = 120  # The number of bins on each side of the typical residual.
_SHIFTS = 40  # The number of scales that are tried on each side of it.


@cache
def _tables() -> Array:
    """g1, g1² and g2 of each candidate on a grid of log(|z| / width)."""
    z = np.exp(_STEP * np.arange(-_BINS - _SHIFTS, _BINS + _SHIFTS + 1))
    terms = np.array([h.terms(h.width * z)[1:] for h in CANDIDATES])
    return np.array([terms[:, 0], terms[:, 0] ** 2, terms[:, 1]])


def binned_tau2(z: Array) -> Array:
    """τ̂² of each candidate, to about 1%, from a histogram of log |z|.

    A change of scale shifts that histogram, so one matrix product gives the mean of g1 for every
    candidate at every scale.
    """
    size = np.abs(z)
    typical = np.sqrt(size).mean() ** 2
    logs = np.log(np.maximum(size * (1 / typical), math.exp(-_STEP * _BINS)))
    bins = np.minimum(logs * (1 / _STEP) + (_BINS + 0.5), 2 * _BINS).astype(np.intp)
    shares = np.bincount(bins + 2 * _SHIFTS, minlength=2 * _BINS + 4 * _SHIFTS + 1) / len(z)
    used = slice(int(bins.min()), int(bins.max()) + 2 * _SHIFTS + 1)
    shifted = sliding_window_view(shares, 2 * (_BINS + _SHIFTS) + 1)[:, used].copy()
    tables = _tables()[:, :, used]
    balance = tables[0] @ shifted.T
    # The mean of g1 rises with the scale. Interpolate log τ² to where it crosses 0.
    rows, above = np.arange(len(CANDIDATES)), np.argmax(balance > 0, axis=1)
    ends = (rows, np.array([above - 1, above]))
    with np.errstate(all="ignore"):
        spread, slope = (tables[1:, None] * shifted[ends[1]]).sum(axis=-1)
        before, after = spread / slope**2
        weight = balance[ends][1] / (balance[ends][1] - balance[ends][0])
        return np.where(above > 0, before**weight * after ** (1 - weight), np.inf)


def ranked(z: Array, zeros: bool, smooth: bool) -> list[HFunction]:
    """The candidates from the least τ̂² on, without those that zeros or a joint mean rule out."""
    hs = [CANDIDATES[i] for i in np.argsort(binned_tau2(z), kind="stable")]
    return [h for h in hs if (h.smooth or not smooth) and (not zeros or copes_with_zeros(h))]
