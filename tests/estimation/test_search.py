"""The search among several local maxima. Each of its rules has a case here that needs it."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_garch_h import GARCHH, StudentT, datasets, simulate
from sm_garch_h.estimation.criterion import Criterion
from sm_garch_h.estimation.optimize.newton import Settings, maximize
from sm_garch_h.estimation.optimize.space import Space

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")


@cache
def returns(name):
    if name == "oil":
        return datasets.load_wti()["ret"].dropna().to_numpy()
    prices = pytest.importorskip(f"arch.data.{name}").load()["Adj Close"]
    return 100 * np.log(prices).diff().dropna().to_numpy()


def is_at_least_as_high(model, start):
    """Whether the default fit is no lower than the maximum above this start."""
    res = model.fit()
    return res.mle_retvals["converged"] and res.llf > model.fit(start).llf - 0.01


#: The series, the first of 250 rows, the options, and about where the highest maximum is.
HIDDEN = {
    "on a gentle ridge": ("sp500", 250, {"vol": "ngarch"}, [0.001, 0.018, 5.9, 0.347]),
    "far above its start": ("sp500", 240, {"vol": "ngarch"}, [0.001, 0.02, 5.9, 0.27]),
    "where only falls count": ("oil", 60, {"o": 1}, [0.011, 0.0, 0.097, 0.949]),
    "on a later lag": ("oil", 0, {"p": 2, "q": 2}, [0.496, 0.222, 0.0, 0.0, 0.771]),
    "of signs alone": ("oil", 3000, {"vol": "egarch"}, [0.001, 0.0, -0.143, 0.995]),
    "of signs, in logs": ("oil", 0, {"vol": "loggarch"}, [-0.107, 0.001, 0.212, 0.9999]),
    "under a ceiling": ("oil", 3450, {"max_persistence": 0.97}, [6.401, 0.06, 0.0]),
    "near IGARCH": ("oil", 1900, {"vol": "figarch"}, [0.007, 0.01, 0.979, 0.988, 1.0]),
    "with little memory": ("oil", 4750, {"vol": "figarch"}, [3.746, 0.0, 0.053, 0.053, 1.0]),
    "at the largest phi": ("oil", 3090, {"vol": "figarch"}, [3.703, 0.472, 0.054, 0.337, 1.0]),
    "at the least power": (
        "sp500", 3260, {"vol": "aparch", "trend": "c"}, [0.062, 0.061, 0.051, 0.96, 0.891, 0.05],
    ),
}  # fmt: skip


@pytest.mark.parametrize("where", HIDDEN)
def test_a_maximum_that_the_pilots_hide_is_found(where):
    name, first, options, start = HIDDEN[where]
    y = returns(name)[first : first + 250]
    assert is_at_least_as_high(GARCHH(y, **options), start)
    if "logs" not in where:  # Log-GARCH counts a zero as a rise, so it has no mirror image.
        assert_allclose(*(GARCHH(sign * y, **options).fit().llf for sign in (1, -1)), atol=1e-4)


def test_a_maximum_that_an_outlier_hides_is_found():
    y = returns("oil")[1500:2000].copy()
    y[300] = -40.0
    assert is_at_least_as_high(GARCHH(y), [1.1, 1.4, 0.07])


def test_a_maximum_on_a_later_lag_is_found_in_a_long_sample():
    for seed in range(4):
        y = simulate(0.1, [0.2, 0.1], [0.0, 0.68], 8000, rng=seed)
        assert is_at_least_as_high(GARCHH(y, p=2, q=2), [0.1, 0.2, 0.1, 0.0, 0.68])


def test_no_nearby_kink_is_higher():
    y = returns("nasdaq")[4500:4750]
    model = GARCHH(y, vol="aparch", trend="c")
    res = model.fit()
    nearby = y[np.argsort(abs(y - res.params["const"]))[:15]]
    assert res.params["delta"] < 1
    assert max(model.loglike([mean, *res.params[1:]]) for mean in nearby) < res.llf + 1e-3


def test_ewma_finds_the_best_decay():
    decays = 1 - np.geomspace(0.3, 0.001, 25)
    for first in (0, 1000, 2000):
        y = returns("oil")[first : first + 1000].copy()
        y[500] = -25.0
        model = GARCHH(y)
        best = max(model.loglike([0, 1 - beta, beta]) for beta in decays)
        assert model.fit_constrained({"omega": 0, "persistence": 1}).llf > best - 0.01


@pytest.mark.parametrize(
    "vol", ["garch", "egarch", "aparch", "tarch", "ngarch", "vgarch", "beta-t-egarch"]
)
def test_the_sign_and_the_units_of_short_windows_do_not_matter(vol):
    for first in range(0, 4000, 1000):
        y = returns("nasdaq")[first : first + 250]
        fits = {k: GARCHH(k * y, vol=vol, o=1, trend="c").fit() for k in (1, -1, 0.01)}
        assert np.ptp([res.llf + res.nobs * np.log(abs(k)) for k, res in fits.items()]) < 1e-3
        assert_allclose(fits[-1].conditional_volatility, fits[1].conditional_volatility, 1e-2)


@pytest.mark.parametrize("vol", ["beta-t-egarch", "ngarch"])
def test_a_ceiling_is_reached_in_any_units(vol):
    y = returns("nasdaq")[250:500]
    fits = {k: GARCHH(k * y, vol=vol, max_persistence=0.6).fit() for k in (1, 1e-3)}
    assert_allclose(*(res.llf + res.nobs * np.log(k) for k, res in fits.items()), atol=1e-4)
    assert fits[1e-3].persistence == 0.6


@pytest.fixture
def work(monkeypatch):
    """The numbers of values and of derivatives that have been computed."""
    counts = {"value": 0, "derivatives": 0}

    def counting(name, method):
        def counted(*args, **keywords):
            counts[name] += 1
            return method(*args, **keywords)

        return counted

    for name in counts:
        monkeypatch.setattr(Criterion, name, counting(name, getattr(Criterion, name)))
    return counts


@pytest.mark.parametrize(
    ("rows", "options", "most"),
    [(5000, {}, 4), (500, {"o": 1, "h": "t"}, 14), (250, {"vol": "egarch", "h": "t"}, 34)],
    ids=str,
)
def test_searches_that_lead_to_nothing_new_are_cut_short(work, rows, options, most):
    windows = [returns("oil")[first : first + rows] for first in range(0, 3000, 250)]
    for y in windows:
        GARCHH(y, trend="c", mean_method="joint", **options).fit()
    assert work["derivatives"] <= most * len(windows)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("in_mean", ["volatility", "variance", "log"])
@pytest.mark.parametrize(
    "options",
    [{"h": "laplace", "max_persistence": 0.97}, {"h": "auto"}, {"h": "ged", "p": 2}],
    ids=str,
)
def test_a_premium_on_a_flat_variance_ends_soon(work, in_mean, options):
    for seed in range(2):
        y = 0.01 * np.random.default_rng(seed).standard_t(4, 250)
        res = GARCHH(y, vol="loggarch", trend="c", in_mean=in_mean, **options).fit()
        assert np.isfinite(res.llf) and res.mle_retvals["iterations"] <= 400
    assert work["derivatives"] < 1500


def test_an_intercept_of_zero_is_not_a_collapse():
    y = simulate(0.02, 0.1, 0.89, 2000, rng=0).to_numpy() * (np.arange(2000) % 8 > 0)
    res = GARCHH(y, vol="vgarch", h=StudentT(5)).fit()
    assert res.on_boundary["omega"] and res.mle_retvals["converged"]


@pytest.mark.parametrize("first", [0, 1250, 3500, 6250])
def test_a_two_step_fit_of_a_power_does_not_depend_on_the_units(first):
    y, options = returns("oil")[first : first + 250], {"trend": "c", "in_mean": "variance"}
    one, other = (GARCHH(k * y, vol="aparch", h="ged", **options).fit() for k in (1, 0.01))
    assert other.llf + 250 * np.log(0.01) == pytest.approx(one.llf, abs=0.01)


@pytest.mark.parametrize("first", [0, 7250, 7500])
def test_a_two_step_fit_takes_no_step_that_wrecks_the_criterion(first):
    y = returns("oil")[first : first + 250]
    res = GARCHH(y, vol="egarch", h="ged", trend="c", in_mean="volatility").fit()
    assert res.converged and res.llf > GARCHH(y, vol="egarch", h="ged", trend="c").fit().llf - 2


@pytest.mark.parametrize("first", [500, 2750, 4500])
def test_an_adaptive_fit_under_a_constraint_needs_more_than_its_pilot(first):
    y, options = returns("oil")[first : first + 250], {"trend": "c", "in_mean": "variance"}
    model = GARCHH(y, vol="aparch", h="adaptive", **options)
    assert model.fit_constrained({"beta[1]": 0.95}).converged


@pytest.mark.parametrize(
    "options",
    [{"vol": "egarch", "h": "skewt"}, {"vol": "aparch", "h": "t", "max_persistence": 0.97}],
)
@pytest.mark.parametrize("seed", range(4))
def test_a_series_of_mostly_zeros_is_told_of_them_and_not_refused(seed, options):
    y = returns("oil")[:500] * (np.random.default_rng(seed).random(500) > 0.95)
    with pytest.warns(UserWarning, match="zeros or nearly so"):
        assert not GARCHH(y, **options).fit().converged


def test_newtons_method_comes_back_from_gains_too_large_to_square():
    class Steep:
        """x − exp(x), whose top is at 0."""

        nobs = 1

        def value(self, params):
            self.x = params
            return float(params[0] - np.exp(params[0]))

        def derivatives(self, rough=False):
            return 1 - np.exp(self.x), -np.exp(self.x)[:, None]

    space = Space(np.ones((1, 1)), np.array([-10.0]), np.array([True]))
    top = maximize(Steep(), np.array([400.0]), space, Settings(maxiter=500))
    assert top.converged and abs(top.params[0]) < 1e-8


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("first", "last_two", "vol", "h"),
    [
        (4940, None, "beta-t-egarch", "adaptive"),
        (5150, None, "beta-t-egarch", "adaptive"),
        (6500, [-300, 1], "egarch", "laplace"),
        (4950, [-300, 1], "egarch", "laplace"),
    ],
)
def test_a_start_at_which_the_filter_breaks_down_is_not_the_last_one(first, last_two, vol, h):
    y = returns("oil")[first : first + 250].copy()
    y[-2:] = last_two or y[-2:]
    res = GARCHH(y, vol=vol, h=h, trend="c", lags=1, ma=1, in_mean="variance").fit()
    assert np.isfinite(res.llf) and np.isfinite(res.conditional_volatility).all()


@pytest.mark.parametrize("vol", ["egarch", "loggarch", "beta-t-egarch"])
def test_a_stale_price_that_ends_where_it_began_can_be_fitted_with_a_mean(vol):
    moves = returns("oil")[:500] * (np.random.default_rng(0).random(500) > 0.6)
    y = np.diff(np.r_[0.0, moves.cumsum(), 1e-13])
    res = GARCHH(y, vol=vol, trend="c").fit()
    assert res.converged and np.mean((y / res.conditional_volatility) ** 2) == pytest.approx(1, 0.1)
    if res.model.mean_method == "joint":  # Only then is the criterion maximised over the mean.
        assert res.llf > GARCHH(y, vol=vol).fit().llf - 0.01
