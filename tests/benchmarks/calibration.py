"""What the default's level and tail gain on real series, and what they cost where GARCH is true.

Each figure stands beside that of dist="empirical".
"""

from timing import real_series, selected  # isort: skip

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from sm_garch_h import GARCHH, rolling_forecast, simulate

DISTS, HORIZONS = ("residuals", "empirical"), (10, 22, 250)
MODELS = {
    "GARCH": {},
    "GJR with a t": {"o": 1, "h": "t"},
    "EGARCH with a t": {"vol": "egarch", "h": "t"},
}


def qlike(ratio):
    return 100 * (ratio - np.log(ratio) - 1)


def level():
    """100 × QLIKE from 1,000 rows every 250 days, and the % of fits that move."""
    series = real_series()
    for name, options in MODELS.items():
        rows = []
        for y in series:
            for stop in range(1000, len(y) - 249, 250):
                res = GARCHH(y[stop - 1000 : stop], trend="c", **options).fit()
                squares = ((y[stop : stop + 250] - res.params["const"]) ** 2).cumsum()
                sums = [res.forecast(250, dist=d)["variance"].to_numpy().cumsum() for d in DISTS]
                row = {
                    (steps, dist): qlike(squares[steps - 1] / own[steps - 1])
                    for steps, (dist, own) in product(HORIZONS, zip(DISTS, sums, strict=True))
                }
                rows.append({**row, "move": 100 * (sums[0] != sums[1]).any()})
        print(name, pd.DataFrame(rows).mean().round(1).to_dict(), flush=True)


def tail():
    """One-day risk from a fit every 50 days."""
    for window, dist in product((250, 500, 1000), DISTS):
        options, sums = {"refit_every": 50, "level": [0.99, 0.999], "dist": dist}, []
        for y in real_series():
            run = rolling_forecast(GARCHH(y, trend="c"), window, **options)
            hit, loss = run.select(0.99).breaches(), run.select(0.99).losses()["fz_loss"]
            beyond = (-hit["realized"] / hit["expected_shortfall"]).sum()
            sums.append([len(loss), *run.summary()["breaches"], beyond, loss.sum()])
        n, near, far, beyond, loss = np.sum(sums, axis=0)
        print(
            f"{window} rows, {dist}: breaches {near / n / 0.01:.2f} and {far / n / 0.001:.2f}, "
            f"loss over shortfall {beyond / near:.2f}, Fissler-Ziegel {loss / n:.3f}",
            flush=True,
        )


def cost():
    """The mean and the root mean square of 100 × log(figure / truth), in 500 samples of 2,000."""
    laws = {"normal": stats.norm(), "t(6)": stats.t(6, scale=(4 / 6) ** 0.5)}
    for (name, law), persistence in product(laws.items(), (0.95, 0.98, 0.99)):
        params, rows = [1 - persistence, 0.08, persistence - 0.08], []
        quantiles = law.ppf([0.99, 0.999])
        risks = np.array([quantiles[0], law.expect(lb=quantiles[0]) / 0.01, quantiles[1]])
        for seed in range(500):
            y = simulate(*params, 2000, dist=law, rng=seed)
            w = GARCHH(np.append(y, 0.0)).filter(params).conditional_scale.iloc[-1] ** 2
            year = np.sum(1 + (w - 1) * persistence ** np.arange(250))
            res, row = GARCHH(y).fit(), []
            for dist in DISTS:
                table = res.risk([0.99, 0.999], dist=dist).to_numpy()
                volatility = res.forecast(250, cumulative=True, dist=dist)["volatility"].iloc[-1]
                row.append(
                    [volatility / year**0.5, *(table[[0, 0, 1], [0, 1, 0]] / risks / w**0.5)]
                )
            rows.append(100 * np.log(row))
        logs = np.array(rows)
        print(f"{name}, {persistence}: {np.mean(logs[:, 0, 0] != logs[:, 1, 0]):.1%} move")
        for dist, own in zip(DISTS, logs.swapaxes(0, 1), strict=True):
            print(f"  {dist}: year, VaR, ES, 99.9% VaR", own.mean(0).round(1), end=" ")
            print(np.sqrt(np.mean(own**2, axis=0)).round(1), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for _, job in selected({"level": level, "tail": tail, "cost": cost}):
        job()
