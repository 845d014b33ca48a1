"""What the two-step mean, variance targeting and a premium cost on real series, in CPU time."""

from timing import geometric_mean, interleaved, real_series  # isort: skip

import time
import warnings

from sm_garch_h import GARCHH


def ratio(job, y, options, rounds):
    """The time under the second set of options, over that under the first."""
    jobs = {i: lambda one=one: job(y, **one) for i, one in enumerate(options)}
    first, second = interleaved(jobs, rounds, clock=time.process_time)[0].values()
    return second / first


def fit(y, **options):
    return GARCHH(y, o=1, trend="c", h="t", **options).fit().bse


def profile(y, **options):
    return GARCHH(y[-5000:], o=1, trend="c", h="skewt", **options).fit().conf_int(method="profile")


def main():
    series = real_series()
    methods = [{"mean_method": "joint"}, {"mean_method": "two-step"}]
    (mean,) = geometric_mean([[ratio(fit, y, methods, 15)] for y in series])
    print(f"GJR with a constant and a t, two-step over joint: {mean:.2f}")
    each = [ratio(profile, y, [{}, {"variance_targeting": True}], 1) for y in series]
    print("Profile intervals under a skewed t, targeted over free:", *(f"{r:.1f}" for r in each))
    began = time.process_time()
    GARCHH(max(series, key=len)[-7000:], vol="figarch", trend="c", in_mean="volatility").fit()
    print(f"FIGARCH with a premium on up to 7,000 rows: {time.process_time() - began:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
