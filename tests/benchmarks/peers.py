"""Time build, fit and standard errors on real returns, beside arch, scivol and nextstat.

Words on the command line select cases, such as "rows" for the short windows. A folder selects its
CSV files, each with a column `ret`, in place of the series that ship with arch and with this
package. SM_GARCH_H_NO_KERNEL=1 times the fallback. Times are the processor's.
"""

from timing import geometric_mean, interleaved, real_series, selected  # isort: skip

import time
import warnings
from contextlib import suppress

import numpy as np
import scivol
from arch import univariate
from nextstat import volatility

from sm_garch_h import GARCHH, show_versions

GARCH_CASES = {
    "GARCH(1,1)": {},
    "t": {"h": "t"},
    "constant": {"trend": "c"},
    "GJR": {"o": 1},
    "constant, GJR, t": {"trend": "c", "o": 1, "h": "t"},
    "GARCH(2,2)": {"p": 2, "q": 2},
}
OTHER_CASES = {
    "EGARCH": {"vol": "egarch", "o": 1},
    "APARCH": {"vol": "aparch", "o": 1},
    "NGARCH": {"vol": "ngarch", "o": 1},
    "MA(1)": {"trend": "c", "ma": 1},
    "in mean": {"trend": "c", "in_mean": "volatility"},
    "skewed t": {"trend": "c", "h": "skewt"},
}
#: What people backtest: a constant, a t and leverage, on windows of these lengths.
SHORT_CASES = {
    f"{name}, {rows} rows": (rows, {"vol": vol, "o": 1, "h": "t", "trend": "c"})
    for name, vol in (("GJR", "garch"), ("EGARCH", "egarch"), ("APARCH", "aparch"))
    for rows in (250, 500, 1000)
}
NEXTSTAT_CASES = {"x nextstat": None} | {f"x nextstat, {n}": n for n in (250, 500, 1000)}
WINDOWS = 44


def ours(y, mean_method="joint", **options):
    """The joint fit is the estimator that the peers have."""
    res = GARCHH(y, mean_method=mean_method, **options).fit()
    return res.params, res.bse


def with_arch(y, p=1, q=1, o=0, h="normal", trend="n", vol="garch", ma=0, in_mean=None):
    mean = "Constant" if trend == "c" else "Zero"
    model = univariate.arch_model(y, mean=mean, vol=vol, p=p, o=o, q=q, dist=h)
    if ma:
        model = univariate.MAMean(y, lags=ma, volatility=model.volatility)
    if in_mean:
        model = univariate.ARCHInMean(y, volatility=model.volatility)
    res = model.fit(disp="off")
    with suppress(np.linalg.LinAlgError):  # Its Hessian can be singular on a short window.
        return res.params, res.std_err


def with_scivol(y, p=1, q=1, o=0, h="normal", trend="n", vol="garch"):
    spec = (scivol.EGARCH if vol == "egarch" else scivol.GJRGARCH if o else scivol.GARCH)(p, q)
    spec = scivol.ARMA(0, 0) + spec if trend == "c" else spec
    res = (spec + (scivol.StudentT() if h == "t" else scivol.Normal())).fit(y)
    return res.params, res.std_errors


def windows(series, rows):
    """About `WINDOWS` of them, evenly spread over each series."""
    count = -(-WINDOWS // len(series))
    firsts = [np.linspace(0, len(y) - rows, count + 2)[1:-1].astype(int) for y in series]
    return [y[at : at + rows] for y, each in zip(series, firsts, strict=True) for at in each]


def ratios(series, jobs, rounds=3):
    """The geometric means of the first job's time, in ms, and of the others' over it."""
    rows = []
    for y in series:
        calls = {i: lambda f=f, y=y: f(y) for i, f in enumerate(jobs)}
        own, *peers = interleaved(calls, rounds, clock=time.process_time)[0].values()
        rows.append([1e3 * own, *(peer / own for peer in peers)])
    return geometric_mean(rows)


def show(name, row):
    print(f"{name:20}{row[0]:8.2f}" + "".join(f"{ratio:9.2f}" for ratio in row[1:]), flush=True)


def main():
    show_versions()
    series, garch_rows = real_series(), []
    print(
        f"\nGeometric means over {len(series)} "
        f"series.\n{'':20}{'ms':>8}{'x arch':>9}{'x scivol':>9}"
    )
    for name, options in selected({**GARCH_CASES, **OTHER_CASES}):
        packages = [ours, with_arch] + [with_scivol] * (name in (*GARCH_CASES, "EGARCH"))
        row = ratios(series, [lambda y, f=f, k=options: f(y, **k) for f in packages])
        show(name, row)
        garch_rows += [row] * (name in GARCH_CASES)
        if name in GARCH_CASES and len(garch_rows) == len(GARCH_CASES):
            show("mean of the six", geometric_mean(garch_rows))
    for name, (rows, options) in selected(SHORT_CASES):
        jobs = [lambda y, f=f, k=options: f(y, **k) for f in (ours, with_arch)]
        show(name, ratios(windows(series, rows), jobs, 1))
    # nextstat has only this model, under the Gaussian, and gives no standard errors.
    for name, rows in selected(NEXTSTAT_CASES):
        jobs = [lambda y: ours(y, trend="c"), lambda y: volatility.garch(y.tolist())]
        show(name, ratios(windows(series, rows) if rows else series, jobs))
    for name, _ in selected({"adaptive / auto": None}):
        row = ratios(series, [lambda y, h=h: ours(y, h=h) for h in ("auto", "adaptive")])
        print(f"{name:20}{np.prod(row):8.2f}{row[1]:9.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
