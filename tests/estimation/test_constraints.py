"""Held values, linear restrictions, the persistence, and variance regressors of either sign."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from support import DATA, covers, notes

from sm_garch_h import GARCHH, fit_many, rolling_forecast, simulate


@pytest.fixture
def explosive():
    """Strictly stationary, with a persistence of 1.03."""
    return simulate(0.05, 0.33, 0.7, 3000, rng=0)


def test_igarch_gives_tsgarchs_values():
    y = pd.read_csv(DATA / "markpound.csv", comment="#").iloc[:1800, 0]
    res = GARCHH(y, trend="c", presample="sample").fit_constrained({"persistence": 1})
    assert_allclose(res.params["alpha[1]"], 0.1409, atol=5e-5)
    assert_allclose(res.llf, -1082.6435, atol=5e-5)
    assert_allclose(res.params["alpha[1]"] + res.params["beta[1]"], 1, atol=1e-12)
    assert res.persistence == 1 and res.df_model == 3
    assert_allclose(res.bse["alpha[1]"], res.bse["beta[1]"])


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t", "auto"])
@pytest.mark.parametrize("options", [{}, {"trend": "c", "o": 1}], ids=str)
def test_ewma_is_flat_under_every_h(oil, h, options):
    res = GARCHH(oil["ret"], h=h, **options).fit_constrained("omega = 0, persistence = 1")
    variance = res.forecast(250)["variance"]
    assert res.mle_retvals["converged"] and res.params["omega"] == 0
    assert_allclose(variance, variance.iloc[0], rtol=1e-6)
    if not options:
        assert_allclose(res.rescale().params[["alpha[1]", "beta[1]"]].sum(), 1)


def test_riskmetrics_values_are_used_as_given(oil):
    y = oil["ret"].dropna()
    volatility = GARCHH(y).filter([0, 0.06, 0.94]).forecast(250)["volatility"]
    assert_allclose(volatility, np.sqrt((y**2).ewm(alpha=0.06).mean().iloc[-1]))


@pytest.mark.parametrize("method", ["newton", "bfgs"])
@pytest.mark.parametrize("cov_type", ["asymptotic", "robust"])
def test_a_linear_restriction_is_the_smaller_model(oil, method, cov_type):
    model, spread = GARCHH(oil["ret"], p=2), np.eye(3)[[0, 1, 1, 2]]
    res = model.fit_constrained("alpha[1] = alpha[2]", method=method, cov_type=cov_type)
    options = {"xatol": 1e-8, "fatol": 1e-10}
    best = minimize(
        lambda x: -model.loglike(spread @ x),
        [0.05, 0.05, 0.88],
        method="Nelder-Mead",
        options=options,
    )
    assert_allclose(res.params, spread @ best.x, rtol=1e-4)
    if cov_type == "robust":
        bread = np.linalg.inv(spread.T @ model.hessian(res.params) @ spread)
        scores = model.score_obs(res.params) @ spread
        assert_allclose(
            res.cov_params(), spread @ bread @ scores.T @ scores @ bread @ spread.T, 1e-6
        )
    assert res.df_model == 3 and "Restricted: 1 alpha[1] -1 alpha[2] = 0" in notes(res)


def test_constraints_survive_saving_and_refitting(frame):
    y, x = frame["ret"], frame[["x", "v"]]
    res = GARCHH(y[:900], x[:900], h="laplace").fit_constrained(["x = 2 * v", "persistence = 0.9"])
    again = pickle.loads(pickle.dumps(res)).append(y[900:], x[900:], refit=True)
    assert_allclose(again.params["x"], 2 * again.params["v"])
    assert_allclose(again.rescale().params[["alpha[1]", "beta[1]"]].sum(), 0.9)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ("beta[1] = 0.5, beta[1] = 0.6", "contradict"),
        ("alpha[1] + beta[1] = -1", "outside the parameter space"),
        ("persistence = beta[1]", "only be set to a number"),
        ({"persistence": 0.5, "beta[1]": 0.9}, "No parameters"),
        ({"persistence": -1}, "must be positive"),
        ("const = omega", "two-step"),
    ],
)
def test_impossible_constraints_are_refused(y, constraints, words):
    with pytest.raises(ValueError, match=words):
        GARCHH(y, h="laplace", trend="c").fit_constrained(constraints)


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t", "auto"])
def test_max_persistence_holds_only_where_it_has_to(y, explosive, h):
    res = GARCHH(explosive, h=h, max_persistence=0.99).fit()
    assert_allclose(res.rescale().params[["alpha[1]", "beta[1]"]].sum(), 0.99)
    assert res.persistence == 0.99 and "max_persistence allows" in notes(res)
    variance = res.forecast(5000, dist="empirical")["variance"]
    assert_allclose(variance.iloc[-1], res.unconditional_variance)
    free, loose = (GARCHH(y, h=h, max_persistence=top).fit() for top in (None, 0.999))
    assert loose.params.equals(free.params) and loose.bse.equals(free.bse)


@pytest.mark.filterwarnings("ignore:The fitted variances are")
@pytest.mark.slow
def test_igarch_intervals_allow_for_the_estimated_variance_of_the_innovations():
    dist = stats.t(9, scale=(7 / 9) ** 0.5)
    scale, hits = dist.expect(abs) ** 2, []
    for seed in range(300):
        y = simulate(0.02, 0.1, 0.9, 3000, dist=dist, rng=seed)
        model = GARCHH(y, h="laplace")
        res = model.fit_constrained({"persistence": 1})
        hits.append(covers(res, [0.02 * scale, 0.1 * scale, 0.9]))
    assert (abs(np.mean(hits, axis=0) - 0.95) < 0.035).all()


def test_many_fits_take_constraints(oil):
    y, ewma = oil["ret"].dropna(), {"omega": 0, "persistence": 1}
    expected = GARCHH(y[:1000]).fit_constrained(ewma).params
    assert_allclose(fit_many(y[:1000].to_frame(), constraints=ewma).params.iloc[0], expected)
    rolling = rolling_forecast(GARCHH(y[:1010]), 1000, constraints=ewma)
    assert_allclose(rolling.params.iloc[0], expected)
    assert_allclose(rolling.params.sum(axis=1), 1)


@pytest.mark.parametrize("h", ["gaussian", "polynomial"])
def test_the_base_level_of_a_category_does_not_matter(oil, h):
    frame = oil.dropna().assign(day=lambda d: d.index.day_name())
    one, two = (
        GARCHH.from_formula("ret ~ 0", frame, variance=f"C(day, Treatment('{base}'))", h=h).fit()
        for base in ("Monday", "Friday")
    )
    assert_allclose(one.conditional_volatility, two.conditional_volatility, rtol=1e-4)


def test_a_regressor_may_have_any_origin_and_lower_the_variance():
    x = np.random.default_rng(0).uniform(-1, 1, (4000, 2))
    y = simulate(0.3 + x @ [-0.2, 0.05], 0.1, 0.6, 4000, rng=1)
    res, moved = GARCHH(y, exog_var=x).fit(), GARCHH(y, exog_var=100 - x).fit()
    assert covers(res, [0.3, 0.1, 0.6, -0.2, 0.05]).all() and res.tvalues.iloc[3] < -3
    assert_allclose(moved.conditional_volatility, res.conditional_volatility, rtol=1e-5)
