"""The corrected likelihood ratio, and the note on robust errors."""

import numpy as np
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning
from support import assert_rate

from sm_garch_h import APARCH, GARCHH, StudentT, VolatilityModel, simulate

T6 = stats.t(6, scale=(4 / 6) ** 0.5)


@pytest.fixture(scope="module")
def long():
    return simulate(0.05, 0.1, 0.85, 30_000, dist=T6, rng=0)


def test_the_gaussian_ratio_is_divided_by_half_the_excess_over_one_of_the_kurtosis(oil):
    garch, gjr = (GARCHH(oil["ret"], o=o).fit() for o in (0, 1))
    statistic, pvalue, df = gjr.compare_lr_test(garch)
    kappa = ((gjr.std_resid**4).mean() - 1) / 2
    assert_allclose(statistic, 2 * (gjr.llf - garch.llf) / kappa, rtol=1e-3)
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1))
    held = gjr.model.fit_constrained({"gamma[1]": 0})
    assert_allclose(gjr.compare_lr_test(held), (statistic, pvalue, 1), rtol=1e-5)
    tiny = (GARCHH(oil["ret"] / 1e4, o=o).fit() for o in (1, 0))
    assert_allclose(next(tiny).compare_lr_test(next(tiny)), (statistic, pvalue, df), rtol=1e-5)


def test_a_null_on_the_boundary_has_a_mixture(oil):
    small = GARCHH(oil["ret"]).fit()
    statistic, pvalue, df = GARCHH(oil["ret"], q=2).fit().compare_lr_test(small)
    assert df == 1 and statistic > 0
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)
    statistic, pvalue, df = GARCHH(oil["ret"], q=2, o=1).fit().compare_lr_test(small)
    assert_allclose([pvalue, df], [stats.chi2.sf(statistic, [1, 2]).mean(), 2])
    assert GARCHH(oil["ret"], p=2).fit().compare_lr_test(small) == (0, 1, 1)


@pytest.mark.parametrize("lags", [2, 3])
def test_arch_without_memory_has_binomial_weights(lags):
    """The information about the α's of white noise is diagonal (Francq and Zakoïan, 2009)."""
    model = GARCHH(simulate(1, [0.015] * lags, (), 20_000, rng=0), p=lags, q=0)
    none = model.fit_constrained({f"alpha[{i + 1}]": 0 for i in range(lags)})
    statistic, pvalue, df = model.fit().compare_lr_test(none)
    counts = np.arange(1, lags + 1)
    expected = stats.binom.pmf(counts, lags, 0.5) @ stats.chi2.sf(statistic, counts)
    assert_allclose([pvalue, df], [expected, lags], rtol=0.05)


@pytest.mark.parametrize(
    ("large", "small", "hypothesis", "cov_type"),
    [
        ({"trend": "c", "ma": 1}, {}, "const = 0, ma[1] = 0", "asymptotic"),
        ({"trend": "c", "h": "t"}, {"h": "t"}, "const = 0", "asymptotic"),
        ({"in_mean": "volatility"}, {}, "in_mean = 0", "asymptotic"),
        ({"o": 1}, {}, "gamma[1] = 0", "robust"),
        ({"vol": "ngarch"}, {}, "gamma[1] = 0", "asymptotic"),
        ({"vol": "aparch"}, {}, "gamma[1] = 0, delta = 2", "asymptotic"),
        ({"vol": "aparch"}, {"o": 1}, "delta = 2", "asymptotic"),
        ({"vol": "aparch"}, {"vol": APARCH(1.9)}, "delta = 1.9", "asymptotic"),
        ({"o": 1}, {"vol": APARCH(2), "o": 0}, "gamma[1] = 0", "asymptotic"),
        ({"vol": "egarch"}, {"vol": "egarch", "o": 0}, "gamma[1] = 0", "asymptotic"),
        (
            {"o": 1, "h": "laplace", "trend": "c"},
            {"h": "laplace", "trend": "c"},
            "gamma[1] = 0",
            "asymptotic",
        ),
    ],
    ids=str,
)
def test_in_a_long_sample_it_is_the_wald_test(long, large, small, hypothesis, cov_type):
    res = GARCHH(long, **large).fit(cov_type=cov_type)
    statistic, _, df = res.compare_lr_test(GARCHH(long, **small).fit())
    wald = res.wald_test(hypothesis)
    assert df == wald.df_denom
    assert_allclose(statistic**0.5, wald.statistic**0.5, atol=0.1, rtol=0.05)


def test_regressors_a_shape_and_given_parameters(long):
    x = np.random.default_rng(1).uniform(size=(len(long), 2))
    res = GARCHH(long, x, exog_var=x, h="t").fit()
    summed = GARCHH(long, x.sum(axis=1), exog_var=x[:, 1], h="t").fit()
    assert res.compare_lr_test(summed)[2] == 2
    found = res.compare_lr_test(res.model.fit_constrained({"df": 6}))[0]
    assert_allclose(found**0.5, res.wald_test("df = 6").statistic ** 0.5, atol=0.1)
    assert GARCHH(long).fit().compare_lr_test(GARCHH(long).filter([0.05, 0.1, 0.85]))[2] == 3


