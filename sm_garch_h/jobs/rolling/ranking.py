"""A choice among several backtests."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..._typing import Seed, Table
from ...inputs.options import check_alpha, one_of, whole_number
from ...inputs.risk import read_cases
from ...reporting.frames import CASE_NAMES
from . import backtests
from .confidence_set import set_pvalues
from .forecast import RollingForecast, case_of, read_proxies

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
    if isinstance(runs, Sequence):
        runs = dict(enumerate(runs))
    if not (
        isinstance(runs, Mapping) and all(isinstance(r, RollingForecast) for r in runs.values())
    ):
        raise TypeError("runs must be a dict or a list of the results of rolling_forecast.")
    whole_number("The number of runs", len(runs), 2, _MAX_RUNS)
    one_of("loss", loss, ("qlike", "quantile_loss", "fz_loss"))
    if proxy is not None and loss != "qlike":
        raise ValueError(f"loss={loss!r} scores the returns themselves, so it takes no proxy.")
    alpha = check_alpha(alpha)
    repetitions = whole_number("repetitions", repetitions, 100, _MAX_REPETITIONS)
    cases, *others = (read_cases(run.side, run.level, run.steps) for run in runs.values())
    if any(other != cases for other in others):
        raise ValueError(
            "The runs differ in their sides, levels or horizons. Use select() to keep those that "
            "they share."
        )
    names, tables = pd.Index(list(runs), name="run", tupleize_cols=False), {}
    key = int(np.random.default_rng(rng).integers(2**63))
    proxies = read_proxies(list(runs.values()), proxy)
    for side, level, steps in cases.each():
        parts = [case_of(run, (side, level, steps)) for run in runs.values()]
        losses = _shared_losses(parts, loss, proxies[steps])
        block = max(int(len(losses) ** 0.5), 4 * steps) if block_size is None else block_size
        block = whole_number("block_size", block, 1, len(losses) // 2)
        pvalues = set_pvalues(losses, block, repetitions, np.random.default_rng(key))
        columns = {"mean_loss": losses.mean(axis=0), "pvalue": pvalues, "in_set": pvalues > alpha}
        tables[side, level, steps] = pd.DataFrame(columns, names)
    return pd.concat(tables, names=CASE_NAMES) if len(tables) > 1 else tables.popitem()[1]


def _shared_losses(runs: list[backtests.Case], loss: str, proxy: pd.Series | None) -> np.ndarray:
    """A column for each run, on the periods in which each has a loss."""
    columns = [backtests.losses(run, proxy)[loss] for run in runs]
    if loss == "fz_loss" and any(column.hasnans for column in columns):
        raise ValueError(
            "fz_loss needs an expected shortfall that is a loss, and some forecast has a gain. Use "
            "a higher level, or loss='quantile_loss'."
        )
    table = pd.concat(columns, axis=1, join="inner").dropna()
    backtests.require_same_outcomes([run.forecasts for run in runs], table.index, runs[0].steps)
    if not np.isfinite(table).all().any():
        raise ValueError(
            f"Every run has an infinite {loss} in some period, as when its h has no variance. Run "
            "them with the default dist, or use loss='quantile_loss'."
        )
    return table.to_numpy()
