"""Tests and losses for a series of risk forecasts, whose horizons may overlap."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import owens_t, xlogy

from ..._typing import Array
from ...estimation.equations import long_run

Test = tuple[float, float]
ZONES = "green", "yellow", "red"


class Record(NamedTuple):
    """A position's gain over the horizon from each period on, and what was forecast for it."""

    gain: Array
    mean: Array
    variance: Array
    var: Array
    es: Array
    level: float
    steps: int
    #: The number of plain residuals behind each forecast, if the test is to allow for them.
    residuals: Array | None = None

    @property
    def hits(self) -> Array:
        return self.gain < -self.var


def backtest(record: Record) -> dict[str, Test]:
    """The statistic and p-value of each test, and the mean losses, which have no p-value."""
    hits, p, steps = record.hits, 1 - record.level, record.steps
    overlap = _overlap(hits, p, steps)
    kupiec = 2 * (_bernoulli(hits) - _bernoulli(hits, p)) / (1 + 2 * overlap.sum())
    # The latest breach that is known at an origin is that of `steps` periods before.
    earlier, later = hits[:-steps], hits[steps:]
    gain = _bernoulli(later[earlier]) + _bernoulli(later[~earlier]) - _bernoulli(later)
    independence = 2 * gain / (1 + 2 * overlap @ overlap)
    both, loss = kupiec + independence, period_losses(record)
    return {
        "breach_rate": (hits.mean(), np.nan),
        "kupiec": (kupiec, stats.chi2.sf(kupiec, 1)),
        "christoffersen_independence": (independence, stats.chi2.sf(independence, 1)),
        "christoffersen_conditional_coverage": (both, stats.chi2.sf(both, 2)),
        "expected_shortfall": _shortfall(record),
        "quantile_loss": (loss["quantile_loss"].mean(), np.nan),
        "qlike": (loss["qlike"].mean(), np.nan),
    }


def _bernoulli(hits: Array, p: float | None = None) -> float:
    """The log-likelihood of the hits at a rate p, by default their own."""
    count = hits.sum()
    rate = count / max(len(hits), 1) if p is None else p
    return float(xlogy(count, rate) + xlogy(len(hits) - count, 1 - rate))


def _overlap(hits: Array, p: float, steps: int) -> Array:
    """The autocorrelations of the hits at the lags at which horizons overlap.

    A few breaches say little about them, so they are taken to be at least those of normal sums.
    """
    least, centred = _normal_overlap(p, steps), hits - hits.mean()
    if not centred.any():
        return least
    own = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, steps)]) / (
        centred @ centred
    )
    return own if own.sum() > least.sum() else least


@lru_cache(maxsize=64)
def _normal_overlap(p: float, steps: int) -> Array:
    shared = 1 - np.arange(1, steps) / steps
    both = p - 2 * owens_t(stats.norm.ppf(p), np.sqrt((1 - shared) / (1 + shared)))
    return (both - p * p) / (p * (1 - p))


def _shortfall(record: Record) -> Test:
    """McNeil and Frey's test that the standardised loss beyond ES has mean 0 after a breach.

    Breaches whose horizons overlap count as one observation.
    """
    hits, expected = record.hits, record.es
    if record.steps == 1 and record.residuals is not None:
        share = _share_seen(record.residuals * (1 - record.level))
        expected = record.var + (record.es - record.var) / share
    excess = ((-record.gain - expected) / np.sqrt(record.variance))[hits]
    starts = np.flatnonzero(np.diff(np.flatnonzero(hits), prepend=-record.steps) >= record.steps)
    if len(starts) < 2 or not (sums := np.add.reduceat(excess, starts)).std() > 0:
        return np.nan, np.nan
    statistic = sums.mean() / sums.std(ddof=1) * math.sqrt(len(sums))
    return statistic, stats.t.sf(statistic, len(sums) - 1)


def _share_seen(k: Array) -> Array:
    """The mean of ES − VaR on days of a breach, as a share of the mean loss beyond the VaR.

    If the VaR is the k-th worst residual, a breach is exchangeable with the k − 1 that are worse,
    but ES averages all k. So the share is (k − 1)/k. Between whole numbers it is that of an
    exponential tail.
    """
    whole, part = np.divmod(k, 1)
    return np.maximum((whole - 1) / k + (whole / k - 1 + part) / (whole + 1 - part), 0.1)


def period_losses(record: Record) -> dict[str, Array]:
    """Each period's loss under each scoring rule. The true forecast has the least mean."""
    p, hits, gap = 1 - record.level, record.hits, record.gain + record.var
    es = np.where(record.es > 0, record.es, np.nan)
    return {
        "quantile_loss": (p - hits) * gap,
        # Fissler and Ziegel's loss for VaR and ES together, in the form that is free of the units.
        "fz_loss": (record.var - hits * gap / p) / es + np.log(es) - 1,
        "qlike": np.log(record.variance) + (record.gain - record.mean) ** 2 / record.variance,
    }


def traffic_light(record: Record, periods: int) -> tuple[int, int, float, str]:
    """Basel's zone for the last horizons that do not overlap, after their number, their
    breaches, and the chance of at most that many."""
    hits = record.hits[:: -record.steps][:periods]
    count = int(hits.sum())
    chance = float(stats.binom.cdf(count, len(hits), 1 - record.level))
    return len(hits), count, chance, ZONES[int(_zone(count, len(hits), record.level))]


def zones(record: Record, periods: int) -> Array:
    """For each period the zone that `traffic_light` would have given then, as an index of `ZONES`.

    Before there are enough horizons, the breaches so far count as those of the full number.
    """
    hits, steps = record.hits, record.steps
    totals = np.empty(len(hits), int)
    for first in range(steps):
        totals[first::steps] = hits[first::steps].cumsum()
    earlier = np.append(np.zeros(periods * steps, int), totals)[: len(hits)]
    return _zone(totals - earlier, min(periods, len(hits[::steps])), record.level)


def _zone(count: Any, periods: int, level: float) -> Array:
    chance = stats.binom.cdf(count, periods, 1 - level)
    return np.where(count > 0, np.digitize(chance, [0.95, 0.9999]), 0)


def diebold_mariano(differences: Array, steps: int) -> tuple[float, float, float]:
    """The mean of differences in loss, its t statistic, and the two-sided p-value.

    Bartlett's weights shrink each lag, so they reach well past the overlap of the horizons.
    """
    n, mean = len(differences), float(differences.mean())
    if not np.isfinite(mean):
        return np.nan, np.nan, np.nan
    lags = min(int(4 * (n / 100) ** (2 / 9)) + 4 * (steps - 1), n - 1)
    variance = long_run((differences - mean)[None], lags).item() / n
    if not variance > 0:
        return (0.0, 0.0, 1.0) if mean == 0 else (mean, np.nan, np.nan)
    statistic = mean / math.sqrt(variance)
    return mean, statistic, float(2 * stats.t.sf(abs(statistic), 1.5 * n / (lags + 1)))
