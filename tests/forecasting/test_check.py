"""No absurd figure leaves in silence, the remedy that its warning names works, and few warn."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning
from support import notes

from sm_garch_h import GARCHH, datasets, fit_many, rolling_forecast, simulate
from sm_garch_h.forecasting.plausible import plausible, surely_plausible

STOCKS, TECH = (100 * np.log(x.load()["Adj Close"]).diff().dropna() for x in (sp500, nasdaq))
OIL = datasets.load_wti()["ret"].dropna()


def heard(call, *args, **options):
    """The result of a call, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*args, **options), " ".join(str(one.message) for one in caught)


def test_the_range_is_that_of_pandas_moving_averages():
    e = OIL[:900].to_numpy()
    squares, sizes = (
        [
            pd.Series(np.r_[x[:700].mean(), x]).ewm(alpha=a, adjust=False).mean()[700:]
            for a in alphas
        ]
        for x, alphas in ((e**2, (0.2, 0.06, 0.01)), (abs(e), (0.06, 0.01)))
    )
    high = np.max(squares, axis=0, initial=np.mean(e[:700] ** 2)) ** 0.5
    low = np.min(sizes, axis=0, initial=abs(e[:700]).mean()) * (np.pi / 2) ** 0.5
    found = plausible(e, 700, 201, 700)
    assert_allclose(np.c_[found.low, found.high], np.c_[low, high], rtol=0.005)
    assert_allclose(plausible(e, 700, 1, 700)[:2], [found.low[0, 0], found.high[0, 0]])
    sure = np.array([surely_plausible(e, row) for row in range(700, 901)])
    assert (sure[:, 0] >= low).all() and (sure[:, 1] <= 1.0001 * high).all()


def test_a_forecast_that_runs_away_gives_the_figure_the_cause_and_a_remedy_that_works():
    res = GARCHH(STOCKS, trend="c", o=1, h="t").fit()
    res.forecast(60)  # A persistence above 1 is no fault by itself.
    table, text = heard(res.forecast, 250)
    assert f"step 250 is {table.iloc[-1, 2]:.3g}, where the sample suggests" in text
    assert "persistence is 1.004" in text and "variance_targeting=True" in text
    mended = GARCHH(STOCKS, trend="c", o=1, h="t", variance_targeting=True).fit()
    assert abs(mended.forecast(250).iloc[-1, 2] / STOCKS.std() - 1) < 0.25


def test_a_runaway_below_persistence_one_is_not_silenced_by_the_cap():
    y = OIL[800:1300]
    res = GARCHH(y, vol="tarch", max_persistence=0.99).fit()
    with pytest.warns(EstimationWarning, match="runs away: although the persistence is 0.9"):
        res.forecast(250)
    assert GARCHH(y, o=1, variance_targeting=True).fit().forecast(250).iloc[-1, 2] < 1.1 * y.std()


def test_the_day_after_a_crash_is_checked_at_every_exit():
    y = STOCKS[:"2016-06-24"][-1000:].copy()
    y.iloc[-1] = -10.0
    options = {"vol": "egarch", "h": "t"}
    res, panel = heard(GARCHH(y, **options).fit)[0], heard(fit_many, {"a": y}, **options)[0]
    calls = res.forecast, res.get_forecast, res.risk, res.value_at_risk, res.expected_shortfall
    others = panel.forecast, panel.risk, lambda: panel.risk(weights=[1])
    for call in (*calls, *others, lambda: res.forecast(start=-50)):
        assert re.search(
            "sample suggests.*overreacts.*vol='garch' with h='laplace'", heard(call)[1]
        )
    mended = heard(GARCHH(y, o=1, h="laplace").fit)[0]
    assert 3 < mended.forecast().iloc[0, 2] < 20 and mended.value_at_risk() < 50

    appended, text = heard(GARCHH(y[:-1], **options).fit().append, y[-1:])
    assert "overreacts" in heard(appended.forecast)[1]
    longer, text = heard(appended.append, pd.Series(1.0, pd.to_datetime(["2016-06-27"])))
    assert "most of all those for row" in heard(longer.in_sample_risk)[1] and "suggests" in text


def test_a_variance_that_dwindles_between_fits_is_fitted_again():
    y = STOCKS["2015-06":"2016-06"]
    y = pd.concat([y, pd.Series(1.0, pd.bdate_range("2016-07-01", periods=10))])
    model = GARCHH(y, vol="egarch")
    with pytest.warns(EstimationWarning, match="sample suggests"):
        carried = GARCHH(y[:-10], vol="egarch").fit().append(y[-10:])
    run, text = heard(rolling_forecast, model, len(y) - 10, refit_every=10)
    assert "breaks down here" in text and not run.forecasts["variance"].min() < 0.25**2
    assert carried.conditional_volatility.min() < 0.2


