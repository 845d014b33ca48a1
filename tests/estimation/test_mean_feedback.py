"""MA and in-mean terms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from equations import simulated
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter
from support import SKEWED, covers, notes

from sm_garch_h import GARCHH, rolling_forecast

VARIANCE = [0.1, 0.15, 0.0, 0.75]
TRUTH = [0.05, 0.5, 0.3, 0.3, 0.1, 0.15, 0.75]
OPTIONS = {"trend": "c", "lags": 1, "ma": 1, "in_mean": "volatility"}


def series(eps):
    e, w = simulated("garch", eps, VARIANCE)
    terms = 0.05 + 0.3 * np.sqrt(w) + lfilter([1, 0.3], [1], e, axis=0)
    return lfilter([1], [1, -0.5], terms, axis=0)[200:]


@pytest.fixture(scope="module")
def skewed():
    return pd.Series(series(SKEWED.rvs(3200, random_state=0)))


@pytest.mark.parametrize("h", ["laplace", "t", "auto", "adaptive"])
def test_a_two_step_fit_finds_the_premium_under_skewed_innovations(skewed, h):
    res = GARCHH(skewed, h=h, mean_method="two-step", **OPTIONS).fit()
    usual = res.rescale()
    assert (abs(usual.params[:7] - TRUTH) < 3 * usual.bse[:7]).all()
    assert_allclose(usual.params["in_mean"] * usual.scale_factor, res.params["in_mean"])
    assert "const + ARMA(1,1) +" in notes(res) and "volatility, two-step" in notes(res)


@pytest.mark.parametrize("in_mean", ["volatility", "variance", "log"])
@pytest.mark.parametrize("vol", ["garch", "egarch", "aparch", "loggarch"])
def test_rescaling_leaves_the_mean_as_it_is(skewed, vol, in_mean):
    options = {**OPTIONS, "in_mean": in_mean, "vol": vol}
    res = GARCHH(skewed, h="laplace", **options).fit()
    same = GARCHH(skewed, **options).filter(res.rescale().params)
    assert_allclose(same.fittedvalues, res.fittedvalues, atol=1e-9)
    assert res.rescale().bse.notna().all()


@pytest.mark.parametrize("in_mean", [None, "volatility", "variance", "log"])
def test_forecasts_and_paths_feed_both_terms_back(skewed, in_mean):
    res = GARCHH(skewed[:-3], **{**OPTIONS, "ma": [1, 3], "in_mean": in_mean}).fit()
    res = pickle.loads(pickle.dumps(res))
    forecast, paths = res.forecast(6), res.simulate(6, 200_000, "end", rng=0)
    assert_allclose(paths.mean(axis=1), forecast["mean"], atol=0.015)
    assert_allclose(paths.var(axis=1), forecast["variance"], rtol=0.03)
    longer = res.append(skewed[-3:])
    assert_allclose(longer.fittedvalues.iloc[-3], forecast["mean"].iloc[0])
    # A path is made of innovations that the filter finds again.
    again = res.append(paths[0]).innovations[-6:].to_numpy()
    z = res.innovations.to_numpy()
    assert (abs(again[:, None] - z).min(axis=1) < abs(z.mean()) + 1e-3).all()


@pytest.mark.parametrize("every", [1, 3])
def test_rolling_forecasts_and_the_bootstrap(skewed, every):
    y = skewed[:1003]
    rolling = rolling_forecast(GARCHH(y, **OPTIONS), 1000, refit_every=every)
    res = GARCHH(y[:1000], **OPTIONS).fit()
    assert_allclose(rolling.forecasts.iloc[0, 1:3], res.forecast().iloc[0, :2], 1e-6)
    if every == 3:
        assert_allclose(rolling.forecasts["mean"], res.append(y[1000:]).fittedvalues[-3:], 1e-6)
        assert_allclose(res.bootstrap(40, rng=0).bse[1:3], res.bse[1:3], 0.4)


@pytest.mark.parametrize("h", ["gaussian", "t"])
def test_cancelling_roots_get_a_note_and_the_highest_maximum(oil, h):
    model = GARCHH(oil["ret"][:3000], h=h, trend="c", lags=1, ma=1)
    res = model.fit()
    for root in (-0.98, -0.9, -0.5, 0.1, 0.5, 0.9, 0.98):
        start = np.r_[0.0, root, -root, res.params[3:]]
        assert model.fit(start, warn_convergence=False).llf < res.llf + 1e-6
    assert "nearly cancel" in notes(res)


@pytest.mark.parametrize("ma", [1, 3])
@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_ma_terms_stay_invertible(y, ma, h):
    model = GARCHH(y.diff(), ma=ma, h=h)
    coef = model.fit().params[:ma]
    assert 0.9 < abs(np.roots([1, *coef])).max() < 1
    with pytest.raises(ValueError, match="outside the parameter space"):
        model.filter([0, 0, 1.2, 0.1, 0.1, 0.8][3 - ma :])


def test_a_log_premium_needs_a_constant_to_be_rescaled(y):
    res = GARCHH(y, in_mean="log", h="laplace").fit()
    assert "depends on the units" in notes(res)
    with pytest.raises(ValueError, match="trend='c'"):
        res.rescale()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals have outliers")  # One draw is 74.
@pytest.mark.parametrize(
    ("dist", "options"),
    [
        (SKEWED, {"h": "laplace"}),
        (stats.t(7, scale=(5 / 7) ** 0.5), {"h": "t", "mean_method": "joint"}),
    ],
    ids=["two-step", "joint"],
)
def test_intervals_cover(dist, options):
    paths = series(dist.rvs((5200, 500), random_state=0)).T
    rates = np.mean(
        [covers(GARCHH(y, **OPTIONS, **options).fit().rescale(), TRUTH) for y in paths], axis=0
    )
    print(options, rates)
    assert (abs(rates - 0.95) <= 0.03).all()


def test_a_likelihood_ratio_for_a_new_pair_of_roots_is_refused(y):
    arma = GARCHH(y, lags=1, ma=1).fit()
    assert arma.compare_lr_test(GARCHH(y, lags=1).fit())[2] == 1
    with pytest.raises(ValueError, match="cancels"):
        arma.compare_lr_test(GARCHH(y[1:]).fit())


def test_a_premium_without_a_finite_variance_is_not_forecast_in_silence():
    e, w = simulated(
        "garch", stats.t.rvs(4, size=3000, random_state=0) / 2**0.5, [0.05, 0.15, 0, 0.84]
    )
    res = GARCHH(e + 0.1 * w, in_mean="variance").filter([0.1, 0.05, 0.15, 0.84])
    with pytest.warns(UserWarning, match="simulated variance is noise"):
        variance = res.forecast(100)["variance"]
    assert (
        variance >= GARCHH(res.resid).filter([0.05, 0.15, 0.84]).forecast(100)["variance"] - 1e-6
    ).all()
