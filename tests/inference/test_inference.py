"""Covariances, tests, and the rest of what statsmodels users expect of results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.sandwich_covariance import S_hac_simple
from support import notes, slopes

from sm_garch_h import GARCHH, datasets, simulate
from sm_garch_h.estimation.equations import Equations


@pytest.fixture
def res(frame):
    return GARCHH(frame["ret"], frame["x"], trend="c").fit()


def test_classes_labels_and_counts(y):
    model = GARCHH(y, lags=[1, 3], o=1, h="t", exog_var=(y.index.day_of_week == 0) * 1.0)
    res = [model.fit(), model.fit()][1]
    names = ["ar[1]", "ar[3]", "omega", "alpha[1]", "gamma[1]", "beta[1]", "var.x1", "df"]
    assert isinstance(model, GenericLikelihoodModel) and isinstance(res, LikelihoodModelResults)
    for values in (res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(), res.cov_params()):
        assert list(values.index) == names == model.exog_names
    assert (res.nobs, res.df_model, res.df_resid) == (997, 8, 989)
    penalties = np.array([2, np.log(997), 2 * np.log(np.log(997))])
    assert_allclose([res.aic, res.bic, res.hqic], 8 * penalties - 2 * res.llf)
    assert_allclose(model.loglikeobs(res.params[::-1]).sum(), res.llf)
    assert_allclose(res.fittedvalues + res.resid, y[3:])


def test_covariance_types_against_their_definitions(oil):
    model = GARCHH(oil["ret"][:3000], trend="c", h="t", mean_method="joint")
    params = model.fit().params
    scores, bread = model.score_obs(params), np.linalg.inv(-model.hessian(params))
    expected = {
        "oim": bread,
        "opg": np.linalg.inv(scores.T @ scores),
        "robust": bread @ scores.T @ scores @ bread,
        "HC0": bread @ scores.T @ scores @ bread,
        "HAC": bread @ S_hac_simple(scores, nlags=7) @ bread,
    }
    for cov_type, cov in expected.items():
        keywords = {"maxlags": 7} if cov_type == "HAC" else None
        assert_allclose(model.fit(cov_type=cov_type, cov_kwds=keywords).cov_params(), cov, 1e-7)


def test_robust_two_step_and_rescaled_covariances_are_numerical_sandwiches(frame):
    model = GARCHH(frame["ret"], frame["x"], trend="c", h="laplace", o=1)
    res = model.fit(cov_type="robust")

    def equations(point):
        at, scores = model.filter(point[:-1]), model.score_obs(point[:-1])
        scores[:, :2] = model.exog * (at.resid / at.conditional_scale**2).to_numpy()[:, None]
        return np.c_[scores, 1 - at.innovations**2 / point[-1]]

    point = np.r_[res.params, np.mean(res.innovations**2)]
    bread = np.linalg.inv(slopes(lambda p: equations(p).sum(axis=0), point, 1e-6))
    cov = bread @ equations(point).T @ equations(point) @ bread.T
    assert_allclose(res.bse, np.sqrt(cov.diagonal())[:-1], rtol=1e-4)
    change = slopes(lambda p: p[:-1] * p[-1] ** np.array([0, 0, 1, 1, 1, 0]), point)
    assert_allclose(res.rescale().bse, np.sqrt(np.diag(change @ cov @ change.T)), rtol=1e-4)


@pytest.mark.parametrize("h", ["gaussian", "t", "ged"])
def test_the_factored_covariance_meets_the_robust_one_on_a_long_path(h):
    law = stats.skewnorm(4, loc=-0.7741)
    y = simulate(0.05, 0.15, 0.88, 200_000, dist=law, gamma=0.1, rng=0)
    model = GARCHH(y, trend="c", o=1, h=h)
    factored, robust = (model.fit(cov_type=c) for c in ("asymptotic", "robust"))
    assert_allclose(factored.bse, robust.bse, rtol=0.04)
    assert_allclose(factored.rescale("laplace").bse, robust.rescale("laplace").bse, rtol=0.04)


def test_linear_hypotheses(res):
    row, cov = np.array([0, 0, 0, 1, 1]), res.cov_params().to_numpy()
    z = (row @ res.params - 1) / np.sqrt(row @ cov @ row)
    for hypothesis in ("alpha[1] + beta[1] = 1", (row, 1)):
        assert_allclose(res.t_test(hypothesis).tvalue, z)
        assert_allclose(res.t_test(hypothesis).pvalue, 2 * stats.norm.sf(abs(z)))
        assert_allclose(res.wald_test(hypothesis).statistic, z * z)
    assert_allclose(res.cov_params(r_matrix=row[None]), row @ cov @ row)
    assert_allclose(res.t_test(np.eye(5)).conf_int(), res.conf_int())
    wald = res.params[:2] @ np.linalg.solve(cov[:2, :2], res.params[:2])
    for hypothesis in ("const = 0, x = 0", "const = x = 0", np.eye(5)[:2]):
        assert_allclose(res.wald_test(hypothesis).pvalue, stats.chi2.sf(wald, 2))
        assert_allclose(res.f_test(hypothesis).pvalue, stats.f.sf(wald / 2, 2, 995))
    assert "P>|z|" in str(res.t_test("x = 0")) and "chi2" in str(res.wald_test("x = 0"))
    with pytest.raises(ValueError, match="The parameters are"):
        res.t_test("mu = 0")


def test_a_tiny_omega_stays_in_a_joint_test(y):
    usual = GARCHH(y).fit().wald_test("omega = 0.1, beta[1] = 0.8")
    tiny = GARCHH(y * 1e-6).fit().wald_test("omega = 1e-13, beta[1] = 0.8")
    assert_allclose([tiny.statistic, tiny.pvalue], [usual.statistic, usual.pvalue], rtol=1e-6)


def test_use_t(y):
    res = GARCHH(y).fit(use_t=True)
    assert_allclose(res.pvalues, 2 * stats.t.sf(res.tvalues, 997))
    assert "P>|t|" in str(res.summary())


def test_summary_col(res, y):
    table = str(summary_col([res, GARCHH(y, h="laplace").fit()], stars=True))
    assert f"{res.params['beta[1]']:.4f}***" in table and f"({res.bse['x']:.4f})" in table


def test_fit_constrained(y):
    model = GARCHH(y, h="laplace")
    res = model.fit_constrained({"beta[1]": 0.9})
    assert res.params["beta[1]"] == 0.9 and np.isnan(res.pvalues["beta[1]"]) and res.df_model == 2
    assert_allclose(model.score(res.params)[:2], 0, atol=1e-5)
    expected = 4 * res.tau2 * np.linalg.inv(res.a_matrix.iloc[:2, :2]) / res.nobs
    assert_allclose(res.cov_params().iloc[:2, :2], expected)
    assert np.isfinite(res.wald_test("omega = 0, alpha[1] = 0").pvalue)
    assert "Fixed, not estimated: beta[1]" in notes(res)
    nested = GARCHH(y, q=2, h="laplace").fit_constrained({"beta[2]": 0})
    assert_allclose(nested.bse[:3], model.fit().bse, rtol=1e-6)
    for bad, message in (({"beta[1]": 1.2}, "outside"), ({"b": 0.5}, "no parameter 'b'")):
        with pytest.raises(ValueError, match=message):
            model.fit_constrained(bad)


@pytest.mark.parametrize("h", ["t", "polynomial"])
@pytest.mark.parametrize("name", ["const", "omega", "alpha[1]", "gamma[1]", "beta[1]", -1])
def test_holding_a_parameter_at_its_estimate_changes_nothing(oil, h, name):
    model = GARCHH(oil["ret"][-3000:], trend="c", o=1, h=h)
    res, name = model.fit(), model.param_names[-1] if name == -1 else name
    assert_allclose(model.fit_constrained({name: res.params[name]}).params, res.params, rtol=1e-6)


def test_filter_estimates_nothing(res):
    again = res.model.filter(res.params.to_dict())
    assert_allclose([again.llf, *again.bse], [res.llf, *res.bse])
    assert "not estimated" in notes(again)
    assert res.model.loglike([0, 0, -1, 0.1, 0.8]) == -np.inf
    with pytest.raises(ValueError, match="no scale before"):
        GARCHH(res.resid, h="auto").filter([0.1, 0.1, 0.8])


def test_predict_with_trend_and_lags(frame):
    res = GARCHH(frame["ret"], frame["x"], trend="ct", lags=1).fit()
    first = res.params[:4] @ [1, 1001, 2.0, frame["ret"].iloc[-1]]
    expected = [first, res.params[:4] @ [1, 1002, 0.5, first]]
    assert_allclose(res.predict(pd.DataFrame({"x": [2.0, 0.5]})), expected)
    assert res.predict().equals(res.fittedvalues)
    static = GARCHH(frame["ret"], frame[["x", "v"]], trend="c").fit()
    assert_allclose(static.predict(frame[["v", "x"]][:3]), static.fittedvalues[:3])


def test_variance_means_the_same_under_every_h():
    y = simulate(0.05, 0.1, 0.85, 100_000, rng=0)
    for h in ("gaussian", "laplace", "logistic", "ged", stats.t(4, scale=30)):
        res = GARCHH(y, h=h).fit()
        assert_allclose([res.persistence, np.mean(res.std_resid**2)], [0.95, 1], atol=0.006)
        assert_allclose([res.unconditional_variance, res.half_life], [1, 13.5], rtol=0.12)
        assert_allclose(res.conditional_volatility * res.std_resid, y)
        assert_allclose(res.conditional_scale * res.innovations, y)


def test_a_variance_that_is_lost_on_another_scale_gives_no_standard_error(res, monkeypatch):
    """A nearly singular fit can lose one by rounding, which differs between machines."""
    covariance = Equations.covariance_with

    def without_the_first(*args):
        cov = covariance(*args)
        cov[0] = cov[:, 0] = 0.0
        return cov

    assert (res.bse > 0).all()
    monkeypatch.setattr(Equations, "covariance_with", without_the_first)
    bse = res.rescale("laplace").bse
    assert np.isnan(bse["const"]) and (bse.drop("const") > 0).all()


@pytest.mark.parametrize("cov_type", ["robust", "oim"])
def test_a_mean_on_a_cusp_keeps_its_standard_error(cov_type):
    model = GARCHH(datasets.load_wti()["ret"].dropna()[3500:4500], trend="c", vol="aparch")
    res = model.fit(cov_type=cov_type)
    assert res.params["delta"] < 1 and res.resid.abs().min() < 1e-4
    assert res.bse["const"] == pytest.approx(model.fit().bse["const"], rel=0.2)
