"""A choice among several backtests, by the model confidence set."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..._typing import Array, Seed, Table
from ...inputs.options import check_alpha, one_of, whole_number
from .forecast import RollingForecast, losses_by_case, stacked

_MAX_RUNS, _MAX_REPETITIONS = 200, 100_000


def compare_forecasts(
    runs: Mapping[Hashable, RollingForecast] | Sequence[RollingForecast],
    loss: Literal["qlike", "quantile_loss", "fz_loss"] = "qlike",
    proxy: Table | None = None,
    rng: Seed = 0,
    *,
    alpha: float = 0.05,
    repetitions: int = 10_000,
    block_size: int | None = None,
) -> pd.DataFrame:
    """Find the runs that may be the best: the model confidence set.

    Testing each pair with `diebold_mariano` would reject too often. This allows for the number of
    runs, and uses the periods that they all share.

    Parameters
    ----------
    runs : dict or list of RollingForecast
        Two or more runs on the same series, with the same sides, levels and horizons.
    loss : {"qlike", "quantile_loss", "fz_loss"}
        The score of the variance, of the value at risk, or of that and the expected shortfall.
    proxy : Series, optional
        A realised measure for ``"qlike"``, as in `RollingForecast.losses`. All runs get the same
        scale.
    rng : int, numpy.random.Generator or None
        The source of randomness. By default it is seeded, so that the table can be repeated.
    alpha : float
        The set holds the best run with a chance of at least 1 − alpha.
    repetitions : int
        The number of draws of the stationary bootstrap.
    block_size : int, optional
        The mean length of its blocks. By default it is the square root of the number of periods,
        or four horizons if that is more.

    Returns
    -------
    DataFrame
        For each run its ``mean_loss``, its ``pvalue``, and whether it is ``in_set``, which it is if
        the p-value is above `alpha`. With several sides, levels or horizons, each has its own set.
        A run with an infinite loss is in no set.

    References
    ----------
    Hansen, P. R., Lunde, A. and Nason, J. M. (2011). The model confidence set. Econometrica 79,
    453-497.

    Examples
    --------
    >>> from sm_garch_h import GARCHH, compare_forecasts, datasets, rolling_forecast
    >>> ret = datasets.load_wti()["ret"]
    >>> models = {"arch": GARCHH(ret, q=0), "garch": GARCHH(ret)}
    >>> runs = {name: rolling_forecast(m, 1000, refit_every=500) for name, m in models.items()}
    >>> compare_forecasts(runs)["in_set"].to_dict()
    {'arch': False, 'garch': True}
    """
    named = dict(enumerate(runs)) if isinstance(runs, Sequence) else runs
    each = list(named.values()) if isinstance(named, Mapping) else [None]
    if not all(isinstance(run, RollingForecast) for run in each):
        raise TypeError("runs must be a dict or a list of the results of rolling_forecast.")
    whole_number("The number of runs", len(each), 2, _MAX_RUNS)
    one_of("loss", loss, ("qlike", "quantile_loss", "fz_loss"))
    if proxy is not None and loss != "qlike":
        raise ValueError(f"loss={loss!r} scores the returns themselves, so it takes no proxy.")
    alpha = check_alpha(alpha)
    repetitions = whole_number("repetitions", repetitions, 100, _MAX_REPETITIONS)
    names, tables = pd.Index(list(named), name="run", tupleize_cols=False), {}
    seed = np.random.default_rng(rng).integers(2**63)
    for (side, level, steps), of_runs in losses_by_case(each, proxy).items():
        losses = np.column_stack([table[loss] for table in of_runs])
        is_missing = np.isnan(losses).any(axis=1)
        if loss == "fz_loss" and is_missing.any():
            raise ValueError(
                "fz_loss needs an expected shortfall that is a loss, and some forecast has a gain. "
                "Use a higher level, or loss='quantile_loss'."
            )
        losses = losses[~is_missing]
        is_finite = np.isfinite(losses).all(axis=0)
        if not is_finite.any():
            raise ValueError(
                f"Every run has an infinite {loss} in some period, as when its h has no variance. "
                "Use the default dist, or loss='quantile_loss'."
            )
        block = max(int(len(losses) ** 0.5), 4 * steps) if block_size is None else block_size
        block = whole_number("block_size", block, 1, len(losses) // 2)
        pvalues, own_rng = np.zeros(len(names)), np.random.default_rng(seed)
        pvalues[is_finite] = set_pvalues(losses[:, is_finite], block, repetitions, own_rng)
        columns = {"mean_loss": losses.mean(axis=0), "pvalue": pvalues, "in_set": pvalues > alpha}
        tables[side, level, steps] = pd.DataFrame(columns, names)
    return stacked(tables)


def set_pvalues(losses: Array, block: float, repetitions: int, rng: np.random.Generator) -> Array:
    """For each column of losses, the p-value at which it leaves the set.

    This uses Hansen, Lunde and Nason's range statistic. The worse of the pair that differs most is
    dropped, again and again. Its p-value is the largest so far for the null that all that were left
    forecast equally well.
    """
    means = losses.mean(axis=0)
    draws = _resampled_means(losses - means, block, repetitions, rng)
    errors = np.array([np.sqrt(np.mean((draws - one[:, None]) ** 2, axis=0)) for one in draws.T])
    # Runs with the same losses cannot be told apart, and rounding must not do it.
    same = 1e-10 * np.abs(losses).mean()
    gaps = means[:, None] - means
    errors, gaps = np.maximum(errors, same), np.where(np.abs(gaps) > same, gaps, 0.0)
    left, dropped = list(range(len(means))), []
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
    found = np.ones(len(means))
    found[[worst for worst, _ in dropped]] = np.maximum.accumulate(pvalues[::-1])
    return found


def _resampled_means(
    values: Array, block: float, repetitions: int, rng: np.random.Generator
) -> Array:
    """Means under the stationary bootstrap, whose blocks have geometric lengths and wrap round."""
    n = len(values)
    sums = np.cumsum(np.vstack([0 * values[:1], values, values]), axis=0)
    totals, left = np.zeros((repetitions, values.shape[1])), np.full(repetitions, n)
    while left.any():
        starts = rng.integers(n, size=repetitions)
        lengths = np.minimum(rng.geometric(1 / block, repetitions), left)
        totals += sums.take(starts + lengths, axis=0) - sums.take(starts, axis=0)
        left -= lengths
    return totals / n