def test_parameters_that_do_not_suit_new_rows_are_mended_by_a_refit():
    res, calm = GARCHH(OIL[-1500:-500], q=0).fit(), OIL[-500:] / 8
    with pytest.warns(EstimationWarning, match="do not suit these.*refit=True"):
        res.apply(calm)
    assert res.apply(calm, refit=True).forecast().iloc[0, 2] < 2 * calm.std()


def test_a_tail_that_one_residual_sets_is_mended_by_a_density():
    y = STOCKS[-1000:].mask(np.arange(1000) == 300, -69.3)
    res = heard(GARCHH(y, h="t").fit)[0]
    with pytest.warns(EstimationWarning, match=r"tails of the innovations.*dist=scipy\.stats\.t"):
        figure = res.expected_shortfall(0.999)
    assert res.expected_shortfall(0.999, dist=stats.t(5)) < figure / 5


def test_a_long_run_level_far_from_the_sample_gets_a_warning(y):
    res = GARCHH(y).fit_constrained({"omega": 0.05, "persistence": 0.999})
    with pytest.warns(EstimationWarning, match="long-run volatility is 7.07, .*variance_targeting"):
        assert_allclose(res.unconditional_variance, 50)
    res.remove_data()


def test_a_simulated_forecast_is_smooth_or_says_that_it_is_noise():
    res = GARCHH(STOCKS[4400:4900], vol="aparch", h="t").fit()
    table, text = heard(res.forecast, 250)
    assert np.abs(np.diff(np.log(table["volatility"][20:]))).max() > 0.05
    step = int(re.search(r"From step (\d+) on, the simulated variance is noise", text)[1])
    fewer = np.log(res.forecast(step - 1)["volatility"])
    assert np.abs(np.diff(fewer[20:])).max() < 0.03
    smooth = GARCHH(STOCKS, vol="aparch").fit().forecast(250)["volatility"]
    assert np.abs(np.diff(np.log(smooth))).max() < 0.05


def test_noise_is_found_in_a_power_above_two(y):
    """There the mean of x, by which the simulated mean of w is corrected, is the noisier one."""
    res = GARCHH(y, vol="aparch", o=0).filter([0.02, 0.06, 0.8, 4.0])
    with pytest.warns(EstimationWarning, match="simulated variance is noise"):
        volatility = res.forecast(250)["volatility"]
    assert np.abs(np.diff(np.log(volatility[30:]))).max() > 0.05


def test_regressors_may_move_the_forecast_as_they_moved_the_sample():
    news = 1.0 * (np.arange(2000) % 63 == 0)
    y = simulate(0.5 + 60 * news, 0.1, 0.3, 2000, rng=0)
    res = GARCHH(y, exog_var=news).fit()
    assert res.forecast(2, exog_var=[0.0, 1.0]).iloc[1, 2] > 4 * y.std()
    assert res.value_at_risk(exog_var=[1.0]) > 10 * y.std()
    run = rolling_forecast(res.model, 1500, refit_every=250)
    assert run.errors.empty and run.forecasts["variance"].max() > 40
    with pytest.warns(EstimationWarning, match="regressors are outside the range"):
        res.forecast(exog_var=[100.0])


def test_a_mean_with_memory_is_no_cause_for_doubt(y):
    res = heard(lambda: GARCHH(100 + y.cumsum(), trend="c", lags=1).fit())[0]
    assert res.forecast(50, cumulative=True).iloc[-1, 2] > 50
    assert (res.risk([0.5, 0.99], [1, 50], repetitions=4000, rng=0)["value_at_risk"] < 0).all()


def test_arma_terms_that_cancel_and_set_the_risk_say_so():
    y = STOCKS[-1000:]
    res = GARCHH(y, trend="c", lags=1, ma=1).fit_constrained({"ar[1]": 0.93, "ma[1]": -0.99})
    with pytest.warns(EstimationWarning, match="AR and MA terms set it.*Fit without them"):
        figure = res.value_at_risk(0.99, 20, rng=0)
    assert figure < 0.6 * GARCHH(y, trend="c").fit().value_at_risk(0.99, 20, rng=0)
    sound = GARCHH(lfilter([1], [1, -0.28], y), trend="c", lags=1).fit()
    sound.risk(0.99, [1, 20], side=["long", "short"], rng=0)


def test_a_drift_that_sets_the_risk_says_so_unless_it_is_clear():
    y = STOCKS["2013"]
    with pytest.warns(EstimationWarning, match="estimated mean sets it.*without a constant"):
        figure = GARCHH(y, trend="c").fit().value_at_risk(0.99, 60, rng=0)
    assert figure < 0.6 * GARCHH(y).fit().value_at_risk(0.99, 60, rng=0)
    assert GARCHH(y + 0.3, trend="c").fit().value_at_risk(0.99, 60, rng=0) < 0
    x = 0.1 + np.cos(np.arange(len(y)))  # What a regressor explains is no drift.
    GARCHH(y + 30 * x, x, trend="c").fit().value_at_risk(0.99, 20, x[:20], rng=0)


