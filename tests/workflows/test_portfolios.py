"""A portfolio under constant dependence and under DCC: risk, new rows, calendars and backtests."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from dcc_by_loop import Truth, correlations, one_factor, scaled
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, stats
from statsmodels.tools.sm_exceptions import ValueWarning
from support import notes

from sm_garch_h import GARCHH, fit_many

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
    assert_allclose(dcc.risk(0.95, weights=WEIGHTS).iloc[0, :2], expected)
    options = {"steps": [1, 3], "repetitions": 20_000, "rng": 0}
    assert_allclose(dcc.risk(weights={"s1": 1}, **options), dcc.panel["s1"].risk(**options))


@BOTH
@pytest.mark.parametrize(
    "options", [{}, {"steps": 3, "side": "short", "repetitions": 10_000}, {"dist": stats.t(5)}]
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
    first = fitted(returns[:-4].assign(flat=0.0), False, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The DCC model leaves out")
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
        (new.assign(s3=1.0), "a column 's3' that the panel has not"),
        (new[["s0", "s2"]], r"lack the columns \['s1'\]"),
        (returns[-3:], "Column 's0': The new data must come after"),
        (new * np.nan, "nothing to add"),
        (new[:0], "nothing to add"),
        (np.ones((2, 4)), "the panel has 3 columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            panel.append(rows)
    with pytest.warns(UserWarning, match="Column 's1'") as caught:
        panel.append(new * [1, 1e4, 1])
    assert caught[0].filename == __file__


@pytest.fixture
def ragged(returns):
    """One series starts late, and two have holidays of their own."""
    y = returns.copy()
    y.iloc[:100, 0] = y.iloc[7:690:25, 1] = y.iloc[11:690:40, 2] = np.nan
    return y


def test_a_ragged_panel_uses_the_dates_that_all_series_have(ragged):
    dcc, dates = fitted(ragged, True, missing="drop"), ragged.dropna().index
    assert dcc.nobs == len(dates) and dcc.common_dates({"s1": 1}).equals(dates)
    assert f"use the {len(dates)} dates that all series have" in notes(dcc)
    assert_frame_equal(dcc.std_resid.isna(), ragged.isna(), check_freq=False)
    z = dcc.std_resid.dropna()
    path = correlations((z / np.sqrt((dcc.std_resid**2).mean())).to_numpy(), **dcc.params)
    assert_allclose(dcc.correlation("s1", "s2"), path[:-1, 1, 2])
    apart = fitted({name: x.dropna() for name, x in ragged.items()}, True)
    assert_allclose([apart.params, apart.bse], [dcc.params, dcc.bse])
    assert dcc.risk(weights=WEIGHTS).attrs["dates"] == len(dates)


@BOTH
def test_a_holiday_among_the_new_rows(returns, moving):
    first, new = fitted(returns[:-2], moving, missing="drop"), returns[-2:].copy()
    new.iloc[0, 1] = np.nan
    closed = first.append(new[:1])
    with pytest.warns(ValueWarning, match="do not end together"):
        closed.risk(weights=WEIGHTS)
    both = closed.append(new[1:]), first.append(new)
    assert_frame_equal(*(res.risk(weights=WEIGHTS) for res in both))


@pytest.mark.parametrize("other", ["weekly", "every day"])
def test_mixed_frequencies_and_calendars_get_a_warning(returns, other):
    days = returns["s1"].set_axis(pd.date_range(end=returns.index[-1], periods=700))
    odd = returns["s1"].resample("W-FRI").sum() if other == "weekly" else days
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Column 'odd'")  # The weeks are few for a fit.
        panel = fit_many({"daily": returns["s0"], "odd": odd}, h="laplace")
    for call in (
        panel.fit_dcc,
        lambda: panel.risk(0.95, weights=[1, 1]),
        lambda: panel.simulate(1),
    ):
        with pytest.warns(UserWarning) as caught:
            call()
        assert "mix frequencies or calendars" in str(caught[0].message)


def test_panels_that_have_no_dcc_model(returns):
    late = returns.assign(s1=returns["s1"][:350], s2=returns["s2"][300:])
    for y, options, message in [
        (returns.assign(copy=-2 * returns["s1"]), {}, "'copy' repeats 's1'"),
        (late, {}, "50 dates in common, and a DCC model of 3 series needs 100"),
        (returns[["s0"]], {}, "from 2 series"),
        (returns, {"h": "laplace"}, "'gaussian', 't'"),
        (returns, {"method": "composite"}, "'full', 'pairwise'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit_many(y, h="laplace").fit_dcc(**options)
    with pytest.raises(TypeError, match="True or False"):
        fitted(returns, False).fit_dcc("t")
    with pytest.warns(ValueWarning, match=r"leaves out \['flat'\].*is constant"):
        dcc = fitted(returns.assign(flat=0.0), True)
    with pytest.raises(ValueError, match="has a weight, but could not be fitted"):
        dcc.risk(weights=[1, 1, 1, 1])
    with pytest.raises(ValueError, match=r"not in the panel: \['S0'\]"):
        dcc.risk_contributions({"S0": 1})
    for name, message in [("flat", "could not be fitted"), ("S0", "no column 'S0'")]:
        with pytest.raises(KeyError, match=message):
            dcc.correlation("s1", name)


def test_sizes_beyond_the_limits_are_refused_before_any_work(returns):
    one = fitted(returns[["s0"]], False)._margins

    def copies(count):
        frame = pd.DataFrame(np.tile(returns[["s0"]], count), returns.index)
        outcomes = dict.fromkeys(range(count), one.outcomes["s0"])
        return type(fitted(returns[["s0"]], False))(one.panel._replace(frame=frame), outcomes)

    with pytest.raises(ValueError, match="limit of 1,000"):
        copies(1001).fit_dcc()
    with pytest.raises(ValueError, match="Use method='pairwise'"):
        copies(130).fit_dcc(method="full")
    with pytest.raises(ValueError, match="the limit is"):
        fitted(returns, True).simulate(10_000, 10_000)


def test_the_plot_shows_the_correlation(returns):
    import matplotlib.pyplot as plt

    dcc = fitted(returns, True)
    moving, constant = (figure := dcc.plot_correlation("s0", "s2")).axes[0].lines
    assert_allclose(moving.get_ydata(), dcc.correlation("s0", "s2"))
    assert_allclose(constant.get_ydata(), dcc.std_resid.corr().loc["s0", "s2"])
    plt.close(figure)
