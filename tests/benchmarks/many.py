"""A daily refit beside the same loop in arch, and a panel on one and on two workers."""

from timing import interleaved  # isort: skip

import warnings

import numpy as np
import pandas as pd
from arch import arch_model

from sm_garch_h import GARCHH, datasets, fit_many, rolling_forecast, simulate

WINDOW = 1000


def with_arch(y, stops):
    risks = []
    for stop in stops:
        res = arch_model(y.iloc[stop - WINDOW : stop], mean="Zero").fit(disp="off")
        variance = res.forecast(horizon=1).variance.iloc[-1, 0]
        risks.append(-np.quantile(res.std_resid, 0.01, method="weibull") * variance**0.5)
    return np.array(risks)


def main():
    y = datasets.load_wti()["ret"]
    stops = range(WINDOW, len(y), 30)
    jobs = {
        "ours": lambda: rolling_forecast(GARCHH(y), WINDOW),
        "arch": lambda: with_arch(y, stops),
    }
    times, out = interleaved(jobs, 5)
    risks = out["ours"].forecasts["value_at_risk"]
    ratio = times["arch"] / len(stops) / (times["ours"] / len(risks))
    gap = np.median(abs(risks[::30] / out["arch"] - 1))
    print(f"{len(risks)} daily refits: {times['ours']:.1f} s, {ratio:.0f} times as fast as arch")
    print(f"median relative gap in the value at risk: {gap:.1e}")

    frame = pd.DataFrame({i: simulate(0.02, 0.08, 0.9, 5000, rng=i) for i in range(500)})
    start = interleaved({"start": lambda: fit_many(frame.iloc[:, :32], n_jobs=2)}, 1)[0]["start"]
    print(f"starting two workers, once: {start:.1f} s")
    for h in ("gaussian", "auto"):
        jobs = {n: lambda n=n, h=h: fit_many(frame, h=h, n_jobs=n) for n in (1, 2)}
        one, two = interleaved(jobs, 15)[0].values()
        print(f"500 series, h={h}: {one:.2f} s, and {one / two:.2f} times as fast on two workers")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
