"""The tables of a backtest, from the frame of one side, level and horizon."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...forecasting.risk import FIGURES, SIGNS
from ...inputs.rows import label
from .statistics import (
    ZONES,
    Record,
    backtest,
    diebold_mariano,
    period_losses,
    traffic_light,
    zones,
)

COLUMNS = ["realized", "mean", "variance", *FIGURES]
_BASEL_PERIODS = 250


class Case(NamedTuple):
    forecasts: pd.DataFrame
    side: str
    level: float
    steps: int
    #: The number of rows in the first window, if the test of the shortfall is to allow for
    #: it, and whether that grows.
    window: int | None
    expanding: bool

    @property
    def complete(self) -> pd.DataFrame:
        return self.forecasts[COLUMNS].dropna()

    @property
    def record(self) -> Record:
        values, sign = self.forecasts[COLUMNS].to_numpy(float), SIGNS[self.side]
        if not len(kept := np.flatnonzero(~np.isnan(values).any(axis=1))):
            raise ValueError("No period has both a forecast and an outcome. See .errors.")
        realized, mean, variance, var, es = values[kept].T
        residuals = self.window + kept * self.expanding if self.window else None
        gains = sign * realized, sign * mean
        return Record(*gains, variance, var, es, self.level, self.steps, residuals)


def tests(case: Case) -> pd.DataFrame:
    return pd.DataFrame.from_dict(
        backtest(case.record), orient="index", columns=["statistic", "pvalue"]
    )


def overview(case: Case) -> dict[str, float | str]:
    record = case.record
    found, periods = backtest(record), len(record.gain)
    counted, *_, zone = traffic_light(record, _BASEL_PERIODS)
    return {
        "periods": periods,
        "breaches": int(record.hits.sum()),
        "expected": periods * (1 - case.level),
        "p_rate": found["kupiec"][1],
        "p_independence": found["christoffersen_independence"][1],
        "p_shortfall": found["expected_shortfall"][1],
        "zone": zone,
        "zone_since": label(case.complete.index[-1 - (counted - 1) * case.steps]),
        "worst_zone": ZONES[max(zones(record, _BASEL_PERIODS).max(), ZONES.index(zone))],
    }


def zone_by_period(case: Case) -> pd.Series:
    """A period with no forecast keeps the zone of the one before."""
    known = case.forecasts[COLUMNS].notna().all(axis=1).cumsum()
    found = np.append(0, zones(case.record, _BASEL_PERIODS))[known]
    return pd.Series(np.take(ZONES, found), case.forecasts.index)


def breaches(case: Case) -> pd.DataFrame:
    record = case.record
    return case.complete.assign(excess=-record.gain - record.var)[record.hits]


def losses(case: Case, proxy: pd.Series | None = None) -> pd.DataFrame:
    """`proxy` has a realised measure of the variance over the horizon from each period."""
    record, index = case.record, case.complete.index
    table = pd.DataFrame(period_losses(record), index)
    if proxy is not None:
        table["qlike"] = np.log(record.variance) + proxy.reindex(index).to_numpy() / record.variance
    return table


def scaled_proxy(proxy: pd.Series, cases: list[Case]) -> pd.Series:
    """The proxy, with the mean that the runs' squared errors have on the periods that all share.

    QLIKE favours the forecast whose level is the proxy's, so that level must be right.
    """
    squares = [(case.forecasts["realized"] - case.forecasts["mean"]) ** 2 for case in cases]
    shared = pd.concat([proxy, *squares], axis=1, join="inner").dropna().to_numpy()
    if not shared[:, 0].any():
        raise ValueError(
            "proxy is missing or 0 in every period for which all runs have a forecast. Check "
            "that it covers their dates, and that they share some."
        )
    return proxy * (shared[:, 1:].mean() / shared[:, 0].mean())


def require_same_outcomes(frames: list[pd.DataFrame], shared: pd.Index, steps: int) -> None:
    if len(shared) < (least := 20 * steps):
        raise ValueError(
            f"The runs have {len(shared)} periods in common, and the test needs {least}. Run "
            "them on the same series, with the same start=."
        )
    first, *others = (frame["realized"].loc[shared] for frame in frames)
    if not all(np.allclose(first, other, 1e-9, 0.0) for other in others):
        raise ValueError(
            "The runs differ in their realized values. Run them on the same series, in the same "
            "units."
        )


def loss_tests(ours: Case, theirs: Case, proxy: pd.Series | None = None) -> pd.DataFrame:
    shared = ours.complete.index.intersection(theirs.complete.index, sort=False)
    frames = [ours.forecasts, theirs.forecasts]
    require_same_outcomes(frames, shared, ours.steps)
    gaps = dict((losses(ours, proxy).loc[shared] - losses(theirs, proxy).loc[shared]).items())
    gaps["qlike"] = gaps["qlike"].dropna()
    require_same_outcomes(frames, gaps["qlike"].index, ours.steps)
    rows = [(*diebold_mariano(gap.to_numpy(), ours.steps), len(gap)) for gap in gaps.values()]
    columns = ["mean_difference", "statistic", "pvalue", "periods"]
    return pd.DataFrame(rows, pd.Index(list(gaps), name="loss"), columns)
