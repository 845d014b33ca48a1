"""A portfolio under constant dependence and under DCC: risk, new rows, calendars and backtests."""

import copy
import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from dcc_by_loop import Truth, correlations, one_factor, scaled
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning, ValueWarning

from sm_garch_h import GARCHH, DCCResults, fit_many, rolling_forecast
from sm_garch_h.portfolio import backtest as portfolio
from sm_garch_h.portfolio.dcc.correlations import Correlations, Parameters

WEIGHTS = pd.Series({"s0": 1.0, "s1": -0.5, "s2": 0.7})
BOTH = pytest.mark.parametrize("moving", [False, True], ids=["constant", "dcc"])


@pytest.fixture(scope="module")
def returns():
    rng = np.random.default_rng(0)
    return Truth(one_factor(3, rng), 0.05, 0.92, 8).sample(700, rng)


def fitted(y, moving, **options):
    panel = fit_many(y, **{"h": "laplace", **options})
    return panel.fit_dcc() if moving else panel


def test_one_step_risk_swaps_each_days_correlation_for_the_forecast_one(returns):
    dcc = fitted(returns, True, trend="c")
    z = dcc.std_resid.to_numpy()
    *past, ahead = map(linalg.sqrtm, correlations(z, **dcc.params))
    moved = np.array([ahead @ linalg.solve(root, row) for root, row in zip(past, z, strict=True)])
    own = dcc.panel.forecast().droplevel(1)
    gains = (own["mean"].to_numpy() + own["volatility"].to_numpy() * moved) @ WEIGHTS.to_numpy()
    expected = -np.quantile(gains, 0.05, method="weibull"), -np.sort(gains)[:35].mean()
    assert_allclose(dcc.risk(0.95, weights=WEIGHTS, dist="empirical").iloc[0, :2], expected)
    options = {"steps": [1, 3], "repetitions": 20_000, "rng": 0}
    assert_allclose(dcc.risk(weights={"s1": 1}, **options), dcc.panel["s1"].risk(**options))


@pytest.mark.parametrize(("a", "b", "g"), [(0.01, 0.97, 0.02), (0.2, 0.0, 0.0), (0.1, 0.8999, 0.0)])
def test_many_series_are_decorrelated_by_the_symmetric_roots(a, b, g):
    """They are too many for the roots to be formed. One is a near copy, and one date is all 0."""
    rng = np.random.default_rng(0)
    z = rng.standard_t(6, (300, 60)) + rng.standard_t(4, (300, 1))
    z[:, 1], z[7] = z[:, 0] + 0.01 * z[:, 1], 0.0
    values, vectors = np.linalg.eigh(correlations(z, a, b, g)[:-1])
    expected = np.einsum("tij,tj,tkj,tk->it", vectors, values**-0.5, vectors, z, optimize=True)
    found = Correlations(Parameters(a, b, g), z.T, len(z)).decorrelated(progress=False)
    assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


def test_a_risk_shows_its_progress_at_a_prompt_but_not_inside_a_backtest(returns, monkeypatch):
    tqdm, units, dcc = pytest.importorskip("tqdm"), [], fitted(returns, True)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    monkeypatch.setattr(tqdm, "tqdm", lambda items, unit, **_: units.append(unit) or items)
    monkeypatch.setattr("sm_garch_h.portfolio.dcc.correlations._FEW_VALUES", 0)
    options = {"level": 0.9, "steps": 2, "weights": WEIGHTS, "repetitions": 5000}
    dcc.risk(**options)
    rolling_forecast(dcc, 697, refit_every=3, progress=False, **options)
    assert units == ["block", "series"]


