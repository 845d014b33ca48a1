"""The cost of more levels, the memory of a panel's risk, and the gain from a second worker."""

from timing import interleaved  # isort: skip

import time
import tracemalloc
import warnings

import pandas as pd

from sm_garch_h import GARCHH, datasets, fit_many, rolling_forecast, simulate

LEVELS = [0.95, 0.975, 0.99]


def levels(y):
    res, model = GARCHH(y).fit(), GARCHH(y[:1500])
    for name, job in {
        "ten-day risk": lambda level: res.risk(level, 10, rng=0),
        "500 daily refits": lambda level: rolling_forecast(model, 1000, level=level),
        "100 ten-day forecasts": lambda level: rolling_forecast(
            model, 1400, refit_every=20, level=level, steps=10
        ),
    }.items():
        jobs = {1: lambda job=job: job(0.99), 3: lambda job=job: job(LEVELS)}
        one, three = interleaved(jobs, 15)[0].values()
        print(f"{name}: {one * 1e3:.0f} ms, and three levels cost {three / one:.2f} times one")


def peak(job):
    tracemalloc.start()
    job()
    try:
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def memory():
    frame = pd.DataFrame({i: simulate(0.02, 0.08, 0.9, 2500, rng=i) for i in range(500)})
    print(f"all paths of one series are {100_000 * 10 * 8 / 1e6:.0f} MB")
    for count in (5, 500):
        panel = fit_many(frame.iloc[:, :count])
        for name, weights in {"each series": None, "a portfolio": [1 / count] * count}.items():
            began = time.perf_counter()
            size = peak(lambda p=panel, w=weights: p.risk(0.99, 10, weights=w, rng=0))
            spent = time.perf_counter() - began
            print(f"{count} series, {name}: a peak of {size:.1f} MB, and {spent:.1f} s when traced")


def workers(y):
    for name, model in {"small": GARCHH(y[:1300]), "long": GARCHH(y[:4000], h="t", o=1)}.items():
        jobs = {n: lambda n=n, m=model: rolling_forecast(m, 1000, n_jobs=n) for n in (1, 2)}
        one, two = interleaved(jobs, 3)[0].values()
        print(f"a {name} job: {one:.2f} s on one worker, and {one / two:.2f} times as fast on two")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    returns = datasets.load_wti()["ret"]
    levels(returns)
    memory()
    workers(returns)
