"""Intervals for the true volatility and risk, against closed forms, refits and simulation."""

import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import slopes

from sm_garch_h import GARCHH, datasets, simulate

LAW, Z95 = stats.t(8, scale=0.75**0.5), stats.norm.ppf(0.975)
TRUTH = {"garch": [0.05, 0.05, 0.1, 0.85], "egarch": [0.0, 0.15, -0.08, 0.95]}


def log_error(table, name):
    return np.log(table[f"{name}_upper"] / table[f"{name}_lower"]).to_numpy() / (2 * Z95)


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t"])
def test_one_step_has_the_closed_forms(h):
    n, p = 40_000, 0.025
    y = simulate(0.05, 0.1, 0.85, n, dist=LAW, rng=0)
    res = GARCHH(y, h=h).fit()
    longer = GARCHH(np.append(y, 0.0), h=res.h)
    a = slopes(lambda x: 2 * np.log(longer.filter(x).conditional_scale.iloc[-1]), res.params[:3])
    own, z = res.tau2 * (a @ np.linalg.solve(res.a_matrix, a) - 1), res.std_resid.to_numpy()
    found = n * log_error(res.forecast(interval=0.95), "volatility") ** 2
    assert_allclose(found, own + (np.mean(z**4) - 1) / 4, rtol=0.002)
    table, xi = res.risk(1 - p, interval=0.95, dist="empirical"), -np.quantile(z, p)
    beyond = np.maximum(-z - xi, 0) / p
    shortfall = own + beyond.var() / (xi + beyond.mean()) ** 2
    assert_allclose(n * log_error(table, "expected_shortfall") ** 2, shortfall, rtol=0.01)
    spread = 2 * (p * (1 - p) / n) ** 0.5
    quantile = np.diff(np.quantile(z, [p - spread, p + spread])) / 4
    assert_allclose(log_error(table, "value_at_risk") ** 2, own / n + (quantile / xi) ** 2, 0.05)


CASES = [
    ({"o": 1, "trend": "c", "h": "t"}, "residuals"),
    ({"vol": "egarch", "trend": "c", "lags": 1, "h": "laplace"}, "residuals"),
    ({"h": "t", "variance_targeting": True}, "residuals"),
    ({"h": "t", "trend": "c"}, "h"),
    ({"h": "laplace"}, stats.t(6)),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "dist"), CASES, ids=lambda value: str(value) if isinstance(value, dict) else None
)
def test_the_errors_are_the_spread_of_refits(options, dist):
    """Each refit is applied to the same rows, so the true figures are the same for all."""
    y = simulate(0.05, 0.1, 0.85, 4000, dist=LAW, rng=0)
    res, found = GARCHH(y, **options).fit(), []

    def figures(fit, seed, **more):
        risk = fit.risk(0.975, [1, 5], repetitions=20_000, rng=seed, dist=dist, **more)
        return fit.forecast(20, dist=dist, **more).iloc[[0, 4, 19]], risk

    own = "h" if dist == "h" else "residuals"  # Those that the errors were computed from.
    for seed in range(200):
        other = GARCHH(res.simulate(4000, rng=seed, dist=own), **options).fit()
        ahead, risk = figures(other.apply(y), seed)
        found.append(np.log([*ahead["volatility"], *risk.iloc[:, 0], *risk.iloc[:, 1]]))
    ahead, risk = figures(res, 0, interval=0.95)
    errors = [log_error(ahead, "volatility"), *(log_error(risk, name) for name in risk.columns[:2])]
    ratios = np.concatenate(errors) / np.std(found, axis=0)
    print(options, dist, ratios.round(2))
    assert_allclose(ratios, 1, atol=0.25)