@BOTH
@pytest.mark.parametrize(
    "options",
    [
        {"dist": "empirical"},
        {"steps": 3, "side": "short", "repetitions": 10_000},
        {"dist": stats.t(5)},
    ],
)
def test_contributions_add_up_and_are_the_slopes_in_the_weights(returns, moving, options):
    res, options = fitted(returns, moving, trend="c"), {"level": 0.975, "rng": 0, **options}

    def shortfall(weights):
        return res.risk(weights=weights, **options)["expected_shortfall"].item()

    table, whole = res.risk_contributions(WEIGHTS[::-1], **options), shortfall(WEIGHTS)
    assert_allclose(table.sum(), [WEIGHTS.sum(), whole, 1])
    slopes = [(shortfall(WEIGHTS * (1 + 1e-7 * move)) - whole) / 1e-7 for move in np.eye(3)]
    assert_allclose(table["expected_shortfall"], slopes, rtol=1e-5)


@BOTH
def test_a_series_with_no_weight_contributes_nothing(returns, moving):
    table = fitted(returns, moving).risk_contributions({"s2": 2, "s0": 1})
    alone = fitted(returns, moving).risk_contributions([1, 0, 2])
    assert_frame_equal(table, alone)
    assert list(table["weight"]) == [1, 0, 2] and table.loc["s1"].eq(0).all()


