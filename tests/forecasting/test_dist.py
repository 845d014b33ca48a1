"""The distribution of the innovations to come: the residuals, the fitted h, or another."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats

from sm_garch_h import GARCHH, StudentT, fit_many, range_variance, rolling_forecast, simulate


def test_with_h_as_the_density_forecasts_and_risk_are_those_of_arch():
    y = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    res = GARCHH(y, trend="c", o=1, h="t", mean_method="joint").fit()
    peer = arch_model(y, o=1, dist="t").fit(disp="off")
    ahead = peer.forecast(horizon=60)
    variance, mean = ahead.variance.iloc[-1].to_numpy(), ahead.mean.iloc[-1, 0]
    assert_allclose(res.forecast(60, dist="h")["variance"], variance, rtol=0.03)
    levels = np.array([0.95, 0.99, 0.999, 0.9999])
    quantiles = peer.model.distribution.ppf(1 - levels, peer.params["nu"])
    found = res.risk(levels, dist="h")["value_at_risk"]
    assert_allclose(found, -mean - quantiles * variance[0] ** 0.5, rtol=0.02)


@pytest.mark.parametrize(
    "law", [stats.norm(3, 2), stats.t(2.5), stats.gamma(4), stats.uniform(), stats.laplace(1)]
)
def test_a_scipy_distribution_is_centred_and_keeps_the_next_volatility(y, law):
    res = GARCHH(y, trend="c", o=1, h="laplace").fit()
    mean, _, volatility = res.forecast().iloc[0]
    assert_allclose(res.forecast(dist=law), res.forecast(), rtol=1e-10)

    def y_of(x):
        return mean + volatility * (x - law.mean()) / law.std()

    low, high = law.ppf([0.001, 0.999])
    long = -y_of(np.array([low, law.expect(ub=low, conditional=True)]))
    short = y_of(np.array([high, law.expect(lb=high, conditional=True)]))
    table = res.risk(0.999, side=["long", "short"], dist=law)
    assert_allclose(table.iloc[:, :2], [long, short], rtol=1e-4)
    assert res.expected_shortfall(0.999, dist=law) == table.iloc[0, 1]
    bounds = res.get_forecast(dist=law).conf_int(0.002)
    assert_allclose(bounds.iloc[0], [-long[0], short[0]], rtol=1e-4)
    inside = GARCHH(y, trend="c", o=1, h="laplace").filter(res.params).append(0.1)
    assert_allclose(inside.in_sample_risk(0.999, dist=law).iloc[-1], long, rtol=1e-4)


def test_egarch_under_the_normal_has_nelsons_closed_form(y):
    res = GARCHH(y, vol="egarch").fit()
    omega, alpha, gamma, beta = res.params
    found = res.forecast(20, dist="h")["variance"].to_numpy()
    b = beta ** np.arange(19)
    slopes = np.outer([alpha - gamma, alpha + gamma], b)
    factors = (np.exp(slopes**2 / 2) * stats.norm.cdf(slopes)).sum(axis=0)
    drift = np.exp(b * (omega - alpha * (2 / np.pi) ** 0.5))
    assert_allclose(found[1:], found[0] ** (b * beta) * np.cumprod(drift * factors), rtol=1e-4)


@pytest.mark.parametrize("vol", ["garch", "tarch", "aparch"])
def test_paths_have_the_variance_that_is_forecast(oil, vol):
    res, law = GARCHH(oil["ret"][-1500:], vol=vol, o=1, h="t").fit(), stats.gamma(6)
    paths = res.simulate(8, 50_000, "end", 0, dist=law)
    assert_allclose(paths.var(axis=1), res.forecast(8, dist=law)["variance"], rtol=0.03)
    assert_allclose(stats.skew(paths.iloc[0]), law.stats("s"), atol=0.05)


def test_a_monte_carlo_study_gives_the_parameters_back(oil):
    truth = [0.02, 0.15, -0.08, 0.97]
    process = GARCHH(oil["ret"], vol="egarch").filter(truth)
    res = GARCHH(process.simulate(50_000, dist=stats.t(8), rng=0), vol="egarch").fit()
    assert (abs(res.params - truth) < 3 * res.bse).all() and res.bse.max() < 0.01


def test_an_h_with_no_variance_gives_risk_but_no_variance():
    y = simulate(0.1, 0.02, 0.7, 1200, dist=stats.t(3), rng=0)
    model = GARCHH(y, h=StudentT(2))
    res = model.fit()
    scale = res.append(0.0).conditional_scale.iloc[-1]
    found = res.risk(0.99, [1, 2], rng=0, repetitions=400_000, dist="h").iloc[0, :2]
    assert_allclose(found, scale * np.array([stats.t(2).ppf(0.99), 198**0.5]), rtol=1e-6)
    with pytest.raises(ValueError, match="no finite variance"):
        res.forecast(dist="h")
    run = rolling_forecast(model, 1000, refit_every=200, dist="h")
    assert np.isinf(run.forecasts["variance"]).all() and run.summary()["periods"].item() == 200


def test_a_dist_that_cannot_serve_is_refused(y):
    res = GARCHH(y).fit()
    for dist, message in [
        ("normal", r"scipy.stats.norm\(\)"),
        (None, "must be 'residuals'"),
        (np.ones(1000), "must be 'residuals'"),
        (stats.t, "Freeze it"),
        (stats.t(-1), "invalid parameters"),
        (stats.t([4, 5]), "one distribution"),
        (stats.t(2), "no finite variance"),
        (stats.cauchy(), "no finite variance"),
        (stats.poisson(3), "discrete"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            res.value_at_risk(dist=dist)
    with pytest.raises(ValueError, match="does not integrate to 1"):
        GARCHH(y, h=lambda z: 1 / np.cosh(z)).fit().forecast(dist="h")


@pytest.mark.parametrize("dist", ["h", stats.t(5)])
def test_panels_and_rolling_forecasts_give_what_one_fit_gives(y, dist):
    res = GARCHH(y[:900], h="laplace").fit()
    own = res.risk(0.9999, dist=dist).iloc[0, :2]
    run = rolling_forecast(GARCHH(y, h="laplace"), 900, refit_every=100, level=0.9999, dist=dist)
    assert_allclose(run.forecasts.iloc[0, 2:], [res.forecast(dist=dist).iloc[0, 1], *own], 1e-6)

    panel = fit_many(pd.DataFrame({"a": y[:900], "b": -y[:900]}), h="laplace")
    assert_allclose(panel.forecast(3, dist=dist).loc["a"], res.forecast(3, dist=dist))
    assert_allclose(panel.risk(0.9999, dist=dist).iloc[0, :2], own)
    book = panel.risk(0.9999, weights=[3, 2], dist=dist)  # b is a perfect hedge.
    assert_allclose(book.iloc[0, :2], own, rtol=0.01)
    week = panel.risk(0.99, 5, weights=[3, 2], rng=0, dist=dist).iloc[0, 0]
    assert_allclose(week, res.value_at_risk(0.99, 5, rng=1, dist=dist), rtol=0.03)


def test_draws_beyond_a_densitys_nodes_do_not_blow_up_a_log_model():
    prices = sp500.load()["2003":"2006"]
    y, x = 100 * np.log(prices["Close"]).diff()[1:], range_variance(prices["High"], prices["Low"])
    res = GARCHH(y, vol="realized", measure=x).fit()
    paths = res.simulate(10, 100_000, "end", rng=0, dist=stats.t(5)).to_numpy()
    expected = res.forecast(10, cumulative=True, dist=stats.t(5))["variance"].iloc[-1]
    assert paths.sum(axis=0).var() == pytest.approx(expected, rel=0.1)
