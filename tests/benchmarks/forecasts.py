"""What the check adds to a forecast, and what an interval costs beside the fit."""

from timing import geometric_mean, interleaved, real_series  # isort: skip

import warnings
from copy import copy
from functools import partial
from itertools import product

import numpy as np

from sm_garch_h import GARCHH
from sm_garch_h.forecasting import confidence
from sm_garch_h.forecasting.origin import Origin

MODELS = {
    "GJR": {"o": 1},
    "GJR with a t": {"o": 1, "h": "t", "trend": "c"},
    "EGARCH": {"vol": "egarch"},
}


def check(name, options):
    """The forecast from fresh results, and a later one, over the same without the check."""
    checked = confidence.checked_moments

    def ratio(job):
        def run(method):
            confidence.checked_moments = method
            job()
            confidence.checked_moments = checked

        jobs = {"with": lambda: run(checked), "without": lambda: run(Origin.moments)}
        times = interleaved(jobs, 100, 0.001)[0]
        return times["with"] / times["without"]

    rows = []
    for y in real_series():
        res, row = GARCHH(y, **options).fit(), []
        for steps in (1, 10):
            row.append(ratio(lambda r=res, n=steps: copy(r).forecast(n)))
            row.append(ratio(lambda r=res, n=steps: r.forecast(n)))
        rows.append(row)
    added = [f"{ratio - 1:.0%}" for ratio in geometric_mean(rows)]
    print(
        "{}: the check adds {} to a first forecast and {} to a later one. "
        "At ten steps it adds {} and {}.".format(name, *added)
    )


def interval(name, options):
    """What an interval adds to a call, over the time of the fit, on the last 2,000 rows."""
    rows = []
    for y in real_series():
        res = GARCHH(y := y[-2000:], **options).fit()
        jobs = {"fit": lambda y=y: GARCHH(y, **options).fit()}
        for steps, level in product((1, 10), (None, 0.95)):
            jobs["forecast", steps, level] = partial(res.forecast, steps, interval=level)
            jobs["risk", steps, level] = partial(res.risk, 0.99, steps, rng=0, interval=level)
        times = interleaved(jobs, 15)[0]
        cases = product((1, 10), ("forecast", "risk"))
        rows.append([(times[m, n, 0.95] - times[m, n, None]) / times["fit"] for n, m in cases])
    print(
        "{}: in fits, the interval costs {:.2f} for a forecast and {:.2f} for risk. "
        "At ten steps it costs {:.1f} and {:.1f}.".format(name, *np.median(rows, axis=0))
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, options in MODELS.items():
        check(name, options)
        interval(name, options)
