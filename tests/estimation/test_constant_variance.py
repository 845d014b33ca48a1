"""Models with p = 0, and fits that find no ARCH."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS
from support import notes, variance_by_loop

from sm_garch_h import GARCHH, select_order
from sm_garch_h.alerts import collect


def noise(seed):
    return np.random.default_rng(seed).normal(size=1000)


@pytest.mark.parametrize("vol", ["garch", "egarch", "tarch"])
def test_a_constant_variance_gives_least_squares(frame, vol):
    res = GARCHH.from_formula("ret ~ x + v", frame, p=0, q=0, vol=vol).fit(cov_type="robust")
    ols = OLS.from_formula("ret ~ x + v", frame).fit(cov_type="HC0")
    assert_allclose([*res.params[:3], res.llf], [*ols.params, ols.llf], 1e-7)
    assert_allclose(res.bse[:3], ols.bse, 0.01)
    assert_allclose(
        res.forecast(3, frame[["x", "v"]][:3].to_dict("list"))["variance"], ols.ssr / 1000
    )
    assert res.persistence == 0 and "Half-life: none" in notes(res)


def test_only_falls_or_only_a_regressor_may_move_the_variance(y):
    falls = GARCHH(y, p=0, o=1).fit()
    assert_allclose(falls.llf, GARCHH(y, o=1).fit_constrained({"alpha[1]": 0}).llf)
    x = y.shift(fill_value=0.0).abs().to_numpy()
    res = GARCHH(y, p=0, exog_var=x, presample=1.0).fit()
    omega, beta, slope = res.params
    assert_allclose(
        res.conditional_scale**2, variance_by_loop(y, omega + slope * x, [], [beta], 1, 1)
    )


@pytest.mark.parametrize(
    "options", [{}, {"q": 0, "vol": "aparch"}, {"o": 1, "vol": "ngarch"}, {"vol": "figarch"}]
)
def test_p_0_is_refused_where_it_is_not_identified(y, options):
    with pytest.raises(ValueError, match=r"not identified.*p=0, q=0"):
        GARCHH(y, p=0, **options)


def test_a_constant_variance_is_tested_against_arch(y):
    assert GARCHH(y, q=0).fit().compare_lr_test(GARCHH(y, p=0, q=0).fit())[1] < 0.01


@pytest.mark.parametrize("vol", ["garch", "aparch"])
def test_select_order_can_answer_no_arch(y, vol):
    chosen = select_order(noise(0), 1, 1, vol=vol).model
    assert (chosen.p, chosen.o, chosen.q) == (0, 0, 0)
    assert select_order(y, 1, 1, vol=vol).model.p == 1


@pytest.mark.parametrize("options", [{}, {"presample": "sample"}, {"vol": "component"}], ids=str)
def test_white_noise_has_no_half_life_and_without_alpha_no_beta(options):
    with collect():
        fits = [GARCHH(noise(seed), **options).fit() for seed in range(16)]
    assert sum("constant variance" in notes(res) and np.isnan(res.half_life) for res in fits) >= 15
    flat = [res for res in fits if not res.params.filter(like="alpha").any()]
    assert flat and not any(res.params.filter(like="beta").any() for res in flat)
