"""The CPU time and the peak memory of requests at the stated limits, each in its own process."""

from timing import selected  # isort: skip

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from sm_garch_h import GARCHH, alerts, datasets, select_order, simulate

Y = datasets.load_wti()["ret"].to_numpy()
EVERY_TERM = {"vol": "egarch", "trend": "c", "lags": 1, "ma": 1, "in_mean": "volatility"}


def noise(rows, columns):
    return np.random.default_rng(0).normal(size=(rows, columns))


def long(rows):
    return simulate(0.05, 0.1, 0.85, rows, rng=0).to_numpy()


CASES = {
    "400 regressors in the mean": lambda: GARCHH(Y, noise(len(Y), 400)).fit(),
    "400 regressors in the variance": lambda: GARCHH(Y, exog_var=noise(len(Y), 400) ** 2).fit(),
    "400 in EGARCH": lambda: GARCHH(Y, exog_var=noise(len(Y), 400), vol="egarch").fit(),
    "400 with targeting": lambda: GARCHH(
        Y, exog_var=noise(len(Y), 400) ** 2, variance_targeting=True
    ).fit(),
    "1,000 AR terms": lambda: GARCHH(Y, lags=1000).fit(),
    "50 MA terms": lambda: GARCHH(Y, ma=50).fit(),
    "p, o and q of 50": lambda: GARCHH(Y, p=50, o=50, q=50).fit(),
    "250 orders": lambda: select_order(Y, 15, 15),
    "regressors times rows, mean": lambda: GARCHH(long(400_000), noise(400_000, 25)).fit(),
    "regressors times rows, variance": lambda: GARCHH(
        long(400_000), exog_var=noise(400_000, 25) ** 2
    ).fit(),
    "one long path": lambda: GARCHH(Y, **EVERY_TERM).fit().simulate(50_000_000, rng=0),
    "many short paths": lambda: GARCHH(Y, ma=[400]).fit().simulate(2, 25_000_000, rng=0),
    "intervals": lambda: GARCHH(Y).fit().get_forecast(100, repetitions=500_000).summary_frame(),
    "a long forecast": lambda: GARCHH(Y, p=50, q=0).fit().forecast(10_000_000),
    "a forecast with a premium": lambda: GARCHH(Y, **EVERY_TERM).fit().forecast(2000),
    "many origins": lambda: GARCHH(Y).fit().forecast(6000, start=0),
    "diagnostics": lambda: GARCHH(long(40_000)).fit().diagnostics(500),
}


def measured(name):
    began = time.process_time()
    with alerts.collect():
        CASES[name]()
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    for name, _ in selected(CASES):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, gigabytes = pool.submit(measured, name).result()
        print(f"{name:34}{seconds:7.1f} s{gigabytes:6.2f} GB", flush=True)
