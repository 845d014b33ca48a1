"""Default forecasts settle near the sample's variance, in every model, and sound ones stay."""

import numpy as np
import pytest
from arch import arch_model
from arch.data import core_cpi, sp500
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning
from support import notes

from sm_garch_h import GARCHH, VolatilityModel, datasets, fit_many, rolling_forecast, simulate
from sm_garch_h.jobs.rolling import windows as rolling
from sm_garch_h.portfolio import backtest

STOCKS = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
OIL = datasets.load_wti()["ret"].dropna()
CRISIS = STOCKS[:"2008-10-31"][-500:]
MODELS = ["garch", "tarch", "aparch", "ngarch", "vgarch", "figarch", "component"]
MODELS += ["egarch", "loggarch", "beta-t-egarch"]
DOUBTS = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")


class Saturating(VolatilityModel):
    """Its news is not linear in the variance, so nothing about it is known exactly."""

    def news(self, e, z, w, alpha):
        return alpha * e**2 / (1 + 1e-4 * e**2)

    def space(self, alpha):
        return [alpha >= 0]

    def start(self, alpha, variance):
        return {"alpha": alpha}

    def rescale(self, d, alpha):
        return {"alpha": alpha * d**2}


def trending(ratio):
    """Noise whose variance moves by this factor, so that a fit finds no level in it."""
    return np.random.default_rng(3).normal(size=600) * np.geomspace(1, ratio**0.5, 600)


def test_garch_is_a_weighted_mean_of_its_own_step_and_the_samples_variance():
    res = GARCHH(CRISIS).fit()
    (omega, alpha, beta), usual = res.params, np.mean(CRISIS**2)
    persistence = beta + alpha * np.mean(
        res.std_resid**2 * res.conditional_volatility**2 / res.conditional_scale**2
    )
    omega *= (res.conditional_volatility / res.conditional_scale).iloc[0] ** 2
    kept = usual / (omega + 2 * usual * persistence - usual)
    expected = [res.forecast(dist="empirical")["variance"].item()]
    for _ in range(2999):
        expected.append(kept * (omega + persistence * expected[-1]) + (1 - kept) * usual)
    assert res.persistence > 1 and res.unconditional_variance == np.inf
    assert_allclose(res.forecast(3000)["variance"], expected, rtol=1e-6)
    assert_allclose(expected[-1], 2 * usual, rtol=1e-4)
    assert f"Forecasts settle at: variance {2 * usual:.4g}" in notes(res)


@DOUBTS
@pytest.mark.parametrize("ratio", [30, 1 / 30])
@pytest.mark.parametrize("vol", [*MODELS, pytest.param(Saturating(), id="own")])
def test_every_model_finds_a_level_and_its_paths_follow(vol, ratio):
    y = trending(ratio)
    res = GARCHH(y, vol=vol).fit()
    steps = 150 if vol == "aparch" or not isinstance(vol, str) else 30_000
    variance, usual = res.forecast(steps)["variance"].to_numpy(), np.mean(y**2)
    assert_allclose(variance[0], res.forecast(dist="empirical")["variance"], rtol=1e-13)
    assert min(variance[0], usual / 2) / 1.1 < variance[-1] < 1.1 * max(variance[0], 2 * usual)
    for count in (2000, 300):  # Many paths and few take different ways through the kernel.
        squares = res.simulate(100, count, "end", rng=0).to_numpy() ** 2
        means = squares.mean(axis=0)
        assert abs(means.mean() - variance[:100].mean()) < 4 * stats.sem(means)


@pytest.mark.parametrize("vol", ["garch", "tarch", "aparch", "egarch", "component"])
def test_a_sound_level_is_kept_to_the_last_digit(vol):
    res = GARCHH(STOCKS, vol=vol, trend="c").fit()
    assert_frame_equal(res.forecast(30), res.forecast(30, dist="empirical"), check_exact=True)


@DOUBTS
def test_a_persistence_that_the_user_set_stands_and_a_cap_is_no_such_thing():
    model = GARCHH(CRISIS)
    for res in (
        model.filter(model.fit().params),
        model.fit_constrained({"persistence": 1}),
        model.fit_constrained("alpha[1] + beta[1] = 1"),
    ):
        assert res.forecast(50).equals(res.forecast(50, dist="empirical"))
    for res in (
        model.fit_constrained({"beta[1]": 0.88}),
        GARCHH(CRISIS, max_persistence=0.999).fit(),
    ):
        assert_allclose(res.forecast(5000)["variance"].iloc[-1], 2 * np.mean(CRISIS**2), rtol=1e-4)


