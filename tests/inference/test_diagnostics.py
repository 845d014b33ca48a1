"""Each diagnostic holds its size on a correct model, and rejects the fault that it is for."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA
from support import assert_rate

from sm_garch_h import GARCHH, simulate
from sm_garch_h.inference.diagnostics import variance_break


def rejections(make, count, **options):
    tables = (GARCHH(make(seed), **options).fit().diagnostics() for seed in range(count))
    return pd.DataFrame([table["pvalue"] for table in tables]).lt(0.05)


def garch(seed, n=2000, **options):
    return simulate(0.05, options.pop("alpha", 0.1), 0.85, n, rng=seed, **options).to_numpy()


def test_the_table_agrees_with_statsmodels_and_scipy(y):
    res = GARCHH(y, lags=1, h="laplace").fit()
    table, z = res.diagnostics(lags=8), res.std_resid
    values = table[["statistic", "pvalue"]]
    assert_allclose(values.loc["ljung_box"], acorr_ljungbox(z, [8], model_df=1).iloc[0])
    assert_allclose(values.loc["jarque_bera"], stats.jarque_bera(z))
    assert set(table.index[table["moments"] == 4]) == {"arch_lm", "sign_bias", "jarque_bera"}


@pytest.mark.parametrize(
    ("name", "make", "options"),
    [
        ("ljung_box", lambda s: np.convolve(garch(s), [1, 0.2])[:-1], {}),
        ("ljung_box_abs", garch, {"q": 0}),
        ("arch_lm", garch, {"q": 0}),
        ("arch_rank", lambda s: garch(s, alpha=0.003, dist=stats.cauchy()), {"q": 0, "h": "t"}),
        ("sign_bias", lambda s: garch(s, 8000, alpha=0.0, gamma=0.25), {}),
        ("jarque_bera", lambda s: garch(s, alpha=0.07, dist=stats.t(8)), {}),
        ("tail_index", lambda s: garch(s, alpha=0.02, dist=stats.t(2.5)), {"h": "t"}),
        ("nyblom", lambda s: np.r_[garch(s), 1.6 * garch(s + 100)], {}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore:The residuals have outliers")
@pytest.mark.filterwarnings("ignore:The fitted variances are")
def test_power(name, make, options):
    assert rejections(make, 20, **options)[name].mean() >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_size(h):
    rejected = rejections(garch, 1000, h=h)
    # These take no account of the estimate, or have a null with room in it, and so reject less.
    cautious = ["ljung_box_abs", "arch_lm", "tail_index"]
    assert_rate(rejected.drop(columns=cautious), 0.05)
    assert_rate(rejected[cautious], 0.05, cautious=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals have outliers", "ignore:The fitted variances are")
def test_size_without_moments():
    rejected = rejections(lambda s: garch(s, alpha=0.003, dist=stats.cauchy()), 1000, h="t")
    assert_rate(rejected[["arch_rank", "nyblom"]], 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The residuals have outliers")
def test_size_of_the_tail_test_at_index_4():
    laws = {"t4": stats.t(4), "t5": stats.t(5), "laplace": stats.laplace()}
    for name, law in laws.items():
        rejected = rejections(lambda s, law=law: garch(s, alpha=0.05, dist=law), 1000, h="laplace")
        assert_rate(rejected["tail_index"], 0.05, cautious=name != "t4")


# ARIMA calls numpy.require in a way that NumPy 2.6 deprecates.
@pytest.mark.filterwarnings("ignore:Passing several requirements:DeprecationWarning")
def test_arimas_tests_give_what_arima_gives_on_the_same_residuals(y):
    res = GARCHH(y, lags=1, h="laplace").fit()
    noise = ARIMA(res.std_resid.to_numpy(), trend="n").filter([1.0])
    for options in ({"method": None}, {"method": "boxpierce", "lags": [3, 20]}):
        assert_allclose(*(r.test_serial_correlation(**options) for r in (res, noise)))
    assert_allclose(res.test_normality(), noise.test_normality("jarquebera"))
    adjusted = res.test_serial_correlation(df_adjust=True)[0]
    assert_allclose(adjusted[:, -1], res.diagnostics().loc["ljung_box"].iloc[:2].astype(float))
    assert np.isnan(adjusted[1, 0])
    for side in ("two-sided", "increasing", "decreasing"):
        ours, theirs = (r.test_heteroskedasticity("breakvar", side)[0] for r in (res, noise))
        assert_allclose(ours[0], theirs[0])
        assert_allclose(
            [ours[1], res.test_heteroskedasticity(None, side, False)[0, 1]], theirs[1], atol=0.03
        )
    with pytest.raises(ValueError, match="ljungbox"):
        res.test_serial_correlation("durbin")


def test_heavy_tails_do_not_pass_for_a_break_in_the_variance():
    draws = np.random.default_rng(0).laplace(size=(2000, 600))
    assert_rate([variance_break(z, "two-sided", True)[1] < 0.05 for z in draws], 0.05)
    growing = draws[:100] * np.linspace(1, 2, 600)
    assert np.mean([variance_break(z, "increasing", True)[1] < 0.05 for z in growing]) > 0.9


def test_diagnostics_never_correlate_at_every_lag(y, monkeypatch):
    monkeypatch.delattr(np, "correlate")
    assert GARCHH(y).fit().diagnostics()["pvalue"].notna().all()
