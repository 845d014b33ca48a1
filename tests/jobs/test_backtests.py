"""Rolling forecasts for several sides, levels and horizons, their tests, and the workers."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_garch_h import GARCHH, rolling_forecast, simulate
from sm_garch_h.forecasting import risk
from sm_garch_h.jobs.rolling.forecast import RollingForecast

T6 = stats.t(6, scale=(4 / 6) ** 0.5)
MANY = {"level": [0.9, 0.95], "steps": [1, 4], "side": ["long", "short"], "repetitions": 2000}
MODELS = [
    {"h": "laplace", "lags": 1, "trend": "ct"},
    {"vol": "egarch", "ma": 1, "h": "t"},
    {"vol": "aparch"},
    {"vol": "loggarch", "presample": "sample"},
    {"vol": "ngarch", "in_mean": "volatility", "trend": "c"},
]


def record(realized, var, es, level, steps=1):
    """A backtest of forecasts that come from elsewhere."""
    columns = {"realized": realized, "mean": 0.0, "variance": float(steps)}
    frame = pd.DataFrame({**columns, "value_at_risk": var, "expected_shortfall": es})
    return RollingForecast(frame, frame[[]], pd.Series(), pd.Series(), level, steps=steps)


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_each_row_is_the_risk_of_the_rows_before_it(oil, options):
    y = oil["ret"][-1512:]
    run = rolling_forecast(
        GARCHH(y, **options), 1500, refit_every=6, **{**MANY, "repetitions": 20_000}
    )
    assert run.forecasts.index.names == ["side", "level", "steps", "date"]
    res = GARCHH(y[:1500], **options).fit().append(y[1500:1503])
    found = run.forecasts.xs(y.index[1503], level="date")
    expected = res.risk(**{**MANY, "repetitions": 20_000}, rng=1)
    gaps = abs(found.iloc[:, 3:].to_numpy() - expected.iloc[:, :2].to_numpy())
    assert (gaps < 1e-5 + 4 * 2**0.5 * expected.iloc[:, 2:].to_numpy()).all()
    sums = [y[1503:1507].sum(), *res.forecast(4, cumulative=True).iloc[-1, :2]]
    assert_allclose(found.loc["short", 0.9, 4][:3], sums, rtol=1e-5, atol=1e-7)
    assert [len(run.select(0.9, steps, "long").forecasts) for steps in (1, 4)] == [12, 9]


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize("every", [1, 5])
def test_no_forecast_changes_when_a_later_return_does(oil, options, every):
    y = oil["ret"][-1010:]
    changed = y.mask(y.index >= y.index[1003], -6.0)
    one, two = (
        rolling_forecast(GARCHH(data, **options), 1000, refit_every=every, **MANY).forecasts
        for data in (y, changed)
    )
    known = one.index.get_level_values("date") <= y.index[1003]
    assert_frame_equal(one[known].iloc[:, 1:], two[known].iloc[:, 1:], check_exact=True)
    assert (one["variance"] != two["variance"])[~known].all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.parametrize("kind", ["plain", "outlier", "multiplier"])
def test_simulating_only_the_worst_paths_again_changes_no_figure(oil, monkeypatch, kind):
    """The volatility triples in these days. An outlier and a multiplier reorder the paths."""
    y, options, counts = oil["ret"][:"2008-12-31"][-1080:].copy(), {"h": "t"}, []
    if kind == "outlier":
        y.iloc[500] = -45.0
    if kind == "multiplier":
        options["exog_multiplier"] = weekly = 1.0 * (np.arange(1080) % 7 == 0)
        y *= 1 + 2 * weekly

    def run():
        cases = {"steps": [1, 3, 10], "side": ["long", "short"], "repetitions": 4000}
        return rolling_forecast(GARCHH(y, **options), 1000, refit_every=80, **cases).forecasts

    def on_all_paths(origin, cases, repetitions, rng):
        return shared(origin, cases._replace(levels=(0.5,)), repetitions, rng)

    def counted(*request):
        for sums in shared(*request):
            counts.append(sums.shape[1])
            yield sums

    shared = risk.sums_by_origin
    monkeypatch.setattr(risk, "sums_by_origin", on_all_paths)
    expected = run()
    monkeypatch.setattr(risk, "sums_by_origin", counted)
    assert_frame_equal(run(), expected, rtol=1e-10)
    assert kind == "multiplier" or np.mean(counts) < 1000


def test_the_model_of_a_fit_chooses_its_h_again_in_each_window(oil):
    model = GARCHH(oil["ret"][-2500:], h="auto")
    right = rolling_forecast(model, 500, refit_every=500).h
    fitted = pickle.loads(pickle.dumps(model.fit())).model
    assert right.nunique() > 1 and rolling_forecast(fitted, 500, refit_every=500).h.equals(right)


def test_one_case_of_a_run_is_that_case_run_alone(y):
    run = rolling_forecast(GARCHH(y), 500, refit_every=50, start="2004-06", **MANY)
    alone = rolling_forecast(
        GARCHH(y[y.index.get_loc("2004-06-01") - 500 :]), 500, refit_every=50, level=0.9
    )
    assert alone.forecasts.index[0] == pd.Timestamp("2004-06-01")
    assert_frame_equal(run.select(0.9, 1, "long").forecasts, alone.forecasts, check_freq=False)
    assert_frame_equal(run.backtest().loc["long", 0.9, 1], alone.backtest())
    assert_frame_equal(pickle.loads(pickle.dumps(run)).summary(), run.summary())
    short = run.select(0.9, 4, "short")
    f, listed = short.forecasts, short.breaches()
    assert list(listed.index) == list(f.index[f["realized"] > f["value_at_risk"]])
    assert len(listed) == run.summary().loc[("short", 0.9, 4), "breaches"] > 0
    assert (listed["excess"] == listed["realized"] - listed["value_at_risk"]).all()
    for call, message in [
        (run.plot, "Choose them first"),
        (lambda: run.select(0.99), "no level=0.99"),
        (lambda: run.diebold_mariano(alone), "differ in their sides"),
        (lambda: rolling_forecast(GARCHH(y), 500, start="2001-06"), "window needs 500"),
        (lambda: rolling_forecast(GARCHH(y), 995, steps=10), "5 periods that are left"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_regressors_and_constraints_beyond_one_step(frame):
    def model(rows):
        return GARCHH.from_formula("ret ~ x", rows, variance="v")

    held = {"beta[1]": 0.8}
    run = rolling_forecast(model(frame), 500, expanding=True, start=997, steps=3, constraints=held)
    expected = model(frame[:997]).fit_constrained(held).forecast(3, frame[997:], cumulative=True)
    assert_allclose(run.forecasts.iloc[:, 1:3], expected.iloc[-1:, :2], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The residuals have outliers", "ignore:The figures for")
def test_a_filter_that_breaks_down_is_reported_and_fitted_again(oil):
    y = oil["ret"][-1100:].copy()
    y.iloc[1020] = -150.0
    with pytest.warns(ConvergenceWarning, match="absurd, so the period is NaN"):
        run = rolling_forecast(GARCHH(y, vol="egarch", h="t"), 1000, refit_every=100)
    assert run.errors.index[0] == y.index[1021] and run.forecasts["variance"].max() < 4 * 150**2
    assert run.forecasts[:21].notna().all(axis=None) and run.forecasts[-50:].notna().all(axis=None)
    assert not run.params.iloc[-1].equals(run.params.iloc[0])


@pytest.mark.parametrize(
    ("breaches", "zone", "chance"),
    [(4, "green", 0.8922), (5, "yellow", 0.9588), (9, "yellow", 0.9997), (10, "red", 0.9999)],
)
def test_the_traffic_light_has_the_basel_zones(breaches, zone, chance):
    realized = np.r_[np.full(50, -3.0), np.zeros(250 - breaches), np.full(breaches, -3.0)]
    light = record(realized, 2.0, 2.5, 0.99).traffic_light().iloc[0]
    assert (light["breaches"], light["zone"]) == (breaches, zone)
    assert_allclose(light["probability"], chance, atol=1e-4)


def test_diebold_mariano_is_a_t_test_with_hac_errors():
    y = simulate(0.05, 0.2, 0.75, 3000, rng=0)
    garch = rolling_forecast(GARCHH(y), 1000, refit_every=500, level=0.95)
    arch = rolling_forecast(GARCHH(y, q=0), 1000, refit_every=500, level=0.95, start=1200)
    table = garch.diebold_mariano(arch)
    assert (table["statistic"] < 0).all() and table.loc["qlike", "pvalue"] < 0.001
    for name, gap in (garch.losses() - arch.losses()).dropna().items():
        fit = sm.OLS(gap, np.ones(1800)).fit(cov_type="HAC", cov_kwds={"maxlags": 7})
        assert_allclose(table.loc[name].iloc[:2], [gap.mean(), fit.tvalues.iloc[0]])
    with pytest.raises(ValueError, match="differ in their realized"):
        garch.diebold_mariano(rolling_forecast(GARCHH(y / 100), 1000, refit_every=999, level=0.95))


def test_the_true_var_and_es_have_the_least_joint_loss():
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    var = stats.norm.ppf(0.95)
    es = stats.norm.pdf(var) / 0.05
    shifts = [(1, 1), (0.95, 1), (1.05, 1), (1, 0.95), (1, 1.05)]
    losses = [record(z, a * var, b * es, 0.95).losses()["fz_loss"].mean() for a, b in shifts]
    assert np.argmin(losses) == 0
    assert_allclose(losses[0], np.log(es), rtol=1e-3)


def test_the_shortfall_test_of_a_released_run_allows_for_few_residuals_beyond_the_level():
    """Each outcome is forecast from 250 others like it, so there is no error of estimation."""
    rng = np.random.default_rng(0)
    worst = np.sort(rng.laplace(size=(30_000, 250)))[:, :3]
    var, es = -worst @ [0, 0.49, 0.51], -worst @ [0.4, 0.4, 0.2]
    plain = record(rng.laplace(size=30_000), var, es, 0.99)
    statistics = [run.backtest()["statistic"] for run in (plain, replace(plain, window=250))]
    assert statistics[0]["expected_shortfall"] > 4 and abs(statistics[1]["expected_shortfall"]) < 2


def test_the_shortfall_is_tested_as_it_stands(y):
    run = rolling_forecast(GARCHH(y), 250, refit_every=250, level=0.95)
    hit = run.breaches()
    excess = (-hit["realized"] - hit["expected_shortfall"]) / hit["variance"] ** 0.5
    expected = stats.ttest_1samp(excess, 0, alternative="greater")
    assert_allclose(run.backtest().loc["expected_shortfall"], expected[:2])


@pytest.mark.parametrize("steps", [1, 3])
def test_the_worst_zone_is_that_of_any_day_and_the_plot_shades_it(steps):
    realized, first = np.zeros(1000 * steps), 300 * steps
    realized[first : first + 10 * steps] = -3.0
    run = record(realized, 2.0, 2.5, 0.99, steps)
    row = run.summary().iloc[0]
    assert list(row[-3:]) == ["green", str(751 * steps - 1), "red"]
    figure, days = run.plot(), {}
    for shade in figure.axes[0].collections:
        ends = [path.vertices[:, 0] for path in shade.get_paths()]
        days[shade.get_label()] = [(x.min() / steps, x.max() / steps) for x in ends]
    assert days == {"yellow zone": [(304, 309), (550, 555)], "red zone": [(309, 550)]}


@pytest.mark.slow
def test_helpers_do_not_change_a_backtest(oil):
    model = GARCHH(oil["ret"][:2500], h="t", o=1)
    one, two = (rolling_forecast(model, 1000, **MANY, n_jobs=n).forecasts for n in (1, 2))
    assert_frame_equal(one, two, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.975, 0.99])
def test_the_tests_hold_their_size_when_horizons_overlap(level):
    rng, n, rejected = np.random.default_rng(0), 2500, []
    worst = np.sort(T6.rvs((10**6, 10), rng).sum(axis=1))[: round(10**6 * (1 - level))]
    var, es = -worst[-1], -worst.mean()
    for _ in range(1000):
        sums = np.convolve(T6.rvs(n + 9, rng), np.ones(10), "valid")
        noise = (np.convolve(rng.normal(0, 0.03, n + 29), np.ones(30), "valid") for _ in "ab")
        one, two = (record(sums, var * np.exp(x), 1.3 * es, level, 10) for x in noise)
        tests = record(sums, var, es, level, 10).backtest()["pvalue"].iloc[1:5]
        rejected.append([*(tests < 0.05), *(one.diebold_mariano(two)["pvalue"][:2] < 0.05)])
    print(np.mean(rejected, axis=0))
    assert np.mean(rejected, axis=0).max() < 0.07 and np.mean(rejected, axis=0)[0] > 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("window", [250, 500, 1000])
def test_the_backtests_of_a_correct_model_hold_their_size(window):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(200):
        y = simulate(0.05, 0.1, 0.85, window + 2500, dist=T6, rng=rng, burn=300)
        run = rolling_forecast(GARCHH(y), window, refit_every=50, level=[0.975, 0.99])
        rejected.append(run.summary().filter(like="p_") < 0.05)
    print(np.mean(rejected, axis=0))
    assert np.mean(rejected, axis=0).max() < 0.08
