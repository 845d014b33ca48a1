"""Compare volatility models and h's by their one-day forecasts of oil and two stock indexes.

Each model is fitted to the last 1,000 days, and fitted again every 20th day. The stock indexes
come with the arch package, and have a daily range. It takes a few minutes.
"""

import argparse

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500

from sm_garch_h import GARCHH, datasets, range_variance, rolling_forecast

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
    "TARCH, t": {"vol": "tarch", "h": "t"},
    "APARCH, t": {"vol": "aparch", "h": "t"},
    "NGARCH, t": {"vol": "ngarch", "h": "t"},
    "VGARCH, t": {"vol": "vgarch", "h": "t"},
    "log-GARCH, t": {"vol": "loggarch", "h": "t"},
    "Beta-t-EGARCH, t": {"vol": "beta-t-egarch", "h": "t"},
    "FIGARCH, t": {"vol": "figarch", "h": "t"},
    "Component, t": {"vol": "component", "o": 1, "h": "t"},
}


def backtest(y, measure, refit_every):
    models = dict(MODELS)
    if measure is not None:
        models["Realized, t"] = {"vol": "realized", "p": 2, "measure": measure, "h": "t"}
    runs = [
        rolling_forecast(GARCHH(y, **options), 1000, refit_every=refit_every, level=0.99)
        for options in models.values()
    ]
    rows = {}
    for name, run in zip(models, runs, strict=True):
        rate = run.backtest().loc["breach_rate", "statistic"]
        rows[name] = {"breaches, %": 100 * rate, "failed fits": len(run.errors)}
        if run is not runs[0]:
            z = run.diebold_mariano(runs[0])["statistic"]
            rows[name] |= {"z of QLIKE": z["qlike"], "z of quantile loss": z["quantile_loss"]}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    series = {"oil": datasets.load_wti()["ret"]}
    ranges = {}
    for name, source in (("SP500", sp500), ("NASDAQ", nasdaq)):
        prices = source.load()
        series[name] = 100 * np.log(prices["Adj Close"]).diff()
        ranges[name] = range_variance(prices["High"], prices["Low"])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", nargs="+", choices=list(series), default=list(series))
    parser.add_argument("--refit-every", type=int, default=20, help="days between two fits")
    parser.add_argument("--days", type=int, default=0, help="use only this many last days")
    arguments = parser.parse_args()
    for name in arguments.series:
        y = series[name].iloc[-arguments.days :]
        table = backtest(y, ranges.get(name), arguments.refit_every)
        print(name, table.round(2).to_string(na_rep=""), sep="\n", end="\n\n", flush=True)
    print("z is the Diebold-Mariano statistic against the first row. Below -1.96 is better.")
