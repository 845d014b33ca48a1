"""Daily refits on real returns beside the same loop in arch, ten-day backtests, and two workers."""

from timing import geometric_mean, interleaved, real_series, selected  # isort: skip

import time
import warnings

import numpy as np
from arch import arch_model

from sm_garch_h import GARCHH, datasets, rolling_forecast

WINDOW, DAYS = 1000, 256
CASES = {
    "GARCH(1,1)": {},
    "constant, GJR, t": {"trend": "c", "o": 1, "h": "t"},
    "constant, GJR, auto": {"trend": "c", "o": 1, "h": "auto"},
    "EGARCH": {"vol": "egarch", "o": 1},
}


def with_arch(y, stops, trend="n", h="normal", **options):
    """arch has no "auto", so its t stands in."""
    mean, dist, risks = "Constant" if trend == "c" else "Zero", h.replace("auto", "t"), []
    for stop in stops:
        res = arch_model(y[stop - WINDOW : stop], mean=mean, dist=dist, **options).fit(disp="off")
        ahead = res.forecast(horizon=1)
        quantile = np.quantile(res.std_resid, 0.01, method="weibull")
        risks.append(-ahead.mean.iloc[-1, 0] - quantile * ahead.variance.iloc[-1, 0] ** 0.5)
    return np.array(risks)


def refits(y, options):
    """Milliseconds a window, arch's time over that, and 1 + the median gap in the value at risk."""
    stops = range(WINDOW, len(y), 32)
    jobs = {
        "ours": lambda: rolling_forecast(GARCHH(y, **options), WINDOW),
        "arch": lambda: with_arch(y, stops, **options),
    }
    times, out = interleaved(jobs, 3)
    own = times["ours"] / DAYS
    gap = np.nanmedian(abs(out["ours"].forecasts["value_at_risk"][::32] / out["arch"] - 1))
    return 1e3 * own, times["arch"] / len(stops) / own, 1 + gap


def ten_days(y, options):
    """The CPU time of a ten-day backtest with a fit every 20 days, over that of daily refits."""
    model = GARCHH(y, **options)
    jobs = {
        "daily": lambda: rolling_forecast(model, WINDOW),
        "ten days": lambda: rolling_forecast(model, WINDOW, steps=10, refit_every=20),
    }
    times = interleaved(jobs, 3, clock=time.process_time)[0]
    return times["ten days"] / times["daily"]


def main():
    print(f"{'':22}{'ms':>8}{'x arch':>9}{'gap':>8}{'ten days':>10}")
    for name, options in selected(CASES):
        series = [y[-WINDOW - DAYS :] for y in real_series()]
        rows = [(*refits(y, options), ten_days(y, options)) for y in series]
        ms, ratio, gap, ten = geometric_mean(rows)
        print(f"{name:22}{ms:8.2f}{ratio:9.1f}{gap - 1:8.1%}{ten:10.2f}", flush=True)
    model = GARCHH(datasets.load_wti()["ret"], **CASES["constant, GJR, auto"])
    for n_jobs in (1, 2, 2) if selected({"workers": None}) else ():
        began = time.perf_counter()
        rolling_forecast(model, 2 * WINDOW, n_jobs=n_jobs)
        print(f"{n_jobs} workers: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
