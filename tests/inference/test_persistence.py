"""The persistence as a name in hypotheses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_rate

from sm_garch_h import GARCHH, simulate

T8 = stats.t(8, scale=0.75**0.5)


@pytest.mark.parametrize("cov_type", ["asymptotic", "robust"])
@pytest.mark.parametrize("h", ["gaussian", "laplace", "t"])
def test_for_garch_it_is_alpha_plus_beta_on_the_usual_scale(h, cov_type):
    y = simulate(0.05, 0.1, 0.85, 10_000, dist=T8, rng=0)
    res = GARCHH(y, h=h, trend="c").fit(cov_type=cov_type)
    ours, summed = res.t_test("persistence = 1"), res.rescale().t_test("alpha[1] + beta[1] = 1")
    assert_allclose(ours.effect, summed.effect)
    assert_allclose(ours.sd, summed.sd, 0.02)
    joint = res.wald_test("persistence = 0.9, beta[1] = 0.8").statistic
    assert_allclose(joint, res.rescale().wald_test("alpha[1] = 0.1, beta[1] = 0.8").statistic, 0.05)
    assert res.rescale().t_test("persistence = 1").pvalue == ours.pvalue


def test_for_egarch_it_is_beta(y):
    res = GARCHH(y, vol="egarch", h="laplace").fit()
    assert_allclose(*(res.t_test(f"{name} = 1").statistic for name in ("persistence", "beta[1]")))


def test_the_textbook_sum_is_refused_under_another_h(y):
    model = GARCHH(y, h="laplace", p=2)
    for call in (model.fit_constrained, model.fit().t_test, model.fit().wald_test):
        with pytest.raises(ValueError, match="persistence = 1"):
            call("alpha[1] + beta[1] = 1")
        call("alpha[1] = alpha[2]")
    bare = model.fit()
    bare.remove_data()
    with pytest.raises(ValueError, match="persistence = 1"):
        bare.t_test("alpha[1] + beta[1] = 1")
    assert bare.rescale().t_test("alpha[1] + beta[1] = 1").pvalue > 0


def test_a_persistence_that_is_held_and_a_regressor_of_that_name(frame):
    held = GARCHH(frame["ret"]).fit_constrained({"persistence": 0.9})
    assert np.isnan(held.t_test("persistence = 1").pvalue)
    with pytest.raises(ValueError, match=r"\['persistence'\] cannot be tested: each is fixed"):
        held.wald_test("persistence = 1")
    res = GARCHH(frame["ret"], frame["x"].rename("persistence")).fit()
    assert_allclose(res.t_test("persistence = 0").statistic, res.tvalues["persistence"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("h", ["gaussian", "laplace", "t"])
def test_the_test_of_igarch_holds_its_size(h):
    paths = (
        simulate(0.05, 0.05, 0.85, 5000, gamma=0.2, dist=T8, rng=s, burn=500) for s in range(1000)
    )
    fits = (GARCHH(y, o=1, h=h, trend="c").fit() for y in paths)
    assert_rate([res.t_test("persistence = 1").pvalue < 0.05 for res in fits], 0.05)


def test_figarchs_persistence_is_no_test_of_igarch():
    res = GARCHH(simulate(0.05, 0.1, 0.85, 1000, rng=0), vol="figarch").fit()
    with pytest.raises(ValueError, match="Test d instead"):
        res.t_test("persistence = 1")
