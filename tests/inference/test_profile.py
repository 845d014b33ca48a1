"""Intervals from the profile of the criterion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import SKEWED

from sm_garch_h import GARCHH, simulate

T6 = stats.t(6, scale=(4 / 6) ** 0.5)


@pytest.mark.parametrize("h", ["gaussian", "laplace"])
def test_the_likelihood_ratio_is_on_the_edge_of_rejecting_each_end(oil, h):
    model = GARCHH(oil["ret"][:600], h=h)
    res = model.fit()
    for end in res.conf_int(0.1, method="profile", names="beta[1]").iloc[0]:
        assert_allclose(res.compare_lr_test(model.fit_constrained({"beta[1]": end}))[1], 0.1, 0.01)


def test_under_the_true_density_it_is_the_textbook_profile(y):
    model = GARCHH(y, trend="c")
    res = model.fit(cov_type="oim")
    for name, ends in res.conf_int(method="profile").iterrows():
        falls = [res.llf - model.fit_constrained({name: end}).llf for end in ends]
        assert_allclose(falls, stats.chi2.isf(0.05, 1) / 2, 0.01)


@pytest.mark.parametrize(
    ("options", "held", "cov_type"),
    [
        ({"h": "t", "trend": "c"}, {}, "robust"),
        ({"h": "laplace", "trend": "c", "o": 1}, {}, "asymptotic"),
        ({"h": "laplace"}, {"persistence": 0.9}, "asymptotic"),
        ({"o": 1}, {"gamma[1]": 0}, "HAC"),
    ],
    ids=str,
)
def test_in_a_long_sample_it_is_the_usual_interval(options, held, cov_type):
    y = simulate(0.1, 0.2, 0.7, 12_000, dist=SKEWED, rng=0)
    res = GARCHH(y, **options).fit_constrained(held, cov_type=cov_type)
    profile, wald = res.conf_int(method="profile"), res.conf_int()
    assert_allclose(profile[1] - profile[0], wald[1] - wald[0], rtol=0.05)
    assert not ((profile - wald).abs().max(axis=1) > 0.4 * res.bse).any()


@pytest.mark.filterwarnings("ignore:There is no ARCH effect")
@pytest.mark.parametrize("seed", range(4))
def test_it_stays_inside_the_space_in_any_units(seed):
    y = simulate(0.05, 0.04, 0.9, 250, rng=seed)
    res, tiny = (GARCHH(y * unit, o=1).fit() for unit in (1, 1e-4))
    table = res.conf_int(method="profile")
    assert (table.drop("gamma[1]")[0] >= 0).all() and table.loc["beta[1]", 1] < 1
    assert (table[0] <= res.params).all() and (res.params <= table[1]).all()
    assert (res.conf_int().drop("gamma[1]")[0] < 0).any() or res.bse.hasnans
    other = tiny.conf_int(method="profile").mul([1e8, 1, 1, 1], axis=0)
    assert_allclose(other, table, rtol=0.01, atol=1e-3)


def test_a_limit_on_a_sum_ends_an_interval(oil):
    table = GARCHH(oil["ret"][-400:], q=2).fit().conf_int(method="profile")
    assert (table[0] >= 0).all() and (table.loc[["beta[1]", "beta[2]"], 1] < 1).all()


def test_what_has_no_profile(y):
    res = GARCHH(y, h="laplace").fit()
    with pytest.raises(ValueError, match="needs a fit that has converged"):
        res.model.filter(res.params).conf_int(method="profile")
    with pytest.raises(ValueError, match="the fit itself"):
        res.rescale().conf_int(method="profile")
    with pytest.raises(ValueError, match="no parameter 'beta'"):
        res.conf_int(names=["beta"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    ("h", "law"), [("gaussian", stats.norm()), ("gaussian", T6), ("laplace", T6), ("t", T6)]
)
def test_the_interval_for_beta_covers_at_500_rows(h, law):
    hits = []
    for seed in range(1000):
        res = GARCHH(simulate(0.05, 0.1, 0.85, 500, dist=law, rng=seed, burn=500), h=h).fit()
        ends = (res.conf_int(method=m, names="beta[1]").iloc[0] for m in ("profile", "wald"))
        hits.append([lower <= 0.85 <= upper for lower, upper in ends])
    profile, wald = np.mean(hits, axis=0)
    print(f"profile {profile:.3f}, Wald {wald:.3f}")
    assert 0.92 <= profile <= 0.97
