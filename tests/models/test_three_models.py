"""The realized, FIGARCH and component models: their references, and all that results can do."""

import io

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import nasdaq, sp500
from numpy.testing import assert_allclose
from scipy import stats
from state_equations import STATE_MODELS, figarch_weights, simulated
from support import DATA, covers

from sm_garch_h import (
    FIGARCH,
    GARCHH,
    GARCHHResults,
    compare,
    fit_many,
    range_variance,
    rolling_forecast,
    select_order,
)

PRICES = {"sp500": sp500.load()["2002":"2007"], "nasdaq": nasdaq.load()["2002":"2007"]}
RETURNS = pd.DataFrame({k: 100 * np.log(v["Close"]).diff() for k, v in PRICES.items()})[1:]
RANGES = pd.DataFrame({k: range_variance(v["High"], v["Low"]) for k, v in PRICES.items()})
Y, X = RETURNS["sp500"], RANGES["sp500"]
each_model = pytest.mark.parametrize("vol", ["realized", "figarch", "component"])


def measured(vol, x=X):
    return {"measure": x} if vol == "realized" else {}


def model(vol, y=Y, **options):
    return GARCHH(y, vol=vol, **measured(vol) | options)


def test_figarch_is_that_of_arch_from_the_same_presample(indices):
    reference = arch_model(indices["sp500"], vol="FIGARCH", mean="Zero")
    theirs = reference.fit(disp="off", backcast=1.2, tol=1e-10)
    ours = GARCHH(indices["sp500"], vol="figarch", presample=1.2).fit()
    assert ours.params["amplitude"] == pytest.approx(1, abs=1e-10)
    assert_allclose(ours.params[:4], theirs.params, atol=2e-4)
    assert 0 <= ours.llf - theirs.loglikelihood + 1e-7 < 1e-5
    same = ours.model.filter([*theirs.params, 1.0])
    assert_allclose(same.conditional_scale, theirs.conditional_volatility, 1e-10)
    # arch takes the innovations to have a variance of 1, as a normal density does.
    ahead = theirs.forecast(horizon=100).variance.iloc[-1]
    assert_allclose(same.forecast(100, dist="h")["variance"], ahead, 1e-6)


def test_the_arch_weights_of_figarch_and_of_components():
    res = GARCHH(Y, vol=FIGARCH(300)).filter([0.05, 0.1, 0.4, 0.3, 0.9])
    expected = np.r_[0.05 / 0.7, 0.9 * figarch_weights(0.1, 0.4, 0.3, 300), 0, 0]
    assert_allclose(res.arch_weights(302), expected, 1e-10)
    res, lags = model("component", o=1).filter([0.01, 0.02, 0.96, 0.05, 0.1, 0.7]), np.arange(50)
    expected = 0.02 * 0.96**lags + 0.15 * 0.7**lags
    assert_allclose(res.arch_weights(50, negative=True), np.r_[0.25, expected], 1e-10)


def test_figarch_has_a_persistence_without_an_intercept():
    res = model("figarch").fit_constrained({"omega": 0, "persistence": 0.97})
    assert res.converged and res.arch_weights(1000).sum() == pytest.approx(0.97)


def test_the_component_model_has_the_published_likelihood():
    """tsgarch's regression test has Engle and Lee's form, whose ρ is this model's persistence."""
    y = pd.read_csv(DATA / "markpound.csv", comment="#").iloc[:1800, -1]
    res = GARCHH(y, vol="component", trend="c", presample="sample").fit()
    assert res.llf == pytest.approx(-1060.7082, abs=0.02)
    assert res.persistence == pytest.approx(0.9938057, abs=1e-3)
    assert list(res.components) == ["long", "short"]
    assert_allclose(res.components.sum(axis=1), res.conditional_volatility**2)


@each_model
@pytest.mark.parametrize("h", ["t", "laplace"])
def test_the_units_do_not_matter(vol, h):
    one = model(vol, h=h, trend="c").fit()
    other = model(vol, Y / 100, h=h, trend="c", **measured(vol, 1e6 * X)).fit()
    assert one.converged and other.llf - one.llf == pytest.approx(len(Y) * np.log(100), abs=1e-4)
    assert_allclose(100 * other.forecast(60)["volatility"], one.forecast(60)["volatility"], 1e-4)
    assert_allclose(
        100 * other.value_at_risk(0.99, 5, rng=0), one.value_at_risk(0.99, 5, rng=0), 1e-4
    )


