"""Forecasts, risk and simulation from a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning
from support import SKEWED, H, notes, variance_by_loop

from sm_garch_h import GARCHH, simulate


@pytest.mark.parametrize("h", H)
def test_forecasts_and_risk_are_near_the_truth_under_each_h(h):
    n, law = 200_000, stats.t(8, scale=0.75**0.5)
    y = simulate(0.05, 0.1, 0.85, n, dist=law, rng=0).to_numpy()
    w = variance_by_loop(np.r_[y[-500:], 0], np.full(501, 0.05), [0.1], [0.85], 1.0, 1.0)[-1]
    res, quantile = GARCHH(y, h=H[h]).fit(), law.ppf(0.01)
    assert_allclose(res.forecast(30)["variance"], 1 + (w - 1) * 0.95 ** np.arange(30), rtol=0.03)
    assert_allclose(res.value_at_risk(), -quantile * w**0.5, rtol=0.025)
    shortfall = -law.expect(ub=quantile, conditional=True)
    assert_allclose(res.expected_shortfall(), shortfall * w**0.5, rtol=0.03)

    rng, state, total = np.random.default_rng(1), np.full(200_000, w), 0.0
    for _ in range(10):
        e = np.sqrt(state) * law.rvs(len(state), random_state=rng)
        state, total = 0.05 + 0.1 * e * e + 0.85 * state, total + e
    worst = np.sort(total)[:10_000]
    assert_allclose(res.value_at_risk(0.95, 10, rng=2), -worst[-1], rtol=0.03)
    assert_allclose(res.expected_shortfall(0.95, 10, rng=2), -worst.mean(), rtol=0.03)


@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_closed_forms_match_simulation_under_skew_and_leverage(h):
    x = np.random.default_rng(1).exponential(size=20_000)
    e = simulate(0.05 + 0.1 * x, [0.03, 0.03], 0.75, len(x), gamma=0.2, dist=SKEWED, rng=0)
    y = pd.Series(np.convolve(e + 0.1, 0.5 ** np.arange(60))[: len(e)])
    res = GARCHH(y, trend="c", lags=2, p=2, o=1, exog_var=x, h=h).fit()
    future = np.linspace(5, 0, 12)
    closed = res.forecast(12, exog_var=future)
    paths = res.simulate(12, 400_000, "end", rng=2, exog_var=future)
    assert paths.index.equals(closed.index)
    assert_allclose(paths.mean(axis=1), closed["mean"], atol=0.01)
    assert_allclose(paths.var(axis=1), closed["variance"], rtol=0.012)


@pytest.mark.parametrize("presample", ["backcast", "truncated", "sample"])
@pytest.mark.parametrize("h", ["gaussian", "laplace", "t", "auto"])
def test_tomorrows_forecast_is_what_append_gives(frame, h, presample):
    old, new = frame[:-1], frame[-1:]
    options = {"trend": "ct", "lags": [2], "p": 2, "o": 1, "h": h, "presample": presample}
    res = GARCHH(old["ret"], old["x"], exog_var=old["v"], **options).fit()
    later = res.append(new["ret"], new["x"], exog_var=new["v"])
    forecast = res.forecast(1, new["x"], new["v"])
    assert forecast.index.equals(new.index)
    assert_allclose(forecast["volatility"], later.conditional_volatility[-1:], rtol=1e-12)
    assert_allclose(forecast["mean"], later.fittedvalues[-1:], rtol=1e-12)
    risk = [f(0.95, 1, new["x"], new["v"]) for f in (res.value_at_risk, res.expected_shortfall)]
    assert_allclose(later.in_sample_risk(0.95).iloc[-1], risk)


def test_one_step_risk_and_intervals_are_the_residuals_quantiles(y):
    res = GARCHH(y, trend="c", h="laplace").fit()
    mean, _, volatility = res.forecast().iloc[0]
    outcomes = np.sort(mean + volatility * res.std_resid)
    assert_allclose(
        res.value_at_risk(dist="empirical"), -np.quantile(outcomes, 0.01, method="weibull")
    )
    assert_allclose(res.expected_shortfall(dist="empirical"), -outcomes[:10].mean())
    table = res.get_forecast(5, rng=0, dist="empirical").summary_frame(alpha=0.1)
    ends = np.quantile(outcomes, [0.05, 0.95], method="weibull")
    assert_allclose(table[["pi_lower", "pi_upper"]].iloc[0], ends)
    assert_allclose((table["pi_upper"] - table["pi_lower"]) / table["volatility"], 3.29, rtol=0.06)
    assert table.equals(res.get_forecast(5, rng=0, dist="empirical").summary_frame(alpha=0.1))
    assert (y < -res.in_sample_risk(0.95, dist="empirical")["value_at_risk"]).sum() == 50


@pytest.mark.filterwarnings("ignore:The residuals have outliers")
@pytest.mark.filterwarnings("ignore:The fitted variances are")
def test_value_at_risk_needs_no_moment():
    y = simulate(0.1, 0.01, 0.7, 100_000, dist=stats.cauchy(), rng=0).to_numpy()
    w = variance_by_loop(np.r_[y[-500:], 0], np.full(501, 0.1), [0.01], [0.7], 1.0, 1.0)[-1]
    found = GARCHH(y, h="t").fit().value_at_risk(0.95)
    assert_allclose(found, stats.cauchy.ppf(0.95) * w**0.5, rtol=0.06)


def test_rows_are_labelled_by_the_period_forecast(y, oil):
    def labels(series, **options):
        return list(GARCHH(series).fit().forecast(2, **options).index)

    days = list(pd.to_datetime(["2004-11-01", "2004-11-02"]))
    assert labels(y) == labels(y.set_axis(pd.DatetimeIndex(y.index.to_numpy()))) == days
    months = pd.period_range("1900-01", periods=1002, freq="M")
    assert labels(y.set_axis(months[:-2])) == list(months[-2:])
    assert labels(y.to_numpy()) == [1000, 1001] and labels(oil["ret"]) == [1, 2]
    ahead = pd.to_datetime(["2019-01-04", "2019-01-07"])
    assert labels(oil["ret"], index=ahead) == list(ahead)
    with pytest.raises(ValueError, match="must come after"):
        labels(oil["ret"], index=days)


def test_bad_requests(frame):
    res = GARCHH(frame["ret"], frame["x"], exog_var=frame["v"]).fit()
    plain = GARCHH(frame["ret"]).fit()
    for call, message in [
        (lambda: res.forecast(2), r"\['x'\].*exog="),
        (lambda: res.value_at_risk(exog=[1.0]), r"\['v'\].*exog_var="),
        (lambda: res.forecast(2, [1.0], [1.0]), "must have 2 rows"),
        (lambda: res.forecast(1, [np.nan], [1.0]), "missing"),
        (lambda: res.forecast(2, frame["x"][-2:], frame["v"][-2:]), "must come after"),
        (lambda: plain.forecast(1, [1.0]), "no such regressors"),
        (lambda: plain.forecast(0), "at least 1"),
        (lambda: plain.value_at_risk(0.01), "use level=0.99"),
        (lambda: plain.expected_shortfall(99), "use level=0.99"),
        (lambda: plain.simulate(10**6, 10**6), "limit is 50,000,000"),
        (lambda: plain.value_at_risk(steps=10**9), "limit is 50,000,000"),
        (lambda: plain.simulate(5, anchor="middle"), "anchor must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(ValueWarning, match="understated"):
        plain.value_at_risk(0.9999, dist="empirical")


def test_simulation_starts_from_its_anchor(y):
    res = GARCHH(y, lags=1, h="laplace").fit()
    for anchor in (499, y.index[500], str(y.index[500].date())):
        paths = res.simulate(3, 50, anchor, rng=0, dist="empirical")
        assert paths.index.equals(y.index[500:503]) and paths.shape == (3, 50)
        day = y.index[500]
        drawn = (paths.iloc[0] - res.fittedvalues[day]) / res.conditional_scale[day]
        z = res.innovations.to_numpy()
        centred = stats.zscore(z) * np.mean(z**2) ** 0.5
        assert abs(np.subtract.outer(drawn.to_numpy(), centred)).min(1).max() < 1e-12
    assert res.simulate(1200, rng=1).equals(res.simulate(1200, rng=1))


def test_append_extend_and_apply(y):
    res, whole = GARCHH(y[:900], h="laplace").fit(), GARCHH(y, h="laplace")
    appended, extended = res.append(y[900:]), res.extend(y[900:950]).extend(y[950:])
    assert appended.params.equals(res.params) and appended.bse.equals(res.bse)
    assert_allclose(appended.conditional_scale, whole.filter(res.params).conditional_scale)
    assert extended.conditional_volatility.equals(appended.conditional_volatility[950:])
    assert extended.forecast(3).equals(appended.forecast(3))
    assert (res.nobs, appended.nobs, extended.nobs) == (900, 1000, 50)
    assert_allclose(extended.llf, whole.loglikeobs(res.params)[950:].sum())
    assert res.append(y[900:], refit=True).params.equals(whole.fit().params)
    assert res.append(y.iloc[900]).resid.index.equals(y.index[:901])

    other = GARCHH(y[100:500], h="laplace")
    assert res.apply(y[100:500]).conditional_scale.equals(
        other.filter(res.params).conditional_scale
    )
    assert res.apply(y[100:500], refit=True).params.equals(other.fit().params)


def test_new_rows_must_follow_the_old(y):
    res = GARCHH(y[:900]).fit()
    for new, message in [
        (y[899:], "must come after"),
        (y.iloc[[900, 902, 901, 903]], "out of order"),
        (y[900:].reset_index(drop=True), "not of the same kind"),
        (y[900:].shift(1), "missing"),
    ]:
        for method in (res.append, res.extend):
            with pytest.raises(ValueError, match=message):
                method(new)


def test_a_short_samples_value_at_risk_is_breached_at_the_stated_rate():
    samples = np.random.default_rng(0).normal(size=(1000, 250))
    risks = [GARCHH(y, q=0).filter([1.0, 0.0]).value_at_risk(dist="empirical") for y in samples]
    assert_allclose(stats.norm.sf(risks).mean(), 0.01, atol=0.001)


def test_half_life_is_that_of_the_forecasts_at_any_order(oil):
    res = GARCHH(oil["ret"], p=10, q=0, h="laplace").fit()
    gaps = res.forecast(200)["variance"] - res.unconditional_variance
    assert_allclose(gaps[200] / gaps[199], 0.5 ** (1 / res.half_life))


def test_given_parameters_agree_with_their_own_persistence(y):
    res = GARCHH(y).filter([0.02, 0.05, 0.8])
    assert_allclose(res.rescale().params.iloc[1:].sum(), res.persistence)
    assert_allclose([res.persistence, res.unconditional_variance], [0.85, 0.02 / 0.15])
    assert "scaled to meet h's scale condition" in notes(res)


@pytest.mark.parametrize("change", [lambda y: 900 + y.cumsum(), lambda y: y / 100])
def test_new_rows_in_other_units_get_a_warning(y, change):
    with pytest.warns(ValueWarning, match="sample's units"):
        GARCHH(y[:900]).fit().append(change(y[900:]))


def test_new_rows_keep_their_dates_and_their_name(y):
    res, as_text = GARCHH(y[:600]).fit(), y[600:].set_axis(y.index[600:].strftime("%Y-%m-%d"))
    assert list(res.append(as_text).resid.index) == list(y.index)
    assert res.apply(y.rename("other")).model.endog_names == "other"
    assert res.extend(y[600:900]).append(y[900:], refit=True).nobs == 400


def test_get_prediction_joins_the_sample_and_the_forecast(frame):
    res = GARCHH(frame["ret"][:-5], frame["x"][:-5], lags=1, h="laplace").fit()
    inside = res.get_prediction()
    assert_allclose(inside.predicted_mean, res.fittedvalues)
    assert_allclose(inside.se_mean, res.conditional_volatility)
    assert_allclose(-inside.conf_int(0.1)["lower"], res.in_sample_risk(0.95)["value_at_risk"])

    later, days = {"exog": frame["x"][-5:], "rng": 0}, frame.index
    ahead = res.get_forecast(5, **later).summary_frame()
    whole = pd.concat([inside.summary_frame(), ahead])
    for start, end in ((days[-8], days[-1]), (991, 998), (str(days[-8].date()), 998), (996, 998)):
        found = res.get_prediction(start, end, **later)
        expected = whole[-8:] if start != 996 else whole[-3:]
        pd.testing.assert_frame_equal(found.summary_frame(), expected, check_freq=False)
        assert_allclose(found.volatility_quantiles(0.5)[0.5], found.se_mean, rtol=0.1)
    assert res.get_prediction("2002", "2002").se_mean.index.equals(frame.loc["2002"].index)

    past = res.forecast(4, start=501).loc[days[502]]["volatility"]
    for start, dynamic in ((502, True), (500, 2), (500, days[503])):
        assert_allclose(res.get_prediction(start, 505, dynamic).se_mean[-4:], past)


def test_get_prediction_without_a_frequency(oil):
    res = GARCHH(oil["ret"]).fit()
    assert list(res.get_prediction(-1, res.nobs).se_mean.index) == [res.nobs - 1, res.nobs]
    assert res.get_prediction(res.nobs, res.nobs + 2).se_mean.equals(res.forecast(3)["volatility"])
    for periods, message in [(("2018", "2020"), "or a position"), ((10, 5), "is before start")]:
        with pytest.raises(ValueError, match=message):
            res.get_prediction(*periods)
