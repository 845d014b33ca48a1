"""Everything that results offer, for each volatility model."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from equations import MODELS, TRUTH, on_scale, simulated
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import assert_rate, covers, notes

from sm_garch_h import GARCHH, VolatilityModel, fit_many, rolling_forecast, select_order, tau2

OTHERS = MODELS[1:]
T8 = stats.t(8, scale=0.75**0.5)


def path(vol, n=2500, seed=0):
    return pd.Series(simulated(vol, T8.rvs(n + 200, random_state=seed))[0][200:])


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t", "polynomial", "auto"])
@pytest.mark.parametrize("vol", OTHERS)
def test_the_units_do_not_matter_and_every_h_finds_the_same_model(vol, h):
    y = path(vol)
    res, tiny = (GARCHH(y * unit, vol=vol, h=h, trend="c").fit() for unit in (1, 1e-6))
    assert_allclose(tiny.conditional_volatility * 1e6, res.conditional_volatility, 2e-3)
    assert_allclose(tiny.persistence, res.persistence, 1e-4)
    usual, own = res.rescale(), slice(1, 1 + len(TRUTH[vol]))
    assert (abs(usual.params[own] - TRUTH[vol]) < 4 * usual.bse[own]).all()
    same = GARCHH(y, vol=vol, trend="c").filter(usual.params[: 1 + len(TRUTH[vol])])
    assert_allclose(same.conditional_scale, res.conditional_volatility, 1e-9)


@pytest.mark.parametrize("vol", MODELS)
def test_forecasts_are_means_over_all_paths_of_residuals(vol):
    res = GARCHH(path(vol, 30), vol=vol, o=1).filter(TRUTH[vol])
    z, forecast = res.innovations.to_numpy(), res.forecast(4)["variance"].to_numpy()
    eps = np.array(list(product(z / np.sqrt(np.mean(z**2)), repeat=3))).T
    first = simulated(vol, np.array([z[-1], 0.1]), w=res.conditional_scale.iloc[-1] ** 2)[1][1]
    expected = simulated(vol, np.vstack([eps, eps[0]]), w=first)[1].mean(axis=1)
    assert_allclose(forecast[:2], expected[:2], 1e-10)
    assert_allclose(forecast, expected, 2e-4 if vol == "aparch" else 1e-10)
    assert (res.forecast(4)["variance"] == forecast).all()


@pytest.mark.parametrize("vol", OTHERS)
def test_long_forecasts_with_two_lags_are_those_of_simulated_paths(vol):
    omega, alpha, gamma, beta, *shared = TRUTH[vol]
    params = [omega, 0.6 * alpha, 0.4 * alpha, 0.6 * gamma, 0.4 * gamma, 0.7 * beta, 0.3 * beta]
    res = GARCHH(path(vol), vol=vol, p=2, q=2).filter(params + shared)
    variance = res.forecast(400)["variance"]
    paths = res.simulate(20, 60_000, "end", rng=0)
    assert_allclose((paths.var(axis=1) / variance[:20].to_numpy()).mean(), 1, atol=0.015)
    assert_allclose(variance.iloc[-1], res.unconditional_variance, 0.01)
    assert 3 < res.half_life < 40 and res.stationarity().pvalue_nonstationary < 0.01


@pytest.mark.parametrize("vol", OTHERS)
def test_the_rest_of_the_results(vol):
    y, x = path(vol, 1500), np.random.default_rng(1).normal(size=1500)
    model = GARCHH(y[:1400], vol=vol, h="laplace", lags=1, exog_var=x[:1400], presample="sample")
    res = pickle.loads(pickle.dumps(model.fit()))
    bread = np.linalg.inv(
        (plain := GARCHH(y, vol=vol)).hessian((robust := plain.fit(cov_type="robust")).params)
    )
    scores = plain.score_obs(robust.params) @ bread
    assert_allclose(robust.cov_params(), scores.T @ scores, 1e-6)
    assert "Converged: yes" in notes(res) and res.diagnostics()["pvalue"].notna().all()
    longer = res.append(y[1400:], exog_var=x[1400:])
    assert_allclose(longer.conditional_volatility[:1399], res.conditional_volatility, 1e-12)
    assert_allclose(
        res.forecast(1, exog_var=x[1400:1401]).iloc[0, 2], longer.conditional_volatility.loc[1400]
    )
    rolling = rolling_forecast(
        GARCHH(y, vol=vol, h="laplace", lags=1, exog_var=x, presample="sample"),
        1400,
        refit_every=100,
    )
    assert_allclose(rolling.forecasts["variance"], longer.conditional_volatility[-100:] ** 2, 1e-6)
    assert res.plot_news_impact().axes and res.value_at_risk(steps=2, exog_var=[0, 0], rng=0) > 0
    with pytest.raises(ValueError, match="not a weighted sum"):
        res.arch_weights(5)
    variance = res.unconditional_variance
    res.remove_data()
    assert res.unconditional_variance == variance


@pytest.mark.parametrize("h", ["gaussian", "t"])
@pytest.mark.parametrize("vol", OTHERS)
def test_a_ceiling_on_the_persistence(oil, vol, h):
    res = GARCHH(oil["ret"][:2000], vol=vol, h=h, max_persistence=0.8).fit()
    again = GARCHH(oil["ret"][:2000], vol=vol).filter(res.rescale().params[: len(TRUTH[vol])])
    assert res.persistence == 0.8 and res.mle_retvals["converged"]
    assert_allclose(again.persistence, 0.8, atol=0.02)


def test_many_fits_across_models():
    y = path("egarch", 4000)
    chosen = select_order(y, 2, 1, vol=["garch", "egarch", "vgarch"], h="laplace")
    assert repr(chosen) == "<OrderSelection: EGARCH, p=1, q=1, o=1>" and len(chosen.table) == 13
    res = chosen.model.fit()
    assert_allclose(res.llf, chosen.table["llf"][0])
    assert_allclose(fit_many(y.to_frame(), vol="egarch", h="laplace").params.iloc[0], res.params)
    assert_allclose(res.bootstrap(100, rng=0).bse, res.bse, 0.3)


def test_egarch_neither_overflows_nor_breaks_down_in_silence():
    y = path("egarch", 1000)
    res = GARCHH(y, vol="egarch").filter([0.0, 0.05, -0.15, 0.98])
    with pytest.warns(EstimationWarning, match="filter breaks down at row 10"):
        longer = res.append(np.full(40, 3.0))
    assert (
        np.isfinite(longer.conditional_volatility).all() and longer.conditional_volatility.min() > 0
    )
    with pytest.warns(EstimationWarning, match="filter breaks down at row 967"):
        GARCHH(np.abs(y) + 0.3, vol="egarch", trend="c", presample=1).filter(
            [0, 0, 0, -0.002, 0.9999]
        )


@pytest.mark.filterwarnings("ignore:The residuals have outliers")
def test_one_residual_does_not_set_an_egarch_forecast():
    y = path("egarch")
    y[1000] = -60.0
    with pytest.warns(EstimationWarning, match="times the squared errors"):
        res = GARCHH(y, vol="egarch").filter(TRUTH["egarch"])
    assert res.forecast(100)["volatility"].max() < 3


def test_log_garch_counts_a_zero_as_a_tenth_of_the_median_size():
    y = path("loggarch", 1001)
    y[::50] = 0.0
    size = np.sort(abs(y[y != 0]))[490]
    one, two = (
        GARCHH(s, vol="loggarch", presample=1.0).filter(TRUTH["loggarch"])
        for s in (y, y.replace(0.0, size / 10))
    )
    assert_allclose(one.conditional_scale, two.conditional_scale)
    assert np.isfinite(GARCHH(y, vol="loggarch").fit().forecast(10)).all(axis=None)
    with_mean = GARCHH(y, vol="loggarch", trend="c")
    up, down = (with_mean.filter([mean, *TRUTH["loggarch"]]) for mean in (1e-9, -1e-9))
    assert_allclose(up.conditional_scale, down.conditional_scale, 1e-5)
    assert_allclose(up.unconditional_variance, one.unconditional_variance, 1e-3)
    with pytest.raises(ValueError, match="pole"):
        GARCHH(y, vol="loggarch", trend="c", mean_method="joint")


def covers_in_logs(res, name, truth):
    estimate = res.params[name]
    return estimate > 0 and abs(np.log(estimate / truth)) < 1.96 * res.bse[name] / estimate


@pytest.mark.slow
def test_kappa_needs_a_profile_because_its_estimate_is_skewed():
    """A low estimate has a small error too, so the usual interval misses on one side only."""
    vol, truth = "beta-t-egarch", TRUTH["beta-t-egarch"][-1]
    fits = [GARCHH(y, vol=vol).fit() for y in coverage_paths(vol)]
    usual = np.array([res.conf_int().loc["kappa"] for res in fits])
    assert_rate(usual[:, 1] < truth, 0.08)
    assert_rate(usual[:, 0] > truth, 0.001)
    tests = (res.compare_lr_test(res.model.fit_constrained({"kappa": truth})) for res in fits)
    assert_rate([pvalue > 0.05 for _, pvalue, _ in tests], 0.95)


def coverage_paths(vol):
    return simulated(vol, T8.rvs((5300, 600), random_state=0))[0][300:].T


def all_cover(res, truth):
    """κ's interval is taken in logs, where its estimate is nearly symmetric."""
    hits = covers(res, truth)
    if "kappa" in res.params:
        hits[-1] = covers_in_logs(res, "kappa", truth[-1])
    return hits


