"""The model confidence set of Hansen, Lunde and Nason (2011), with their range statistic."""

import numpy as np

from ..._typing import Array


def set_pvalues(losses: Array, block: float, repetitions: int, rng: np.random.Generator) -> Array:
    """For each column of losses, the level up to which it is in the set.

    The worst of the pair that differs most is dropped, again and again. Its p-value is the largest
    so far for the null that all that were left forecast equally well. One whose loss is infinite
    is in no set.
    """
    if not (finite := np.isfinite(losses).all(axis=0)).all():
        found = np.zeros(losses.shape[1])
        found[finite] = set_pvalues(losses[:, finite], block, repetitions, rng)
        return found
    means = losses.mean(axis=0)
    draws = _resampled_means(losses - means, block, repetitions, rng)
    count = len(means)
    errors = np.array([np.sqrt(np.mean((draws - one[:, None]) ** 2, axis=0)) for one in draws.T])
    # Runs with the same losses cannot be told apart, and rounding must not do it.
    same = 1e-10 * np.abs(losses).mean()
    gaps = means[:, None] - means
    errors, gaps = np.maximum(errors, same), np.where(np.abs(gaps) > same, gaps, 0.0)
    left, dropped = list(range(count)), []
    while len(left) > 1:
        statistics = (gaps / errors)[np.ix_(left, left)]
        dropped.append((left.pop(statistics.max(axis=1).argmax()), statistics.max()))
    # Backwards the set grows, so each pair enters the simulated maximum once.
    largest, pvalues = np.zeros(repetitions), []
    for worst, statistic in reversed(dropped):
        pairs = np.abs(draws[:, left] - draws[:, [worst]]) / errors[worst, left]
        largest = np.maximum(largest, pairs.max(axis=1))
        pvalues.append(np.mean(largest >= statistic))
        left.append(worst)
    found = np.ones(count)
    found[[worst for worst, _ in dropped]] = np.maximum.accumulate(pvalues[::-1])
    return found


def _resampled_means(
    values: Array, block: float, repetitions: int, rng: np.random.Generator
) -> Array:
    """The stationary bootstrap: blocks of geometric length, which wrap around the end."""
    n = len(values)
    sums = np.cumsum(np.vstack([0 * values[:1], values, values]), axis=0)
    totals, left = np.zeros((repetitions, values.shape[1])), np.full(repetitions, n)
    while left.any():
        starts = rng.integers(n, size=repetitions)
        lengths = np.minimum(rng.geometric(1 / block, repetitions), left)
        totals += sums.take(starts + lengths, axis=0) - sums.take(starts, axis=0)
        left -= lengths
    return totals / n
