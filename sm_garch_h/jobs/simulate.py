"""A GARCH process with given parameters: its Lyapunov exponent, and paths from it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array, Seed
from ..engine.dynamics import lyapunov, simulation
from ..engine.dynamics.process import Process
from ..engine.volatility import MAX_ORDER
from ..hfunctions.distributions import DistLike, as_distribution
from ..inputs.options import whole_number
from ..models import GJR
from ..models.binding import bind

#: A process whose start takes longer than this many rows to fade counts as not stationary.
_MAX_BURN = 5_000_000


def lyapunov_exponent(
    alpha: ArrayLike, beta: ArrayLike, dist: DistLike = "normal", *, gamma: ArrayLike = ()
) -> float:
    """Compute the top Lyapunov exponent of a GARCH process.

    With one lag it is E log(α ε² + β), by quadrature. With more it is the growth rate of a
    product of a million random matrices, good to about 1e-4 and the same at every call.

    Parameters
    ----------
    alpha, beta : float or sequence of float
        The ARCH and the GARCH coefficients. `beta` may be empty.
    dist : scipy distribution, HFunction or array_like
        The distribution of ε, at its own scale.
    gamma : float or sequence of float
        The leverage coefficients.

    Returns
    -------
    float
        The exponent γ_L. The process is strictly stationary if it is negative.
    """
    return lyapunov.exponent(_lags(alpha, gamma, beta), as_distribution(dist))


def simulate(
    omega: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    nobs: int,
    *,
    dist: DistLike = "normal",
    rng: Seed = None,
    gamma: ArrayLike = (),
    burn: int | None = None,
) -> pd.Series:
    """Simulate a strictly stationary GARCH process, whose variance need not be finite.

    Parameters
    ----------
    omega : float or array_like
        The intercept, or one for each row, such as ω + δx for a variance regressor x.
    alpha, beta : float or sequence of float
        The ARCH and the GARCH coefficients. `beta` may be empty.
    nobs : int
        The length of the path.
    dist : distribution, HFunction or array_like
        The distribution of ε, at its own scale: it is not standardised.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    gamma : float or sequence of float
        The leverage coefficients.
    burn : int, optional
        The number of first values to discard. By default it is 20/|γ_L|, after which the start
        has faded by a factor of e²⁰. Give it to simulate a process that is not stationary.

    Returns
    -------
    Series
        The path.

    Examples
    --------
    >>> from sm_garch_h import simulate
    >>> len(simulate(0.05, 0.1, 0.85, nobs=1000, rng=0))
    1000
    """
    lags, distribution = _lags(alpha, gamma, beta), as_distribution(dist)
    nobs = whole_number("nobs", nobs, 1)
    omega = np.asarray(omega, float)
    if omega.shape not in ((), (nobs,)) or not (np.isfinite(omega) & (omega > 0)).all():
        raise ValueError("omega must be a positive number, or an array of nobs positive numbers.")
    if burn is None:
        exponent = lyapunov.exponent(lags, distribution, steps=2000)
        if abs(exponent) < 0.005:  # So near to 0, a short product may have the wrong sign.
            exponent = lyapunov.exponent(lags, distribution)
        if exponent > -20 / _MAX_BURN:
            raise ValueError(
                f"The process is explosive, or nearly: its Lyapunov exponent is {exponent:.3g}. "
                "Lower alpha or beta, check the scale of dist, or pass burn=0."
            )
        burn = 100 + math.ceil(-20 / exponent)
    burn = whole_number("burn", burn, 0)
    simulation.check_size(nobs + burn)
    intercept = np.concatenate([np.full(burn, omega.mean()), np.broadcast_to(omega, nobs)])
    eps = np.array(distribution.draw(np.random.default_rng(rng), nobs + burn), float, ndmin=2)
    system = bind(GJR(), depth := lags.shape[1], depth, depth, 0).system
    w = Process(system, np.append(0.0, lags)).paths(np.zeros((1, 1)), intercept, eps)
    simulation.require_valid(w)
    eps *= np.sqrt(w, out=w)
    return pd.Series(eps[0, burn:], name="y", copy=False)


def _lags(alpha: Any, gamma: Any, beta: Any) -> Array:
    """The coefficients as three rows of one length, padded with zeros."""
    rows = [np.atleast_1d(np.asarray(() if v is None else v, float)) for v in (alpha, gamma, beta)]
    if any(row.ndim > 1 or len(row) > MAX_ORDER for row in rows) or not len(rows[0]):
        raise ValueError(f"alpha must have 1 to {MAX_ORDER} lags, and beta and gamma at most that.")
    lags = np.zeros((3, max(map(len, rows))))
    for padded, row in zip(lags, rows, strict=True):
        padded[: len(row)] = row
    if not (np.isfinite(lags).all() and np.min([lags[0], lags[0] + lags[1], lags[2]]) >= 0):
        raise ValueError("alpha, beta and alpha + gamma must be finite and not negative.")
    return lags
