"""Tests and losses for a series of risk forecasts, whose horizons may overlap."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import owens_t, xlogy

from ..._typing import Array
from ...estimation.equations import long_run
from ...forecasting.risk import FIGURES, SIGNS
from ...inputs.rows import label

COLUMNS = ["realized", "mean", "variance", *FIGURES]
ZONES = np.array(["green", "yellow", "red"])
#: The number of latest horizons that Basel's traffic light counts.
_BASEL_PERIODS = 250
#: A comparison of runs needs as many periods as this many horizons have.
_LEAST_HORIZONS = 20


class Case:
    """A run's forecasts of one side, level and horizon, on the periods that have all `COLUMNS`.

    A *breach* is a loss beyond the value at risk. A `window`, which may be `expanding`, is given
    only if the test of the shortfall is to allow for how few plain residuals that has.
    """

    def __init__(
        self,
        forecasts: pd.DataFrame,
        side: str,
        level: float,
        steps: int,
        window: int | None = None,
        expanding: bool = False,
    ) -> None:
        self._level, self._steps, self._window, self._expanding = level, steps, window, expanding
        self._is_complete = forecasts[COLUMNS].notna().all(axis=1)
        self._table = forecasts.loc[self._is_complete.to_numpy(), COLUMNS]
        if self._table.empty:
            raise ValueError(
                "No period has both a forecast and an outcome. The run's .errors says why its "
                "windows failed."
            )
        realized, mean, self._variance, self._var, self._es = self._table.to_numpy(float).T
        self._loss, self.squared_errors = -SIGNS[side] * realized, (realized - mean) ** 2
        self._is_breach = self._loss > self._var

    def breaches(self) -> pd.DataFrame:
        return self._table.assign(excess=self._loss - self._var)[self._is_breach]

    def losses(self, proxy: Array | None = None) -> pd.DataFrame:
        """Each period's loss under each scoring rule. The true forecast has the least mean.

        A `proxy` takes the place of the squared errors.
        """
        chance, excess = 1 - self._level, self._loss - self._var
        es = np.where(self._es > 0, self._es, np.nan)
        squares = self.squared_errors if proxy is None else proxy
        found = {
            "quantile_loss": (self._is_breach - chance) * excess,
            # This is the form of Fissler and Ziegel's loss whose differences are free of the units.
            "fz_loss": (self._var + self._is_breach * excess / chance) / es + np.log(es) - 1,
            "qlike": np.log(self._variance) + squares / self._variance,
        }
        return pd.DataFrame(found, self._table.index)

    def tests(self) -> pd.DataFrame:
        """The statistic and p-value of each test, and the mean losses, which have no p-value."""
        hits, chance, steps = self._is_breach, 1 - self._level, self._steps
        overlap, mean_loss = _overlap(hits, chance, steps), self.losses().mean()
        kupiec = 2 * (_bernoulli(hits) - _bernoulli(hits, chance)) / (1 + 2 * overlap.sum())
        # The latest breach that is known at an origin is that of `steps` periods before.
        earlier, later = hits[:-steps], hits[steps:]
        gain = _bernoulli(later[earlier]) + _bernoulli(later[~earlier]) - _bernoulli(later)
        independence = 2 * gain / (1 + 2 * overlap @ overlap)
        both = kupiec + independence
        rows = {
            "breach_rate": (hits.mean(), np.nan),
            "kupiec": (kupiec, stats.chi2.sf(kupiec, 1)),
            "christoffersen_independence": (independence, stats.chi2.sf(independence, 1)),
            "christoffersen_conditional_coverage": (both, stats.chi2.sf(both, 2)),
            "expected_shortfall": self._test_shortfall(),
            "quantile_loss": (mean_loss["quantile_loss"], np.nan),
            "qlike": (mean_loss["qlike"], np.nan),
        }
        return pd.DataFrame(rows, ["statistic", "pvalue"]).T

    def _test_shortfall(self) -> tuple[float, float]:
        """McNeil and Frey's test that in a breach the standardised loss beyond ES has a mean of 0.

        Breaches whose horizons overlap count as one observation.
        """
        expected, rows = self._es, np.flatnonzero(self._is_breach)
        if self._steps == 1 and self._window:
            added = np.flatnonzero(self._is_complete) if self._expanding else 0
            share = _share_seen((self._window + added) * (1 - self._level))
            expected = self._var + (self._es - self._var) / share
        excess = ((self._loss - expected) / np.sqrt(self._variance))[rows]
        starts = np.flatnonzero(np.diff(rows, prepend=-self._steps) >= self._steps)
        if len(starts) < 2 or not (sums := np.add.reduceat(excess, starts)).std() > 0:
            return np.nan, np.nan
        return stats.ttest_1samp(sums, 0.0, alternative="greater")[:2]

    def traffic_light(self, periods: int) -> dict[str, Any]:
        """Basel's zone for this many latest horizons that do not overlap."""
        hits = self._is_breach[:: -self._steps][:periods]
        count, n = int(hits.sum()), len(hits)
        chance, zone = stats.binom.cdf(count, n, 1 - self._level), ZONES.item(self._zone(count, n))
        return {"periods": n, "breaches": count, "probability": chance, "zone": zone}

    def _zone(self, count: Any, periods: int) -> Any:
        """The position among `ZONES` of so many breaches in so many periods."""
        chance = stats.binom.cdf(count, periods, 1 - self._level)
        return np.where(count > 0, np.digitize(chance, [0.95, 0.9999]), 0)[()]

    def _zones(self) -> Array:
        """The zone that the traffic light showed in each period.

        Before there are enough horizons, the breaches so far count as those of the full number.
        """
        hits, steps = pd.Series(self._is_breach), self._steps
        totals = hits.groupby(hits.index % steps).cumsum()
        counts = totals - totals.shift(_BASEL_PERIODS * steps, fill_value=0)
        return self._zone(counts, min(_BASEL_PERIODS, len(hits[::steps])))

    def zone_by_period(self) -> pd.Series:
        """The zone in every period. One with no forecast keeps the zone of the one before."""
        found = np.append(0, self._zones())[self._is_complete.cumsum()]
        return pd.Series(ZONES[found], self._is_complete.index)

    def overview(self) -> dict[str, Any]:
        """A row of `RollingForecast.summary`."""
        pvalues, light = self.tests()["pvalue"], self.traffic_light(_BASEL_PERIODS)
        return {
            "periods": len(self._table),
            "breaches": int(self._is_breach.sum()),
            "expected": len(self._table) * (1 - self._level),
            "p_rate": pvalues["kupiec"],
            "p_independence": pvalues["christoffersen_independence"],
            "p_shortfall": pvalues["expected_shortfall"],
            "zone": light["zone"],
            "zone_since": label(self._table.index[:: -self._steps][light["periods"] - 1]),
            "worst_zone": ZONES.item(self._zones().max()),
        }


