"""Panels, order selection, the bootstrap, and workers for all of them."""

import itertools

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH, fit_many, rolling_forecast, select_order, simulate
from sm_garch_h.engine.kernel.backend import COMPILED


@pytest.fixture
def panel():
    return pd.DataFrame({f"s{i}": simulate(0.05, 0.2, 0.7, 600, rng=i) for i in range(40)})


@pytest.mark.parametrize("options", [{"h": "laplace"}, {"h": "auto", "trend": "c"}], ids=str)
def test_each_column_has_its_own_span_and_its_own_fate(panel, options):
    frame = panel.iloc[:, :2].assign(flat=1.0, text="a", late=panel["s2"][200:500])
    with pytest.warns(UserWarning, match=r"\['flat', 'text'\] could not be fitted.*constant"):
        out = fit_many(frame, **options)
    assert list(out.params.index) == list(out) == ["s0", "s1", "late"]
    assert "constant" in out.errors["flat"] and "not a number" in out.errors["text"]
    alone = GARCHH(frame["late"], **options).fit()
    assert_allclose([out.params.loc["late"], out.bse.loc["late"]], [alone.params, alone.bse])
    assert str(out["late"].summary()) == str(alone.summary())
    with pytest.raises(KeyError, match="constant"):
        out["flat"]
    with pytest.raises(TypeError, match="h="):
        fit_many(frame, dist="t")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_warnings_name_their_column(panel, n_jobs):
    with pytest.warns(UserWarning, match="Column 'shifted'") as caught:
        fit_many(panel.assign(shifted=panel["s0"].cumsum()), trend="c", n_jobs=n_jobs)
    assert caught[0].category is ValueWarning and "looks like prices" in str(caught[0].message)


@pytest.mark.parametrize(
    ("alpha", "beta", "gamma", "order"),
    [(0.1, 0.85, (), (1, 1, 0)), ([0.2, 0.4], (), (), (2, 0, 0)), (0.02, 0.85, 0.2, (1, 1, 1))],
)
def test_select_order_finds_the_truth(alpha, beta, gamma, order):
    y = simulate(0.05, alpha, beta, 5000, gamma=gamma, rng=0)
    out = select_order(y, 2, 2, max_o=1, h="laplace")
    assert (out.model.p, out.model.q, out.model.o) == order and len(out.table) == 13
    res = out.model.fit()
    assert_allclose(out.penalty_factor, np.pi / 2 - 1, rtol=0.06)
    assert_allclose(out.table["bic"][0], out.penalty_factor * (res.bic + 2 * res.llf) - 2 * res.llf)


@pytest.mark.parametrize(
    "options", [{}, {"h": "t", "lags": 1}, {"h": "auto", "trend": "c"}], ids=str
)
def test_a_larger_model_never_ends_below_one_that_it_nests(oil, options):
    llf = select_order(oil["ret"][5000:5400], 3, 3, **options).table.set_index(["p", "q"])["llf"]
    for small, large in itertools.permutations(llf.index, 2):
        assert llf[large] >= llf[small] - 1e-9 or any(np.greater(small, large))


@pytest.mark.slow
def test_the_penalty_factor_is_the_mean_gain_of_a_needless_parameter():
    gains, factors = [], []
    for seed in range(300):
        y = simulate(1, 0.15, (), 4000, dist=stats.laplace(), rng=seed)
        model = GARCHH(y, q=0)
        gains.append(2 * (model.fit().llf - model.fit_constrained({"alpha[1]": 0.3}).llf))
        factors.append(select_order(y, 1, 0).penalty_factor)
    assert_allclose(np.mean(factors), 2.5, rtol=0.03)
    assert abs(np.mean(gains) - 2.5) < 3 * stats.sem(gains)


@pytest.mark.parametrize(
    "options", [{"h": "laplace", "lags": 1}, {"h": "t", "trend": "c"}], ids=str
)
def test_the_bootstrap_agrees_with_the_asymptotic_errors(options):
    y = simulate(0.1, 0.1, 0.75, 6000, dist=stats.t(6), rng=0)
    res = GARCHH(y, **options).fit()
    boot = res.bootstrap(300, rng=0)
    assert_allclose(boot.bse, res.bse, rtol=0.2)
    assert (abs(boot.draws.mean() - res.params) < 0.4 * res.bse).all()
    assert_allclose(boot.conf_int(0.1), np.quantile(boot.draws, [0.05, 0.95], axis=0).T)
    assert_allclose((boot.conf_int(method="basic")[0] + boot.conf_int()[1]) / 2, res.params)
    assert "300 draws" in repr(boot)


def assert_same(one, two):
    """Without the kernel BLAS takes the sums, and it may round them otherwise in a worker."""
    assert_frame_equal(one, two, check_exact=COMPILED, rtol=1e-10, atol=0)


def four_jobs(panel, h, n_jobs):
    model = GARCHH(panel["s0"], h=h)
    return [
        rolling_forecast(model, 450, n_jobs=n_jobs).forecasts,
        fit_many(panel, h=h, n_jobs=n_jobs).bse,
        select_order(panel["s0"], 2, 1, h=h, n_jobs=n_jobs).table,
        model.fit().bootstrap(70, rng=0, n_jobs=n_jobs).draws,
    ]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_number_of_workers(panel, backend):
    with joblib.parallel_config(backend):
        for one, two in zip(*(four_jobs(panel, "laplace", n) for n in (1, 2)), strict=True):
            assert_same(one, two)


@pytest.mark.slow
def test_a_dask_cluster_runs_a_users_own_h(panel, tmp_path):
    from distributed import Client, LocalCluster

    def h(z):
        return 1 / (1 + z * z / 5) ** 3

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config("dask"):
            remote = four_jobs(panel, h, -1)
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    for one, two in zip(four_jobs(panel, h, 1), remote, strict=True):
        assert_same(one, two)


def test_the_progress_bar_is_quiet_unless_asked_for(panel, capsys):
    fit_many(panel)
    assert capsys.readouterr() == ("", "")
    fit_many(panel, progress=True)
    assert "40/40" in capsys.readouterr().err


def test_a_column_of_dates_puts_a_panel_and_its_regressors_in_order(frame):
    backwards = frame[::-1].reset_index()
    with pytest.warns(ValueWarning, match="newest first"):
        out = fit_many(backwards[["date", "ret"]], exog=backwards["x"].to_numpy())
    assert_allclose(out.params.loc["ret"], GARCHH(frame["ret"], frame["x"]).fit().params)


def test_the_bootstrap_is_centred_when_the_residuals_are_not():
    res = GARCHH(simulate(0.05, 0.1, 0.85, 5000, rng=0) + 0.3, lags=1).fit()
    assert (
        abs(res.bootstrap(200, 0).draws.mean() - res.params)["alpha[1]"] < res.bse["alpha[1]"] / 2
    )


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_joblibs_settings(frame, backend):
    table = frame[["ret", "x"]].assign(x=frame["ret"][::-1].to_numpy())
    with joblib.parallel_config(backend, n_jobs=2):
        assert_allclose(fit_many(table, n_jobs=None).params, fit_many(table).params)


@pytest.mark.parametrize("name", ["volatility", "h", "nobs", "bic"])
def test_a_regressor_and_a_statistic_may_share_a_name(frame, name):
    panel = fit_many(frame[["ret"]], exog=frame["x"].rename(name))
    row, usual = panel.summary().loc["ret"], fit_many(frame[["ret"]], exog=frame["x"]).summary()
    assert row[f"coef.{name}"] == panel["ret"].params[name] and row[name] == usual.loc["ret", name]
