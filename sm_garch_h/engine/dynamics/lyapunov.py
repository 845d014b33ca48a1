"""The top Lyapunov exponent. The process is strictly stationary if and only if it is negative."""

import numpy as np

from ..._typing import Array
from ...hfunctions.distributions import Distribution, Empirical
from ..kernel.backend import kernel

_CHAINS, _WARM_UP = 50, 400


def log_growth(links: Array, factors: Array, slopes: Array) -> Array:
    """The log growth at each step of a renormalised matrix product, a row for each path.

    The matrices act on what the past has added to the coming states. They are smaller than the
    paper's A_n, and their product grows at the same rate. `kernel/growth.py` has the arguments.
    """
    growth = np.empty(slopes.shape[1:])
    kernel.growth(
        np.ascontiguousarray(links, np.intp), factors, np.ascontiguousarray(slopes), growth
    )
    with np.errstate(divide="ignore"):
        return np.log(growth)


def _of_garch(lags: Array, eps: Array) -> Array:
    """`log_growth` for rows α, γ and β."""
    which, lag = np.nonzero(lags)
    links = np.column_stack([0 * lag, lag + 1, 0 * lag, which])
    return log_growth(links, lags[which, lag], np.array([eps**2, eps**2 * (eps < 0), eps**0]))


def exponent(lags: Array, distribution: Distribution, steps: int = 20_000) -> float:
    """γ_L for rows α, γ and β: by quadrature for one lag, else from products of `steps` terms."""
    used = np.flatnonzero(lags.any(axis=0))
    if not len(used):
        return -np.inf
    # Lags that are all multiples of m interleave m copies of a process on a slower clock.
    period = int(np.gcd.reduce(used + 1))
    lags = np.ascontiguousarray(lags[:, period - 1 : used[-1] + 1 : period])
    if lags.shape[1] == 1:
        logs = _of_garch(lags, distribution.nodes[:, None])[:, 0]
        return (distribution.expect(logs) if np.isfinite(logs).all() else -np.inf) / period
    # Every chain meets the same evenly spread quantiles, in its own fixed order.
    if isinstance(distribution, Empirical):
        values = np.tile(distribution.nodes, 1 + steps // len(distribution.nodes))
    else:
        values = distribution.quantile((np.arange(steps) + 0.5) / steps)
    chains = max(1, _CHAINS * steps // len(values))
    eps = np.random.default_rng(0).permuted(np.tile(values, (chains, 1)), axis=1)
    logs = _of_garch(lags, np.hstack([eps[:, -_WARM_UP:], eps]))
    return float(logs[:, _WARM_UP:].mean()) / period