@each_model
def test_the_rest_of_the_results(vol):
    res = model(vol, Y[:-30], h="t", trend="c").fit(cov_type="robust")
    assert res.model.data.specification.label in res.summary().as_text()
    assert np.isfinite(res.diagnostics()["pvalue"]).all() and res.stationarity().exponent < 0
    assert res.plot_news_impact() and res.plot_forecast(10) and len(res.compare_h())
    assert np.isfinite(res.bootstrap(3, rng=0).bse).all()
    for dist in ("h", stats.t(8)):
        ratios = res.forecast(20, dist=dist)["variance"] / res.forecast(20)["variance"]
        assert (abs(ratios - 1) < 0.1).all()
    file = io.BytesIO()
    res.save(file), file.seek(0)
    longer, new = (
        GARCHHResults.load(file).append(Y[-30:], **measured(vol)),
        res.extend(Y[-30:], **measured(vol)),
    )
    assert_allclose(longer.conditional_volatility[-30:], new.conditional_volatility, 1e-11)
    assert_allclose(new.conditional_volatility.iloc[0], res.forecast()["volatility"].iloc[0], 1e-11)
    assert_allclose(
        res.apply(Y, **measured(vol)).conditional_volatility, longer.conditional_volatility, 1e-2
    )
    run = rolling_forecast(model(vol, h="t", trend="c"), len(Y) - 30, refit_every=30)
    assert_allclose(run.forecasts["variance"], new.conditional_volatility**2, 1e-5)
    before = res.llf_returns
    res.remove_data()
    assert res.llf_returns == before and (before == res.llf) == (vol != "realized")


@each_model
def test_a_panel(vol):
    panel = fit_many(RETURNS[:-2], vol=vol, **measured(vol, RANGES))
    panel = panel.append(RETURNS[-2:-1], **measured(vol, RANGES))
    panel = panel.append(RETURNS.iloc[-1], **measured(vol, RANGES.iloc[-1]))
    alone = model(vol, Y[:-2]).fit().append(Y[-2:], **measured(vol))
    assert_allclose(panel["sp500"].forecast(5), alone.forecast(5), 1e-9)
    weights = {"sp500": 0.5, "nasdaq": 0.5}
    for joint in (panel, panel.fit_dcc()):
        one, ten = joint.risk(0.99, [1, 10], weights=weights, rng=0)["value_at_risk"]
        assert 2.2 < ten / one < 4.5


def test_a_later_measure_changes_no_earlier_variance():
    params = model("realized", p=2).fit().params
    res = model("realized", p=2).filter(params)
    for row in (1, 40, 900):
        other = model("realized", p=2, measure=X.mask(X.index == Y.index[row], 3 * X)).filter(
            params
        )
        same = other.conditional_scale == res.conditional_scale
        assert same[: row + 1].all() and not same.iloc[row + 1]
    runs = (
        rolling_forecast(model("realized", Y[:1100], measure=x), 1000, refit_every=50, steps=5)
        for x in (X, X.mask(X.index >= Y.index[1070], 3 * X))
    )
    one, two = (run.forecasts["variance"].to_numpy() for run in runs)
    assert (one[:71] == two[:71]).all() and one[71] != two[71]


def test_paths_draw_the_measure_of_the_same_day():
    """The second step's variance is then the mean over the days, each with its own z and u."""
    y = Y.mask(np.arange(len(Y)) % 7 == 0, 0.0)
    res = model("realized", y).fit()
    p, (first, second), w = res.params, res.forecast(2)["variance"], res.conditional_scale**2
    ratio = X[1:] * (first / w) ** p["measure.slope"]
    expected = np.exp(p["omega"]) * first ** p["beta[1]"] * (ratio ** p["alpha[1]"]).mean()
    assert second == pytest.approx(expected, 1e-6)


def test_only_the_returns_are_compared_between_the_two_kinds():
    joint, larger, plain = (
        model("realized").fit(),
        model("realized", p=2).fit(),
        GARCHH(Y, o=1).fit(),
    )
    table = compare([joint, plain])
    assert_allclose(table.statistics.loc["llf"], [joint.llf_returns, plain.llf])
    assert_allclose(table.statistics.loc["aic"], [6 - 2 * joint.llf_returns, plain.aic])
    assert "returns alone" in " ".join(table.as_text().split())
    assert_allclose(compare([joint, larger]).statistics.loc["llf"], [joint.llf, larger.llf])
    chosen = select_order(Y, 1, 1, vol=["garch", "realized", "component"], measure=X).table
    assert chosen.query("q == 1").set_index("vol")["llf"]["Realized GARCH"] == pytest.approx(
        joint.llf_returns
    )
    with pytest.raises(ValueError, match="density of a measure"):
        joint.compare_lr_test(plain)
    statistic, _, df = larger.compare_lr_test(joint)
    assert df == 1 and statistic == pytest.approx(larger.tvalues["alpha[2]"] ** 2, rel=0.3)