@pytest.mark.parametrize("delta", [0.05, 0.1, 0.3, 0.7])
def test_a_long_run_level_that_is_lost_in_rounding_dies_away(delta):
    res = heard(lambda: GARCHH(STOCKS[-500:], vol="aparch").filter([1e-30, 0.05, 0.3, 0.9, delta]))
    with pytest.warns(EstimationWarning, match="long-run volatility is"):
        assert 0 <= res[0].unconditional_variance < 1e-10


def test_a_premium_that_sets_the_risk_says_so():
    y = STOCKS[:"2008-10-15"][-1000:]
    model = GARCHH(y, trend="c", in_mean="variance")
    with pytest.warns(EstimationWarning, match="premium sets it.*without in_mean"):
        figure = model.fit_constrained({"in_mean": 0.08}).value_at_risk(0.99, 20, rng=0)
    assert figure < 0.6 * GARCHH(y, trend="c").fit().value_at_risk(0.99, 20, rng=0)
    GARCHH(STOCKS, trend="c", in_mean="variance").fit().value_at_risk(0.99, 20, rng=0)


@pytest.mark.parametrize("form", ["volatility", "variance", "log"])
def test_a_premium_on_a_flat_variance_says_so(form):
    flat = np.random.default_rng(0).normal(size=500)
    res = GARCHH(flat, trend="c", in_mean=form).fit_constrained({"alpha[1]": 0.01, "beta[1]": 0.5})
    assert "premium is not identified" in notes(res)
    assert "premium" not in notes(GARCHH(STOCKS[-500:], trend="c", in_mean=form).fit())


def test_a_hedge_that_the_forecasts_unbalance_gets_a_warning():
    a = STOCKS[-1000:]
    fit_many({"a": a, "b": TECH[-1000:]}).risk(0.99, [1, 10], weights=[1, -1], rng=0)
    # A tracker of the index, whose longer history gives it other parameters.
    b = STOCKS + 0.01 * np.random.default_rng(0).normal(size=len(STOCKS))
    panel = fit_many({"a": a, "b": b})
    for call in (lambda: panel.risk(weights=[1, -1]), lambda: panel.risk_contributions([1, -1])):
        with pytest.warns(EstimationWarning, match="portfolio's own returns"):
            call()


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t", "auto"])
@pytest.mark.parametrize("y", [OIL, OIL[-500:], STOCKS[-2000:]], ids=["long", "short", "stocks"])
def test_a_split_and_a_price_in_the_first_row_are_named_under_every_h(y, h):
    for row, value in ((-300, y.iloc[-300] - 100 * np.log(2)), (0, 440.0)):
        text = heard(GARCHH(y.mask(y.index == y.index[row], value), h=h).fit)[1]
        assert f"outliers: {value:.3g} at {y.index[row].date()}" in text


def test_a_fit_that_zeros_have_captured_still_names_a_split():
    y = OIL[:1000] * (np.arange(1000) % 50 > 15)
    y.iloc[530] = -69.3
    text = heard(GARCHH(y, h="t").fit)[1]
    assert "not a good fit" in text and f"-69.3 at {y.index[530].date()}" in text


def test_a_return_that_spans_a_hole_is_named_and_holidays_are_not():
    prices = datasets.load_wti()["price"]["2015":].dropna()

    def returns(first, last):
        return 100 * np.log(prices.drop(prices[first:last].index)).diff()[1:]

    holed = returns("2018-10-05", "2018-10-25")
    for call in (
        lambda: GARCHH(holed),
        lambda: GARCHH(holed.set_axis(holed.index.strftime("%Y-%m-%d"))),
        lambda: GARCHH.from_formula("price ~ 1", holed.reset_index()),
        lambda: GARCHH(holed[:"2017"]).fit().append(holed["2018":]),
        lambda: fit_many({"oil": holed}),
        lambda: fit_many(holed.reset_index()),
    ):
        with pytest.warns(ValueWarning, match="2018-10-04 and 2018-10-26"):
            call()
    with pytest.warns(ValueWarning, match="2018-10-07 and 2018-10-28"):
        GARCHH(holed.resample("W").sum(min_count=1).dropna())
    GARCHH(holed.drop("2018-10-26"), missing="drop")
    GARCHH(returns("2018-10-01", "2018-10-09"))  # As long as China's Golden Week.
    days = np.random.default_rng(0).exponential(4, len(holed)).cumsum()
    GARCHH(holed.set_axis(pd.Timestamp("2000") + pd.to_timedelta(days, "D")))  # Uneven events.


def test_ordinary_fits_and_their_forecasts_are_quiet():
    for y in (STOCKS, TECH, OIL):
        for stop in range(len(y), 1000, -1000):
            for options in ({}, {"trend": "c", "o": 1, "h": "t"}):
                res = GARCHH(y[stop - 1000 : stop], **options).fit()
                res.forecast(20), res.risk(0.99, side=["long", "short"]), res.in_sample_risk()
                assert "explosive" not in notes(res)
