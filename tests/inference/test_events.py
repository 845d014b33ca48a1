"""Errors and tests for a dummy that few rows have, and tests of the variance's terms."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import notes

from sm_garch_h import GARCHH, simulate


@pytest.mark.parametrize("cov_type", ["robust", "HAC"])
@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_the_error_of_one_days_dummy_is_that_days_volatility(y, h, cov_type):
    res = GARCHH(y, 1.0 * (np.arange(len(y)) == 400), trend="c", h=h).fit(cov_type=cov_type)
    for shown in (res, res.rescale()):
        assert_allclose(shown.bse["x1"], res.conditional_volatility.iloc[400], 0.1)


def test_an_event_in_the_mean_leaves_the_robust_errors_of_the_variance(oil):
    ret = oil["ret"][-700:]
    plain = GARCHH(ret, trend="c").fit(cov_type="robust")
    event = np.arange(700) == np.abs(plain.resid.to_numpy()).argmin()
    res = GARCHH(ret, 1.0 * event, trend="c").fit(cov_type="robust")
    assert_allclose(res.bse.drop("x1"), plain.bse, 0.05)


def test_events_that_are_volatile_still_raise_the_robust_error(y):
    event = 1.0 * (np.arange(len(y)) % 50 == 7)
    model = GARCHH(y * (1 + 2 * event), event, trend="c", h="laplace")
    assert model.fit(cov_type="robust").bse["x1"] > 2 * model.fit().bse["x1"]


@pytest.mark.parametrize(("where", "least"), [("exog_var", 50), ("exog_multiplier", 20)])
def test_a_dummy_for_few_rows_has_no_z_test_without_robust_errors(y, where, least):
    few, enough = (1.0 * (np.arange(len(y)) % 15 == 7) for _ in range(2))
    few[15 * (least - 1) :], enough[15 * least :] = 0.0, 0.0
    model, plain = GARCHH(y, **{where: few}), GARCHH(y).fit()
    res, robust = model.fit(), model.fit(cov_type="robust")
    name = res.params.index[-1]
    assert_allclose(res.cov_params(), 4 * res.tau2 * np.linalg.inv(res.a_matrix) / res.nobs)
    for shown in (res, res.rescale("laplace")):
        assert list(shown.pvalues.index[shown.pvalues.isna()]) == [name]
        assert shown.conf_int().loc[name].isna().all()
        assert np.isnan(shown.t_test(f"{name} = 0").pvalue)
    with pytest.raises(ValueError, match="robust"):
        res.wald_test(f"{name} = 0")
    with pytest.raises(ValueError, match="robust"):
        res.wald_test_terms()
    assert robust.wald_test_terms().table["pvalue"].notna().all()
    assert np.isnan(model.fit_constrained({name: 0}).wald_test_terms().table.loc[name, "pvalue"])
    assert "so few rows" in notes(res) and "so few rows" not in notes(robust)
    assert robust.pvalues.notna().all()
    assert GARCHH(y, **{where: enough}).fit().pvalues.notna().all()
    assert_allclose(res.compare_lr_test(plain), robust.compare_lr_test(plain))
    assert_allclose(*(fit.conf_int(method="profile", names=name) for fit in (res, robust)), 0.01)


def test_a_category_in_the_variance_is_one_term(frame):
    res = GARCHH.from_formula("ret ~ x", frame, variance="C(day) + v", vol="egarch").fit()
    days = [f"{name} = 0" for name in res.params.index if name.startswith("var.C(day)")]
    res.remove_data()
    table = res.wald_test_terms().table
    assert list(table.index) == ["Intercept", "x", "var.C(day)", "var.v"]
    assert_allclose(table.loc["var.C(day)"][::2], [res.wald_test(days).statistic, 4])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("where", ["exog", "exog_var"])
@pytest.mark.parametrize(("days", "apart"), [(1, 1), (5, 1), (20, 1), (10, 45)])
def test_a_needless_event_is_seldom_significant(where, days, apart):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(1000):
        y = simulate(0.05, 0.08, 0.9, 1000, dist=stats.t(6, scale=(4 / 6) ** 0.5), rng=rng)
        event = np.zeros(len(y))
        event[rng.integers(50, 550) + apart * np.arange(days)] = 1.0
        model = GARCHH(y, trend="c", **{where: event})
        pvalues = (model.fit(cov_type=kind).pvalues for kind in ("robust", "HAC"))
        rejected.append([each.filter(like="x1").item() < 0.05 for each in pvalues])
    print(np.mean(rejected, axis=0))
    assert (np.mean(rejected, axis=0) <= 0.08).all()


def egarch_path(rng):
    z, log_w = rng.standard_t(6, 1000) * (4 / 6) ** 0.5, [0.0]
    for one in z[:-1].tolist():
        log_w.append(0.96 * log_w[-1] + 0.15 * (abs(one) - 0.75) - 0.05 * one)
    return z * np.exp(np.array(log_w) / 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("vol", "where", "days"),
    [
        ("garch", "exog_var", 1),
        ("garch", "exog_multiplier", 1),
        ("garch", "exog_multiplier", 5),
        ("egarch", "exog_var", 10),
        ("egarch", "exog_var", 30),
    ],
)
def test_every_test_of_scattered_days_in_the_variance_holds_its_size(vol, where, days):
    """The default z test is withheld here. Were it shown, it would reject up to a fifth."""
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(1000):
        y = egarch_path(rng) if vol == "egarch" else simulate(0.05, 0.08, 0.9, 1000, rng=rng)
        event = np.zeros(len(y))
        event[rng.choice(np.arange(20, 980), days, replace=False)] = 1.0
        model, plain = GARCHH(y, vol=vol, **{where: event}), GARCHH(y, vol=vol).fit()
        fits = [model.fit(cov_type=kind) for kind in ("asymptotic", "robust", "HAC")]
        with suppress(ValueError):  # The ratio is refused where a fit has missed its maximum.
            pvalues.append([*(f.pvalues.iloc[-1] for f in fits), fits[0].compare_lr_test(plain)[1]])
    print(rates := np.mean(np.array(pvalues) < 0.05, axis=0))
    assert len(pvalues) > 990 and (rates <= 0.08).all()
