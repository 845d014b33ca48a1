"""Tests and losses for a series of one-step risk forecasts."""

import numpy as np
from scipy import stats
from scipy.special import xlogy

from .._typing import Array


def backtest(
    realized: Array, mean: Array, variance: Array, var: Array, es: Array, level: float
) -> dict[str, tuple[float, float]]:
    """The statistic and p-value of each test, and the mean losses, which have no p-value."""
    hits, p = realized < -var, 1 - level
    kupiec = 2 * (_bernoulli(hits) - _bernoulli(hits, p))
    after_hit, after_none = hits[1:][hits[:-1]], hits[1:][~hits[:-1]]
    independence = 2 * (_bernoulli(after_hit) + _bernoulli(after_none) - _bernoulli(hits[1:]))
    both = kupiec + independence
    # McNeil and Frey: on the days of a breach, the standardised loss beyond ES has mean 0.
    excess = ((-realized - es) / np.sqrt(variance))[hits]
    shortfall = np.nan
    if len(excess) > 1:
        shortfall = excess.mean() / excess.std(ddof=1) * np.sqrt(len(excess))
    return {
        "breach_rate": (hits.mean(), np.nan),
        "kupiec": (kupiec, stats.chi2.sf(kupiec, 1)),
        "christoffersen_independence": (independence, stats.chi2.sf(independence, 1)),
        "christoffersen_conditional_coverage": (both, stats.chi2.sf(both, 2)),
        "expected_shortfall": (shortfall, stats.t.sf(shortfall, max(len(excess) - 1, 1))),
        "quantile_loss": (((p - hits) * (realized + var)).mean(), np.nan),
        "qlike": ((np.log(variance) + (realized - mean) ** 2 / variance).mean(), np.nan),
    }


def _bernoulli(hits: Array, p: float | None = None) -> float:
    """The log-likelihood of the hits at a rate p, by default their own."""
    count = hits.sum()
    rate = count / max(len(hits), 1) if p is None else p
    return float(xlogy(count, rate) + xlogy(len(hits) - count, 1 - rate))