def test_panels_new_rows_backtests_and_intervals_follow_the_same_forecast():
    y = STOCKS[:"2008-12-31"][-542:]
    res = GARCHH(y[:500]).fit()
    table = res.forecast(20, cumulative=True)
    assert (
        table["variance"].iloc[-1]
        < 0.95 * res.forecast(20, cumulative=True, dist="empirical")["variance"].iloc[-1]
    )
    assert_allclose(fit_many({"a": y[:500]}).forecast(20, cumulative=True), table)
    assert_allclose(res.append(y[500:]).forecast(20, start=499, cumulative=True)[:20], table)
    assert_allclose(
        GARCHH(y[:500] / 100).fit().forecast(20, cumulative=True) * [1, 1e4, 100], table, 1e-5
    )
    run = rolling_forecast(GARCHH(y[:520]), 500, steps=20)
    assert_allclose(run.forecasts["variance"], table["variance"].iloc[-1], rtol=1e-5)
    ends = res.forecast(20, cumulative=True, interval=0.95)
    assert_allclose((ends["volatility_lower"] * ends["volatility_upper"]), table["variance"])


@DOUBTS
def test_a_simulated_forecast_that_a_few_paths_would_set_is_smooth_and_right():
    """A power just above 1 has to be simulated, and has nearly the exact forecast of TARCH."""
    y, params = (
        simulate(0.05, 0.1, 0.85, 1000, dist=stats.t(5, scale=0.77), rng=0),
        [0.05, 0.4, 0.3, 0.63],
    )
    exact = GARCHH(y, vol="tarch").filter(params).forecast(100)["volatility"]
    found = GARCHH(y, vol="aparch").filter([*params, 1 + 1e-9]).forecast(100)["volatility"]
    assert_allclose(found, exact, rtol=0.01)


@pytest.mark.parametrize("is_portfolio", [False, True])
def test_a_window_that_keeps_the_last_good_fit_keeps_a_level(monkeypatch, is_portfolio):
    module, y = backtest if is_portfolio else rolling, STOCKS[:"2009-01-30"][-562:]
    attempts = iter([module.attempt, lambda *_: "No luck."])
    monkeypatch.setattr(module, "attempt", lambda *given: next(attempts)(*given))
    model, weights = (fit_many({"a": y}), [1]) if is_portfolio else (GARCHH(y), None)
    with pytest.warns(ConvergenceWarning, match="No luck"):
        run = rolling_forecast(model, 500, refit_every=40, steps=20, weights=weights)
    longer = GARCHH(y[:500]).fit().append(y[500:540])
    ours, plain = (
        longer.forecast(20, dist=d)["variance"].sum() for d in ("residuals", "empirical")
    )
    found = run.forecasts["variance"].iloc[40]
    assert abs(found - ours) < 0.6 * abs(found - plain)


def test_a_premium_does_not_make_a_level_run_away():
    res = GARCHH(CRISIS, trend="c", in_mean="variance").fit_constrained({"in_mean": 0.15})
    table = res.forecast(250)
    assert table["variance"].iloc[-1] < 2 * table["residual_variance"].iloc[-1]
    with pytest.warns(EstimationWarning, match="noise"):
        res.forecast(250, dist="empirical")
    paths = res.simulate(20, 20_000, "end", rng=0).iloc[-1]
    assert abs(paths.mean() - table["mean"].iloc[19]) < 4 * paths.sem()


def test_a_mean_with_dynamics_adds_the_variance_of_the_error_and_the_plot_shows_that():
    y = (1200 * np.log(core_cpi.load().iloc[:, 0]).diff()).dropna()
    res = GARCHH(y, trend="c", lags=3).fit()
    theirs = arch_model(y, mean="AR", lags=3).fit(disp="off").forecast(horizon=24)
    own = res.forecast(24)["residual_variance"]
    assert_allclose(own, theirs.residual_variance.iloc[-1], rtol=0.04)
    assert_allclose(res.forecast(24, cumulative=True)["residual_variance"], own.cumsum())
    assert "residual_variance" not in GARCHH(OIL, trend="c").fit().forecast(2)
    figure = res.plot_volatility_forecast(24, interval=0.95, rng=0, repetitions=500)
    band = figure.axes[0].collections[-1].get_paths()[0].vertices
    assert_allclose(figure.axes[0].lines[-1].get_ydata(), own**0.5)
    assert_allclose(np.unique(band[band[:, 0] == band[:, 0].max(), 1]).prod(), own.iloc[-1])


def test_figarch_has_no_half_life():
    assert GARCHH(STOCKS[-1000:], vol="figarch").fit().half_life == np.inf


@DOUBTS
def test_the_dummy_of_a_past_regime_does_not_set_the_level():
    """A peg that ends in a jump gets a multiplier far below what its own rows would give it."""
    y, peg = OIL[-3000:].to_numpy().copy(), np.zeros(3000)
    peg[1000:1800], y[1800] = 1, -80
    y[1000:1800] *= np.geomspace(0.5, 0.03, 800)
    res = GARCHH(y, exog_multiplier=peg).fit()
    settled = res.forecast(3000, exog_multiplier=np.zeros(3000))["variance"].iloc[-1]
    assert 0.4 < settled / np.mean(y[peg == 0] ** 2) < 2.1
    assert_allclose(float(str(res.summary()).split("at:")[1].split()[1]), settled, 0.01)
