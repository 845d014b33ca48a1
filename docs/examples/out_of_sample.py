"""Gaussian, Laplace and "auto" out of sample, on oil and on the arch package's stock indexes."""

import argparse

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500
from statsmodels.regression.linear_model import OLS

from sm_garch_h import GARCHH, datasets, rolling_forecast


def daily_losses(forecasts):
    """QLIKE for the variance, and the quantile loss for the 99% value at risk."""
    realized, variance = forecasts["realized"], forecasts["variance"]
    gap = realized + forecasts["value_at_risk"]
    return {
        "qlike": np.log(variance) + realized**2 / variance,
        "quantile": np.maximum(0.01 * gap, -0.99 * gap),
    }


def diebold_mariano(gaps):
    fit = OLS(gaps.to_numpy(), np.ones(len(gaps))).fit(cov_type="HAC", cov_kwds={"maxlags": 20})
    return fit.tvalues[0]


def compare(y, refit_every):
    rows, losses = {}, {}
    for h in ("gaussian", "laplace", "auto"):
        out = rolling_forecast(GARCHH(y, h=h), window=1000, refit_every=refit_every)
        tests, losses[h] = out.backtest(), daily_losses(out.forecasts)
        rows[h] = {"breaches %": 100 * tests.loc["breach_rate", "statistic"]}
        rows[h]["kupiec p"] = tests.loc["kupiec", "pvalue"]
        for name, loss in losses[h].items():
            gaps = loss - losses["gaussian"][name]
            rows[h][name] = loss.mean()
            rows[h][f"{name} z"] = diebold_mariano(gaps) if gaps.any() else np.nan
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refit-every", type=int, default=1)
    every = parser.parse_args().refit_every
    series = {"WTI": datasets.load_wti()["ret"]}
    for name, source in (("S&P 500", sp500), ("NASDAQ", nasdaq)):
        series[name] = 100 * np.log(source.load()["Adj Close"]).diff()
    table = pd.concat({name: compare(y, every) for name, y in series.items()})
    print(table.round(4).to_string(na_rep=""))
    print("\nz is the Diebold-Mariano statistic against the Gaussian h. Below 0 is better.")
    z = table[["qlike z", "quantile z"]].dropna().to_numpy()
    print(
        f"Of {z.size} comparisons, {(z < 0).sum()} have the lower loss. At the 5% level "
        f"{(z < -1.96).sum()} are better than the Gaussian h, and {(z > 1.96).sum()} worse."
    )
