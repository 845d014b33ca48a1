"""Agreement with the arch package, on its own data."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import sp500, wti
from arch.univariate import GARCH, ARCHInMean, backtest
from numpy.testing import assert_allclose

from sm_garch_h import GARCHH, rolling_forecast

RETURNS = 100 * sp500.load()["Adj Close"].pct_change().dropna()


def both(lags=0, dist="normal", **orders):
    mean = "AR" if lags else "Constant"
    model = arch_model(RETURNS, mean=mean, lags=lags, dist=dist, **orders)
    theirs = model.fit(disp="off", tol=1e-12)
    backcast = model.volatility.backcast(model.resids(model.starting_values()))
    ours = GARCHH(
        RETURNS, trend="c", lags=lags, h=dist, mean_method="joint", presample=backcast, **orders
    )
    return ours.fit(cov_type="robust"), theirs


@pytest.mark.parametrize(
    "options", [{}, {"lags": 2}, {"lags": [1, 5], "p": 2}, {"o": 1}, {"p": 3, "q": 0}], ids=str
)
def test_gaussian_estimates_and_forecasts(options):
    ours, theirs = both(**options)
    assert_allclose(ours.params, theirs.params, atol=1e-5)
    assert -1e-8 < ours.llf - theirs.loglikelihood < 1e-6
    assert_allclose(ours.conditional_scale, theirs.conditional_volatility.dropna(), rtol=1e-4)
    if not ours.on_boundary.any():
        assert_allclose(ours.bse, theirs.std_err, rtol=2e-3)
    found, expected = ours.forecast(10), theirs.forecast(horizon=10)
    assert_allclose(found["mean"], expected.mean.iloc[-1], atol=1e-4)
    # arch takes E ε² as 1 and half of it as negative. We take both from the residuals.
    m2 = np.mean(ours.innovations**2)
    assert_allclose(found["variance"].iloc[0] / m2, expected.variance.iloc[-1, 0], rtol=1e-4)
    if "o" not in options:
        assert_allclose(found["variance"], expected.variance.iloc[-1], rtol=5e-3)


def test_leverage_forecasts_differ_by_the_share_of_negative_variance_alone():
    ours, theirs = both(o=1)
    _, omega, alpha, gamma, beta = theirs.params
    z, w = theirs.std_resid, [theirs.forecast(horizon=1).variance.iloc[-1, 0]]
    for _ in range(9):
        w.append(omega + (np.mean((alpha + gamma * (z < 0)) * z**2) + beta) * w[-1])
    assert_allclose(ours.forecast(10)["variance"], np.mean(z**2) * np.array(w), rtol=1e-4)


def test_student_t_is_the_same_model_on_another_scale():
    ours, theirs = both(dist="t")
    df = ours.params["df"]
    unit = ours.params * [1, df / (df - 2), df / (df - 2), 1, 1]
    assert np.all(abs(unit.to_numpy() - theirs.params) < 0.1 * theirs.std_err)


def test_backtests():
    out = rolling_forecast(GARCHH(RETURNS), 1000, refit_every=100)
    realized, var = out.forecasts["realized"], out.forecasts["value_at_risk"]
    expected = {
        "kupiec": backtest.kupiec_pof(realized, var, p=0.01),
        "christoffersen_independence": backtest.christoffersen_independence(realized, var),
        "christoffersen_conditional_coverage": backtest.christoffersen_conditional_coverage(
            realized, var, p=0.01
        ),
    }
    for name, test in expected.items():
        assert_allclose(out.backtest().loc[name], [test.stat, test.pval], rtol=1e-9)


def test_the_oil_prices(oil):
    prices = wti.load()["DCOILWTICO"].dropna()
    assert_allclose(oil["price"], prices[1:])
    assert list(oil.index) == list(prices.index[1:])


@pytest.mark.parametrize(("p", "o", "q"), [(1, 1, 1), (2, 1, 1), (1, 1, 2)])
@pytest.mark.parametrize("vol", ["egarch", "ngarch", "aparch"])
def test_other_volatility_models(vol, p, o, q):
    model = arch_model(RETURNS, vol=vol, p=p, o=o, q=q)
    theirs = model.fit(disp="off", tol=1e-12)
    backcast = GARCH().backcast(model.resids(model.starting_values()))
    ours = GARCHH(RETURNS, trend="c", vol=vol, p=p, o=o, q=q, presample=backcast)
    assert_allclose(ours.loglike(theirs.params.to_numpy()), theirs.loglikelihood, atol=1e-6)
    res = ours.fit()
    assert -1e-6 < res.llf - theirs.loglikelihood < 0.01
    assert_allclose(res.params, theirs.params, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("volatility", "vol"), ("variance", "var"), ("log", "log")]
)
def test_in_mean(ours, theirs):
    model = ARCHInMean(RETURNS, volatility=GARCH(), form=theirs)
    expected = model.fit(disp="off", tol=1e-12)
    backcast = GARCH().backcast(RETURNS.to_numpy() - RETURNS.mean())
    res = GARCHH(RETURNS, trend="c", in_mean=ours, presample=backcast).fit()
    assert res.llf > expected.loglikelihood - 0.01
    assert_allclose(res.params, expected.params, atol=5e-4)


def test_skewed_t():
    ours, theirs = both(dist="skewt", o=1)
    assert -1e-8 < ours.llf - theirs.loglikelihood < 1e-4
    assert_allclose(ours.params, theirs.params, rtol=2e-3, atol=1e-6)
