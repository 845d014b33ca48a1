"""What an h, a long series and the import cost, each as a ratio within one run."""

from timing import interleaved  # isort: skip

import statistics
import subprocess
import sys
import tracemalloc

import numpy as np
from scipy import stats

from sm_garch_h import GARCHH, simulate

IMPORT = """
from time import perf_counter as now
began = now()
import statsmodels.base.model, scipy.signal
base = now()
import sm_garch_h
print((now() - base) / (base - began))
"""
FIRST_FIT = """
import sys, time
from sm_garch_h import GARCHH, simulate
y = simulate(0.02, 0.08, 0.9, int(sys.argv[1]), rng=0)
began = time.perf_counter()
GARCHH(y).fit().bse
print(time.perf_counter() - began)
"""


def alone(code, *arguments):
    return float(subprocess.check_output([sys.executable, "-c", code, *map(str, arguments)]))


def job(y, h="gaussian", **options):
    return lambda: GARCHH(y, h=h, **options).fit().bse


def multiplier(y):
    days = 1.0 * (np.arange(len(y))[:, None] % 5 == np.arange(1, 5))
    jobs = {kind: job(y, **{kind: days}) for kind in ("exog_var", "exog_multiplier")}
    added, multiplied = interleaved(jobs, 15)[0].values()
    print(f"four dummies in the multiplier, over those in exog_var: {multiplied / added:.2f}")
    hours = 1.0 * (np.arange(100_000)[:, None] % 48 == np.arange(1, 48))
    y = simulate(0.02, 0.08, 0.9, len(hours), rng=0) * np.exp(hours @ np.sin(np.arange(47) / 8))
    tracemalloc.start()
    GARCHH(y, exog_multiplier=hours).fit().summary()
    print(f"47 dummies on 100,000 rows: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at most")
    tracemalloc.stop()


def main():
    law = stats.t(6, scale=(4 / 6) ** 0.5)
    paths = [simulate(0.02, 0.08, 0.9, 5000, dist=law, rng=seed) for seed in range(5)]
    hs = ("gaussian", "laplace", "auto")
    times = [interleaved({h: job(y, h) for h in hs}, 15)[0] for y in paths]
    for h in hs[1:]:
        print(f"{h} over gaussian: {statistics.median(t[h] / t['gaussian'] for t in times):.2f}")

    multiplier(paths[0])

    y = simulate(0.02, 0.08, 0.9, 10**7, rng=0).to_numpy()
    short, long = interleaved({n: job(y[:n]) for n in (10**6, 10**7)}, 5, 0.5)[0].values()
    print(f"time at n = 1e7 over n = 1e6, repeated in one process: {long / short:.1f}")
    # Repeated fits of 1e6 rows reuse their memory, while those of 1e7 get it from the system.
    ratios = [alone(FIRST_FIT, 10**7) / alone(FIRST_FIT, 10**6) for _ in range(7)]
    print(f"the same, each as the first fit of a process: {statistics.median(ratios):.1f}")
    tracemalloc.start()
    job(y)()
    print(f"peak bytes a row: {tracemalloc.get_traced_memory()[1] / len(y):.0f}")

    tracemalloc.stop()
    for vol in ("egarch", "aparch"):
        short, long = interleaved({n: job(y[:n], vol=vol) for n in (10**5, 10**6)}, 3)[0].values()
        tracemalloc.start()
        job(y[: 10**6], vol=vol)()
        peak = tracemalloc.get_traced_memory()[1] / 10**6
        tracemalloc.stop()
        print(
            f"{vol}: time at n = 1e6 over n = 1e5: {long / short:.1f}; peak bytes a row: {peak:.0f}"
        )

    shares = [alone(IMPORT) for _ in range(9)]
    print(f"import, over statsmodels.base.model and scipy.signal: +{statistics.median(shares):.1%}")


if __name__ == "__main__":
    main()
