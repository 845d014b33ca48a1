"""How often the default fit ends below the best of many starts, on windows of real returns.

Each window is scaled to a variance of 1. Its other starts are the estimates from 40 other windows,
so they owe nothing to the default search. A folder of CSV files replaces the usual series.
"""

from timing import real_series, selected  # isort: skip

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from sm_garch_h import GARCHH

MODELS = {
    "GARCH": {},
    "GJR": {"o": 1},
    "GARCH(2,2)": {"p": 2, "q": 2},
    "TARCH": {"vol": "tarch"},
    "NGARCH": {"vol": "ngarch"},
    "EGARCH": {"vol": "egarch"},
    "APARCH": {"vol": "aparch"},
    "Component": {"vol": "component"},
    "FIGARCH": {"vol": "figarch"},
}
WINDOWS, STARTS = 300, 40


def window(series, rng):
    y, rows = series[rng.integers(len(series))], rng.choice([250, 500, 1000])
    y = y[(first := rng.integers(len(y) - rows)) : first + rows]
    return y / y.std()


def heights(res, others, rng):
    """The maxima above the estimates of other fits."""
    found = [res.llf]
    for i in rng.choice(len(others), STARTS, replace=False):
        with suppress(ValueError):  # The filter can overflow at another window's estimate.
            if (fit := res.model.fit(others[i].params)).converged:
                found.append(fit.llf)
    return found


def main():
    series, rows = real_series(), {}
    for name, options in selected(MODELS):
        rng, found = np.random.default_rng(0), []
        for more in ({}, {"h": "t", "trend": "c", "mean_method": "joint"}):
            models = [GARCHH(window(series, rng), **options, **more) for _ in range(WINDOWS // 2)]
            fits = [res for model in models if (res := model.fit()).converged]
            found += [heights(res, fits, rng) for res in fits]
        gaps, spreads = np.array([(max(llf) - llf[0], np.ptp(llf)) for llf in found]).T
        rows[name] = len(gaps), (spreads > 0.01).sum(), (gaps > 0.01).sum(), gaps.max()
    table = pd.DataFrame(rows, ["converged", "starts disagree", "short by 0.01", "worst"]).T
    print(table.round(2))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
