"""A position too small to matter changes nothing, and every gain or loss counts once."""

import numpy as np
import pandas as pd
import pytest
from dcc_by_loop import Truth, one_factor
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import notes

from sm_garch_h import fit_many, rolling_forecast
from sm_garch_h.portfolio.dcc.filling import filled

BOTH = pytest.mark.parametrize("moving", [False, True], ids=["constant", "dcc"])
WEIGHTS = {"s0": 1.0, "s1": 0.6, "s2": -0.3}


def ragged(seed, rows=800, count=3):
    """Each series misses 5% of the dates, and the second starts late."""
    rng = np.random.default_rng(seed)
    y = Truth(one_factor(count, rng), 0.03, 0.94, 8).sample(rows, rng)
    y = y.mask(rng.random(y.shape) < 0.05)
    y.iloc[: rows // 4, 1] = np.nan
    return y.dropna(how="all")


def fitted(y, moving):
    panel = fit_many(y, h="laplace")
    return panel.fit_dcc() if moving else panel


def other(y, kind):
    """A series that is short, or that began earlier and trades at weekends too."""
    rng = np.random.default_rng(9)
    dates = y.index[-130:] if kind == "new" else pd.date_range(end=y.index[-1], periods=2 * len(y))
    return 2 * rng.standard_t(5, len(dates)) + y["s0"].reindex(dates).fillna(0)


@BOTH
@pytest.mark.filterwarnings("ignore:Column 'x'")
@pytest.mark.parametrize(("seed", "kind"), [(0, "new"), (1, "coin")])
def test_a_negligible_position_moves_no_figure(seed, kind, moving):
    y = ragged(seed)
    series = {name: column.dropna() for name, column in y.items()}
    before, after = fitted(series, moving), fitted({"x": other(y, kind), **series}, moving)

    def figures(fit, weights):
        risk = fit.risk(0.99, [1, 5], weights=weights, repetitions=20_000).iloc[:, :2]
        shortfall = fit.risk_contributions(weights)["expected_shortfall"]
        run = rolling_forecast(fit, 500, refit_every=150, start=y.index[-150], weights=weights)
        return risk, shortfall[list(WEIGHTS)] + shortfall.sum(), run.forecasts.iloc[::10, 3:]

    right = figures(before, WEIGHTS)
    for weight in (0.0, 1e-6):
        for found, expected in zip(figures(after, {**WEIGHTS, "x": weight}), right, strict=True):
            assert_allclose(found, expected, rtol=0.05 if moving else 1e-3)


@BOTH
def test_the_order_of_the_columns_moves_no_figure(moving):
    y = ragged(4, count=4).to_numpy()
    order, weights = [2, 0, 3, 1], np.array([1, 0.5, -0.3, 0.8])
    one, two = fitted(y, moving), fitted(100 * y[:, order], moving)
    options = {"steps": [1, 3], "repetitions": 20_000}
    risks = one.risk(weights=weights, **options), two.risk(weights=weights[order] / 100, **options)
    assert_allclose(*risks, rtol=1e-5)
    assert_allclose(one.correlation().iloc[order, order], two.correlation(), atol=1e-6)
    options |= {"window": 770, "refit_every": 20, "repetitions": 5000, "level": 0.9}
    runs = (
        rolling_forecast(fit, weights=own, **options).forecasts
        for fit, own in ((one, weights), (two, weights[order] / 100))
    )
    assert_allclose(*runs, rtol=1e-5)


@pytest.mark.parametrize("weight", [0.5, 1e-6])
def test_a_backtests_outcomes_add_up_to_the_whole_return(weight):
    y = ragged(5)
    y = pd.concat([y, other(y, "coin").rename("coin")], axis=1, sort=True)
    weights = pd.Series({**WEIGHTS, "coin": weight})
    run = rolling_forecast(
        fit_many(y),
        400,
        refit_every=400,
        weights=weights,
        steps=[1, 3],
        repetitions=2000,
        start=-100,
        level=0.9,
    )
    one, three = (run.select(steps=steps).forecasts for steps in (1, 3))
    whole = (y.fillna(0) @ weights)[one.index[0] : one.index[-1]]
    assert_allclose(one["realized"][1:].sum(), whole[1:].sum())
    assert_allclose(three["realized"], one["realized"].rolling(3).sum()[2:])
    assert one.notna().all(axis=None) and (one.index.day_of_week > 4).any() == (weight > 0.1)


def test_a_period_has_the_risk_of_the_markets_that_are_open():
    y = ragged(5)
    y = pd.concat([y[["s0"]], other(y, "coin").rename("coin")], axis=1, sort=True)
    options = {"window": 600, "refit_every": 1000, "start": y.index[-60]}
    both, alone = (rolling_forecast(fit_many(y), weights=[w, 1], **options) for w in (5, 0))
    closed = y["s0"][-60:].isna()
    assert_allclose(both.forecasts[closed], alone.forecasts[closed], rtol=1e-6)
    assert (both.forecasts["value_at_risk"] > 1.2 * alone.forecasts["value_at_risk"])[~closed].all()


@BOTH
def test_a_backtest_fills_in_nothing_from_later_rows(moving):
    y = ragged(6)
    changed = pd.concat([y[:740], y[740:] * [3, -1, 0.5]])
    one, two = (
        rolling_forecast(fitted(x, moving), 700, refit_every=100, weights=WEIGHTS).forecasts
        for x in (y, changed)
    )
    assert_frame_equal(one.iloc[:41, 1:], two.iloc[:41, 1:], check_exact=True)
    assert not np.allclose(one.iloc[42, 1:], two.iloc[42, 1:])


@BOTH
def test_every_date_has_a_positive_definite_matrix(moving):
    y = ragged(7)
    fit = fitted(y, moving)
    correlations, covariances = fit.correlations(), fit.covariances()
    for table in (correlations, covariances):
        assert table.index.levels[0].equals(y.index) and list(table) == list(y)
        assert np.linalg.eigvalsh(table.to_numpy().reshape(-1, 3, 3)).min() > 0
    pair = fit.correlation("s0", "s1")
    assert pair.index.equals(y[["s0", "s1"]].dropna().index)
    assert_allclose(correlations["s0"].xs("s1", level="series")[pair.index], pair)
    variance = (fit.panel if moving else fit)["s2"].conditional_volatility ** 2
    found = covariances["s2"].xs("s2", level="series")
    assert_allclose(found, variance.reindex(y.index).bfill().ffill())
    assert_allclose(fit.correlation(), correlations.loc[fit.correlation().attrs["date"]])


def test_what_is_filled_in_is_reported():
    y = ragged(8)
    dcc = fitted(y, True)
    assert_allclose(dcc.risk(weights=WEIGHTS).attrs["filled"], y.isna().mean(axis=None))
    assert "missing, and are filled in" in notes(dcc) and "for 's1'" in notes(dcc)
    assert dcc.common_dates().equals(y.index) and dcc.common_dates({"s1": 1}).equals(
        y["s1"].dropna().index
    )


def test_filled_residuals_keep_the_correlations():
    """The second series follows the first closely, and has only a twentieth of its dates."""
    level = np.array([[1, 0.999, 0.5], [0.999, 1, 0.5], [0.5, 0.5, 1]])
    rng = np.random.default_rng(0)
    z, known = rng.multivariate_normal(np.zeros(3), level, 4000).T, rng.random((3, 4000)) > 0.1
    known[1, :3800] = False
    whole = filled(z, known, 4000, np.ones(3, bool))
    assert np.array_equal(whole[known], z[known])
    assert_allclose(np.cov(whole), level, atol=0.06)
    assert_allclose(np.std(whole[0] - whole[1]), 0.002**0.5, rtol=0.2)


def test_returns_that_were_taken_across_missing_prices_are_refused():
    y = ragged(0)["s0"]
    lossy = y.cumsum().diff()
    with pytest.warns(UserWarning, match="'lossy'.*Drop prices that are missing"):
        assert list(fit_many({"sound": y, "lossy": lossy})) == ["sound"]


def test_what_cannot_be_added_up_is_refused_if_it_is_held():
    y = ragged(1)
    weekly = y["s0"].resample("W-FRI").sum()
    series = {"s0": y["s0"].dropna(), "ended": y["s2"][:-40].dropna(), "weekly": weekly}
    panel = fit_many({**series, "sunday": weekly.shift(2, "D")}, p=0, q=0)
    for weights, message in [
        ({"s0": 1, "ended": 1}, "'ended' is held on .* its last return is from"),
        ({"s0": 1, "weekly": 1}, "differ in their frequency"),
        ({"weekly": 1, "sunday": 1}, "0 dates in common"),
    ]:
        with pytest.raises(ValueError, match=message):
            panel.risk(weights=weights)
        with pytest.raises(ValueError, match=message):
            rolling_forecast(panel, 120, refit_every=999, weights=weights)
    sold = pd.DataFrame({"s0": 1.0, "ended": [1.0, 0.0]}, y.index[[0, -40]])
    run = rolling_forecast(panel, 500, refit_every=100, weights=sold)
    assert (
        run.forecasts.notna().all(axis=None) and run.forecasts.index[-1] == series["s0"].index[-1]
    )


def test_several_days_keep_the_lag_between_closing_hours():
    """The markets close half a day apart, and move together with a correlation of 0.8."""
    one, own = np.random.default_rng(0).standard_normal((2, 6001))
    halves = {"east": one[:-1], "west": (0.8 * one + 0.6 * own)[1:]}
    panel = fit_many({name: x.reshape(-1, 2).sum(axis=1) for name, x in halves.items()}, p=0, q=0)
    right = 2.326 * (10 * 2.4 - 9 * 1.6) ** 0.5
    assert_allclose(panel.value_at_risk(0.99, 10, weights=[1, -1]), right, rtol=0.1)
    paths = panel.simulate(10, 5000, rng=0)
    assert_allclose(2.326 * (paths["east"] - paths["west"]).sum().std(), right, rtol=0.1)


@pytest.mark.slow
@BOTH
def test_a_ragged_portfolio_is_breached_at_its_rate(moving):
    counts = 0
    for seed in range(12):
        panel = fitted(ragged(100 + seed, rows=4000), moving)
        options = {"refit_every": 250, "level": [0.95, 0.99], "weights": [1, 1, 1], "start": 1200}
        counts = (
            counts + rolling_forecast(panel, 1000, **options).summary()[["breaches", "expected"]]
        )
    print(ratios := counts["breaches"] / counts["expected"])
    assert ratios.between(0.9, 1.1).all()
