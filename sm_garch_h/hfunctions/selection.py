"""Compare the built-in h's on a sample of residuals."""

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

#: The width of a bin, in log |z|.
_STEP = 0.1
#: The number of bins on each side of the typical residual.
_BINS = 120
#: The number of scales that are tried on each side of it.
_SHIFTS = 40


@cache
def _tables() -> Array:
    """g1, g1² and g2 of each candidate on a grid of log(|z| / width)."""
    z = np.exp(_STEP * np.arange(-_BINS - _SHIFTS, _BINS + _SHIFTS + 1))
    _, g1, g2 = np.stack([h.terms(h.width * z) for h in CANDIDATES], axis=1)
    return np.array([g1, g1**2, g2])


def binned(z: Array, step: float, reach: int) -> tuple[Array, float]:
    """Each residual's bin of log |z|, from 0 to twice `reach`, and the |z| of the middle bin."""
    size = np.abs(z)
    typical = float(np.sqrt(size).mean()) ** 2
    bins = np.log(size / typical + 1e-300) / step + reach + 0.5
    return bins.clip(0, 2 * reach).astype(np.intp), typical


@np.errstate(all="ignore")
def binned_tau2(z: Array) -> Array:
    """τ̂² of each candidate, to about 1%, from a histogram of log |z|.

    A change of scale shifts that histogram, so one matrix product gives the mean of g1 for every
    candidate at every scale.
    """
    bins, _ = binned(z, _STEP, _BINS)
    shares = np.bincount(bins + 2 * _SHIFTS, minlength=2 * _BINS + 4 * _SHIFTS + 1) / len(z)
    shifted, tables = sliding_window_view(shares, 2 * (_BINS + _SHIFTS) + 1).copy(), _tables()
    balance = tables[0] @ shifted.T
    # The mean of g1 rises with the scale. Interpolate log τ² to where it crosses 0.
    above = np.argmax(balance > 0, axis=1)
    ends = np.array([above - 1, above])
    spread, slope = (tables[1:, None] * shifted[ends]).sum(axis=-1)
    before, after = spread / slope**2
    low, high = balance[np.arange(len(above)), ends]
    weight = high / (high - low)
    return np.where(above > 0, before**weight * after ** (1 - weight), np.inf)


def ranked(z: Array, zeros: bool, smooth: bool) -> list[HFunction]:
    """The candidates from the least τ̂² on, without those that zeros or a joint mean rule out."""
    hs = [CANDIDATES[i] for i in np.argsort(binned_tau2(z), kind="stable")]
    return [h for h in hs if (h.smooth or not smooth) and (not zeros or copes_with_zeros(h))]
