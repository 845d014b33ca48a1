"""Time build, fit and standard errors with default options, beside arch and scivol.

Run it with SM_GARCH_H_NO_KERNEL=1 for the fallback. Words on the command line select cases.
"""

from timing import interleaved  # isort: skip

import sys
import warnings

import numpy as np
import scivol
from arch import arch_model
from scipy import stats

from sm_garch_h import GARCHH, show_versions, simulate

T6 = stats.t(6, scale=(4 / 6) ** 0.5)
CASES = {
    "Gaussian, n = 5,000": (5000, {}),
    "Student t, n = 5,000": (5000, {"h": "t"}),
    "Gaussian, n = 1,000,000": (1_000_000, {}),
    "Gaussian, n = 1,000": (1000, {}),
    "constant mean, n = 5,000": (5000, {"trend": "c"}),
    "GJR, n = 5,000": (5000, {"o": 1}),
    "GARCH(2,2), n = 5,000": (5000, {"p": 2, "q": 2}),
}


def path(n, seed, p=1, o=0, h="gaussian", **_):
    alpha, beta = ([0.05, 0.07], [0.35, 0.5]) if p == 2 else (0.04 if o else 0.08, 0.9)
    law = T6 if h == "t" else "normal"
    return simulate(0.02, alpha, beta, n, gamma=[0.08] * o, dist=law, rng=seed).to_numpy()


def ours(y, **options):
    res = GARCHH(y, **options).fit()
    return res.params, res.bse


def with_arch(y, p=1, q=1, o=0, h="normal", trend="n"):
    mean = "Constant" if trend == "c" else "Zero"
    res = arch_model(y, mean=mean, p=p, o=o, q=q, dist=h).fit(disp="off")
    return res.params.to_numpy(), res.std_err


def with_scivol(y, p=1, q=1, o=0, h="normal", trend="n"):
    spec = (scivol.GJRGARCH if o else scivol.GARCH)(p, q)
    spec = scivol.ARMA(0, 0) + spec if trend == "c" else spec
    res = (spec + (scivol.StudentT() if h == "t" else scivol.Normal())).fit(y)
    return np.asarray(res.params), res.std_errors


def lead(model, own, theirs):
    """How far our estimate is above theirs. Each package has its own presample; this uses ours."""
    theirs = theirs.copy()
    if model.h.estimates_shape:  # Their t has variance 1, and ours has scale 1.
        theirs[:2] *= 1 - 2 / theirs[-1]
    return model.loglike(own) - model.loglike(theirs)


def main(words):
    show_versions()
    print("\nMedians over the paths. A lead is the least excess of our criterion over theirs.")
    print(f"{'':26}{'ms':>8}{'x arch':>9}{'x scivol':>9}{'lead':>10}{'lead':>10}")
    for name, (n, options) in CASES.items():
        if not all(word in name for word in words):
            continue
        rows = []
        for seed in range(1 if n > 10_000 else 5):
            y = path(n, seed, **options)
            jobs = {
                f: lambda f=f, y=y, k=options: f(y, **k) for f in (ours, with_arch, with_scivol)
            }
            times, fits = interleaved(jobs, 3 if n > 10_000 else 9)
            own, *peers = times.values()
            model = GARCHH(y, **options)
            leads = [lead(model, fits[ours][0], fits[f][0]) for f in (with_arch, with_scivol)]
            rows.append([1e3 * own, *(peer / own for peer in peers), *leads])
        ms, arch, sci = np.median(rows, axis=0)[:3]
        first, second = np.min(rows, axis=0)[3:]
        print(f"{name:26}{ms:8.2f}{arch:9.1f}{sci:9.1f}{first:10.1e}{second:10.1e}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:])
