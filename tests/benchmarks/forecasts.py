"""What the check adds to a forecast, and what an interval costs beside the fit."""

from timing import geometric_mean, interleaved, real_series  # isort: skip

import warnings
from copy import copy

from sm_garch_h import GARCHH
from sm_garch_h.forecasting.origin import Origin

MODELS = {
    "GARCH": {},
    "GJR with a t": {"o": 1, "h": "t", "trend": "c"},
    "EGARCH": {"vol": "egarch"},
}


def check(name, options):
    """The forecast from fresh results, and a later one, over the same without the check."""
    checked = Origin.forecast

    def ratio(job):
        def run(method):
            Origin.forecast = method
            job()
            Origin.forecast = checked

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, options in MODELS.items():
        check(name, options)
