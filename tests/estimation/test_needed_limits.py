"""A variance regressor needs only a positive variance, and FIGARCH only weights of 0 or more."""

import numpy as np
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support import variance_by_loop

from sm_garch_h import FIGARCH, GARCHH, range_variance, simulate


@pytest.fixture(scope="module")
def week():
    """Returns that are calm on two days of seven, and the dummy for those."""
    weekend = 1.0 * (np.arange(2100) % 7 >= 5)
    return simulate(0.05, 0.1, 0.85, 2100, rng=0).to_numpy() * (1 - 0.25 * weekend), weekend


def test_the_intercept_may_be_negative_on_some_rows(week):
    y, x = week
    res = GARCHH(y, exog_var=x, presample=1.0).fit()
    omega, alpha, beta, slope = res.params
    assert omega + slope < -0.1 and not res.on_boundary.any() and res.pvalues["var.x1"] < 0.01
    assert_allclose(res.model.score(res.params), 0, atol=1e-5)
    w = variance_by_loop(y, omega + slope * x, [alpha], [beta], 1.0, 1.0)
    assert_allclose(res.conditional_scale**2, w)
    assert res.model.fit_constrained({"var.x1": 1.5 * slope}).converged


def test_given_parameters_need_only_positive_variances(week):
    y, x = week
    params = [0.01, 0.1, 0.89, -0.036]
    model = GARCHH(y, exog_var=x, presample=1.0)
    res = model.filter(params)
    assert params[0] + params[3] * x.mean() < 0
    w = variance_by_loop(y, params[0] + params[3] * x, [0.1], [0.89], 1.0, 1.0)
    assert_allclose(res.conditional_scale**2, w)
    res.remove_data()
    assert res.unconditional_variance == 0
    with pytest.raises(ValueError, match="not a positive number"):
        model.filter([0.01, 0.1, 0.89, -1.0])
    with pytest.raises(ValueError, match="omega >= 0"):
        GARCHH(y).filter([-1e-4, 0.1, 0.89])


@pytest.mark.parametrize("vol", ["garch", "tarch", "figarch"])
def test_after_a_calm_the_variance_stays_at_its_floor(week, vol):
    y, x = week
    res = GARCHH(y[:2002], exog_var=x[:2002], vol=vol).fit()
    longer = res.append(0.1 * y[2002:], exog_var=3 * x[2002:])
    assert_allclose(longer.conditional_scale[:2002], res.conditional_scale)
    assert_allclose(longer.conditional_scale.min() ** 2, res.conditional_scale.min() ** 2 / 2)
    assert np.isfinite(longer.llf)


def test_a_dummy_cannot_empty_a_row_whose_error_is_0(y):
    event = np.arange(len(y)) == len(y) - 1
    res = GARCHH(y.mask(event, 0.0), exog_var=1.0 * event).fit()
    assert res.converged and res.on_boundary["var.x1"]
    assert_allclose(res.params["var.x1"], -res.params["omega"])


@pytest.mark.parametrize("options", [{}, {"max_persistence": 0.95}])
def test_many_variance_regressors_are_fitted_in_few_steps(oil, options):
    x = np.random.default_rng(0).normal(size=(1500, 25)) ** 2
    res = GARCHH(oil["ret"][:1500], exog_var=x, **options).fit()
    assert res.converged and res.mle_retvals["iterations"] < 100


def test_with_very_many_regressors_every_intercept_is_positive(oil):
    x = np.random.default_rng(0).normal(size=(1500, 101)) ** 2
    res = GARCHH(oil["ret"][:1500], exog_var=x).fit()
    assert res.converged and res.mle_retvals["iterations"] < 100
    assert (res.params["omega"] + x @ res.params.filter(like="var.")).min() >= 0


def test_figarch_stops_only_where_a_weight_would_be_negative():
    y, vol = 100 * np.log(sp500.load()["Adj Close"][1750:2251]).diff(), FIGARCH(100)
    model = GARCHH(y, vol=vol)
    res = model.fit()

    def weights(x):
        return vol.weights([x[1]], x[2], [x[3]])

    assert res.converged and res.on_boundary["phi[1]"]
    assert_allclose(weights(res.params.to_numpy()).min(), 0, atol=1e-10)
    # The amplitude is tied, so it is held here.
    amplitude = res.params["amplitude"]
    found = minimize(
        lambda x: -model.loglike([*x, amplitude]),
        res.params[:4],
        bounds=[(1e-3, None), (-1, 1), (0, 1), (0, 0.99)],
        constraints={"type": "ineq", "fun": weights},
    )
    assert -found.fun < res.llf + 1e-3
    with pytest.raises(ValueError, match="weights that are not negative"):
        model.filter([0.1, 0.9, 0.5, 0.1, 1.0])


def test_figarch_reaches_garch_at_d_0(y):
    held = GARCHH(y, vol="figarch").fit_constrained({"d": 0})
    _, alpha, beta = GARCHH(y).fit().params
    assert_allclose(held.params[["phi[1]", "beta[1]"]], [alpha + beta, beta], 0.01)
    assert held.bse["phi[1]"] > 0


def test_the_steps_of_realized_garch_do_not_depend_on_the_units():
    prices = sp500.load()[1000:1251]
    y, x = np.log(prices["Adj Close"]).diff(), range_variance(prices["High"], prices["Low"])
    decimal, percent = (
        np.array(GARCHH(f * y, vol="realized", measure=x).fit(retall=True).mle_retvals["allvecs"])
        for f in (1, 100)
    )
    assert_allclose(decimal[:4, 1:3], percent[:4, 1:3], 1e-5)


@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_a_regressor_that_marks_the_days_without_trading_is_named_as_the_cause(h):
    rng = np.random.default_rng(0)
    volume = rng.lognormal(size=500) * (rng.random(500) < 0.5)
    y = simulate(0.05, 0.1, 0.85, 500, rng=0).to_numpy() * (volume > 0)
    with pytest.warns(Warning) as caught:
        res = GARCHH(y, exog_var=volume, h=h).fit()
    assert not res.converged and "regressors take the variance to 0" in str(caught[0].message)
