"""FIGARCH against arch's, and the realized and the component model against EGARCH."""

from timing import geometric_mean, interleaved, real_series  # isort: skip

import warnings

import numpy as np
from arch import arch_model
from arch.data import nasdaq, sp500

from sm_garch_h import GARCHH, range_variance

HS = {"gaussian": "normal", "t": "t"}


def job(y, h, **options):
    return lambda: GARCHH(y, trend="c", h=h, **options).fit().bse


def figarch(y, h):
    model = arch_model(y, vol="FIGARCH", dist=HS[h], rescale=False)
    jobs = {"ours": job(y, h, vol="figarch"), "arch": lambda: model.fit(disp="off").std_err}
    times = interleaved(jobs, 3)[0]
    return [times["arch"] / times["ours"]]


def others(prices, h):
    y = 100 * np.log(prices["Adj Close"]).diff()
    jobs = {
        "egarch": job(y, h, vol="egarch"),
        "realized": job(
            y, h, vol="realized", measure=range_variance(prices["High"], prices["Low"])
        ),
        "component": job(y, h, vol="component"),
    }
    times = interleaved(jobs, 9)[0]
    return [times[name] / times["egarch"] for name in ("realized", "component")]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for h in HS:
        [ratio] = geometric_mean([figarch(y, h) for y in real_series()])
        realized, component = geometric_mean([others(one.load(), h) for one in (sp500, nasdaq)])
        print(f"{h}: FIGARCH is {ratio:.1f} times as fast as arch's.", end=" ")
        print(f"Realized takes {realized:.1f} and component {component:.1f} times EGARCH's time.")