def _bernoulli(hits: Array, chance: float | None = None) -> float:
    """The log-likelihood of the breaches if each has this chance, by default their own rate."""
    count = hits.sum()
    rate = count / max(len(hits), 1) if chance is None else chance
    return xlogy(count, rate) + xlogy(len(hits) - count, 1 - rate)


def _overlap(hits: Array, chance: float, steps: int) -> Array:
    """The autocorrelations of the breaches, at the lags at which horizons overlap.

    A few breaches say little about them, so they are taken to be at least those of normal sums.
    """
    lags, centred = np.arange(1, steps), hits - hits.mean()
    both = chance - 2 * owens_t(stats.norm.ppf(chance), np.sqrt(lags / (2 * steps - lags)))
    least = (both - chance**2) / (chance * (1 - chance))
    own = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred or 1.0)
    return own if own.sum() > least.sum() else least


def _share_seen(k: Any) -> Array:
    """The mean of ES − VaR on days of a breach, as a share of the mean loss beyond the VaR.

    If the VaR is the k-th worst residual, a breach is exchangeable with the k − 1 that are worse,
    but ES averages all k. So the share is (k − 1)/k. Between whole numbers it is that of an
    exponential tail.
    """
    whole, part = np.divmod(k, 1)
    return np.maximum((whole - 1) / k + (whole / k - 1 + part) / (whole + 1 - part), 0.1)


def shared_losses(
    frames: list[pd.DataFrame], side: str, level: float, steps: int, measure: pd.Series | None
) -> list[pd.DataFrame]:
    """The losses of each run's forecasts, on the periods that all runs share.

    Any realised `measure` of each period's variance is summed over the horizon. It is then scaled
    to the runs' mean squared error, since QLIKE favours the forecast whose level is the proxy's.
    """
    outcomes = [frame[COLUMNS].dropna()["realized"] for frame in frames]
    realized = pd.concat(outcomes, axis=1, join="inner")
    shared, proxy = realized.index, None
    if measure is not None:
        proxy = measure.rolling(steps).sum().shift(1 - steps).reindex(shared).to_numpy()
        if not (proxy > 0).any():
            raise ValueError("proxy is missing or 0 in every period that all runs have forecast.")
    is_known = np.ones(len(shared), bool) if proxy is None else ~np.isnan(proxy)
    if len(frames) > 1 and is_known.sum() < _LEAST_HORIZONS * steps:
        raise ValueError(
            f"The runs have {is_known.sum()} periods in common, and the test needs "
            f"{_LEAST_HORIZONS * steps}. Run them on the same series, with the same start=."
        )
    if not np.allclose(realized, realized.iloc[:, :1], 1e-9, 0.0):
        raise ValueError("The runs differ in their realized values. Use the same series and units.")
    cases = [Case(frame.reindex(shared), side, level, steps) for frame in frames]
    if proxy is not None:
        proxy = (
            proxy * np.mean([case.squared_errors[is_known] for case in cases]) / np.nanmean(proxy)
        )
    return [case.losses(proxy) for case in cases]


def loss_tests(ours: pd.DataFrame, theirs: pd.DataFrame, steps: int) -> pd.DataFrame:
    """Diebold and Mariano's test of each loss. A proxy's gaps are left out of QLIKE's."""
    gaps = dict((ours - theirs).items())
    gaps["qlike"] = gaps["qlike"].dropna()
    rows = [(*_test_of_mean(gap.to_numpy(), steps), len(gap)) for gap in gaps.values()]
    columns = ["mean_difference", "statistic", "pvalue", "periods"]
    return pd.DataFrame(rows, pd.Index(list(gaps), name="loss"), columns)


def _test_of_mean(differences: Array, steps: int) -> tuple[float, float, float]:
    """The mean of differences in loss, its t statistic, and the two-sided p-value.

    Bartlett's weights shrink each lag, so they reach well past the overlap of the horizons.
    """
    n, mean = len(differences), differences.mean()
    if not np.isfinite(mean):
        return np.nan, np.nan, np.nan
    lags = min(int(4 * (n / 100) ** (2 / 9)) + 4 * (steps - 1), n - 1)
    variance = long_run((differences - mean)[None], lags).item() / n
    if not variance > 0:
        return (0.0, 0.0, 1.0) if mean == 0 else (mean, np.nan, np.nan)
    statistic = mean / math.sqrt(variance)
    return mean, statistic, 2 * stats.t.sf(abs(statistic), 1.5 * n / (lags + 1))
