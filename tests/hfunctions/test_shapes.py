"""The skewed t, a user's h with several shapes, and the adaptive h in a fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import SKEWED, covers, notes, slopes

from sm_garch_h import GARCHH, Custom, SkewT, simulate, tau2


def fernandez_steel(z, df, xi):
    """Their skewed t, standardised."""
    t = stats.t(df, scale=(1 - 2 / df) ** 0.5)
    m1 = 2 * (df - 2) ** 0.5 / (df - 1) / special.beta(0.5, df / 2)
    mean, sd = m1 * (xi - 1 / xi), ((1 - m1**2) * (xi**2 + xi**-2) + 2 * m1**2 - 1) ** 0.5
    x = z * sd + mean
    return np.log(2 * sd / (xi + 1 / xi)) + t.logpdf(x * xi ** -np.sign(x))


def test_the_skewed_t_is_fernandez_and_steels():
    h, z = SkewT(5, (0.8**2 - 1) / (0.8**2 + 1)), np.linspace(-6, 6, 40)
    assert_allclose(h.log_h(z), fernandez_steel(z, 5, 0.8))
    assert_allclose(h.dlog_h(z), slopes(lambda move: h.log_h(z + move), [0.0])[:, 0], 1e-6)
    assert_allclose(h.d2log_h(z), slopes(lambda move: h.dlog_h(z + move), [0.0])[:, 0], 1e-6)
    assert_allclose([h.g1(z), h.g2(z)], [1 + z * h.dlog_h(z), z * z * h.d2log_h(z) - 1])
    assert_allclose(
        h.distribution.cdf(h.distribution.ppf([0.02, 0.5, 0.9])), [0.02, 0.5, 0.9], 1e-6
    )


def test_a_users_h_may_have_several_shapes(oil):
    y = oil["ret"][:2000]
    h = Custom(fernandez_steel, shapes={"df": (6, 2.2, 100), "xi": (1, 0.3, 3)})
    own, built_in = GARCHH(y, h=h).fit(), GARCHH(y, h="skewt").fit()
    xi = own.params["xi"]
    assert_allclose([*own.params[:4], (xi**2 - 1) / (xi**2 + 1)], built_in.params, 1e-4)
    assert_allclose(own.bse[:4], built_in.bse[:4], 1e-2)
    assert_allclose(pickle.loads(pickle.dumps(own)).rescale().params, own.rescale().params)
    with pytest.raises(ValueError, match="normalizing constant"):
        GARCHH(y, h=Custom(lambda z, s: -(abs(z) ** s), shapes={"s": (1, 0.5, 3)}))


def test_one_shape_may_be_given(oil):
    y = oil["ret"][:2000]
    given, held = GARCHH(y, h=SkewT(df=5)).fit(), GARCHH(y, h="skewt").fit_constrained({"df": 5})
    assert_allclose(given.params, held.params.drop("df"), 1e-6)
    assert_allclose(given.bse, held.bse.drop("df"), 1e-5)
    assert pickle.loads(pickle.dumps(given)).h == SkewT(5, given.params["skew"])


def test_the_adaptive_h_is_an_ordinary_one_afterwards():
    y = simulate(0.05, 0.1, 0.85, 5000, dist=SKEWED, rng=0)
    res, auto = (GARCHH(y, h=h).fit() for h in ("adaptive", "auto"))
    assert tau2(res.h, SKEWED) < 0.7 * tau2(auto.h, SKEWED) and "was learned" in notes(res)
    saved = pickle.loads(pickle.dumps(res))
    assert_allclose(GARCHH(y, h=saved.h).fit().params, res.params, 1e-5)
    assert saved.append(y[:50].to_numpy(), refit=True).h != res.h
    for table in (res.compare_h(), auto.compare_h()):
        assert table.index[0] == "Adaptive" and table["tau2"].iloc[0] > res.tau2
    with pytest.raises(ValueError, match="two-step"):
        GARCHH(y, h="adaptive", trend="c", mean_method="joint")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("h", "dist"),
    [("skewt", SkewT(6, -0.25)), ("adaptive", stats.gamma(6, -(6**0.5), 6**-0.5))],
    ids=["skewt", "adaptive"],
)
def test_intervals_cover(h, dist):
    truth = [0.05, 0.1, 0.85, 6, -0.25][: 3 + 2 * (h == "skewt")]
    fits = (
        GARCHH(simulate(0.05, 0.1, 0.85, 5000, dist=dist, rng=seed), h=h).fit()
        for seed in range(600)
    )
    rates = np.mean([covers(res.rescale(), truth) for res in fits], axis=0)
    print(h, rates)
    assert (abs(rates - 0.95) <= 0.03).all()
