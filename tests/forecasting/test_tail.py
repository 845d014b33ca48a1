"""Default risk has a Pareto tail, and an outlier is an event of its own size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from sm_garch_h import GARCHH, datasets, fit_many, rolling_forecast, simulate
from sm_garch_h.forecasting.tail import Losses

OIL = datasets.load_wti()["ret"].dropna()
OUTLIERS = pytest.mark.filterwarnings("ignore:The residuals have outliers", "ignore:Column")
NONE = np.empty(0)


@pytest.mark.parametrize("n", [250, 2000])
def test_the_tail_is_the_posterior_mean_of_pareto_distributions(n):
    ordered, k = np.sort(stats.t(5).rvs(n, random_state=0)), n // 10
    threshold = ordered[-k - 1]
    excesses = ordered[-k:] - threshold
    shapes, scales = np.linspace(-0.3, 0.7, 60)[:, None], excesses.mean() * np.geomspace(0.3, 3, 60)
    logs = stats.genpareto.logpdf(excesses[:, None, None], shapes, scale=scales).sum(axis=0)
    weights = np.exp(logs - logs.max()) * stats.norm.pdf(shapes, 0.15, 0.1)

    def beyond(x):
        chances = stats.genpareto.sf(x - threshold, shapes, scale=scales)
        return (k + 1) / (n + 1) * np.average(chances, weights=weights)

    for level in (0.95, 0.99, 0.999):
        var = optimize.brentq(lambda x, p: beyond(x) - p, threshold, 100, (1 - level,))
        shortfall = var + integrate.quad(beyond, var, np.inf, epsrel=1e-3)[0] / (1 - level)
        found = Losses(ordered, NONE).risks(level, 1.0)
        # The prior is taken only along θ, which leaves the far end of a short sample a bit heavier.
        assert_allclose(found, [var, shortfall], rtol=0.025 if n * (1 - level) > 1 else 0.07)


@pytest.mark.parametrize("seed", range(20))
def test_the_shortfall_is_the_mean_of_the_quantiles_beyond_the_level(seed):
    """The samples are short or long, have ties, and have events on either side."""
    rng = np.random.default_rng(seed)
    values = rng.standard_t(4, rng.choice([12, 60, 400])).round(rng.choice([0, 8]))
    losses, scale = Losses(np.sort(values), rng.normal(0, 20, seed % 4)), rng.uniform(0.3, 5)
    for level in (0.6, 0.95, 0.999):
        edges = (1 - level) * np.geomspace(1e-9, 1, 50_000)
        quantiles = losses.value_at_risk((edges[1:] + edges[:-1]) / 2, scale)
        var, shortfall = losses.risks(level, scale)
        assert (np.diff(quantiles) <= 1e-12).all() and var <= quantiles[-1] + 1e-12
        assert_allclose(shortfall, quantiles @ np.diff(edges) / (1 - level), rtol=2e-3)


def test_a_short_sample_is_breached_about_as_stated_far_beyond_its_worst_value():
    law = stats.t(4)
    samples = np.sort(law.rvs((1000, 250), random_state=0))
    var = [Losses(sample, NONE).risks(0.999, 1.0)[0] for sample in samples]
    assert 0.7 < law.sf(var).mean() / 0.001 < 1.5


def test_risk_rises_with_the_level_and_the_horizon_and_is_the_same_at_each_call():
    res = GARCHH(OIL[-250:]).fit()
    table = res.risk([0.99, 0.999], [1, 2], repetitions=400_000).iloc[:, :2]
    assert (np.diff(figures := table.to_numpy().reshape(2, 2, 2), axis=0) > 0).all()
    assert (np.diff(figures, axis=1) > 0).all() and (np.diff(figures, axis=2) > 0).all()
    assert res.value_at_risk(0.999) > res.forecast().iloc[0, 2] * -res.std_resid.min()
    assert (
        res.value_at_risk(steps=2)
        == res.value_at_risk(steps=2)
        != res.value_at_risk(steps=2, rng=1)
    )
    ends = res.get_forecast().conf_int(0.002).iloc[0] * [-1, 1]
    assert_allclose(ends, res.risk(0.999, side=["long", "short"])["value_at_risk"])


@pytest.mark.parametrize("n", [15, 30, 60])
def test_the_tail_of_a_very_short_sample_leaves_its_paths_their_usual_spread(n):
    res = GARCHH(OIL[-n:], q=0).filter([OIL[-n:].var(), 0.0])
    ours, plain = (res.value_at_risk(0.9, 10, dist=dist) for dist in ("residuals", "empirical"))
    assert 0.8 < ours / plain < 1.1


def pegged():
    """A calm series with one fall of 15, which is over a hundred volatilities."""
    y = simulate(0.001, 0.05, 0.85, 1000, dist=stats.t(6, scale=0.8), rng=0)
    y[400] = -15.0
    return y


@OUTLIERS
@pytest.mark.parametrize("factor", [1, 4])
def test_an_outlier_keeps_its_size_whatever_the_volatility_is_now(factor):
    y = pegged()
    y[-30:] *= factor
    res = GARCHH(y, h="t").fit()
    assert_allclose(res.value_at_risk(0.9995), 15)
    ordinary = res.value_at_risk(0.99)
    assert 1.5 + 0.9 * ordinary < res.expected_shortfall(0.99) < 1.5 + 2 * ordinary
    assert res.expected_shortfall(0.99, side="short") < 2 * ordinary
    paths = res.simulate(2, 20_000, "end", rng=0).to_numpy()
    after = paths[1, np.isclose(paths[0], -15)]
    assert 10 < len(after) < 35 and np.median(np.abs(after)) < ordinary
    assert res.expected_shortfall(0.99, 10) < 20


@OUTLIERS
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("level", [0.8, 0.975, 0.9995])
def test_a_portfolio_has_its_own_tail_and_events_and_its_parts_add_up(moving, level):
    other = simulate(0.001, 0.05, 0.85, 1000, rng=1)
    panel = fit_many(
        pd.DataFrame({"a": pegged(), "b": other + 0.5 * pegged().clip(-1)}), h="t", trend="c"
    )
    res = panel.fit_dcc() if moving else panel
    for side in ("long", "short"):
        parts = res.risk_contributions([1, -2], level, side=side)["expected_shortfall"]
        assert_allclose(parts.sum(), res.risk(level, weights=[1, -2], side=side).iloc[0, 1])
    assert_allclose(panel.risk(level, weights=[1, 0]), panel["a"].risk(level))
    assert_allclose(res.risk(level, weights=[1e-6, 1]), res.risk(level, weights=[0, 1]), rtol=0.02)


def test_the_parts_of_a_tail_are_near_its_slopes(indices):
    panel, weights = fit_many(indices[-2000:]), np.array([1.0, -0.3, 0.5])
    parts = panel.risk_contributions(weights)["expected_shortfall"]
    up, down = (
        np.array(
            [panel.risk(0.975, weights=w).iloc[0, 1] for w in weights * (1 + step * np.eye(3))]
        )
        for step in (0.3, -0.3)
    )
    assert_allclose(parts, (up - down) / 0.6, atol=0.05 * parts.sum())


def test_from_250_rows_the_shortfall_covers_the_loss_in_a_breach():
    hit = rolling_forecast(GARCHH(OIL), 250, refit_every=100).breaches()
    assert 0.95 < (-hit["realized"] / hit["expected_shortfall"]).mean() < 1.1
