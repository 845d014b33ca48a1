"""How often ordinary fits of 1,000 real rows warn, and how often their summaries have a note.

Given a folder of CSV files, the series are split in two by turns. The limits were set on the first
half.
"""

from timing import real_series  # isort: skip

import warnings

import pandas as pd

from sm_garch_h import GARCHH

MODELS = [
    *({"h": h} for h in ("gaussian", "laplace", "t", "auto")),
    *({"o": 1, "trend": "c", "h": h} for h in ("gaussian", "t")),
    *({"vol": vol, "h": "t"} for vol in ("egarch", "tarch")),
]


def warns(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return call(), bool(caught)
        except ValueError:  # A refusal counts too.
            return None, True


def events(y, options):
    res, in_fit = warns(GARCHH(y, **options).fit)
    in_month = warns(lambda: (res.forecast(20), res.risk(0.99, [1, 10], rng=0)))[1]
    return {
        "the fit": in_fit,
        "or 20 days and risk": in_fit or in_month,
        "or 250 days": in_fit or in_month or warns(lambda: res.forecast(250))[1],
        "a note": "Notes:" in str(res.summary()),
    }


if __name__ == "__main__":
    series = real_series()
    for name, half in {"first": series[::2], "second": series[1::2]}.items():
        windows = [y[stop - 1000 : stop] for y in half for stop in range(len(y), 999, -1000)]
        table = pd.DataFrame([events(y, options) for y in windows for options in MODELS])
        print(f"The {name} half: % of {len(table)} fits", (100 * table.mean()).round(1).to_dict())