def true_figures(vol, x, eps):
    """The volatility, and the 99% VaR and shortfall, at one and at ten steps from the state x."""
    total, w = 0.0, np.exp(x) if vol == "egarch" else x
    first = w**0.5
    for z in eps:
        last, total = w, total + np.sqrt(w) * z
        x = step(vol, x, z)
        w = np.exp(x) if vol == "egarch" else x
    worst, edge = np.sort(total)[: len(total) // 100], LAW.ppf(0.01)
    shortfall = (8 + edge**2 / 0.75) / 7 * LAW.pdf(edge) * 0.75 / 0.01
    return [first, last.mean() ** 0.5, -edge * first, -worst[-1], shortfall * first, -worst.mean()]


def step(vol, x, z):
    omega, alpha, gamma, beta = TRUTH[vol]
    if vol == "egarch":
        return omega + alpha * (abs(z) - (2 / np.pi) ** 0.5) + gamma * z + beta * x
    return omega + ((alpha + gamma * (z < 0)) * z * z + beta) * x


@pytest.mark.slow
@pytest.mark.parametrize(("vol", "h"), [("garch", "gaussian"), ("egarch", "t")])
def test_coverage(vol, h):
    rng, hits, paths = np.random.default_rng(0), [], 600
    z, states = LAW.rvs((2300, paths), random_state=rng), [np.full(paths, 0.5)]
    for row in z:
        states.append(step(vol, states[-1], row))
    states, eps = np.array(states), LAW.rvs((10, 200_000), random_state=rng)
    samples = z * np.sqrt(np.exp(states) if vol == "egarch" else states)[:-1]
    for y, x in zip(samples[300:].T, states[-1], strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Every sample counts, also one on the boundary.
            res = GARCHH(y, vol=vol, o=1, h=h).fit()
            ahead = res.forecast(10, interval=0.95).iloc[[0, -1], 3:]
            risk = res.risk(0.99, [1, 10], rng=rng, interval=0.95)
        lower, upper = np.vstack([ahead, risk.iloc[:, 4:6], risk.iloc[:, 6:]]).T
        truth = true_figures(vol, x, eps)
        hits.append((lower <= truth) & (truth <= upper))
    rates = np.mean(hits, axis=0)
    print(vol, h, "volatility, VaR and shortfall at 1 and 10 steps:", rates.round(3))
    assert (rates <= 0.98).all() and (rates >= [0.92] * 4 + [0.9] * 2).all()


def test_ten_steps_of_gjr_have_the_error_of_the_literal_formula():
    n = 20_000
    y = simulate(0.05, 0.05, 0.85, n, gamma=0.1, dist=LAW, rng=0)
    res, longer = GARCHH(y, o=1).fit(cov_type="robust"), GARCHH(np.append(y, 0.0), o=1)
    z = res.innovations.to_numpy()
    moments = np.array([z**2, np.minimum(z, 0) ** 2])

    def log_volatility(x):
        scale = longer.filter(x[:4]).conditional_scale.to_numpy()
        square, negative = x[4:] * np.mean((res.conditional_scale / scale[:-1]) ** 2)
        w, rate = scale[-1] ** 2, x[1] * square + x[2] * negative + x[3]
        return 0.5 * np.log(square * (w * rate**9 + x[0] * (1 - rate**9) / (1 - rate)))

    rows = np.vstack([-n * np.linalg.solve(res.hessv, res.score_obsv.T), moments])
    gradient = slopes(log_volatility, [*res.params, *moments.mean(axis=1)])
    found = log_error(res.forecast(10, interval=0.95), "volatility")[-1]
    assert_allclose(found, (gradient @ rows).std() / n**0.5, rtol=0.002)


@pytest.mark.parametrize(
    "options",
    [
        *({"vol": vol} for vol in ("egarch", "aparch", "tarch", "ngarch", "vgarch", "loggarch")),
        *({"vol": vol} for vol in ("component", "figarch")),
        {"vol": "beta-t-egarch", "h": "t"},
        {"h": "adaptive", "trend": "c", "lags": 1},
        {"h": "skewt", "trend": "c", "ma": 1, "in_mean": "volatility"},
        {"h": "auto", "variance_targeting": True},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The estimate is on the boundary")
def test_every_model_has_intervals_of_about_the_same_width(oil, options):
    res = GARCHH(oil["ret"][-3000:], **options).fit()
    ahead, risk = res.forecast(3, interval=0.95), res.risk(0.975, [1, 3], rng=0, interval=0.95)
    for table, name in ((ahead, "volatility"), (risk, "value_at_risk")):
        assert ((log_error(table, name) > 0.015) & (log_error(table, name) < 0.1)).all()
    assert risk.iloc[:, :4].equals(res.risk(0.975, [1, 3], rng=0))


def test_intervals_follow_the_covariance_the_units_and_the_origin(oil):
    y = oil["ret"][-3000:]

    def error(res, **options):
        return log_error(res.forecast(5, interval=0.95, **options), "volatility")

    res = GARCHH(y[:-2], trend="c").fit()
    plain, robust, hac = (error(res.model.fit(cov_type=c)) for c in ("nonrobust", "HC0", "HAC"))
    assert abs(robust / plain - 1).max() > 0.03 and abs(hac / robust - 1).max() > 0.03
    assert_allclose(error(GARCHH(y[:-2] / 1e4, trend="c").fit()), plain, rtol=1e-3)
    later = res.append(y[-2:])
    each = error(later, start=-3).reshape(3, 5)
    assert_allclose(each[[0, 2]], [plain, error(later)], rtol=1e-3)
    assert_allclose(error(res.extend(y[-2:])), error(later), rtol=1e-3)
    summed = error(res, cumulative=True)
    assert_allclose(summed[0], plain[0])
    assert plain[0] < summed[-1] < plain[-1]


def test_it_says_where_the_theory_does_not_hold(y, oil):
    res = GARCHH(y).fit()
    with pytest.warns(EstimationWarning, match=r"Only 5 residuals"):
        res.risk(0.995, interval=0.95, dist="empirical")
    assert res.risk([0.995, 0.9999], interval=0.95).notna().all(axis=None)
    assert res.risk(0.9999, interval=0.95, dist="h").notna().all(axis=None)
    for options in ({"p": 8}, {"max_persistence": 0.9}):
        with pytest.warns(EstimationWarning, match="on the boundary"):
            assert GARCHH(y, **options).fit().forecast(5, interval=0.95).notna().all(axis=None)
    heavy = GARCHH(simulate(0.05, 0.03, 0.8, 3000, dist=stats.t(2.8), rng=0), h="t").fit()
    with pytest.warns(EstimationWarning, match="needs four moments"):
        heavy.forecast(interval=0.95)
    for bad in (95, 0.05, True, "0.95"):
        with pytest.raises(ValueError, match=r"such as 0\.95"):
            res.forecast(interval=bad)


def test_the_plots_draw_the_interval(y):
    res = GARCHH(y).fit()
    ends = res.forecast(10, interval=0.9).iloc[:, 3:].to_numpy()
    for plot, at in ((res.plot_volatility_forecast, -1), (res.plot_forecast, -2)):
        plot(10, ax := Figure().subplots(), interval=0.9, rng=0)
        heights = ax.collections[at].get_paths()[0].vertices[:, 1]
        assert_allclose(np.unique(heights), np.sort(ends, axis=None))


def test_an_interval_that_spans_orders_of_magnitude_gets_a_warning():
    y = datasets.load_wti()["ret"].dropna()[1000:2000]
    res = GARCHH(y, h="t", variance_targeting=True).fit()
    with pytest.warns(EstimationWarning, match="hardly determines"):
        last = res.forecast(250, interval=0.95, dist="h").iloc[-1]
    assert last["volatility_upper"] > 3 * last["volatility"]
    res.forecast(1, interval=0.95, dist="h")


def test_a_fit_that_zeros_have_captured_gives_no_interval():
    y = datasets.load_wti()["ret"].dropna().to_numpy()[:250] * (np.arange(250) % 50 < 5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with pytest.raises(ValueError, match="lost track"):
            GARCHH(y, h="t").fit().risk(interval=0.95)
    assert not any(one.category is RuntimeWarning for one in caught)
