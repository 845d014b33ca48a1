"""The top Lyapunov exponent. The process is strictly stationary if and only if it is negative."""

import numpy as np

from ..._typing import Array
from ...hfunctions.distributions import Distribution, Empirical
from ..kernel.backend import kernel

#: The exponent of several lags is the mean over this many products, each after this many steps.
_CHAINS, _WARM_UP = 50, 400


def log_growth(links: Array, slopes: Array) -> Array:
    """The log growth at each step of a renormalised matrix product, a row for each path.

    The matrices act on what the past has added to the coming states. They are smaller than the
    paper's A_n, and their product grows at the same rate. The first axes of both arrays are an
    update and the state that it depends on. Then `links` has its weight in each state at each
    lag, and `slopes` has its slope on each path at each step.
    """
    update, source, target, lag = where = np.nonzero(links)
    table = np.column_stack([target, lag, source, update * links.shape[1] + source])
    growth = np.empty(slopes.shape[2:])
    kernel.growth(table, links[where], slopes.reshape(-1, *growth.shape), growth)
    with np.errstate(divide="ignore"):
        return np.log(growth)


def _of_garch(lags: Array, eps: Array) -> Array:
    """`log_growth` for rows α, γ and β."""
    links = np.pad(lags, [(0, 0), (1, 0)])[:, None, None]
    return log_growth(links, np.array([[eps**2], [eps**2 * (eps < 0)], [eps**0]]))


def exponent(lags: Array, distribution: Distribution, steps: int = 20_000) -> float:
    """γ_L for rows α, γ and β: by quadrature for one lag, else from products of `steps` terms."""
    used = np.flatnonzero(lags.any(axis=0))
    if not len(used):
        return -np.inf
    # Lags that are all multiples of m interleave m copies of a process on a slower clock.
    period = int(np.gcd.reduce(used + 1))
    lags = lags[:, period - 1 : used[-1] + 1 : period]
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
