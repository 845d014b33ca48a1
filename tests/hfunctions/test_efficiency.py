"""τ², d, the choice of h, and changes of scale."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import H, notes

from sm_garch_h import (
    GARCHH,
    GED,
    Custom,
    Logistic,
    Polynomial,
    StudentT,
    scale_factor,
    simulate,
    tau2,
    tau2_bound,
)  # fmt: skip
from sm_garch_h.hfunctions.distributions import Empirical
from sm_garch_h.hfunctions.efficiency import solve_scale

#: d and τ² by independent quadrature, for each h of `H`.
TABLE = {
    "gaussian": [(1, 0.5), (0.797885, 0.570796), (3.617521, 0.66135), (0.856621, 0.568417)],
    "laplace": [(1.414214, 1.25), (1, 1), (4.262956, 1.063507), (1.059307, 1.040917)],
    "polynomial6": [(0.408248, 8.75), (0.25, 1.666667), (1, 1.4), (0.252985, 1.464333)],
    "t5": [(1.290994, 2), (0.949017, 0.850551), (4.162561, 0.841895), (1, 0.8)],
}


def test_section_2_of_the_paper():
    laws = (stats.norm(), stats.laplace(), Polynomial(6))
    found = [tau2(h, law) for law in laws for h in ("gaussian", "laplace")]
    assert_allclose(found, [1 / 2, np.pi / 2 - 1, 5 / 4, 1, 8.75, 5 / 3], rtol=1e-9)


@pytest.mark.parametrize("t", [5.05, 5.5, 7, 12, 50])
def test_the_papers_formulas_in_theta(t):
    quasi = (6 * (t - 2) * (t - 3) / ((t - 4) * (t - 5)) - 1) / 4
    assert_allclose(tau2("gaussian", Polynomial(t)), quasi, rtol=1e-8)
    assert_allclose(tau2("laplace", Polynomial(t)), 2 * (t - 2) / (t - 3) - 1, rtol=1e-8)


@pytest.mark.parametrize("law", TABLE)
def test_the_table(law):
    found = [(scale_factor(h, H[law]), tau2(h, H[law])) for h in H.values()]
    assert_allclose(found, TABLE[law], atol=6e-7)


def test_a_missing_moment_gives_inf():
    for h, law in [("gaussian", stats.t(3.5)), ("gaussian", stats.t(4)), ("laplace", stats.t(2))]:
        assert tau2(h, law) == np.inf and np.isfinite(scale_factor(h, law))
    assert scale_factor("laplace", stats.cauchy()) == tau2("gaussian", stats.cauchy()) == np.inf
    assert_allclose(tau2("gaussian", stats.t(4.1)), (2 + 6 / 0.1) / 4, rtol=1e-7)


def test_no_h_beats_the_true_density():
    rng = np.random.default_rng(0)

    def draw():
        u = rng.random()
        return [StudentT(1 + 20 * u), GED(0.5 + 3 * u), Polynomial(1.5 + 10 * u)][rng.integers(3)]

    for _ in range(40):
        f = draw()
        (s,) = f.arguments().values()
        information = {StudentT: 2 * s / (s + 3), GED: s, Polynomial: (s - 1) / (s + 1)}[type(f)]
        assert_allclose([tau2_bound(f), tau2(f, f)], 1 / information, rtol=1e-7)
        assert tau2(draw(), f) > 1 / information < tau2(Logistic(), f)


@pytest.mark.parametrize(
    "law",
    [stats.norm(0, 1e-4), stats.uniform(-1, 2), stats.skewnorm(3), stats.gamma(4, -2, 0.5)],
    ids=range(4),
)
def test_any_law_against_scipys_moments(law):
    assert_allclose(scale_factor("gaussian", law) ** 2, law.moment(2), rtol=1e-7)
    assert_allclose(tau2("gaussian", law), (law.moment(4) / law.moment(2) ** 2 - 1) / 4, rtol=1e-6)


def test_samples_new_style_laws_and_own_densities():
    z = np.random.default_rng(0).standard_t(5, 500)
    assert_allclose(scale_factor("laplace", z), np.mean(abs(z)))
    assert_allclose(tau2("laplace", z), np.var(abs(z)) / np.mean(abs(z)) ** 2)
    assert_allclose(tau2("laplace", stats.Normal()), np.pi / 2 - 1)
    assert_allclose(tau2("gaussian", Custom(lambda z: -abs(z) - np.log(2))), 1.25)
    with pytest.raises(ValueError, match="integrate to 1"):
        tau2("gaussian", Custom(lambda z: -abs(z)))
    with pytest.raises(ValueError, match="no df until"):
        tau2("t", "normal")


def test_compare_h_foresees_the_refits(oil):
    table = GARCHH(oil["ret"]).fit().compare_h(H.values())
    refits = {res.h.name: res.tau2 for res in (GARCHH(oil["ret"], h=h).fit() for h in H.values())}
    assert_allclose(table["tau2"][list(refits)], list(refits.values()), rtol=0.01)
    assert_allclose(table["relative_variance"], table["tau2"] / refits["Gaussian"])


@pytest.mark.parametrize("law", [stats.norm(), stats.laplace(), stats.t(3), stats.cauchy()])
@pytest.mark.filterwarnings("ignore:The residuals have outliers")
@pytest.mark.filterwarnings("ignore:The fitted variances are")
def test_auto_comes_close_to_the_bound(law):
    y = simulate(0.05, 0.05 / scale_factor(StudentT(5), law) ** 2, 0.8, 20_000, dist=law, rng=0)
    res = GARCHH(y, h="auto").fit()
    assert tau2(res.h, law) < 1.03 * tau2_bound(law) and f"{res.h.name} (auto)" in notes(res)
    assert_allclose(res.params, GARCHH(y, h=res.h).fit().params, rtol=1e-7)


def test_auto_with_a_mean_is_two_step_whatever_it_chooses(oil):
    res = GARCHH.from_formula("ret ~ 1", oil, h="auto").fit()
    named = GARCHH(oil["ret"], trend="c", h=res.h, mean_method="two-step").fit()
    assert res.h.smooth and "Mean: const, two-step" in notes(res)
    assert_allclose(res.rescale().bse, named.rescale().bse, rtol=1e-6)
    assert_allclose(res.model.fit().params, named.params, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The residuals have outliers")
@pytest.mark.filterwarnings("ignore:The fitted variances are")
@pytest.mark.slow
def test_a_polynomial_h_is_consistent_under_cauchy_innovations():
    h, law = Polynomial(2), stats.cauchy()
    truth = np.array([0.1, 0.01, 0.7]) * scale_factor(h, law) ** np.array([2, 2, 0])
    errors = [
        [
            GARCHH(simulate(0.1, 0.01, 0.7, n, dist=law, rng=s), h=h).fit().params / truth - 1
            for s in range(30)
        ]
        for n in (2000, 32_000)
    ]
    short, long = np.sqrt(np.mean(np.square(errors), axis=1))
    assert np.all(long < short / 2.5) and np.all(long < 0.1)


def test_rescaling_follows_the_closed_form(oil):
    res = GARCHH(oil["ret"], h=StudentT(5)).fit()
    new, d = res.rescale("laplace"), np.mean(abs(res.innovations))
    stretch = np.array([d * d, d * d, 1])
    bar, own = (res.params * stretch).to_numpy() * [1, 1, 0], tau2("laplace", res.innovations)
    cov = res.cov_params() * np.outer(stretch, stretch)
    assert_allclose(new.params, res.params * stretch)
    assert_allclose(new.cov_params(), cov + 4 * (own - res.tau2) * np.outer(bar, bar) / res.nobs)
    assert_allclose(new.t_test("omega = 0").sd.item(), new.bse["omega"])
    assert "E|ε| = 1" in str(new.summary()) and res.rescale(res.h).bse.equals(res.bse)


@pytest.mark.parametrize("df", [2.5, 4, 4.2, 9])
@pytest.mark.parametrize(
    ("own", "built_in"), [(stats.laplace(), "laplace"), (stats.norm.pdf, "normal")]
)
def test_an_h_that_underflows_in_the_tails_has_the_right_tau2(own, built_in, df):
    for function in (tau2, scale_factor):
        assert_allclose(function(own, stats.t(df)), function(built_in, stats.t(df)), rtol=1e-6)


@pytest.mark.parametrize(
    "law",
    [stats.norminvgauss(1, 0.3), stats.jf_skew_t(8, 4), stats.exponnorm(1.5), stats.gumbel_r()],
)
def test_a_density_that_is_inexact_far_out_is_on_its_own_scale(law):
    assert_allclose(scale_factor(law, law), 1, rtol=1e-6)
    assert tau2(law, stats.t(6)) > tau2_bound(stats.t(6))


@pytest.mark.parametrize("broken", [np.nan, np.inf])
def test_the_search_for_a_scale_ends_among_broken_residuals(broken):
    assert solve_scale(GED(1.5), Empirical(np.array([-1.0, 0.5, broken]))) == np.inf
