"""The limit theory by simulation. Run with `-m slow -rP` to see the rates."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.signal import lfilter
from support import SKEWED, H, covers

from sm_garch_h import GARCHH, Polynomial, StudentT, lyapunov_exponent, scale_factor, simulate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*not identif(y|ied)")]

T7 = stats.t(7, scale=(5 / 7) ** 0.5)


def on_scale(h, law, omega, alpha, beta):
    return np.array([omega, alpha, beta]) * scale_factor(h, law) ** np.array([2, 2, 0])


def require(hits, low, high):
    rates = np.mean(hits, axis=0)
    print(rates.round(3))
    assert np.all((low <= rates) & (rates <= high))


@pytest.mark.parametrize("h", ["gaussian", "laplace", "polynomial6"])
@pytest.mark.parametrize("theta", [(0.1, 0.1, 0.8), (0.1, 0.2, 0.8)], ids=["usual", "integrated"])
def test_theorem_1_2(h, theta):
    law = stats.norm() if h == "gaussian" else T7
    truth = on_scale(H[h], law, *theta)
    paths = (simulate(*theta, 5000, dist=law, rng=seed, burn=1000) for seed in range(2000))
    require([covers(GARCHH(y, h=H[h]).fit(), truth) for y in paths], 0.93, 0.97)


@pytest.mark.parametrize(
    ("h", "method", "law", "shape"),
    [
        ("laplace", "two-step", SKEWED, None),
        (StudentT(5), "two-step", SKEWED, None),
        ("laplace", "two-step", T7, None),
        ("ged", "two-step", stats.gennorm(1.3), 1.3),
        ("gaussian", "joint", SKEWED, None),
        ("logistic", "joint", T7, None),
        ("t", "joint", T7, 7),
    ],
    ids=range(7),
)
def test_means_and_shapes(h, method, law, shape):
    fixed = h if shape is None else type(GARCHH(SKEWED.rvs(99, 0), h=h).h)(shape)
    truth = [0.05, 0.3, 0.2, *on_scale(fixed, law, 0.1, 0.15, 0.75), *[shape] * bool(shape)]
    usual, hits = [0.05, 0.3, 0.2, *on_scale("gaussian", law, 0.1, 0.15, 0.75)], []
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        x, e = rng.normal(size=3000), simulate(0.1, 0.15, 0.75, 3000, dist=law, rng=rng, burn=500)
        y = lfilter([1], [1, -0.2], 0.05 + 0.3 * x + e)
        res = GARCHH(y, x, trend="c", lags=1, h=h, mean_method=method).fit()
        hits.append([*covers(res, truth), *covers(res.rescale(), usual)[3:5]])
    require(hits, 0.92, 0.98)


@pytest.mark.parametrize("h", ["gaussian", "laplace", "t"])
def test_leverage_and_a_variance_regressor(h):
    hits = []
    for seed in range(1000):
        rng = np.random.default_rng(seed)
        x = rng.exponential(size=5000)
        y = simulate(0.1 + 0.1 * x, 0.05, 0.75, 5000, gamma=0.15, dist=T7, rng=rng, burn=500)
        res = GARCHH(y, o=1, exog_var=x, h=h).fit()
        hits.append(covers(res.rescale(), [0.1, 0.05, 0.15, 0.75, 0.1]))
    require(hits, 0.92, 0.98)


@pytest.mark.parametrize("h", ["laplace", "polynomial6", "t5"])
def test_rescaled_intervals(h):
    paths = (simulate(0.1, 0.15, 0.75, 5000, dist=T7, rng=seed, burn=500) for seed in range(1000))
    require(
        [covers(GARCHH(y, h=H[h]).fit().rescale(), [0.1, 0.15, 0.75]) for y in paths], 0.92, 0.98
    )


@pytest.mark.parametrize(
    ("true_h", "law"),
    [
        ("gaussian", stats.norm()),
        ("laplace", stats.laplace()),
        (StudentT(3), stats.t(3)),
        (StudentT(5), stats.t(5)),
        (Polynomial(6), Polynomial(6)),
    ],
    ids=["normal", "laplace", "t3", "t5", "polynomial6"],
)
@pytest.mark.filterwarnings("ignore:The residuals have outliers", "ignore:The fitted variances are")
def test_auto_is_nearly_as_good_as_the_true_density(true_h, law):
    alpha, errors, hits, truths = 0.1 / scale_factor("gaussian", law) ** 2, [], [], {}
    for seed in range(1000):
        y = simulate(0.1, alpha, 0.85, 5000, dist=law, rng=seed, burn=500)
        auto, best = GARCHH(y, h="auto").fit(), GARCHH(y, h=true_h).fit()
        if auto.h not in truths:
            truths[auto.h] = on_scale(auto.h, law, 0.1, alpha, 0.85)
        errors.append([res.params["beta[1]"] - 0.85 for res in (auto, best)])
        hits.append(covers(auto, truths[auto.h]))
    own, least = np.mean(np.square(errors), axis=0)
    print(f"ratio of mean squared errors {own / least:.3f}")
    assert own < 1.1 * least
    require(hits, 0.92, 0.98)


#: The edge of stationarity: h, the shares of the α's, β and the rows before the sample.
EDGE = [
    ("gaussian", (1,), 0.7, 0),
    ("laplace", (0.5, 0.5), 0.7, 0),
    ("laplace", (1,), 0.9, 1000),
    ("laplace", (1,), 0.97, 0),
    ("gaussian", (1,), 0.97, 3000),
    ("gaussian", (1,), 0.99, 0),
]


@pytest.mark.parametrize(("h", "split", "beta", "before"), EDGE, ids=str)
@pytest.mark.parametrize("n", [500, 5000])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_the_stationarity_test_holds_its_size_on_the_edge(h, split, beta, before, n):
    shares = np.array(split)
    alpha = shares * brentq(lambda a: lyapunov_exponent(a * shares, beta, T7), 0.001, 9)
    paths = (simulate(0.1, alpha, beta, before + n, dist=T7, rng=s, burn=0) for s in range(1000))
    tests = [GARCHH(y[before:], p=len(split), h=h).fit().stationarity() for y in paths]
    require([[test.pvalue_nonstationary < 0.05, test.pvalue < 0.05] for test in tests], 0, 0.08)
