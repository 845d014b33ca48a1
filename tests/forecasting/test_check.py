"""No absurd figure is returned, the remedy that the message names works, and few warn."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch.data import nasdaq, sp500
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning
from support import notes

from sm_garch_h import GARCHH, datasets, fit_many, rolling_forecast, simulate
from sm_garch_h.forecasting.check import plausible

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
    assert plausible(e, 700, 1, 700)[:2] == (found.low[0], found.high[0])


def test_a_model_that_stands_as_estimated_may_run_away_with_a_warning():
    res = GARCHH(STOCKS, trend="c", o=1, h="t").fit()
    table, text = heard(res.forecast, 1000, dist="empirical")
    assert f"step 1000 is {table.iloc[-1, 2]:.3g}, where the sample suggests" in text
    assert "the default dist" in text and res.forecast(1000).iloc[-1, 2] < 2 * STOCKS.std()


def test_a_held_persistence_that_runs_away_is_refused_by_default():
    res = GARCHH(OIL[-1000:]).fit_constrained({"omega": 0.05, "persistence": 1})
    with pytest.raises(ValueError, match=r"step 5000 is.*'empirical'"):
        res.forecast(5000)
    variance = heard(res.forecast, 5000, dist="empirical")[0]["variance"]
    assert_allclose(np.diff(variance), 0.05, rtol=1e-6)


def test_a_premium_that_runs_away_does_not_widen_the_range():
    """After the crash, the premium makes large errors of calm days, and they feed the variance."""
    y, new = STOCKS.to_numpy()[-1000:], np.array([-25, 0.5, 0.5, 0.5, 0.5])
    options = {"vol": "egarch", "trend": "c", "in_mean": "variance"}
    res = heard(GARCHH(y, **options).fit().append, new)[0]
    panel = heard(fit_many({"a": y}, **options).append, {"a": new})[0]
    assert res.conditional_volatility.iloc[-1] > 100
    for call in (res.forecast, res.risk, lambda: panel.risk(weights=[1])):
        with pytest.raises(ValueError, match="next volatility is"):
            call()


def test_the_day_after_a_crash_is_refused_at_every_exit():
    y = STOCKS[:"2016-06-24"][-1000:].copy()
    y.iloc[-1] = -10.0
    options = {"vol": "egarch", "h": "t"}
    res, panel = heard(GARCHH(y, **options).fit)[0], heard(fit_many, {"a": y}, **options)[0]
    appended = heard(GARCHH(y[:-1], **options).fit().append, y[-1:])[0]
    for call in (
        *(res.forecast, res.get_forecast, res.risk, res.value_at_risk, res.expected_shortfall),
        *(panel.forecast, panel.risk, appended.forecast),
        lambda: res.forecast(dist="empirical"),
        lambda: res.simulate(5, anchor="end"),
        lambda: panel.risk(weights=[1]),
        lambda: panel.simulate(5),
    ):
        with pytest.raises(ValueError, match=r"next volatility is.*vol='garch' with h='laplace'"):
            call()
    mended = heard(GARCHH(y, o=1, h="laplace").fit)[0]
    assert 3 < mended.forecast().iloc[0, 2] < 20 and mended.value_at_risk() < 50

    longer, text = heard(appended.append, pd.Series(1.0, pd.to_datetime(["2016-06-27"])))
    assert "suggests" in text
    for call in (lambda: res.forecast(start=-50), longer.in_sample_risk):
        with pytest.warns(EstimationWarning, match="for 1 of .* absurd, and are left as NaN"):
            assert list(call().isna().all(axis=1)[-2:]) == [False, True]


def test_a_wild_error_that_the_model_ignores_is_no_reason_to_refuse(y):
    res = heard(GARCHH(y.mask(y.index == y.index[-5], 1000.0), vol="beta-t-egarch", h="t").fit)[0]
    assert heard(res.forecast)[0].iloc[0, 2] < 3 * y.std()


def test_a_variance_that_dwindles_between_fits_is_fitted_again_once_it_is_doubtful():
    y = STOCKS["2015-06":"2016-06"]
    y = pd.concat([y, pd.Series(1.0, pd.bdate_range("2016-07-01", periods=10))])
    with pytest.warns(EstimationWarning, match="sample suggests"):
        carried = GARCHH(y[:-10], vol="egarch").fit().append(y[-10:])
    run = heard(rolling_forecast, GARCHH(y, vol="egarch"), len(y) - 10, refit_every=10)[0]
    low = plausible(y.to_numpy(), len(y) - 10, 10, len(y) - 10).low[:, 0]
    doubtful = (carried.conditional_volatility[-10:] < low / 2).to_numpy().argmax()
    assert doubtful and (run.params != run.params.iloc[0]).any(axis=1).argmax() == doubtful
    assert run.errors.empty


def test_parameters_that_do_not_suit_new_rows_are_mended_by_a_refit():
    res, calm = GARCHH(OIL[-1500:-500], q=0).fit(), OIL[-500:] / 8
    with pytest.warns(EstimationWarning, match="lost track.*refit=True"):
        res.apply(calm)
    assert res.apply(calm, refit=True).forecast().iloc[0, 2] < 2 * calm.std()


def test_a_long_run_level_far_from_the_sample_gets_a_warning(y):
    res = GARCHH(y).fit_constrained({"omega": 0.05, "persistence": 0.999})
    with pytest.warns(EstimationWarning, match="long-run volatility is 7.07, .*hardly determines"):
        assert_allclose(res.unconditional_variance, 50)
    res.remove_data()


def test_regressors_may_move_the_forecast_as_they_moved_the_sample():
    news = 1.0 * (np.arange(2000) % 63 == 0)
    y = simulate(0.5 + 60 * news, 0.1, 0.3, 2000, rng=0)
    res = GARCHH(y, exog_var=news).fit()
    assert res.forecast(2, exog_var=[0.0, 1.0]).iloc[1, 2] > 4 * y.std()
    assert res.value_at_risk(exog_var=[1.0]) > 10 * y.std()
    run = rolling_forecast(res.model, 1500, refit_every=250)
    assert run.errors.empty and run.forecasts["variance"].max() > 40
    with pytest.raises(ValueError, match="are outside the range that they had"):
        res.forecast(exog_var=[100.0])
    with pytest.warns(EstimationWarning, match="are outside the range that they had"):
        res.forecast(exog_var=[100.0], dist="empirical")


def test_a_mean_with_memory_is_no_cause_for_doubt(y):
    res = heard(lambda: GARCHH(100 + y.cumsum(), trend="c", lags=1).fit())[0]
    assert res.forecast(50, cumulative=True).iloc[-1, 2] > 50
    assert (res.risk([0.5, 0.99], [1, 50], repetitions=4000, rng=0)["value_at_risk"] < 0).all()


def test_an_explosive_ar_term_does_not_make_its_own_forecast_plausible(y):
    res = heard(GARCHH(y, lags=1, ma=1).fit_constrained, {"ar[1]": -1.07, "ma[1]": 0.98})[0]
    for steps in (100, 250):
        with pytest.raises(ValueError, match="a simpler mean"):
            res.forecast(steps)


def test_arma_terms_that_cancel_and_set_the_risk_say_so():
    y = STOCKS[-1000:]
    res = GARCHH(y, trend="c", lags=1, ma=1).fit_constrained({"ar[1]": 0.93, "ma[1]": -0.99})
    with pytest.warns(EstimationWarning, match="poorly estimated, and adds -"):
        figure = res.value_at_risk(0.99, 20, rng=0)
    assert figure < 0.6 * GARCHH(y, trend="c").fit().value_at_risk(0.99, 20, rng=0)
    sound = GARCHH(lfilter([1], [1, -0.28], y), trend="c", lags=1).fit()
    sound.risk(0.99, [1, 20], side=["long", "short"], rng=0)


def test_a_drift_that_sets_the_risk_says_so_unless_it_is_clear():
    y = STOCKS["2013"]
    with pytest.warns(EstimationWarning, match="poorly estimated, and adds -"):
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
    with pytest.warns(EstimationWarning, match="poorly estimated, and adds.*without in_mean"):
        figure = model.fit_constrained({"in_mean": 0.08}).value_at_risk(0.99, 20, rng=0)
    assert figure < 0.6 * GARCHH(y, trend="c").fit().value_at_risk(0.99, 20, rng=0)
    GARCHH(STOCKS, trend="c", in_mean="variance").fit().value_at_risk(0.99, 20, rng=0)


@pytest.mark.parametrize("form", ["volatility", "variance", "log"])
def test_a_premium_on_a_flat_variance_says_so(form):
    flat = np.random.default_rng(0).normal(size=500)
    res = GARCHH(flat, trend="c", in_mean=form).fit_constrained({"alpha[1]": 0.01, "beta[1]": 0.5})
    assert "premium is not identified" in notes(res)
    assert "premium" not in notes(GARCHH(STOCKS[-500:], trend="c", in_mean=form).fit())


def test_a_hedge_that_the_forecasts_unbalance_is_refused():
    a = STOCKS[-1000:]
    fit_many({"a": a, "b": TECH[-1000:]}).risk(0.99, [1, 10], weights=[1, -1], rng=0)
    # A tracker of the index, whose longer history gives it other parameters.
    b = STOCKS + 0.01 * np.random.default_rng(0).normal(size=len(STOCKS))
    panel = fit_many({"a": a, "b": b})
    for call in (lambda: panel.risk(weights=[1, -1]), lambda: panel.risk_contributions([1, -1])):
        with pytest.raises(ValueError, match="whether one series causes this"):
            call()
    with pytest.warns(EstimationWarning, match="whether one series causes this"):
        panel.risk_contributions([1, -1], dist="empirical")


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t", "auto"])
@pytest.mark.parametrize("y", [OIL, OIL[-500:], STOCKS[-2000:]], ids=["long", "short", "stocks"])
def test_a_split_and_a_price_in_the_first_row_are_named_under_every_h(y, h):
    for row, value in ((-300, y.iloc[-300] - 100 * np.log(2)), (0, 440.0)):
        text = heard(GARCHH(y.mask(y.index == y.index[row], value), h=h).fit)[1]
        assert f"the series is {value:.3g} at {y.index[row].date()}" in text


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
        with pytest.warns(ValueWarning, match="2018-10-04 comes 2018-10-26"):
            call()
    with pytest.warns(ValueWarning, match="2018-10-07 comes 2018-10-28"):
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