@pytest.mark.parametrize("vol", ["realized", "component"])  # FIGARCH is on a boundary here.
def test_a_variance_regressor_has_a_likelihood_ratio_like_its_t_value(vol):
    larger = model(vol, exog_var=pd.Series(1.0 * (Y.index.day_of_week == 4), Y.index)).fit()
    statistic, _, df = larger.compare_lr_test(model(vol).fit())
    t_value = larger.tvalues.filter(like="var.").item()
    assert df == 1 and statistic**0.5 == pytest.approx(abs(t_value), abs=0.3)


@pytest.mark.parametrize("dist", ["h", stats.t(6)])
def test_a_density_keeps_the_errors_of_the_measure(dist):
    res = model("realized").fit()
    usual, other = (res.forecast(5, dist=d, interval=0.95) for d in ("residuals", dist))
    assert_allclose(other.filter(like="volatility"), usual.filter(like="volatility"), rtol=0.03)


def test_a_persistence_that_only_an_idle_component_has_is_not_taken_in_silence():
    with pytest.warns(UserWarning, match="do not identify .*alpha.long, beta.long"):
        model("component", Y["2006"], o=1).fit_constrained({"persistence": 0.98})


def test_a_ceiling_does_not_hide_that_the_components_are_alike(oil):
    with pytest.warns(UserWarning, match=r"do not identify beta\.short"):
        model("component", oil["ret"].to_numpy()[7000:7500], max_persistence=0.97).fit()


T10 = stats.t(10, scale=0.8**0.5)


def simulated_fits(vol):
    """The fits to each of 500 paths, under the Gaussian and the Laplace h."""
    rng = np.random.default_rng(0)
    for _ in range(500):
        y, options = simulated(vol, T10.rvs(7000, rng), rng.logistic(0, 3**0.5 / np.pi, 7000))
        options = {k: v[2000:] if k == "measure" else v for k, v in options.items()}
        yield [GARCHH(y[2000:], h=h, **options).fit() for h in ("gaussian", "laplace")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The measure at row")  # Among millions, some are wild by chance.
def test_the_usual_intervals_of_realized_garch_cover():
    truth = list(STATE_MODELS["realized"][2].values())
    hits = [[covers(res.rescale(), truth) for res in fits] for fits in simulated_fits("realized")]
    print((rates := np.mean(hits, axis=0)).round(3))
    assert (abs(rates - 0.95) <= 0.03).all()


def accepts(res, name, value):
    """Whether the value is in the profile interval, where the likelihood ratio is small."""
    held = res.model.fit_constrained({name: value})
    return held.llf > res.llf or res.compare_lr_test(held)[1] > 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A parameter that is not tested is on the boundary")
@pytest.mark.parametrize("vol", ["figarch", "component"])
def test_the_profile_intervals_of_figarch_and_of_components_cover(vol):
    """Even on 5,000 rows their criteria are far from quadratic, so the usual intervals do not.

    Two components are hard to tell apart. FIGARCH has a second maximum where it is a GARCH, with d
    near 0, and that is the higher one in about 3% of the samples.
    """
    truth = pd.Series(STATE_MODELS[vol][2]).drop("amplitude", errors="ignore")
    is_scaled = truth.index.str.startswith(("omega", "alpha", "gamma"))
    on_laplace, hits = truth.mask(is_scaled, truth * T10.expect(abs) ** 2), []
    for fits in simulated_fits(vol):
        pairs = zip(fits, (truth, on_laplace), strict=True)
        hits.append([[accepts(res, *one) for one in true.items()] for res, true in pairs])
    print((rates := np.mean(hits, axis=0)).round(3))
    is_off = abs(rates - 0.95) > 0.03
    if vol == "figarch" and np.argwhere(is_off).tolist() == [[0, truth.index.get_loc("beta[1]")]]:
        pytest.xfail("The interval of FIGARCH's β is too narrow under the Gaussian h.")
    assert not is_off.any()
