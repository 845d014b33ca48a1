"""Rolling forecasts and their backtests."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_garch_h import GARCHH, rolling_forecast, simulate

SPECIFICATIONS = [
    {},
    {"h": "auto", "trend": "c"},
    {"h": "t", "lags": 2, "o": 1, "presample": "sample"},
    {"h": "laplace", "trend": "ct", "presample": "truncated", "q": 2},
]


@pytest.mark.parametrize("options", SPECIFICATIONS, ids=str)
@pytest.mark.parametrize("expanding", [False, True])
def test_each_row_is_a_fresh_fits_forecast(oil, options, expanding):
    y = oil["ret"][:812]
    out = rolling_forecast(
        GARCHH(y, **options), 800, refit_every=3, expanding=expanding, level=0.95
    )
    assert out.forecasts.index.equals(y.index[800:]) and out.forecasts["realized"].equals(y[800:])
    for row in range(800, 812):
        stop = row - (row - 800) % 3
        res = GARCHH(y[0 if expanding else stop - 800 : stop], **options).fit()
        res = res.append(y[stop:row]) if row > stop else res
        risk = [res.value_at_risk(0.95), res.expected_shortfall(0.95)]
        expected = [*res.forecast().iloc[0, :2], *risk]
        assert_allclose(out.forecasts.iloc[row - 800, 1:], expected, rtol=1e-6, atol=1e-8)


def test_regressors(frame):
    def model(rows):
        return GARCHH.from_formula("ret ~ x", rows, variance="v")

    out, res = rolling_forecast(model(frame), 998), model(frame[1:999]).fit()
    assert_allclose(out.params.iloc[-1], res.params, rtol=1e-6)
    assert_allclose(out.forecasts.iloc[-1, 1:3], res.forecast(1, frame[-1:]).iloc[0, :2], 1e-6)


@pytest.mark.parametrize("options", SPECIFICATIONS, ids=str)
@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.filterwarnings("ignore:The residuals have outliers", "ignore:The figures for")
def test_a_days_return_changes_no_forecast_up_to_that_day(oil, options, every):
    y = oil["ret"][:330]
    changed = y.mask(y.index == y.index[317], -25.0)
    one, two = (
        rolling_forecast(GARCHH(data, **options), 300, refit_every=every).forecasts.iloc[:, 1:]
        for data in (y, changed)
    )
    assert_frame_equal(one[:18], two[:18], check_exact=True)
    assert two["variance"].iloc[18] > 2 * one["variance"].iloc[18]


def test_a_failed_window_keeps_the_last_good_parameters(y):
    y = y.mask((np.arange(1000) >= 400) & (np.arange(1000) < 600), 0.0)
    with pytest.warns(ConvergenceWarning, match="1 of 4 windows failed.*constant"):
        out = rolling_forecast(GARCHH(y), 200, refit_every=200)
    assert list(out.errors.index) == [y.index[600]] and np.isfinite(out.forecasts).all(axis=None)
    assert out.params.loc[y.index[600]].equals(out.params.loc[y.index[599]])


def test_the_last_good_parameters_forecast_until_their_filter_breaks_down():
    y = simulate(0.05, 0.1, 0.85, 800, rng=0)
    y.iloc[400:600], y.iloc[650] = 0.0, 1e4
    with pytest.warns(Warning):
        out = rolling_forecast(GARCHH(y, vol="egarch"), 200, refit_every=200)
    variance = out.forecasts["variance"]
    assert list(variance.index[variance.isna()]) == list(range(651, 800))
    assert list(out.errors.index) == [600, 651] and "constant" in out.errors[600]


def test_backtests_pass_a_right_model_and_reject_a_wrong_one():
    y = simulate(0.05, 0.25, 0.7, 12_000, rng=0)
    out = rolling_forecast(GARCHH(y), 2000, refit_every=500, level=0.95)
    right, f = out.backtest(), out.forecasts
    assert (right["pvalue"].dropna() > 0.01).all() and right["pvalue"].count() == 4
    gap = f["realized"] + f["value_at_risk"]
    losses = [np.maximum(0.05 * gap, -0.95 * gap), np.log(f["variance"]) + y**2 / f["variance"]]
    assert_allclose(right["statistic"][["quantile_loss", "qlike"]], [x.mean() for x in losses])
    f["expected_shortfall"] *= 0.9
    assert out.backtest().loc["expected_shortfall", "pvalue"] < 0.001
    f["value_at_risk"] = 2.0
    assert (out.backtest()["pvalue"].iloc[1:4] < 0.001).all()


def test_memory_does_not_grow_with_the_number_of_windows(oil):
    def peak(windows):
        model = GARCHH(oil["ret"][: 1000 + windows])
        # Python keeps 2,000 freed tuples of each size. Fill those lists, or they count as growth.
        [(None,) * size for size in range(1, 21) for _ in range(2000)]
        tracemalloc.start()
        rolling_forecast(model, 1000)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(900) - peak(300) < 600 * 300


def test_bad_arguments(y):
    with pytest.raises(ValueError, match="at most 999"):
        rolling_forecast(GARCHH(y), 1000)
    with pytest.raises(TypeError, match="For the results of one fit"):
        rolling_forecast(GARCHH(y).fit(), 500)
