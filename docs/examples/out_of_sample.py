"""Compare volatility models and h's by their one-day forecasts of oil and two stock indexes.

Each model is fitted to the last 1,000 days, and fitted again every 20th day. The stock indexes
come with the arch package. It takes a few minutes.
"""

import argparse

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500
from statsmodels.regression.linear_model import OLS

from sm_garch_h import GARCHH, datasets, rolling_forecast

LEVEL = 0.99
#: The first is the benchmark.
MODELS = {
    "GARCH, Gaussian": {},
    "GARCH, Laplace": {"h": "laplace"},
    "GARCH, auto": {"h": "auto"},
    "GARCH, adaptive": {"h": "adaptive"},
    "GARCH, t": {"h": "t"},
    "GJR, Gaussian": {"o": 1},
    "GJR, t": {"o": 1, "h": "t"},
    "EGARCH, t": {"vol": "egarch", "h": "t"},
    "APARCH, t": {"vol": "aparch", "h": "t"},
    "NGARCH, t": {"vol": "ngarch", "h": "t"},
    "VGARCH, t": {"vol": "vgarch", "h": "t"},
    "log-GARCH, t": {"vol": "loggarch", "h": "t"},
    "Beta-t-EGARCH, t": {"vol": "beta-t-egarch", "h": "t"},
}


def daily_losses(forecasts):
    """QLIKE for the variance, and the quantile loss for the value at risk."""
    realized, variance = forecasts["realized"], forecasts["variance"]
    gap = realized + forecasts["value_at_risk"]
    return {
        "QLIKE": np.log(variance) + realized**2 / variance,
        "quantile loss": np.maximum((1 - LEVEL) * gap, -LEVEL * gap),
    }


def diebold_mariano(gaps):
    fit = OLS(gaps.to_numpy(), np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds={"maxlags": 20})
    return fit.tvalues[0]


def backtest(y, refit_every):
    rows, benchmark = {}, None
    for name, options in MODELS.items():
        out = rolling_forecast(GARCHH(y, **options), 1000, refit_every=refit_every, level=LEVEL)
        losses = daily_losses(out.forecasts)
        rows[name] = {"breaches, %": 100 * out.backtest().loc["breach_rate", "statistic"]}
        rows[name]["failed fits"] = len(out.errors)
        if benchmark is None:
            benchmark = losses
            continue
        for kind, loss in losses.items():
            rows[name][f"z of {kind}"] = diebold_mariano((loss - benchmark[kind]).dropna())
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    series = {"oil": datasets.load_wti()["ret"]}
    for name, source in (("SP500", sp500), ("NASDAQ", nasdaq)):
        series[name] = 100 * np.log(source.load()["Adj Close"]).diff()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", nargs="+", choices=list(series), default=list(series))
    parser.add_argument("--refit-every", type=int, default=20, help="days between two fits")
    parser.add_argument("--days", type=int, default=0, help="use only this many last days")
    arguments = parser.parse_args()
    for name in arguments.series:
        table = backtest(series[name].iloc[-arguments.days :], arguments.refit_every)
        print(name, table.round(2).to_string(na_rep=""), sep="\n", end="\n\n", flush=True)
    print("z is the Diebold-Mariano statistic against the first row. Below -1.96 is better.")