@pytest.mark.parametrize("dist", ["residuals", stats.norm()], ids=["residuals", "normal"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_covariance_forecasts_and_risk_are_those_of_simulated_paths(returns, cumulative, dist):
    """The means carry errors on, with opposite signs, so the steps mix their correlations."""
    y = returns[["s0", "s1"]] + returns[["s0", "s1"]].shift(fill_value=0) * [0.5, -0.4]
    dcc = fitted(y, True, lags=1, h="gaussian")
    paths = dcc.simulate(4, 20_000, rng=0, dist=dist)
    assert paths.columns.names == ["series", "path"] and list(paths.index) == [1, 2, 3, 4]
    last = (paths.sum() if cumulative else paths.loc[4]).unstack("series")
    found = dcc.forecast(4, cumulative=cumulative, dist=dist).loc[4]
    own = dcc.panel.forecast(4, cumulative=cumulative, dist=dist)["variance"].iloc[3::4]
    assert_allclose(np.diag(found), own)
    assert_allclose(scaled(found.to_numpy()), last.corr(), atol=0.03)
    assert_allclose(np.diag(found), last.var(), rtol=0.08)
    if cumulative:
        risk = dcc.risk(0.95, 4, weights=[1, 1], repetitions=20_000, rng=1, dist=dist)
        assert_allclose(risk.iloc[0, 0], -last.sum(axis=1).quantile(0.05), rtol=0.05)


def test_correlations_move_along_a_simulated_path(returns):
    dcc = fitted(returns, True, h="gaussian")
    again = fit_many(dcc.simulate(4000, rng=0)).fit_dcc()
    assert (abs(again.params - dcc.params) < 3 * again.bse).all() and again.tvalues["a"] > 5
    constant = fit_many(dcc.panel.simulate(4000, rng=0)).fit_dcc()
    assert constant.test_constant_correlation()["pvalue"] > 0.001


@BOTH
def test_the_nightly_job(returns, moving, tmp_path):
    options = {"trend": "c", "lags": 1, "h": "auto"}
    with pytest.warns(UserWarning, match="'flat'"):
        first = fitted(returns[:-4].assign(flat=0.0), False, **options)
    first = first.fit_dcc() if moving else first
    first.save(file := tmp_path / "desk.pickle")
    for new in (returns.iloc[-4], returns[-3:-2], returns[-2:].iloc[:, ::-1]):
        pd.read_pickle(file).append(new).save(file)
    res, at_once = pd.read_pickle(file), first.append(returns[-4:])
    assert_frame_equal(res.risk_contributions(WEIGHTS), at_once.risk_contributions(WEIGHTS))
    assert res.params.equals(first.params) and res.common_dates().equals(returns.index[1:-4])
    assert not np.allclose(res.risk(weights=WEIGHTS), first.risk(weights=WEIGHTS))
    panel = res.panel if moving else res
    assert list(panel.errors) == ["flat"]
    for name in returns:
        alone = GARCHH(returns[name][:-4], **options).fit().append(returns[name][-4:])
        assert_allclose(res.std_resid[name], alone.std_resid)
        assert_allclose(res.risk(weights={name: 1}), alone.risk())
        assert str(panel[name].summary()) == str(alone.summary())
    assert_frame_equal(copy.deepcopy(res).std_resid, res.std_resid)


def test_the_nightly_job_takes_the_samples_correlations_out_only_once(returns, monkeypatch):
    first, expected = fitted(returns[:-1], True), fitted(returns[:-1], True).append(returns[-1:])
    whole, part = (expected.risk(weights=weights) for weights in (WEIGHTS, [1, 1, 0]))
    first.risk(weights=2 * WEIGHTS)
    tonight = pickle.loads(pickle.dumps(first)).append(returns[-1:])
    with monkeypatch.context() as patch:
        patch.delattr(Correlations, "decorrelated")
        assert_frame_equal(tonight.risk(weights=WEIGHTS), whole)
    assert_frame_equal(tonight.risk(weights=[1, 1, 0]), part)


@BOTH
def test_new_rows_with_regressors_and_a_refit(returns, moving):
    x = pd.Series(np.arange(700) % 5 == 0, returns.index, float, "monday")
    options = {"constraints": {"beta[1]": 0.85}, "cov_type": "HAC", "cov_kwds": {"maxlags": 3}}
    first = fitted(returns[:650], moving, exog=x[:650], **options)
    res = first.append(returns[650:680], x[650:680]).append(returns[680:], x[680:], refit=True)
    whole = fitted(returns, moving, exog=x, **options)
    assert_allclose([res.params, res.bse], [whole.params, whole.bse])
    assert res.common_dates().equals(returns.index)


def test_new_rows_without_labels(returns):
    values = returns.to_numpy()
    dcc = fitted(values[:-3], True).append(values[-3]).append(values[-2:])
    dated = fitted(returns[:-3], True).append({name: list(x[-3:]) for name, x in returns.items()})
    assert_allclose(dcc.forecast(), dated.forecast())
    assert dated.std_resid.index.equals(returns.index)


def test_bad_new_rows(returns):
    panel, new = fitted(returns[:-2], False), returns[-2:]
    for rows, message in [
        (new.assign(s3=1.0), "a column 's3' that is not in the panel"),
        (new[["s0", "s2"]], r"lack the columns \['s1'\]"),
        (returns[-3:], "Column 's0': The new data must come after"),
        (new[:0], "no rows"),
        (np.ones((2, 4)), "the panel has 3 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            panel.append(rows)
    with pytest.warns(UserWarning, match="Column 's1'") as caught:
        panel.append(new * [1, 1e4, 1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("moving", [False, True])
def test_a_holiday_of_all_markets_changes_nothing(returns, moving):
    before = fitted(returns[:-1], moving)
    with pytest.warns(UserWarning, match="all NaN, so nothing was added"):
        after = before.append(returns[-1:] * np.nan)
    assert after.risk(weights=[1, 1, 1]).equals(before.risk(weights=[1, 1, 1]))


def test_a_job_that_accepts_holidays_is_told_of_missed_months(returns):
    panel = fit_many(returns[:-60], missing="drop")
    panel.append(returns[-55:-54])
    with pytest.warns(UserWarning, match="skips periods.*Pass any rows between them too"):
        panel.append(returns[-1:])


@pytest.fixture
def ragged(returns):
    """One series starts late, and two have holidays of their own."""
    y = returns.copy()
    y.iloc[:100, 0] = y.iloc[7:690:25, 1] = y.iloc[11:690:40, 2] = np.nan
    return y


@BOTH
@pytest.mark.parametrize("missing", ["trim", "drop"])
def test_a_holiday_among_the_new_rows(returns, moving, missing):
    first, new = fitted(returns[:-2], moving, missing=missing), returns[-2:].copy()
    new.iloc[0, 1] = np.nan
    closed = first.append(new[:1])
    assert closed.value_at_risk(weights=WEIGHTS) > 0
    both = closed.append(new[1:]), first.append(new)
    assert_frame_equal(*(res.risk(weights=WEIGHTS) for res in both))


def test_panels_that_have_no_dcc_model(returns):
    late = {"s1": returns["s1"][:350], "s2": returns["s2"][300:]}
    for y, options, message in [
        (returns.assign(copy=-2 * returns["s1"]), {}, r"\['s1', 'copy'\] repeats another"),
        (late, {}, "50 dates, and a DCC model of 2 series needs 100"),
        (returns[["s0"]], {}, "from 2 series"),
        (returns, {"h": "laplace"}, "'gaussian', 't'"),
        (returns, {"method": "composite"}, "'full', 'pairwise'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit_many(y, h="laplace").fit_dcc(**options)
    with pytest.raises(TypeError, match="True or False"):
        fitted(returns, False).fit_dcc("t")
    with pytest.warns(UserWarning, match="'flat'"):
        panel = fitted(returns.assign(flat=0.0), False)
    dcc = panel.fit_dcc()
    assert list(dcc.correlation()) == list(returns)
    with pytest.raises(ValueError, match="has a weight, but could not be fitted"):
        dcc.risk(weights=[1, 1, 1, 1])
    with pytest.raises(ValueError, match=r"not in the panel: \['S0'\]"):
        dcc.risk_contributions({"S0": 1})
    for name, message in [("flat", "could not be fitted"), ("S0", "no column 'S0'")]:
        with pytest.raises(KeyError, match=message):
            dcc.correlation("s1", name)


def test_a_shorter_copy_and_a_mix_get_a_warning(returns):
    for extra, message in [
        (returns["s1"][200:], "'s1'"),
        (returns.sum(axis=1), "'s0', 's1', 's2'"),
    ]:
        with pytest.warns(ValueWarning, match=rf"\[{message}, 'extra'\] repeats"):
            fitted(returns.assign(extra=extra), True)


def test_sizes_beyond_the_limits_are_refused_before_any_work(returns):
    one = fitted(returns[["s0"]], False)._margins

    def copies(count):
        table = one.panel.table._replace(y=one.panel.table.y.repeat(count, axis=0))
        left_out = one.panel.is_left_out.repeat(count, axis=0)
        panel = one.panel._replace(columns=pd.RangeIndex(count), table=table, is_left_out=left_out)
        outcomes = dict.fromkeys(range(count), one.outcomes["s0"])
        return type(fitted(returns[["s0"]], False))(panel, outcomes)

    with pytest.raises(ValueError, match="limit of 1,000"):
        copies(1001).fit_dcc()
    with pytest.raises(ValueError, match="Use method='pairwise'"):
        copies(130).fit_dcc(method="full")
    with pytest.raises(ValueError, match="its own correlation matrix"):
        DCCResults(copies(500), fitted(returns, True)._fit).simulate(10, 1000)


def test_the_plot_shows_the_correlation(returns):
    dcc = fitted(returns, True)
    moving, constant = (figure := dcc.plot_correlation("s0", "s2")).axes[0].lines
    assert_allclose(moving.get_ydata(), dcc.correlation("s0", "s2"))
    assert_allclose(constant.get_ydata(), dcc.std_resid.corr().loc["s0", "s2"])
    dcc.plot_correlation("s0", "s1", figure.axes[0], label="other pair")
    assert figure.axes[0].get_legend().get_texts()[-1].get_text() == "other pair"


def test_a_hedge_that_has_broken_is_refused_under_constant_dependence(returns):
    """Two series are near copies, until their last 40 rows."""
    y = pd.DataFrame({"held": returns["s0"], "sold": returns["s0"] + 0.02 * returns["s1"]})
    y.iloc[-40:, 1] = -returns["s0"].iloc[-40:]
    panel = fitted(y[:-40], False).append(y[-40:])
    with pytest.raises(ValueError, match=r"Portfolio: The 1-step .* sample suggests"):
        panel.risk(weights=[1, -1])


@BOTH
@pytest.mark.parametrize("options", [{}, {"lags": 1, "presample": "truncated"}])
def test_a_backtest_is_the_nightly_job_on_each_window(ragged, moving, options):
    options, dates = {"missing": "drop", "trend": "c", **options}, ragged.index
    first, weights = (
        len(dates) - 45,
        pd.DataFrame([list(WEIGHTS), [0, 2, 1]], dates[[0, -12]], WEIGHTS.index),
    )
    asked = {"refit_every": 25, "start": dates[first], "level": 0.95, "steps": [1, 2]}
    model = fitted(ragged, moving, **options)
    run = rolling_forecast(model, 400, weights=weights, repetitions=4000, **asked)
    assert run.select(steps=1).forecasts.index.equals(dates[first:]) and run.errors.empty
    for at in (25, 35):
        date, stop, held = dates[first + at], dates[first + 25], weights.asof(dates[first + at])
        window = ragged[dates[first + 25 - 400] : stop][:-1]
        res = fitted(window, moving, **options)
        res = res.append(ragged[stop:date][:-1]) if date > stop else res
        risk = res.risk(0.95, [1, 2], weights=held, repetitions=40_000, rng=0)
        variance = held @ res.forecast(2, cumulative=True).loc[2] @ held if moving else None
        one, two = (run.select(steps=steps).forecasts.loc[date] for steps in (1, 2))
        if held.all():  # Otherwise the risk has the dates of fewer series.
            assert_allclose(one.iloc[3:], risk.iloc[0, :2], rtol=1e-4)
        assert_allclose(two.iloc[3:], risk.iloc[1, :2], rtol=0.1)
        assert_allclose(one["realized"], ragged.loc[date] @ held)
        assert_allclose(two["realized"], ragged[date:][:2].sum() @ held)
        panel = res.panel if moving else res
        assert_allclose(
            two["mean"], panel.forecast(2, cumulative=True)["mean"][1::2].values @ held, 1e-3
        )
        assert_allclose(run.params.loc[date, "s1.omega"], panel.params.loc["s1", "omega"], 1e-3)
        if moving:
            assert_allclose(two["variance"], variance, rtol=1e-4 if held.all() else 0.05)
            assert_allclose(run.params.loc[date, ["a", "b"]], res.params, rtol=1e-3)


@BOTH
def test_a_portfolio_of_one_series_has_that_series_backtest(returns, moving):
    held, options = {"beta[1]": 0.85}, {"refit_every": 100, "expanding": True, "side": "short"}
    model = fitted(returns, moving, lags=1, constraints=held)
    run = rolling_forecast(model, 500, weights={"s1": 1}, **options)
    alone = GARCHH(returns["s1"], lags=1, h="laplace")
    alone = rolling_forecast(alone, 500, constraints=held, **options)
    assert_frame_equal(run.forecasts, alone.forecasts, check_freq=False, rtol=1e-6)
    assert_frame_equal(run.summary(), alone.summary(), rtol=1e-4)


def test_a_backtest_sees_no_later_row(returns):
    changed = pd.concat(
        [returns[:640], -2 * returns[640:].iloc[:, ::-1].set_axis(WEIGHTS.index, axis=1)]
    )
    one, two = (
        rolling_forecast(fitted(y, True), 600, refit_every=30, weights=WEIGHTS).forecasts.iloc[
            :, 1:
        ]
        for y in (returns, changed)
    )
    assert_frame_equal(one[:41], two[:41], check_exact=True)
    assert not np.allclose(one.iloc[41], two.iloc[41])


def test_only_the_series_that_fails_keeps_its_last_parameters(returns, monkeypatch):
    """It fails in the first window, inside a task, and in the first window of the next task."""
    real, ends = portfolio.attempt, returns["s1"].iloc[[599, 619, 639]].to_numpy()
    monkeypatch.setattr(
        portfolio, "attempt", lambda p, *rest: "No luck." if p.y[-1] in ends else real(p, *rest)
    )
    monkeypatch.setattr(portfolio.PortfolioRoller, "fits_per_task", 4)
    with pytest.warns(ConvergenceWarning, match="3 of 10 windows failed.*Column 's1': No luck"):
        run = rolling_forecast(fitted(returns, True), 600, refit_every=10, weights=WEIGHTS)
    assert run.errors.index.equals(returns.index[[600, 620, 640]])
    assert list(run.forecasts["variance"].isna()) == [True] * 10 + [False] * 90
    moved = run.params[10::10].diff()[1:] != 0
    assert list(moved["s1.omega"]) == [False, True, False, *[True] * 5]
    assert moved[["a", "s0.omega"]].all(axis=None)


def test_weights_by_date(returns):
    panel, dates = fitted(returns, False), returns.index
    weights = pd.DataFrame({"s2": [1.0, 0.0, 2.0]}, dates[[680, 690, 695]].astype(str))
    run = rolling_forecast(panel, 680, refit_every=20, weights=weights[::-1])
    whole = rolling_forecast(panel, 680, refit_every=20, weights={"s2": 1})
    factors = np.repeat([1, np.nan, 2], [10, 5, 5])
    assert_allclose(run.forecasts["value_at_risk"], factors * whole.forecasts["value_at_risk"])
    for model, given, message in [
        (panel, None, "needs weights="),
        (panel["s0"].model, [1], "weights= is for a panel"),
        (panel, weights[1:], "portfolio begins at"),
        (panel, weights.rename(columns={"s2": "s3"}), "not in the panel"),
        (panel, weights.replace(2.0, np.nan), "use fillna"),
        (panel, weights.reset_index(drop=True), "not of the same kind"),
        (panel, weights.iloc[[0, 0]], "repeats a date"),
    ]:
        with pytest.raises(ValueError, match=message):
            rolling_forecast(model, 680, weights=given)


@pytest.mark.slow
def test_workers_give_the_same_backtest(returns):
    import joblib

    options = {"refit_every": 40, "steps": [1, 2], "weights": WEIGHTS, "repetitions": 3000}
    alone = rolling_forecast(dcc := fitted(returns, True), 400, **options)
    with joblib.parallel_config("multiprocessing"):
        shared = rolling_forecast(dcc, 400, n_jobs=2, **options)
    assert_frame_equal(alone.forecasts, shared.forecasts)


@pytest.mark.slow
def test_a_portfolios_risk_is_breached_at_its_rate():
    """Each of 100 samples is continued along 10,000 true paths, so the rates have little noise."""
    rng, weights, rates = np.random.default_rng(0), np.array([0.5, 0.4, 0.3, 0.2, -0.4]), []
    for _ in range(100):
        truth = Truth(one_factor(5, rng), 0.03, 0.95, 8)
        dcc = fit_many(truth.sample(2500, rng), h="t").fit_dcc()
        sums = np.cumsum([truth.step(rng, (10_000,)) @ weights for _ in range(10)], axis=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EstimationWarning)
            table = dcc.risk([0.975, 0.99], [1, 10], weights=weights, repetitions=20_000, rng=rng)
        cases = table["value_at_risk"].items()
        rates.append([(sums[n - 1] < -var).mean() / (1 - level) for (_, level, n), var in cases])
    print(np.mean(rates, axis=0).round(3))
    assert_allclose(np.mean(rates, axis=0), 1, atol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
@pytest.mark.filterwarnings("ignore:.* windows failed.*A figure is absurd")
@pytest.mark.parametrize("weights", [[0.4, 0.4, 0.2], [1, -0.7, 0]])
def test_dcc_forecasts_a_real_portfolios_variance_better(indices, weights):
    panel = fit_many(indices, trend="c", o=1, h="t")
    constant, moving = (
        rolling_forecast(model, 1000, refit_every=50, weights=weights)
        for model in (panel, panel.fit_dcc())
    )
    assert moving.errors.empty and len(constant.errors) < 5  # There the hedge's risk is absurd.
    print(found := moving.diebold_mariano(constant))
    assert found.loc["qlike", "mean_difference"] < 0
