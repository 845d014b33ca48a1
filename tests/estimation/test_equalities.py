"""Variance targeting, and ties that a model brings."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from support import covers, notes

from sm_garch_h import (
    APARCH,
    GARCHH,
    StudentT,
    datasets,
    fit_many,
    rolling_forecast,
    scale_factor,
    simulate,
)
from sm_garch_h.engine.volatility import Volatility


def keeps_promise(res):
    assert res.mle_retvals["converged"] and res.persistence < 1
    assert_allclose(res.unconditional_variance, np.mean(res.resid**2), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        *({"h": h} for h in ("gaussian", "laplace", "t", "ged", "polynomial", "auto", "adaptive")),
        {"h": "t", "o": 1, "trend": "c"},
        {"h": "laplace", "trend": "c", "lags": 1},
        {"h": "skewt", "vol": "ngarch"},
        {"h": "t", "vol": "vgarch"},
        {"vol": APARCH(2), "presample": "truncated"},
        {"p": 2, "trend": "c", "in_mean": "volatility"},
        {"h": "t", "exog_var": np.arange(1500) % 5 == 0},
    ],
    ids=lambda options: str(options)[:50],
)
def test_the_long_run_variance_is_the_mean_squared_error(oil, options):
    keeps_promise(GARCHH(oil["ret"].dropna()[-1500:], variance_targeting=True, **options).fit())


@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_gaussian_targeting_is_the_textbook_two_step_estimator(oil, method):
    y = oil["ret"].dropna()[:3000] / 100
    free, square = GARCHH(y), np.mean(y**2)
    best = minimize(
        lambda x: -free.loglike([square * (1 - x.sum()), *x]),
        [0.1, 0.85],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10},
    )
    res = GARCHH(y, variance_targeting=True).fit(method=method)
    assert_allclose(res.params[1:], best.x, rtol=1e-5)
    assert res.df_model == 3 and "Variance targeting" in notes(res)


def test_the_long_run_variance_has_the_error_of_francq_horvath_and_zakoian():
    y = simulate(0.2, 0.1, 0.7, 50_000, rng=0)
    res = GARCHH(y, variance_targeting=True).fit()
    omega, alpha, beta = res.params
    fade = 1 - alpha - beta
    slope = np.array([1, omega / fade, omega / fade]) / fade
    squares = res.conditional_volatility**4
    expected = ((1 - beta) / fade) ** 2 * squares.mean() * np.var(res.std_resid**2) / len(y)
    assert_allclose(slope @ res.cov_params() @ slope, expected, rtol=0.02)


def test_targeting_gives_an_explosive_series_a_level():
    y = simulate(0.05, 0.33, 0.7, 3000, rng=0)
    assert GARCHH(y).fit().persistence > 1
    keeps_promise(GARCHH(y, variance_targeting=True).fit())
    capped = GARCHH(y, h="t", variance_targeting=True, max_persistence=0.95).fit()
    keeps_promise(capped)
    assert capped.persistence == 0.95


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_a_variance_that_only_falls_keeps_a_level():
    y = np.random.default_rng(0).normal(size=1000) * np.exp(-np.arange(1000) / 100)
    res = GARCHH(y, variance_targeting=True).fit()
    keeps_promise(res)
    assert "variance_targeting allows" in notes(res)


@pytest.mark.parametrize("held", [{"beta[1]": 0.9}, {"persistence": 0.9}, "alpha[1] = gamma[1]"])
def test_targeting_goes_with_other_constraints(y, held):
    keeps_promise(GARCHH(y, o=1, h="t", variance_targeting=True).fit_constrained(held))


@pytest.mark.parametrize(
    ("held", "words"),
    [
        ({"omega": 0.1}, "determines omega"),
        ("omega = alpha[1]", "determines omega"),
        ({"persistence": 1}, "no long-run variance"),
        ({"alpha[1]": 0.3, "beta[1]": 0.8}, "needs a persistence below 1"),
        ("alpha[1] + beta[1] = 1", "needs a persistence below 1"),
    ],
)
def test_a_constraint_that_contradicts_targeting_is_refused(y, held, words):
    with pytest.raises(ValueError, match=words):
        GARCHH(y, variance_targeting=True).fit_constrained(held)


@pytest.mark.parametrize("vol", ["egarch", "aparch", "tarch", "loggarch", "beta-t-egarch"])
def test_a_model_that_cannot_keep_the_promise_refuses(y, vol):
    with pytest.raises(ValueError, match=r"linear in omega.*max_persistence"):
        GARCHH(y, vol=vol, variance_targeting=True)


def test_other_misuses_are_refused(y):
    with pytest.raises(TypeError, match="True or False"):
        GARCHH(y, variance_targeting=1.5)
    large, small = (GARCHH(y, o=o, variance_targeting=True).fit() for o in (1, 0))
    with pytest.raises(ValueError, match="wald_test"):
        large.compare_lr_test(small)


def test_targeting_survives_saving_panels_and_rolling(y):
    options = {"h": "t", "variance_targeting": True}
    res = GARCHH(y[:900], **options).fit()
    loaded = pickle.loads(pickle.dumps(res))
    keeps_promise(loaded)
    keeps_promise(loaded.append(y[900:], refit=True))
    assert loaded.append(y[900:]).unconditional_variance == res.unconditional_variance
    assert_allclose(fit_many(y[:900].to_frame(), **options).params.iloc[0], res.params)
    rolling = rolling_forecast(GARCHH(y[:903], **options), 900).params
    assert_allclose(rolling.iloc[2], GARCHH(y[2:902], **options).fit().params, rtol=1e-4)


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t"])
def test_a_model_may_bring_a_tie(y, h, monkeypatch):
    monkeypatch.setattr(Volatility, "conditions", (lambda theta, z: theta[1] * z**2 / 0.1 - 1,))
    res = GARCHH(y, h=h).fit()
    assert res.df_model == len(res.params) - 1
    assert_allclose(res.rescale().params["alpha[1]"], 0.1)
    assert not res.rescale().bse["alpha[1]"] > 1e-3 * res.bse["beta[1]"]


def test_a_tie_allows_for_the_shape_of_h(y):
    res = GARCHH(y, h="t").fit_constrained({"persistence": 1})
    for df in res.params["df"] * np.array([0.9, 1.1]):
        assert GARCHH(y, h=StudentT(df)).fit_constrained({"persistence": 1}).llf < res.llf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize(
    ("h", "trend", "cov_type"),
    [("gaussian", "n", "asymptotic"), ("laplace", "n", "robust"), ("t", "c", "asymptotic")],
)
def test_targeted_intervals_cover(h, trend, cov_type):
    dist = stats.t(9, scale=(7 / 9) ** 0.5)
    scale, hits = scale_factor(StudentT(9) if h == "t" else h, dist) ** 2, []
    for seed in range(500):
        y = simulate(0.1, 0.1, 0.8, 4000, dist=dist, rng=seed)
        res = GARCHH(y, h=h, trend=trend, variance_targeting=True).fit(cov_type=cov_type)
        truth = [0.0] * (trend == "c") + [0.1 * scale, 0.1 * scale, 0.8]
        unit = covers(res.rescale(), [*truth[:-3], 0.1, 0.1])[-2:]
        hits.append([*covers(res, truth), *unit])
    print(np.mean(hits, axis=0))
    assert (abs(np.mean(hits, axis=0) - 0.95) <= 0.03).all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_zeros_that_leave_no_targeted_estimate_are_named():
    y = datasets.load_wti()["ret"].dropna().to_numpy()[:2000] * (np.arange(2000) % 50 < 25)
    options = {"trend": "c", "h": "t", "mean_method": "joint", "variance_targeting": True}
    with pytest.raises(ValueError, match=r"51% of the values are 0.*h='laplace'"):
        GARCHH(y, o=1, **options).fit()
    # Where the constraint can be met, the fit ends as one without targeting does.
    with pytest.warns(ConvergenceWarning, match=r"51%.*h='laplace'"):
        assert not GARCHH(y, **options).fit().converged


def test_a_search_does_not_creep_along_a_corner(y):
    """With this β, targeting leaves almost no room for ω and the α's."""
    model, steps = GARCHH(y, o=1, trend="c", h="skewt", variance_targeting=True), []
    with pytest.raises(ValueError, match="Targeting needs a persistence below 1"):
        model.fit_constrained({"beta[1]": 1 - 1e-8}, callback=steps.append)
    assert len(steps) < 400
