"""The default mean, and the tests and profiles of a two-step fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import assert_rate, covers

from sm_garch_h import GARCHH, SkewT, StudentT, simulate
from sm_garch_h.storage import rebuilt


@pytest.mark.parametrize("h", ["gaussian", "skewt", "t", "logistic", StudentT(5), stats.t(5)])
def test_only_an_h_that_finds_the_mean_is_joint_by_default(y, h):
    joint = h in ("gaussian", "skewt")
    assert GARCHH(y, trend="c", h=h).mean_method == ("joint" if joint else "two-step")


def test_an_outlier_is_said_to_bear_on_a_two_step_mean(y):
    wild = y.mask(np.arange(len(y)) == len(y) - 1, -100.0)
    for method in ("two-step", "joint"):
        with pytest.warns(EstimationWarning, match="outliers") as caught:
            GARCHH(wild, trend="c", h="t", mean_method=method).fit()
        assert any("least squares" in str(one.message) for one in caught) == (method == "two-step")


def test_a_model_from_an_earlier_format_stays_joint(y):
    model = GARCHH(y[:900], trend="c", h="t")
    spec = model.data.specification
    saved = type(spec)(spec.sample, spec.options._replace(mean_method="auto"))
    again = rebuilt(model, specification=saved).fit().append(y[900:], refit=True)
    assert_allclose(again.params, GARCHH(y, trend="c", h="t", mean_method="joint").fit().params)


def test_the_ratio_for_a_regressor_is_that_of_weighted_least_squares(frame):
    from statsmodels.regression.linear_model import WLS

    large, small = (GARCHH.from_formula(f, frame, h="t").fit() for f in ("ret ~ v", "ret ~ 1"))
    weights, x = large.conditional_scale**-2, large.model.exog
    full, reduced = (WLS(frame["ret"], columns, weights).fit() for columns in (x, x[:, :1]))
    statistic, _, df = large.compare_lr_test(small)
    assert_allclose(statistic, (reduced.ssr - full.ssr) / full.ssr * len(x), 0.01)
    assert df == 1


def test_the_profile_of_an_ma_term_follows_the_weighted_sum_of_squares(y):
    series = (y + 0.8 * y.shift(fill_value=0.0))[:300]
    res = GARCHH(series, trend="c", ma=1, h="laplace").fit()

    def least_sum(ma):
        def total(const):
            return np.sum((lfilter([1], [1, ma], series - const) / res.conditional_volatility) ** 2)

        return minimize_scalar(total).fun

    ends = res.conf_int(method="profile", names="ma[1]").iloc[0]
    rises = [least_sum(end) - least_sum(res.params["ma[1]"]) for end in ends]
    assert_allclose(rises, stats.chi2.isf(0.05, 1), 0.02)
    held = res.model.fit_constrained({"ma[1]": ends[1]})
    assert_allclose(res.compare_lr_test(held)[1], 0.05, 0.03)


def test_a_premium_and_leverage_are_tested_together_as_wald_tests_them(y):
    large = GARCHH(y, trend="c", in_mean="volatility", o=1, h="t").fit()
    wald = large.wald_test("in_mean = 0, gamma[1] = 0").pvalue
    assert_allclose(large.compare_lr_test(GARCHH(y, trend="c", h="t").fit())[1], wald, atol=0.03)


C, PREMIUM = {"trend": "c"}, {"trend": "c", "in_mean": "volatility"}
PAIRS = [
    (C, {}),
    ({**C, "ma": 1}, C),
    (PREMIUM, C),
    ({**C, "o": 1}, {}),
    ({**PREMIUM, "o": 1}, PREMIUM),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_under_skew_the_tests_of_the_mean_hold_their_size():
    rejected = []
    for seed in range(1000):
        y = simulate(0.05, 0.08, 0.9, 2000, dist=SkewT(6, -0.2), rng=seed)
        fits = [[GARCHH(y, h="t", **options).fit() for options in pair] for pair in PAIRS]
        row = [large.compare_lr_test(small)[1] < 0.05 for large, small in fits]
        low, high = fits[1][0].conf_int(method="profile", names="ma[1]").iloc[0]
        rejected.append([*row, not covers(fits[0][0], [0.0])[0], not low < 0 < high])
    assert_rate(rejected, 0.05)