@pytest.mark.filterwarnings("ignore:There is no ARCH effect", "ignore:The fitted variances")
def test_what_is_refused(oil):
    y = oil["ret"][-3000:]

    def fit(held=None, data=y, **options):
        return GARCHH(data, **options).fit_constrained(held or {})

    plain = fit()
    for large, small, message in [
        (plain, fit(o=1), "not a special case"),
        (fit(vol="egarch"), plain, "not a special case"),
        (fit(vol="tarch"), plain, "not a special case"),
        (fit(vol="ngarch"), fit(o=1), "not a special case"),
        (fit({"beta[1]": 0.9}, o=1), plain, "not a special case"),
        (fit({"beta[1]": 0.9}, o=1), fit({"beta[1]": 0.92}), "not a special case"),
        (plain, plain, "no restriction"),
        (fit(o=1, h="t"), plain, "differ in h"),
        (fit(o=1, data=y[1:]), plain, "differ in their rows"),
        (fit(lags=2), plain, "2 fewer at the start"),
        (fit(o=1, presample="sample"), plain, "differ in presample"),
        (plain, fit({"alpha[1]": 0}), "het_arch"),
        (plain, fit({"alpha[1]": 0, "beta[1]": 0}), "het_arch"),
        (plain, fit({"omega": 0, "persistence": 1}), "omega = 0"),
        (fit(p=2, q=2), plain, "one lag at a time"),
        (fit(trend="c", o=1, mean_method="two-step"), fit(trend="c"), "differ in mean_method"),
        (fit(o=1, data=y[:-5]).append(y[-5:]), plain, "these very rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            large.compare_lr_test(small)
    assert fit(lags=2).compare_lr_test(fit(data=y[2:]))[2] == 2


def test_a_users_h_is_recognised_in_both_fits(y):
    large, small = (GARCHH(y, o=o, h=stats.t(5)).fit() for o in (1, 0))
    built_in = [GARCHH(y, o=o, h=StudentT(5)).fit() for o in (1, 0)]
    assert_allclose(large.compare_lr_test(small), built_in[0].compare_lr_test(built_in[1]), 1e-3)


def test_another_parameter_on_the_boundary_gets_a_warning(oil):
    large, small = (GARCHH(oil["ret"], p=2, o=o).fit() for o in (1, 0))
    with pytest.warns(EstimationWarning, match="only approximate"):
        large.compare_lr_test(small)


class TwoSided(VolatilityModel):
    """GJR, with one coefficient for rises and another for falls."""

    def news(self, e, z, w, alpha, gamma):
        return np.where(e < 0, gamma, alpha) * e**2

    def space(self, alpha, gamma):
        return [alpha >= 0, gamma >= 0]

    def start(self, alpha, variance):
        return {"alpha": alpha, "gamma": alpha}

    def rescale(self, d, alpha, gamma):
        return {"alpha": alpha * d**2, "gamma": gamma * d**2}


class Damped(VolatilityModel):
    """GARCH is its κ = 0, which is on the boundary."""

    def news(self, e, z, w, alpha, kappa):
        return alpha * e**2 / (1 + kappa * z**2)

    def space(self, alpha, kappa):
        return [alpha >= 0, kappa >= 0]

    def start(self, alpha, variance):
        return {"alpha": alpha, "kappa": 0.01}

    def rescale(self, d, alpha, kappa):
        return {"alpha": alpha * d**2, "kappa": kappa * d**2}


@pytest.mark.parametrize("options", [{}, {"h": "t", "trend": "c", "presample": 4e-6}], ids=str)
def test_a_users_model_nests_and_is_nested_in_other_parameters(oil, options):
    vols = {"garch": "garch", "own": TwoSided(), "aparch": "aparch", "damped": Damped()}
    y = oil["ret"][:1500] / 1000
    fits = {name: GARCHH(y, vol=vol, **options).fit() for name, vol in vols.items()}
    gjr = GARCHH(y, o=1, **options).fit()
    assert_allclose(*(res.compare_lr_test(fits["garch"]) for res in (fits["own"], gjr)), 1e-4)
    assert_allclose(*(fits["aparch"].compare_lr_test(res) for res in (fits["own"], gjr)), 1e-4)
    held = fits["damped"].model.fit_constrained({"kappa": 0})
    assert_allclose(*(fits["damped"].compare_lr_test(res) for res in (fits["garch"], held)), 1e-4)
    with pytest.raises(ValueError, match="not a special case"):
        fits["damped"].compare_lr_test(gjr)


def test_gjr_inside_aparch_when_only_falls_count():
    y = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    large, small = GARCHH(y, vol="aparch").fit(), GARCHH(y, o=1).fit()
    with pytest.warns(EstimationWarning, match="only approximate"):
        statistic, _, df = large.compare_lr_test(small)
    assert small.params["alpha[1]"] == 0 and df == 1
    kappa = ((large.std_resid**4).mean() - 1) / 2
    assert_allclose(statistic, 2 * (large.llf - small.llf) / kappa, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_the_size_inside_the_space_and_on_its_boundary(h):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(2000):
        y = simulate(0.05, 0.1, 0.85, 5000, dist=T6, rng=rng, burn=300).to_numpy()
        small = GARCHH(y, h=h).fit()
        larger = (GARCHH(y, h=h, **more).fit() for more in ({"o": 1}, {"p": 2}))
        rejected.append([res.compare_lr_test(small)[1] < 0.05 for res in larger])
    assert_rate(rejected, 0.05)
