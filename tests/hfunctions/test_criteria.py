"""The built-in h's against scipy, and users' own against the built-in ones."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import notes

from sm_garch_h import (
    GARCHH,
    GED,
    Custom,
    Gaussian,
    HFunction,
    Laplace,
    Logistic,
    Polynomial,
    StudentT,
)  # fmt: skip

Z = np.array([-7.0, -1.3, -0.2, 0.01, 0.6, 2.5])
BUILT_IN = {
    Gaussian(): stats.norm.logpdf,
    Laplace(): stats.laplace.logpdf,
    Logistic(): stats.logistic.logpdf,
    StudentT(4.5): stats.t(4.5).logpdf,
    GED(0.8): stats.gennorm(0.8).logpdf,
    GED(3): stats.gennorm(3).logpdf,
    Polynomial(6): lambda z: stats.lomax(5).logpdf(abs(z)) - math.log(2),
}


class Power(HFunction):
    def log_h(self, z):
        return -6 * np.log1p(np.abs(z))


@pytest.mark.parametrize("h", BUILT_IN, ids=str)
def test_built_in_h_is_scipys_density_with_its_derivatives(h):
    log_pdf, step = BUILT_IN[h], 1e-4 * abs(Z)
    first = (log_pdf(Z + step) - log_pdf(Z - step)) / (2 * step)
    second = (h.dlog_h(Z + step) - h.dlog_h(Z - step)) / (2 * step)
    assert_allclose(h.log_h(Z), log_pdf(Z), rtol=1e-12)
    assert_allclose(h.dlog_h(Z), first, rtol=1e-5)
    assert_allclose(h.d2log_h(Z), second, rtol=1e-5)
    assert_allclose(h.g1(Z), 1 + Z * first, rtol=1e-5, atol=1e-8)
    assert_allclose(h.g2(Z), -1 + Z**2 * second, rtol=1e-5)
    assert (h.g1(0.0), h.g2(0.0)) == (1, -1)


@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (lambda z: np.exp(-np.abs(z)), "laplace"),
        (lambda z: math.exp(-abs(z)), "laplace"),
        (lambda z: 1 / (1 + abs(z)) ** 6, Polynomial(6)),
        (Power, Polynomial(6)),
        (Custom(lambda z: -np.sqrt(np.abs(z))), GED(0.5)),
        (Custom(lambda z: -z * z / 2, lambda z: -z), "gaussian"),
        (Custom(lambda z: -z * z / 2, lambda z: -z, lambda z: -1), "normal"),
        (stats.t(5), StudentT(5)),
        (stats.laplace, Laplace),
        (stats.Normal(), "gaussian"),
    ],
    ids=range(10),
)
def test_a_users_h_gives_the_built_in_fit_on_data_with_zeros(oil, own, built_in):
    found, expected = (GARCHH(oil["ret"][:2500], h=h).fit() for h in (own, built_in))
    assert_allclose(found.params, expected.params, rtol=1e-7)
    assert_allclose(found.bse, expected.bse, rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_scale_of_h_moves_omega_and_alpha_only(y, scale):
    found, unit = (GARCHH(y, h=stats.t(5, scale=s)).fit() for s in (scale, 1))
    assert_allclose(found.params * [scale**2, scale**2, 1], unit.params, rtol=1e-6)
    assert_allclose(found.conditional_volatility, unit.conditional_volatility, rtol=1e-6)


def test_an_asymmetric_h_is_maximised(y):
    res = GARCHH(y, h=stats.laplace_asymmetric(1.3)).fit()
    assert_allclose(res.model.score(res.params) * res.bse, 0, atol=1e-5)


def test_an_h_that_is_no_density_gets_a_note(y):
    assert "does not integrate to 1" in notes(GARCHH(y, h=Power()).fit())
    assert "does not integrate" not in notes(GARCHH(y, h=stats.laplace.pdf).fit())


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (lambda z: 1 - z * z, "not positive"),
        (lambda z: -np.exp(-z * z), "not positive"),
        (stats.uniform(-1, 2), "not positive"),
        (stats.expon(), "not positive"),
        (lambda z: np.ones_like(z), "must fall faster"),
        (lambda z: (1 + abs(z)) ** -0.5, "must fall faster"),
        (Custom(lambda z: -z * z / 2, lambda z: z), "not the derivative"),
        (stats.poisson(3), "discrete"),
        (stats.t, "Freeze"),
        ("stable", "not known"),
    ],
    ids=range(10),
)
def test_a_bad_h_is_refused(y, h, message):
    with pytest.raises(ValueError, match=message):
        GARCHH(y, h=h).fit()


def test_an_h_that_underflows_points_to_custom():
    y = np.random.default_rng(0).normal(size=5000)
    y[4000] = 1000
    with pytest.raises(ValueError, match=r"underflows.*Custom"):
        GARCHH(y, h=lambda z: np.exp(-z * z / 2)).fit()


@pytest.mark.parametrize(("family", "shape"), [(Polynomial, 1), (StudentT, 0), (GED, np.nan)])
def test_a_bad_shape_is_refused(family, shape):
    with pytest.raises(ValueError, match="must be a finite number above"):
        family(shape)


def test_a_built_in_h_cannot_be_redefined_behind_the_kernel():
    with pytest.raises(TypeError, match="Subclass HFunction"):
        type("Mine", (Gaussian,), {"log_h": lambda self, z: -abs(z)})


def test_a_kink_away_from_0_is_refused_but_a_jump_in_curvature_is_not(y):
    with pytest.raises(ValueError, match=r"kink near z = 0\.83"):
        GARCHH(y, h=stats.laplace_asymmetric(1.5, loc=5 / 6))
    huber = Custom(lambda z: -np.where(abs(z) < 1, z * z / 2, abs(z) - 0.5))
    assert GARCHH(y, h=huber).fit().mle_retvals["converged"]
