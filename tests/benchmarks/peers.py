"""Time build, fit and standard errors on real returns, beside arch and scivol.

Words on the command line select cases. A folder selects its CSV files, each with a column `ret`, in
place of the series that ship with arch and with this package. SM_GARCH_H_NO_KERNEL=1 times the
fallback.
"""

from timing import geometric_mean, interleaved, real_series, selected  # isort: skip

import warnings

import numpy as np
import scivol
from arch import univariate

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


def ours(y, **options):
    res = GARCHH(y, **options).fit()
    return res.params, res.bse


def with_arch(y, p=1, q=1, o=0, h="normal", trend="n", vol="garch", ma=0, in_mean=None):
    mean = "Constant" if trend == "c" else "Zero"
    model = univariate.arch_model(y, mean=mean, vol=vol, p=p, o=o, q=q, dist=h)
    if ma:
        model = univariate.MAMean(y, lags=ma, volatility=model.volatility)
    if in_mean:
        model = univariate.ARCHInMean(y, volatility=model.volatility)
    res = model.fit(disp="off")
    return res.params, res.std_err


def with_scivol(y, p=1, q=1, o=0, h="normal", trend="n", vol="garch"):
    spec = (scivol.EGARCH if vol == "egarch" else scivol.GJRGARCH if o else scivol.GARCH)(p, q)
    spec = scivol.ARMA(0, 0) + spec if trend == "c" else spec
    res = (spec + (scivol.StudentT() if h == "t" else scivol.Normal())).fit(y)
    return res.params, res.std_errors


def ratios(series, jobs):
    """The geometric means of the first job's time, in ms, and of the others' over it."""
    rows = []
    for y in series:
        own, *peers = interleaved({i: lambda f=f, y=y: f(y) for i, f in enumerate(jobs)}, 3)[
            0
        ].values()
        rows.append([1e3 * own, *(peer / own for peer in peers)])
    return geometric_mean(rows)


def show(name, row):
    print(f"{name:20}{row[0]:8.2f}" + "".join(f"{ratio:9.1f}" for ratio in row[1:]), flush=True)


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
    for name, _ in selected({"adaptive / auto": None}):
        row = ratios(series, [lambda y, h=h: ours(y, h=h) for h in ("auto", "adaptive")])
        print(f"{name:20}{np.prod(row):8.2f}{row[1]:9.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
