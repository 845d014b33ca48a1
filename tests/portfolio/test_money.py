"""Positions in money are revalued exactly, for one series and for portfolios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from sm_garch_h import GARCHH, fit_many, rolling_forecast

BOOK = {"sp500": 2e6, "nasdaq": -5e5, "oil": 1e6}
SIDES = ["long", "short"]


@pytest.fixture(scope="module")
def logs(indices):
    return indices["2005":"2008"]


def in_kind(logs, kind):
    values = logs / 100 if kind.startswith("log") else np.expm1(logs / 100)
    return 100 * values if kind.endswith("%") else values


def gains(paths, kind):
    paths = paths / 100 if kind.endswith("%") else paths
    return np.expm1(paths.sum()) if kind.startswith("log") else (1 + paths).clip(0).prod() - 1


def figures(outcomes, level):
    var = -np.quantile(outcomes, 1 - level)
    return var, -outcomes[outcomes <= -var].mean()


def test_a_normal_log_return_has_the_lognormal_figures(logs):
    res = GARCHH(5 * logs["oil"], trend="c").fit()
    mean, _, sd = res.forecast(dist=stats.norm()).iloc[0] / 100
    table = res.risk(0.99, side=SIDES, dist=stats.norm(), positions=1e6, returns="log%")
    z, level = stats.norm.ppf(0.99), np.exp(mean + sd**2 / 2)
    long = 1 - np.exp(mean - z * sd), 1 - level * stats.norm.cdf(-z - sd) / 0.01
    short = np.exp(mean + z * sd) - 1, level * stats.norm.cdf(sd - z) / 0.01 - 1
    assert_allclose(table.iloc[:, :2], 1e6 * np.array([long, short]), rtol=2e-3)


@pytest.mark.parametrize("kind", ["log", "log%", "simple", "simple%"])
def test_one_series_has_the_figures_of_its_revalued_paths(logs, kind):
    y = in_kind(logs["oil"], kind)
    res, money = GARCHH(y).fit(), {"positions": -1e6, "returns": kind}
    table = res.risk(0.95, [1, 10], side=SIDES, **money)
    outcomes = -1e6 * gains(res.simulate(10, 60_000, "end", rng=1), kind)
    expected = [figures(outcomes, 0.95), figures(-outcomes, 0.95)]
    assert_allclose(table.xs(10, level="steps").iloc[:, :2], expected, rtol=0.03)
    tomorrow = gains(pd.Series(res.value_at_risk(0.95, side="short")), kind)
    assert_allclose(res.value_at_risk(0.95, **money), 1e6 * tomorrow)
    held = fit_many(y.to_frame()).risk(0.95, [1, 10], side=SIDES, positions=[-1e6], returns=kind)
    assert_allclose(held.iloc[::2, :2], table.iloc[::2, :2], rtol=1e-6)
    assert_allclose(held.iloc[:, :2], table.iloc[:, :2], rtol=0.03)


def test_an_interval_is_in_money_too(logs):
    res = GARCHH(logs["oil"]).fit()
    plain, money = (res.risk(interval=0.9, **x) for x in ({}, {"positions": 10, "returns": "log%"}))
    ends = ["value_at_risk_lower", "value_at_risk_upper"]
    assert_allclose(money[ends], -10 * np.expm1(-plain[ends] / 100))


def test_a_long_book_cannot_lose_more_than_it_holds(logs):
    for kind, factor in (("log%", 8), ("simple%", 5)):
        panel = fit_many(factor * logs)
        assert panel.expected_shortfall(0.99999, positions=[1, 1, 1], returns=kind) <= 3 + 1e-9


def test_a_short_position_in_a_wild_series_has_a_stable_shortfall(logs):
    res, money = GARCHH(4 * logs["oil"]).fit(), {"positions": -1.0, "returns": "log%"}
    found = [res.expected_shortfall(steps=20, rng=seed, **money) for seed in range(3)]
    assert np.ptp(found) < 0.15 * np.mean(found)


@pytest.mark.parametrize("dist", ["residuals", "empirical"])
@pytest.mark.parametrize("kind", ["log%", "simple"])
def test_a_book_has_the_figures_of_its_revalued_paths(logs, kind, dist):
    panel, options = (
        fit_many(in_kind(logs, kind)),
        {"positions": BOOK, "returns": kind, "dist": dist},
    )
    paths = panel.simulate(5, 60_000, rng=1, dist=dist)
    for steps in (1, 5):
        outcomes = sum(amount * gains(paths[name][:steps], kind) for name, amount in BOOK.items())
        risk = panel.risk(0.95, steps, **options).iloc[0, :2]
        assert_allclose(risk, figures(outcomes, 0.95), rtol=0.05)
        parts = panel.risk_contributions(level=0.95, steps=steps, **options)
        assert_allclose(parts["expected_shortfall"].sum(), risk["expected_shortfall"])
        assert parts["position"].to_dict() == BOOK and parts["share"]["nasdaq"] < 0


@pytest.mark.parametrize("kind", ["log%", "simple"])
def test_a_backtest_is_in_money(logs, kind):
    y, options = in_kind(logs, kind), {"refit_every": 50, "returns": kind, "level": 0.9}
    by_date = pd.DataFrame([BOOK, {**BOOK, "oil": -1e6}], y.index[[0, -10]])
    run = rolling_forecast(fit_many(y), len(y) - 20, positions=by_date, steps=[1, 3], **options)
    for date in y.index[[-20, -5]]:
        outcome = gains(y[date:][:3], kind) @ by_date.asof(date)
        assert_allclose(run.select(steps=3).forecasts.loc[date, "realized"], outcome)
    risk = fit_many(y[:-20]).risk(0.9, positions=BOOK, returns=kind)
    assert_allclose(run.select(steps=1).forecasts.iloc[0, 3:], risk.iloc[0, :2], rtol=1e-4)
    alone = rolling_forecast(GARCHH(y["oil"]), len(y) - 20, positions=by_date["oil"], **options)
    held = rolling_forecast(fit_many(y), len(y) - 20, positions=by_date[["oil"]], **options)
    assert_frame_equal(alone.forecasts, held.forecasts)
    assert alone.name == "oil" and list(alone.params) == ["omega", "alpha[1]", "beta[1]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": 1.0}, "needs returns="),
        ({"returns": "log"}, "Give both, or neither"),
        ({"positions": 1.0, "returns": "percent"}, "returns must be one of"),
        ({"positions": 1.0, "returns": "simple"}, r"below -100%.*'simple%'"),
        ({"positions": np.nan, "returns": "log%"}, "finite|amount of money"),
    ],
)
def test_money_that_cannot_be_valued_is_refused(logs, options, message):
    model, panel = GARCHH(logs["oil"]), fit_many(logs[["oil"]])
    for call in (model.fit().risk, panel.risk, panel.risk_contributions, panel.value_at_risk):
        with pytest.raises(ValueError, match=message):
            call(**options)
    with pytest.raises(ValueError, match=message):
        rolling_forecast(model, 500, **options)
    with pytest.raises(ValueError, match="not both"):
        panel.risk(weights=[1], positions=[1], returns="log%")


def test_percent_that_is_declared_as_decimals_gets_a_warning(logs):
    with pytest.warns(ValueWarning, match="moves by 2..% in a typical period.*'log%'"):
        GARCHH(logs["oil"]).fit().value_at_risk(positions=1e6, returns="log")