@pytest.mark.slow
@pytest.mark.parametrize("vol", OTHERS)
def test_intervals_cover_and_variances_follow_tau2(vol):
    paths, variances = coverage_paths(vol), []
    for h, d in (("gaussian", 1.0), ("laplace", T8.expect(abs))):
        fits = [GARCHH(y, vol=vol, h=h).fit() for y in paths]
        own = np.mean([all_cover(res, on_scale(vol, TRUTH[vol], d)) for res in fits], axis=0)
        usual = np.mean([all_cover(res.rescale(), TRUTH[vol]) for res in fits], axis=0)
        print(vol, h, own.round(3), usual.round(3))
        assert (abs(np.r_[own, usual] - 0.95) <= 0.03).all()
        variances.append(np.var([res.params["beta[1]"] for res in fits]))
    print(vol, variances[1] / variances[0], tau2("laplace", T8) / tau2("gaussian", T8))
    assert_allclose(variances[1] / variances[0], tau2("laplace", T8) / tau2("gaussian", T8), 0.15)


class Capped(VolatilityModel):
    """Its criterion has a kink in `cap` at every residual."""

    power = 0

    def news(self, e, z, w, alpha, cap):
        return alpha * np.minimum(abs(z), cap)

    def space(self, alpha, cap):
        return [alpha >= 0, cap >= 0]

    def start(self, alpha, variance):
        return {"alpha": 2 * alpha, "cap": 3.0}

    def rescale(self, d, alpha, cap):
        return {"alpha": alpha * d, "cap": cap / d}


@pytest.mark.parametrize(
    "options",
    [{"vol": Capped}, {"vol": "tarch", "h": "t", "trend": "c", "in_mean": "volatility"}],
    ids=str,
)
def test_a_maximum_on_a_kink_is_found(oil, options):
    model = GARCHH(oil["ret"][:2000], **options)
    res = model.fit()
    assert model.fit(res.params, method="nm", warn_convergence=False).llf < res.llf + 0.01


@pytest.mark.parametrize("constraints", [{"beta[1]": 0.85}, {"persistence": 0.85}], ids=str)
@pytest.mark.parametrize("vol", ["egarch", "loggarch", "beta-t-egarch", "aparch"])
def test_a_constrained_fit_does_not_depend_on_the_units(oil, vol, constraints):
    fits = {
        unit: GARCHH(
            oil["ret"][:1000] * unit, vol=vol, h="laplace", presample="truncated"
        ).fit_constrained(constraints)
        for unit in (1e-4, 1, 1e4)
    }
    assert np.ptp([res.llf + res.nobs * np.log(unit) for unit, res in fits.items()]) < 1e-5
